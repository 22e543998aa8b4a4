"""A small gradient is not enough: no decrease may be left."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from oracles import assert_solved, composite, differentiated, norm, soft, solve
from pymanopt import manifolds as m

from pymanopt_aradmm import CompositeProblem, terms

BUDGET = {"max_iterations": 2000}


@pytest.mark.parametrize("as_function", [False, True])
@pytest.mark.parametrize("start", [[1, 1, 1], [0.5, 0.5, 2], [3, 3, 6], [0, 0, 0]])
def test_a_slack_that_the_cost_ignores(start, as_function):
    """The largest rectangle with a + 2b = s ≤ 6."""
    row = np.array([[1.0, 2, -1]])
    problem = differentiated(
        m.Euclidean(3),
        lambda x: 7 - x[0] * x[1],
        [None, lambda x: row @ x] if as_function else None,
        nonsmooth=[terms.Box(0, [5, 5, 6]), terms.Equal(0)],
        linear_map=None if as_function else [None, row],
    )
    assert_solved(solve(problem, np.array(start, float), **BUDGET), [3, 1.5, 6], 1e-4)


@pytest.mark.parametrize("constant", [0, -1e7, 1e11])
def test_a_constant_in_the_cost_hides_nothing(constant, rng):
    target = rng.standard_normal(5)
    problem = differentiated(
        m.Euclidean(5), lambda x: constant + anp.sum((x - target) ** 2) / 2, nonsmooth=terms.L1(0.3)
    )
    assert_solved(solve(problem, np.zeros(5)), soft(target, 0.3), 1e-4)


@pytest.mark.parametrize("degree", [3, 6])
def test_collinear_columns_inside_the_cost(degree):
    times = np.linspace(2, 4, 50)
    powers, signal = np.vander(times, degree + 1), np.cos(5 * times)
    problem = composite(
        m.Euclidean(degree + 1),
        lambda x: norm(powers @ x - signal) ** 2 / 2,
        lambda x: (powers @ x - signal) @ powers,
        nonsmooth=terms.Box(-1e8, 1e8),
    )
    result = solve(problem, np.zeros(degree + 1), **BUDGET)
    assert result.cost == pytest.approx(np.linalg.lstsq(powers, signal, rcond=None)[1][0] / 2, 1e-3)
    assert result.converged


@pytest.mark.parametrize("power", [4, 6])
def test_a_flat_valley_is_followed_to_its_end(power):
    problem = differentiated(
        m.Euclidean(4),
        lambda x: anp.sum((x - 2) ** power),
        nonsmooth=terms.Equal(8),
        linear_map=np.ones((1, 4)),
    )
    assert_solved(solve(problem, np.array([9.0, -5, 3, 1]), **BUDGET), 2, 0.05)


@pytest.mark.parametrize("noise", [0, 1e-16])
def test_a_start_that_fits_most_rows_exactly_is_ordinary(noise, rng):
    """A chain with two true shortcuts that outvote one false link, started along the chain."""
    truth = np.cumsum(rng.uniform(1, 2, 12))
    heads, tails = np.r_[1:12, 7, 8], np.r_[0:11, 3, 2]
    measured = truth[heads] - truth[tails] + 3.0 * (heads == 5)
    start = truth + 3.0 * (np.arange(12) >= 5) + noise * rng.standard_normal(12)
    problem = differentiated(
        m.Euclidean(12), None, lambda x: x[heads] - x[tails] - measured, nonsmooth=terms.L1()
    )
    result = solve(problem, start, **BUDGET)
    assert result.cost == pytest.approx(3, 1e-5)
    assert result.converged


@pytest.mark.parametrize("budget", [1, 3, 10, 2000])
def test_with_no_constraint_no_answer_is_worse_than_the_start(budget, rng):
    matrix, truth = rng.standard_normal((60, 6)), rng.standard_normal(6)
    data = np.sin(matrix @ truth) + 50.0 * (np.arange(60) < 8)
    problem = differentiated(
        m.Euclidean(6), None, lambda x: anp.sin(matrix @ x) - data, nonsmooth=terms.L1()
    )
    result = solve(problem, truth + 0.01, max_iterations=budget)
    assert result.cost <= problem.cost(truth + 0.01)
    if budget > 10:
        assert_solved(result, truth)


@pytest.mark.parametrize("place", ["cost", "map"])
def test_a_norm_at_zero_points_to_the_term_for_it(place):
    parts = [anp.linalg.norm, None] if place == "cost" else [None, anp.linalg.norm]
    problem = differentiated(m.Euclidean(3), *parts, nonsmooth=terms.L1())
    with pytest.raises(ValueError, match=r"terms\.L2"):
        solve(problem, np.zeros(3))


def test_a_unit_misjudged_at_a_bound_excuses_no_gap():
    """At 1e-12 the entropy is so curved that the other coordinates seem to have no unit."""
    manifold, prices = m.Euclidean(4), np.array([0.0, 5, 3, 0])
    problem = CompositeProblem(
        manifold,
        pymanopt.function.autograd(manifold)(lambda x: anp.sum(x * (anp.log(x) + prices))),
        nonsmooth=[terms.Box(1e-12, 0.5), terms.Equal(0.5)],
        linear_map=[None, np.kron(np.eye(2), np.ones(2))],
    )
    weights = np.exp(-prices).reshape(2, 2)
    wanted = (weights / weights.sum(axis=1, keepdims=True)).ravel() / 2
    assert_solved(solve(problem, np.array([0.5, 1e-12, 1e-12, 0.5])), wanted, 2e-4)


@pytest.mark.parametrize("seed", range(4))
def test_newton_steps_do_not_zigzag_along_an_inequality(seed):
    rng = np.random.default_rng(seed)
    root = np.logspace(0, 3, 5)[:, None] * np.linalg.qr(rng.standard_normal((5, 5)))[0]
    rows, answer, start = rng.standard_normal((8, 5)), *rng.standard_normal((2, 5))
    problem = differentiated(
        m.Euclidean(5),
        lambda x: anp.sum((root @ (x - answer)) ** 2),
        lambda x: rows @ x,
        nonsmooth=terms.Box(upper=np.maximum(rows @ answer, rows @ start) + 1e-3),
    )
    assert_solved(solve(problem, start, max_iterations=60), answer, 1e-4)
