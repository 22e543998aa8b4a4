"""How deep the default's minima are, and when it does not look for them."""

import itertools

import numpy as np
import pytest
from oracles import (
    composite,
    gaussian,
    nearest_point_problem,
    orthonormal,
    pca_problem,
    seeded_point,
    solve,
)
from pymanopt import manifolds as m
from sklearn.datasets import load_breast_cancer

from benchmarks.common import random_start
from pymanopt_aradmm import ARADMM, CompositeProblem, PaperSchedule, multistart, problems, terms


def test_most_starts_reach_the_best_known_minimum_of_the_digits(problem):
    """The value is the lowest that the ManPG authors' code finds."""
    costs = [solve(problem, seeded_point(problem.manifold, seed)).cost for seed in range(7)]
    assert np.median(costs) == pytest.approx(-8.51917, rel=1e-5)


def test_ten_components_of_the_digits_leave_their_wide_second_minimum(digits):
    """That one, at −13.700, draws most descents. The best is the lowest of hundreds of runs."""
    problem = pca_problem(digits, 10, nonsmooth=terms.L1(0.1))
    costs = [solve(problem, seeded_point(problem.manifold, seed)).cost for seed in range(5)]
    assert np.median(costs) == pytest.approx(-13.7236, rel=1e-5)


def test_a_long_search_finds_the_strongest_of_many_planted_blocks(rng):
    """A unit vector spread evenly over a block is a local minimum, so any three of them are."""
    strengths = np.linspace(1, 1.3, 10)
    data = np.kron(np.diag(np.sqrt(strengths)), np.full((1, 4), 0.5))
    problem = pca_problem(data, 3, nonsmooth=terms.L1(0.15))
    least = 3 * 0.15 * 2 - strengths[-3:].sum() / 2
    worst = np.kron(np.eye(10, 3), np.full((4, 1), 0.5))
    assert solve(problem, worst, search_effort=0).cost == pytest.approx(problem.cost(worst))
    for start in (worst, orthonormal(rng, 40, 3), orthonormal(rng, 40, 3)):
        assert solve(problem, start, search_effort=3).cost == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("manifold", [m.Sphere(12), m.Stiefel(12, 1), m.Sphere(4, 3)], ids=str)
def test_one_sparse_component_is_the_best_of_all_supports(manifold):
    """A unit vector spread evenly over any one block is a local minimum."""
    strengths, shape = np.array([1.0, 1.1, 1.2, 1.3]), manifold.random_point().shape
    matrix = np.kron(np.diag(strengths), np.full((3, 3), 1 / 3))

    def gradient(x):
        return -(matrix @ x.ravel()).reshape(shape)

    split = {"nonsmooth": terms.L1(0.2)}
    problem = composite(manifold, lambda x: np.vdot(x, gradient(x)) / 2, gradient, **split)
    worst = np.repeat([3**-0.5, 0, 0, 0], 3).reshape(shape)
    assert solve(problem, worst, search_effort=0).cost == pytest.approx(problem.cost(worst))
    for start in (worst, *(seeded_point(manifold, seed) for seed in range(4))):
        result = solve(problem, start)
        assert result.converged
        assert result.cost == pytest.approx(0.2 * 3**0.5 - 1.3 / 2, rel=1e-5)


def test_extra_effort_searches_the_sphere_under_any_cost():
    """So heavy a weight makes every signed axis a local minimum."""
    problem = problems.sphere_classifier(*problems.make_classifier_data(200, 12)[:2], 0.5)
    least = min(map(problem.cost, np.vstack([np.eye(12), -np.eye(12)])))
    starts = [seeded_point(problem.manifold, seed) for seed in range(5)]
    assert max(solve(problem, start).cost for start in starts) > least + 1e-3
    for start in starts:
        assert solve(problem, start, search_effort=10).cost == pytest.approx(least, rel=1e-5)


def test_more_effort_takes_longer_and_never_ends_higher(rng):
    problem = problems.sparse_pca(problems.make_sparse_pca_data(100, 100), 8, 0.15)
    gains = []
    for start in (orthonormal(rng, 100, 8) for _ in range(3)):
        none, usual, long = (solve(problem, start, search_effort=e) for e in (0, 1, 3))
        assert none.converged
        assert none.iterations < usual.iterations < long.iterations
        assert long.cost - 1e-4 < usual.cost < none.cost + 1e-4
        gains.append(none.cost - long.cost)
    assert max(gains) > 0.01


def test_the_search_ends_early_when_its_tries_return(rng):
    """The nearest point to a sparse frame is the only minimum."""
    target = 3 * np.kron(np.eye(4), np.full((9, 1), 1 / 3))
    problem = nearest_point_problem(m.Stiefel(36, 4), target, nonsmooth=terms.L1(0.1))
    result = solve(problem, orthonormal(rng, 36, 4))
    np.testing.assert_allclose(result.auxiliary, target / 3, atol=1e-5)
    assert result.iterations < 100


@pytest.mark.parametrize(("n", "p"), [(3, 2), (4, 3), (9, 8), (5, 2)])
def test_the_search_copes_with_more_columns_than_it_can_renew(rng, n, p):
    problem = pca_problem(rng.standard_normal((10, n)), p, nonsmooth=terms.L1(0.5))
    result = solve(problem, orthonormal(rng, n, p))
    assert result.converged
    np.testing.assert_allclose(result.point.T @ result.point, np.eye(p), atol=1e-12)


@pytest.mark.parametrize("effort", [-1, np.nan, np.inf, "high", None])
def test_the_effort_is_a_finite_number(effort):
    with pytest.raises((TypeError, ValueError), match="search_effort"):
        ARADMM(search_effort=effort)


