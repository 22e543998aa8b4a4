"""Going on from a result: to the same answer, in pieces, and after a change."""

import dataclasses
import pickle

import numpy as np
import pymanopt
import pytest
from oracles import (
    least_absolute_deviations,
    nearest_point_problem,
    pca_problem,
    seeded_point,
    soft,
    solve,
)
from pymanopt.manifolds import Euclidean, Sphere

from pymanopt_aradmm import ARADMM, CompositeProblem, baselines, terms


def regression(seed, nudge=0.0):
    rng = np.random.default_rng(seed)
    rows = rng.standard_normal((300, 20))
    seen = rows @ rng.standard_normal(20) + rng.standard_t(2, 300) + nudge * rng.normal(size=300)
    term = terms.Shifted(terms.L1(), seen)
    return CompositeProblem(Euclidean(20), nonsmooth=term, linear_map=rows), rows, seen


def least(rows, seen):
    return least_absolute_deviations(rows, seen).fun


def go_on(problem, result, **options):
    stored = pickle.loads(pickle.dumps(result))
    return ARADMM(verbosity=0, **options).run(problem, warm_start=stored)


def in_pieces(problem, start, length):
    result = solve(problem, start, max_iterations=length)
    for _ in range(9):
        result = go_on(problem, result, max_iterations=length)
    return result


@pytest.mark.parametrize("seed", range(3))
def test_a_certified_result_is_left_where_it_is(problem, seed):
    for each in (problem, regression(seed)[0]):
        first = solve(each, seeded_point(each.manifold, seed))
        again = go_on(each, first, max_iterations=3)
        assert first.converged
        assert again.converged
        assert np.allclose(again.point, first.point, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_regression_in_pieces_ends_at_the_linear_program(seed):
    problem, rows, seen = regression(seed)
    result = in_pieces(problem, np.zeros(20), 5)
    assert result.converged
    assert result.cost == pytest.approx(least(rows, seen), rel=2e-6)


def test_a_search_in_pieces_ends_about_as_low_as_the_whole_run(problem):
    """About one start in seven ends in the second best minimum, which is 1.01% higher."""
    excesses = []
    for seed in range(9):
        whole = solve(problem, start := seeded_point(problem.manifold, seed))
        result = in_pieces(problem, start, whole.iterations // 4 + 1)
        assert result.converged
        excesses.append((result.cost - whole.cost) / abs(whole.cost))
    assert np.median(excesses) < 1e-5
    assert max(excesses) < 0.015


@pytest.mark.parametrize("nudge", [1e-6, 0.02, 100.0])
@pytest.mark.parametrize("iterations", [4, 1000])
def test_the_data_may_change_by_any_amount(nudge, iterations):
    first = solve(regression(0)[0], np.zeros(20), max_iterations=iterations)
    changed, rows, seen = regression(0, nudge)
    result = go_on(changed, first)
    assert result.converged
    assert result.cost == pytest.approx(least(rows, seen), rel=2e-6)


def test_a_sweep_over_the_weight_follows_the_soft_threshold(rng):
    target, result = rng.standard_normal(100), None
    for weight in (2.0, 1.0, 0.3, 1e-3, 5.0):
        problem = nearest_point_problem(Euclidean(100), target, nonsmooth=terms.L1(weight))
        result = ARADMM(verbosity=0).run(problem, warm_start=result)
        assert result.converged
        assert np.allclose(result.auxiliary, soft(target, weight), atol=1e-5)


def test_a_small_change_takes_fewer_gradients(digits, problem, start):
    changed = pca_problem(digits, 6, nonsmooth=terms.L1(0.204))
    first, cold = solve(problem, start), solve(changed, start)
    warm = go_on(changed, first)
    assert warm.converged
    assert warm.cost <= changed.cost(first.point)
    assert warm.gradient_evaluations < cold.gradient_evaluations / 2


def test_the_result_of_an_earlier_release_or_of_a_rival_serves():
    problem, rows, seen = regression(0)
    old = solve(problem, np.zeros(20), max_iterations=6)
    del vars(old)["_bookmark"]
    rival = baselines.RADMM(verbosity=0, max_iterations=50).run(problem, initial_point=np.zeros(20))
    for result in (go_on(problem, old), go_on(problem, rival)):
        assert result.converged
        assert result.cost == pytest.approx(least(rows, seen), rel=2e-6)


def test_a_plain_result_starts_a_composite_run_and_a_plain_one(rng):
    problem = nearest_point_problem(
        Sphere(8), target := rng.normal(size=8), nonsmooth=terms.L1(0.3)
    )
    plain = ARADMM(verbosity=0, max_iterations=2).run(problem.smooth)
    assert isinstance(problem.smooth, pymanopt.Problem)
    for each, wanted in ((problem.smooth, target), (problem, soft(target, 0.3))):
        result = go_on(each, plain)
        assert result.converged
        assert np.allclose(result.point, wanted / np.linalg.norm(wanted), atol=1e-5)


def test_bad_warm_starts_are_refused_by_name():
    problem, optimizer = regression(0)[0], ARADMM(verbosity=0)
    result = solve(problem, np.zeros(20), max_iterations=1)
    with pytest.raises(TypeError, match=r"warm_start must be the Result.*initial_point"):
        optimizer.run(problem, warm_start=result.point)
    with pytest.raises(ValueError, match="warm_start replaces initial_point"):
        optimizer.run(problem, warm_start=result, initial_point=result.point)
    for field in ("point", "auxiliary", "multiplier"):
        with pytest.raises(ValueError, match=rf"warm_start\.{field}.*shape"):
            optimizer.run(problem, warm_start=dataclasses.replace(result, **{field: np.ones(7)}))
