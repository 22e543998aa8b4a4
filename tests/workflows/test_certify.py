"""The verdict on points that come from closed forms and from other solvers."""

import numpy as np
import pytest
from oracles import composite, least_absolute_deviations, nearest_point_problem, soft
from pymanopt.manifolds import Euclidean, Sphere
from scipy.optimize import lsq_linear, nnls

from pymanopt_aradmm import CompositeProblem, Status, certify, terms


def sparse_direction(rng):
    target = rng.standard_normal(40)
    problem = nearest_point_problem(Sphere(40), target, nonsmooth=terms.L1(0.5))
    return problem, soft(target, 0.5) / np.linalg.norm(soft(target, 0.5))


def median_regression(rng):
    """In wild units, with a row of zeros and a repeated one."""
    rows, seen = rng.standard_normal((60, 12)), rng.standard_normal(60)
    rows[0], rows[1], seen[1] = 0, rows[2], seen[2]
    units, term = 10 ** rng.uniform(-2, 2, 12), terms.Shifted(terms.L1(), seen)
    problem = CompositeProblem(Euclidean(12), nonsmooth=term, linear_map=rows * units)
    return problem, least_absolute_deviations(rows, seen).x[:12] / units


def total_variation(rng):
    seen, steps = rng.standard_normal(80).cumsum(), np.diff(np.eye(80), axis=0)
    problem = nearest_point_problem(Euclidean(80), seen, nonsmooth=terms.L1(3), linear_map=steps)
    return problem, seen - steps.T @ lsq_linear(steps.T, seen, (-3, 3), "bvls", tol=1e-14).x


def nonnegative_fit(rng):
    rows, seen = rng.standard_normal((50, 20)), rng.standard_normal(50)
    problem = composite(
        Euclidean(20),
        lambda x: np.sum((rows @ x - seen) ** 2) / 2,
        lambda x: rows.T @ (rows @ x - seen),
        nonsmooth=terms.NonNegative(),
    )
    return problem, nnls(rows, seen)[0]


KINDS = sparse_direction, median_regression, total_variation, nonnegative_fit


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_an_answer_is_certified_where_it_is(kind, seed):
    problem, x = kind(np.random.default_rng(seed))
    result = certify(problem, given := x.copy())
    assert result.converged
    assert result.status is Status.CONVERGED
    assert np.array_equal(result.point, x)
    assert np.array_equal(given, x)
    assert result.cost == pytest.approx(problem.cost(x))
    if problem.linear_map is not None:
        force = problem.smooth.euclidean_gradient(x) - problem.linear_map.T @ result.multiplier
        assert np.linalg.norm(force) <= 1e-5 * np.linalg.norm(problem.linear_map)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_a_point_near_by_fails_and_is_told_the_least_cost(kind, seed):
    problem, x = kind(rng := np.random.default_rng(seed))
    off = x * (1 + 1e-2 * rng.standard_normal(x.shape))
    off /= np.linalg.norm(off) if kind is sparse_direction else 1
    result = certify(problem, off)
    assert not result.converged
    assert np.allclose(result.point, off, atol=1e-15)
    words = result.stopping_criterion.split()
    assert words[-1] == "lower."
    assert float(words[-2]) == pytest.approx(problem.cost(off) - problem.cost(x), rel=0.01)


def test_a_point_outside_its_bound_is_not_mended(rng):
    problem, x = nonnegative_fit(rng)
    result = certify(problem, off := x - 1e-3 * (x == 0))
    assert not result.converged
    assert np.array_equal(result.point, off)


@pytest.mark.parametrize("is_plain", [False, True])
def test_only_the_least_eigenvector_is_a_minimum(rng, is_plain):
    form = np.cov(rng.standard_normal((10, 30)))
    problem = composite(
        Sphere(10), lambda x: x @ form @ x, lambda x: 2 * form @ x, nonsmooth=terms.Box(-2, 2)
    )
    first, *others = (
        certify(problem.smooth if is_plain else problem, x) for x in np.linalg.eigh(form)[1].T
    )
    assert first.converged
    assert all(not each.converged and "saddle" in each.stopping_criterion for each in others)


def test_the_tolerance_decides(rng):
    problem, x = nonnegative_fit(rng)
    verdicts = [certify(problem, x * (1 + 1e-4), tolerance=t).converged for t in (1e-2, 1e-6)]
    assert verdicts == [True, False]


@pytest.mark.parametrize(
    ("point", "message"),
    [
        (None, "point is None"),
        (np.ones(3), "point.*shape"),
        (np.ones(40), "point is not on the manifold.*Normalise"),
        (np.full(40, np.nan), "point.*NaN"),
    ],
)
def test_a_bad_point_is_refused(rng, point, message):
    with pytest.raises(ValueError, match=message):
        certify(sparse_direction(rng)[0], point)
