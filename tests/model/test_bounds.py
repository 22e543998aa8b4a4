"""A constraint on x itself is kept at every point at which the cost is asked for."""

import autograd.numpy as anp
import numpy as np
import pytest
from oracles import assert_solved, composite, differentiated, norm, solve
from pymanopt import manifolds as m

from pymanopt_aradmm import terms

BUDGET = {"max_iterations": 2000}


@pytest.mark.parametrize("n", [3, 200])
@pytest.mark.parametrize("start", ["drawn", "corner", "outside"])
def test_roots_on_the_simplex(n, start):
    values, seen = np.linspace(1, 3, n), []
    problem = composite(
        m.Euclidean(n),
        lambda x: seen.append(x.copy()) or -values @ np.sqrt(x),
        lambda x: seen.append(x.copy()) or -values / (2 * np.sqrt(x)),
        nonsmooth=terms.Simplex(),
    )
    np.random.seed(0)  # noqa: NPY002
    first = {"drawn": None, "corner": np.eye(n)[0], "outside": np.linspace(-1, 2, n)}[start]
    assert_solved(solve(problem, first, **BUDGET), (values / norm(values)) ** 2)
    assert np.min(seen) >= 0
    np.testing.assert_allclose(np.sum(seen, axis=1), 1)


@pytest.mark.parametrize("lower", [0, 1e-9])
def test_a_concave_root_ends_on_the_bound_where_its_slope_is_steepest(lower):
    """With economies of scale, the cheapest supplier takes all that it can."""
    problem = differentiated(
        m.Euclidean(3),
        lambda x: np.array([1, 2, 3.0]) @ anp.sqrt(x),
        nonsmooth=[terms.Box(lower, 9), terms.Equal(13)],
        linear_map=[None, np.ones((1, 3))],
    )
    assert_solved(solve(problem, np.array([5.0, 4, 4]), **BUDGET), [9, 4, 0], 1e-4)


def test_a_logarithm_on_one_factor_of_a_product():
    counts, manifold = np.array([5.0, 0, 15]), m.Product([m.Sphere(2), m.Euclidean(3)])
    problem = differentiated(
        manifold,
        lambda u, p: -counts @ anp.log(p + 1e-12) - u[0] * p[1] - u[0],
        nonsmooth=terms.Simplex(),
        factor=1,
    )
    result = solve(problem, [np.array([0, 1.0]), np.full(3, 1 / 3)], **BUDGET)
    np.testing.assert_allclose(result.point[1], counts / 20, atol=1e-5)
    assert result.converged
