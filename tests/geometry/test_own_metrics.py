"""Closed forms on the manifolds whose metric is not the ambient one."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from oracles import (
    assert_solved,
    composite,
    nearest_point_problem,
    norm,
    orthonormal,
    seeded_point,
    soft,
    solve,
)
from pymanopt import manifolds as m

from pymanopt_aradmm import CompositeProblem, terms

BUDGET = {"max_iterations": 1500}


@pytest.mark.parametrize("unit", [1e-5, 1, 1e5])
def test_a_likelihood_with_l1_finds_the_planted_inverse(unit):
    """The data are X⁻¹ less a subgradient at a tridiagonal X."""
    planted = 2 * np.eye(4) - 0.7 * (np.eye(4, k=1) + np.eye(4, k=-1))
    data = (np.linalg.inv(planted) - 0.1 * np.where(planted, np.sign(planted), 0.3)) / unit
    problem = composite(
        m.SymmetricPositiveDefinite(4),
        lambda x: np.sum(data * x) - np.linalg.slogdet(x)[1],
        lambda x: data - np.linalg.inv(x),
        nonsmooth=terms.L1(0.1 / unit),
    )
    result = solve(problem, np.eye(4), **BUDGET)
    assert_solved(result, unit * planted, 1e-4 * unit)
    np.testing.assert_array_equal(result.auxiliary != 0, planted != 0)


@pytest.mark.parametrize("decades", [0, 3])
def test_poisson_rates_shrink_towards_a_prior(decades):
    """x − c log x + |x − p| / 2 is least at p clipped to [c / 1.5, c / 0.5]."""
    unit = np.logspace(-decades, decades, 4).reshape(2, 2)
    counts, prior = unit * [[1, 6], [2.5, 0.2]], 3 * unit
    problem = composite(
        m.Positive(2, 2),
        lambda x: np.sum(x - counts * np.log(x)),
        lambda x: 1 - counts / x,
        nonsmooth=terms.Shifted(terms.L1(0.5), prior),
    )
    result = solve(problem, np.ones((2, 2)), **BUDGET)
    np.testing.assert_allclose(result.point, prior.clip(counts / 1.5, counts / 0.5), rtol=1e-3)
    assert result.converged


@pytest.mark.parametrize("start", [1e-4, 1e-8])
@pytest.mark.parametrize("manifold", [m.Positive(2, 2), m.SymmetricPositiveDefinite(2)], ids=str)
def test_a_start_near_the_boundary_is_not_taken_for_a_solution(manifold, start):
    """The metric makes every gradient small there."""
    floor = 1.0 if isinstance(manifold, m.Positive) else 0.0
    target = np.array([[3, floor], [floor, 2]])
    problem = nearest_point_problem(manifold, target, nonsmooth=terms.L1(0.5))
    assert_solved(
        solve(problem, np.array([[1, floor], [floor, start]]), **BUDGET), soft(target, 0.5)
    )


@pytest.mark.parametrize("radius", [0.3, 0.99, 0.9999])
@pytest.mark.parametrize("weight", [None, 0.2])
def test_the_ball_is_searched_out_to_its_rim(radius, weight):
    manifold, answer = m.PoincareBall(3), radius * np.array([0.6, -0.8, 0])
    target = answer + (weight or 0) * np.array([1, -1, 0.5])
    cost = pymanopt.function.autograd(manifold)(lambda x: anp.sum((x - target) ** 2) / 2)
    problem = pymanopt.Problem(manifold, cost)
    if weight:
        problem = CompositeProblem.from_problem(problem, nonsmooth=terms.L1(weight))
    # The metric shrinks a gradient by (1 − radius²) / 2, and a plain run's tolerance is absolute.
    result = solve(problem, np.array([0.1, 0.2, 0.3]), min_gradient_norm=1e-9, **BUDGET)
    assert_solved(result, answer, 1e-4)


def full(point):
    return (point[0] * point[1]) @ point[2]


@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
def test_a_term_on_fixed_rank_acts_on_the_full_matrix(rng, unit):
    manifold, u, v = m.FixedRankEmbedded(6, 4, 2), orthonormal(rng, 6, 3), orthonormal(rng, 4, 3)
    target = unit * (u * [5, 3, 0.3]) @ v.T
    cost = pymanopt.function.autograd(manifold)(lambda *x: anp.sum((full(x) - target) ** 2) / 2)
    problem = CompositeProblem(manifold, cost, nonsmooth=terms.Nuclear(0.5 * unit))
    result = solve(problem, seeded_point(manifold, 0), **BUDGET)
    for found in (full(result.point), result.auxiliary):
        np.testing.assert_allclose(found / unit, (u * [4.5, 2.5, 0]) @ v.T, atol=1e-4)
    assert result.converged


@pytest.mark.parametrize("in_product", [False, True])
def test_a_matrix_maps_the_full_matrix(rng, in_product):
    manifold, matrix = m.FixedRankEmbedded(5, 4, 1), rng.standard_normal((12, 5))
    planted = np.outer(rng.standard_normal(5), rng.standard_normal(4))
    manifold = m.Product([manifold, m.Sphere(2)]) if in_product else manifold
    term, factor = terms.Shifted(terms.L1(), matrix @ planted), 0 if in_product else None
    problem = CompositeProblem(manifold, nonsmooth=term, linear_map=matrix, factor=factor)
    result = solve(problem, seeded_point(manifold, 0), **BUDGET)
    assert norm(full(result.point[0] if in_product else result.point) - planted) < 1e-4
    assert result.converged
