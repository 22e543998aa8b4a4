"""Problems with thousands of kinks or constraints, against planted answers and HiGHS."""

import tracemalloc

import autograd.numpy as anp
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from oracles import (
    assert_solved,
    composite,
    differentiated,
    least_absolute_deviations,
    nearest_point_problem,
    norm,
    orthonormal,
    soft,
    solve,
)
from pymanopt import manifolds as m

from pymanopt_aradmm import CompositeProblem, Status, terms
from pymanopt_aradmm._linalg import factors

SEEDS = range(3)


def differences(n, order=1):
    return scipy.sparse.csr_array(np.diff(np.eye(n), order, axis=0))


def planted(rng, matrix, answer, weight):
    """A signal for which ½‖x − signal‖² + weight ‖matrix x‖₁ is least at ``answer``."""
    image = (matrix @ answer).round(9)
    slopes = np.where(image != 0, np.sign(image), rng.uniform(-1, 1, len(image)))
    return answer + weight * matrix.T @ slopes


@pytest.mark.parametrize("seed", SEEDS)
def test_a_median_regression_takes_tens_of_steps(seed):
    rng = np.random.default_rng(seed)
    rows = rng.standard_normal((1500, 300)) * (rng.random((1500, 300)) < 0.02)
    seen = rows @ rng.standard_normal(300) + rng.standard_t(2, 1500)
    term = terms.Shifted(terms.L1(), seen)
    problem = CompositeProblem(
        m.Euclidean(300), nonsmooth=term, linear_map=scipy.sparse.csr_array(rows)
    )
    result = solve(problem, np.zeros(300), max_iterations=100)
    assert result.converged
    assert result.cost == pytest.approx(least_absolute_deviations(rows, seen).fun, rel=2e-6)
    fitted = result.auxiliary == seen
    assert fitted.sum() >= 290
    signs = np.sign(result.auxiliary - seen)
    np.testing.assert_allclose(-result.multiplier[~fitted], signs[~fitted], atol=1e-9)
    assert np.abs(result.multiplier).max() <= 1 + 1e-9