def test_algorithm_1_alone_takes_no_effort():
    with pytest.raises(ValueError, match="does not search"):
        ARADMM(schedule=PaperSchedule(), search_effort=2)


def test_later_tries_report_the_best_state_so_far(problem, start):
    log = solve(problem, start, log_verbosity=1).log["iterations"]
    on_path = [
        cost for cost, phase in zip(log["cost"], log["phase"], strict=True) if phase == "path"
    ]
    assert max(on_path[len(on_path) // 2 :]) < -8.2  # A random basis costs about −6.


def test_a_warm_start_stays_at_a_minimum_that_the_search_would_leave(problem, start):
    starts = (seeded_point(problem.manifold, seed) for seed in range(8))
    runs = (
        ARADMM(verbosity=0).run(problem, initial_point=x, initial_multiplier=0 * x) for x in starts
    )
    poor = max(runs, key=lambda result: result.cost)
    assert solve(problem, start).cost < poor.cost - 0.01
    again = ARADMM(verbosity=0, tolerance=1e-9).run(
        problem, initial_point=poor.point, initial_multiplier=poor.multiplier
    )
    assert again.converged
    np.testing.assert_allclose(again.point, poor.point, atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_components_of_raw_data_need_few_gradients(seed):
    """The variances span many decades. Under so small a weight the answer spans PCA's."""
    data = load_breast_cancer().data
    data = (data - data.mean(axis=0)) / np.linalg.norm(data - data.mean(axis=0), 2)
    problem = problems.sparse_pca(data, 6, 1e-7)
    result = solve(problem, seeded_point(problem.manifold, seed))
    assert result.converged
    assert result.cost == pytest.approx(-np.sum(np.linalg.svd(data)[1][:6] ** 2) / 2, abs=4e-6)
    assert result.gradient_evaluations < 1000


def test_an_easy_problem_ends_early():
    problem = problems.sphere_classifier(*problems.make_classifier_data(500, 100)[:2], 0.2)
    results = [solve(problem, seeded_point(problem.manifold, seed)) for seed in range(10)]
    assert all(result.converged for result in results)
    assert np.mean([result.iterations for result in results]) < 20


def test_the_best_subsets_are_nearly_found(digits):
    covariance, losses = (digits.T @ digits)[17:29, 17:29], []
    for k in range(2, 10):
        subsets = itertools.combinations(range(12), k)
        best = max(np.linalg.eigvalsh(covariance[np.ix_(s, s)])[-1] for s in subsets)
        problem = pca_problem(digits[:, 17:29], 1, nonsmooth=terms.Cardinality(k))
        result = solve(problem, np.linalg.eigh(covariance)[1][:, -1:])
        assert result.converged
        losses.append(1 + 2 * result.cost / best)
    assert np.mean(losses) < 0.01


def test_multistart_finds_minima_that_the_path_passes_by(rng):
    target = gaussian(rng, 12, is_complex=True)
    problem = composite(
        m.ComplexCircle(12),
        lambda x: -np.vdot(target, x).real / 10,
        lambda x: -target / 10,
        nonsmooth=terms.LInf(),
        linear_map=gaussian(rng, (30, 12), is_complex=True),
    )
    runs = multistart(ARADMM(verbosity=0, tolerance=1e-4), problem, 16)
    assert len(set(runs.costs.round(2))) > len(set(runs.costs[::4].round(2)))
    assert runs.best.cost <= runs.costs[::4].min()


def test_a_convex_problem_takes_dual_steps_from_the_start(rng):
    term = terms.Shifted(terms.L1(), rng.standard_normal(30))
    problem = CompositeProblem(m.Euclidean(3), nonsmooth=term, linear_map=rng.random((30, 3)))
    log = solve(problem, np.zeros(3), log_verbosity=1).log["iterations"]
    assert np.flatnonzero(log["gamma"])[0] <= np.argmax(np.array(log["rho"]) > log["rho"][0])


def test_a_dictionary_is_found_even_if_the_opening_ends_above_the_start():
    samples, planted = problems.make_dictionary_data(5000, 30)[:2]
    problem = problems.dictionary_learning(samples)
    result = solve(problem, random_start(problem, 0))
    assert result.converged
    assert np.abs(result.point.T @ planted).max(axis=1).min() > 0.999


@pytest.mark.parametrize("seed", range(4))
def test_columns_that_barely_overlap_are_finished_in_bounded_work(seed):
    """Such a pair leaves its multiplier almost free, and plain dual steps creep towards it."""
    problem = problems.compressed_modes(problems.make_hamiltonian(64), 8, 0.1)
    result = solve(problem, random_start(problem, seed), search_effort=0)
    assert result.converged
    assert result.cost == pytest.approx(solve(problem, random_start(problem, 9)).cost, rel=0.01)
    assert result.gradient_evaluations < 1500


@pytest.mark.parametrize("seed", range(3))
def test_dense_components_lose_little_by_going_without_tries(seed):
    data = np.random.default_rng(seed).standard_normal((20, 100)) / 10
    problem = pca_problem(data, 5, nonsmooth=terms.L1(0.02))
    start = seeded_point(problem.manifold, seed)
    usual, thorough = (solve(problem, start, search_effort=effort) for effort in (1, 5))
    assert usual.converged
    assert np.mean(usual.auxiliary != 0) > 0.7
    assert usual.cost <= thorough.cost + 0.005 * abs(thorough.cost)
    assert usual.gradient_evaluations < thorough.gradient_evaluations / 2
