"""A large or a vanishing part of a problem must hide nothing of the rest."""

import autograd.numpy as anp
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from oracles import (
    assert_solved,
    composite,
    differentiated,
    gaussian,
    least_absolute_deviations,
    nearest_point_problem,
    norm,
    soft,
    solve,
)
from pymanopt import manifolds as m

from pymanopt_aradmm import CompositeProblem, RowMap, Status, terms

pytestmark = pytest.mark.parametrize("seed", range(4))


def test_a_huge_weight_on_some_entries(seed):
    rng = np.random.default_rng(seed)
    basis, target = np.linalg.qr(rng.standard_normal((80, 80)))[0], rng.standard_normal(80)
    weights = np.where(np.arange(80) < 5, 10.0 ** (6 + seed), 0.3)
    problem = nearest_point_problem(
        m.Euclidean(80), target, nonsmooth=terms.L1(weights), linear_map=basis
    )
    sparse = soft(basis @ target, weights)
    result = solve(problem, rng.standard_normal(80))
    assert_solved(result, basis.T @ sparse, atol=1e-3)
    wanted = norm(sparse - basis @ target) ** 2 / 2 + weights @ np.abs(sparse)
    assert result.cost == pytest.approx(wanted, rel=1e-4)


def test_the_reported_cost_pays_the_full_slope(seed):
    """The multiplier is 1, where the term's slope is huge."""
    target = np.random.default_rng(seed).standard_normal(3)
    term = terms.Shifted(terms.L1(10.0 ** (5 + seed)), target + 1)
    result = solve(nearest_point_problem(m.Euclidean(3), target, nonsmooth=term), np.zeros(3))
    assert result.converged
    assert result.cost == pytest.approx(1.5, rel=1e-4)


def test_a_logistic_loss_that_starts_saturated(seed):
    rng = np.random.default_rng(seed)
    rows = rng.standard_normal((120, 10))
    rows *= np.sign(rows[:, :1] + rng.standard_normal((120, 1)))

    def split(w):
        margins = rows @ (w[:10] - w[10:])
        slope = -scipy.special.expit(-margins) @ rows
        return np.logaddexp(0, -margins).sum() + w.sum(), np.r_[slope, -slope] + 1

    wanted = scipy.optimize.minimize(split, np.zeros(20), jac=True, bounds=[(0, None)] * 20).fun
    problem = differentiated(
        m.Euclidean(10), lambda w: anp.sum(anp.logaddexp(0, -rows @ w)), nonsmooth=terms.L1()
    )
    result = solve(problem, 300 * rng.standard_normal(10))
    assert result.converged
    assert result.cost == pytest.approx(wanted, rel=1e-5)


def test_a_tight_prior_on_a_chain(seed):
    """With x₀ held, each step of the chain is the median of its three measurements."""
    rng, n = np.random.default_rng(seed), 120
    seen, i = rng.standard_normal((3, n)), np.tile(np.arange(n), 3)
    steps = RowMap(lambda a, b: b - a - seen.reshape(-1, 1), [(0, i), (0, i + 1)])
    prior = RowMap(lambda a: 10.0 ** (7 + seed) * (a - 5), [(0, [0])])
    problem = CompositeProblem(
        m.Euclidean(n + 1, 1),
        nonsmooth=[terms.L1(), terms.ElasticNet(0, 1)],
        nonlinear_map=[steps, prior],
    )
    result = solve(problem, np.zeros((n + 1, 1)))
    assert result.converged
    assert result.cost == pytest.approx(np.ptp(seen, axis=0).sum(), rel=1e-5)


def test_a_saddle_in_a_corner(seed):
    a, b = np.random.default_rng(seed).uniform(0.1, 0.8, 2)
    problem = differentiated(
        m.Euclidean(2),
        lambda x: a * x[0] ** 2 + b * x[1] ** 2 - 3 * x[0] * x[1],
        nonsmooth=terms.Box(0, 1),
    )
    assert_solved(solve(problem, np.zeros(2)), [1, 1])


@pytest.mark.parametrize("n", [2, 150])
def test_a_cost_that_outweighs_its_term_is_unbounded(seed, n):
    prices = np.append(1.5, np.random.default_rng(seed).uniform(-0.9, 0.9, n - 1))
    problem = composite(m.Euclidean(n), prices.dot, lambda x: prices, nonsmooth=terms.L1())
    assert solve(problem, np.ones(n), max_iterations=500).status is Status.UNBOUNDED


@pytest.mark.parametrize("shape", [(200, 40), (30, 90)])
def test_indicator_features_with_empty_rows_and_columns(seed, shape):
    rng = np.random.default_rng(seed)
    rows = 1.0 * (rng.random(shape) < 1.5 / shape[1])
    seen, n = rng.standard_normal(shape[0]), shape[1]
    problem = CompositeProblem(
        m.Euclidean(n),
        nonsmooth=terms.Shifted(terms.L1(), seen),
        linear_map=scipy.sparse.csr_array(rows),
    )
    result = solve(problem, np.zeros(n))
    assert result.converged
    assert result.cost == pytest.approx(least_absolute_deviations(rows, seen).fun, rel=1e-5)


def test_equations_with_no_cost(seed):
    rng = np.random.default_rng(seed)
    rows, wanted = rng.standard_normal((3, 3)), rng.integers(-5, 6, 3)
    problem = CompositeProblem(
        m.Euclidean(3), nonsmooth=terms.Equal(rows @ wanted), linear_map=rows
    )
    assert_solved(solve(problem, np.zeros(3)), wanted, atol=1e-4)


@pytest.mark.parametrize("height", [4, 9])
def test_a_complex_least_squares(seed, height):
    rng = np.random.default_rng(seed)
    rows, seen = gaussian(rng, (height, 4), True), gaussian(rng, height, True)
    term = terms.Shifted(terms.ElasticNet(0, 1), seen)
    problem = CompositeProblem(m.ComplexEuclidean(4), nonsmooth=term, linear_map=rows)
    wanted = np.linalg.lstsq(rows, seen, rcond=None)[0]
    assert_solved(solve(problem, np.zeros(4, complex)), wanted, atol=1e-4)


@pytest.mark.parametrize("noisy", ["cost", "nonlinear_map"])
def test_a_function_that_draws_a_batch_is_refused(seed, noisy):
    rng = np.random.default_rng(seed)
    data = rng.standard_normal((100, 5))

    def batch(name):
        return data[rng.integers(100, size=20)] if name == noisy else data[:20]

    problem = differentiated(
        m.Sphere(5),
        lambda x: anp.sum((batch("cost") @ x) ** 2),
        lambda x: batch("nonlinear_map") @ x,
        nonsmooth=terms.L1(),
    )
    with pytest.raises(ValueError, match=f"The {noisy} gave two values.*deterministic"):
        solve(problem)
