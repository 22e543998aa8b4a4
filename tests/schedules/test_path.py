"""How deep the default's minima are, and when it does not look for them."""

import itertools

import numpy as np
import pytest
from oracles import composite, gaussian, pca_problem, seeded_point, solve
from pymanopt import manifolds as m

from benchmarks.common import random_start
from pymanopt_aradmm import ARADMM, CompositeProblem, multistart, problems, terms


def phases(result):
    return [name for name, _ in result.log["optimizer_parameters"]["phases"]]


def test_most_starts_reach_the_best_known_minimum_of_the_digits(problem):
    """The value is the lowest that the ManPG authors' code finds."""
    costs = [solve(problem, seeded_point(problem.manifold, seed)).cost for seed in range(7)]
    assert np.median(costs) == pytest.approx(-8.51917, rel=1e-5)


def test_later_tries_report_the_best_state_so_far(problem, start):
    log = solve(problem, start, log_verbosity=1).log["iterations"]
    on_path = [
        cost for cost, phase in zip(log["cost"], log["phase"], strict=True) if phase == "path"
    ]
    assert max(on_path[len(on_path) // 2 :]) < -8.2  # A random basis costs about −6.


def test_a_warm_start_goes_straight_to_the_finish(problem, start):
    result = ARADMM(verbosity=0).run(problem, initial_point=start, initial_multiplier=0 * start)
    assert phases(result) == ["momentum"]


def test_an_easy_problem_ends_early():
    problem = problems.sphere_classifier(*problems.make_classifier_data(500, 100)[:2], 0.2)
    results = [solve(problem, seeded_point(problem.manifold, seed)) for seed in range(10)]
    assert all(result.converged for result in results)
    assert sum(phases(result) == ["Algorithm 1", "momentum"] for result in results) >= 8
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


def test_a_poor_start_joins_the_path_even_if_the_opening_ends_above_it():
    samples, planted = problems.make_dictionary_data(5000, 30)[:2]
    problem = problems.dictionary_learning(samples)
    result = solve(problem, random_start(problem, 0))
    assert "path" in dict(result.log["optimizer_parameters"]["phases"])
    assert np.abs(result.point.T @ planted).max(axis=1).min() > 0.999