@pytest.mark.parametrize("has_qdldl", [True, False])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_trend_filter_written_as_a_function(seed, has_qdldl, monkeypatch):
    if not has_qdldl:
        monkeypatch.setattr(factors, "qdldl", None)
    rng, n = np.random.default_rng(seed), 400
    wanted = np.cumsum(np.repeat(rng.standard_normal(8), n // 8)) / 10
    signal = planted(rng, differences(n, 2), wanted, 3.0)
    problem = differentiated(
        m.Euclidean(n),
        lambda x: anp.sum((x - signal) ** 2) / 2,
        lambda x: x[2:] - 2 * x[1:-1] + x[:-2],
        nonsmooth=terms.L1(3.0),
    )
    result = solve(problem, np.zeros(n), max_iterations=150)
    assert_solved(result, wanted, atol=2e-3)
    again = solve(problem, np.zeros(n), max_iterations=150)
    assert again.converged
    assert again.cost_evaluations < result.cost_evaluations  # The patterns are known by now.


@pytest.mark.parametrize("seed", SEEDS)
def test_robust_pca_recovers_a_planted_matrix(seed):
    rng = np.random.default_rng(seed)
    clean = rng.standard_normal((40, 2)) @ rng.standard_normal((2, 50))
    spoiled = rng.random(clean.shape) < 0.1
    seen = clean + spoiled * rng.uniform(3, 9, clean.shape)
    problem = differentiated(
        m.FixedRankEmbedded(40, 50, 2),
        inner=lambda u, s, vt: (u * s) @ vt - seen,
        nonsmooth=terms.L1(),
    )
    u, s, vt = np.linalg.svd(seen)
    result = solve(problem, (u[:, :2], s[:2], vt[:2]), max_iterations=400)
    u, s, vt = result.point
    assert result.converged
    np.testing.assert_allclose((u * s) @ vt, clean, atol=1e-4)
    assert np.array_equal(result.auxiliary != 0, spoiled)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_subspace_on_grassmann_is_found_among_outliers(seed):
    rng = np.random.default_rng(seed)
    basis = orthonormal(rng, 12, 3)
    points = np.vstack([rng.standard_normal((300, 3)) @ basis.T, rng.standard_normal((100, 12))])
    problem = differentiated(
        m.Grassmann(12, 3), inner=lambda x: points - points @ x @ x.T, nonsmooth=terms.L21()
    )
    result = solve(problem, np.linalg.svd(points)[2][:3].T)
    assert result.converged
    assert norm(result.point @ result.point.T - basis @ basis.T) < 1e-5
    assert not result.auxiliary[:300].any()


@pytest.mark.parametrize("seed", SEEDS)
def test_neither_probes_nor_steps_leave_a_bound(seed):
    """The optimum of Σ x log x − ⟨c, x⟩ over ordered x pools the c that are out of order."""
    rng, n, lowest = np.random.default_rng(seed), 300, []
    prices = np.linspace(-6, 1, n) + rng.standard_normal(n)

    def cost(x):
        lowest.append(x.min())
        return scipy.special.xlogy(x, x).sum() - prices @ x

    def gradient(x):
        lowest.append(x.min())
        return np.log(x) + 1 - prices

    problem = composite(
        m.Euclidean(n),
        cost,
        gradient,
        nonsmooth=[terms.NonNegative(), terms.NonNegative()],
        linear_map=[None, differences(n)],
    )
    wanted = np.exp(scipy.optimize.isotonic_regression(prices).x - 1)
    assert_solved(solve(problem, np.ones(n), max_iterations=1000), wanted, atol=1e-4)
    assert min(lowest) >= 0


@pytest.mark.parametrize("seed", SEEDS)
def test_a_long_chain_that_cannot_close_is_infeasible(seed):
    n = 300 + 50 * seed
    lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
    upper[0], lower[-1] = 0.0, 1.01 * (n - 1)
    problem = nearest_point_problem(
        m.Euclidean(n),
        np.random.default_rng(seed).standard_normal(n),
        nonsmooth=[terms.Box(-1, 1), terms.Box(lower, upper)],
        linear_map=[differences(n), None],
    )
    assert solve(problem, np.zeros(n), max_iterations=1000).status is Status.INFEASIBLE


@pytest.mark.parametrize("n", [200, 301])
def test_a_saddle_among_many_constraints_is_left(n):
    """x = 0 is stationary. At a minimum, each step of the chain is as long as it may be."""
    steps = scipy.sparse.csr_array(np.eye(n) - np.eye(n, k=-1))
    problem = composite(
        m.Euclidean(n),
        lambda x: -(norm(steps @ x) ** 2) / 2,
        lambda x: -steps.T @ (steps @ x),
        nonsmooth=terms.Box(-1, 1),
        linear_map=steps,
    )
    result = solve(problem, np.zeros(n), max_iterations=2000)
    assert result.converged
    assert result.cost == pytest.approx(-n / 2, rel=1e-5)


def test_a_sum_and_a_shared_bias_do_not_fill_the_factor(rng):
    """Dense, it would take 290 MB. All x but the bias are zero, or the target less a shift."""
    n = 6000
    target = np.append(rng.standard_normal(n), 0.0)
    shared = scipy.sparse.hstack([scipy.sparse.eye_array(n), -np.ones((n, 1))], format="csr")
    problem = nearest_point_problem(
        m.Euclidean(n + 1),
        target,
        nonsmooth=[terms.L1(0.5), terms.Equal(0.0)],
        linear_map=[shared, scipy.sparse.csr_array(np.ones((1, n + 1)))],
    )

    def answer(shift, bias):
        return np.append(bias + soft(target[:n] - shift - bias, 0.5), bias)

    def conditions(pair):
        x = answer(*pair)
        return [x.sum(), (x - target + pair[0]).sum()]

    tracemalloc.start()
    result = solve(problem, np.zeros(n + 1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_solved(result, answer(*scipy.optimize.fsolve(conditions, [0, 0])), atol=1e-3)
    assert peak < 60e6


@pytest.mark.parametrize("seed", SEEDS)
def test_a_term_with_no_barrier_works_beside_those_with_one(seed):
    """The prox of a total variation plus an ℓ1 norm is one, then the other (Friedman 2007)."""
    rng, n = np.random.default_rng(seed), 300
    steps = np.repeat(rng.standard_normal(10), 30)
    signal = planted(rng, differences(n), steps, 2.0)
    own = terms.Custom(lambda z: 0.4 * abs(z).sum(), lambda z, step: soft(z, 0.4 * step))
    problem = nearest_point_problem(
        m.Euclidean(n), signal, nonsmooth=[terms.L1(2.0), own], linear_map=[differences(n), None]
    )
    wanted = soft(steps, 0.4)
    assert_solved(solve(problem, np.zeros(n)), wanted, atol=1e-3)


def test_probing_counts_toward_the_budget(rng):
    calls = []

    def inner(x):
        calls.append(1)
        return x[1:] * x[:-1] - 1

    problem = differentiated(m.Euclidean(3000), inner=inner, nonsmooth=terms.L1())
    result = solve(problem, 1 + rng.random(3000), max_cost_evaluations=20, check_gradient=False)
    assert result.status is Status.MAX_COST_EVALUATIONS
    assert result.cost_evaluations <= 25


@pytest.mark.parametrize("seed", range(3))
def test_a_robust_fit_does_not_pay_for_a_hessian_at_each_step(seed):
    """By values, the Jacobian of a matrix of rank 3 takes 9 of them, and its Hessian 54 more."""
    rng = np.random.default_rng(seed)
    truth = rng.standard_normal((60, 3)) @ rng.standard_normal((3, 50))
    data = truth + 10 * rng.standard_normal(truth.shape) * (rng.random(truth.shape) < 0.05)
    u, s, vt = np.linalg.svd(data)
    term = terms.Shifted(terms.L1(), data)
    result = solve(
        CompositeProblem(m.FixedRankEmbedded(60, 50, 3), nonsmooth=term), (u[:, :3], s[:3], vt[:3])
    )
    assert result.converged
    u, s, vt = result.point
    np.testing.assert_allclose((u * s) @ vt, truth, atol=1e-4)
    assert result.cost_evaluations < 800
