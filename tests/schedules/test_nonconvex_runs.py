"""With a nonconvex term a run settles, and y is a prox point of its own multiplier."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from oracles import (
    assert_solved,
    composite,
    gaussian,
    mcp,
    nearest_point_problem,
    norm,
    scad,
    seeded_point,
    solve,
    tangent,
)
from pymanopt import manifolds as m

from pymanopt_aradmm import CompositeProblem, terms

BUDGET = {"max_iterations": 2000}
COUNT = terms.Custom(
    lambda z: 0.02 * np.count_nonzero(z),
    lambda z, step: z * (abs(z) ** 2 > 0.04 * step),
    convex=False,
)
TERMS = {
    "MCP": terms.MCP(0.2),
    "SCAD": terms.SCAD(0.15),
    "Cardinality": terms.Cardinality(3, axis=0),
    "TruncatedSquares": terms.TruncatedSquares(threshold=0.3),
    "Custom": COUNT,
}
MANIFOLDS = [m.Euclidean(6, 2), m.Sphere(6, 2), m.Stiefel(6, 2), m.ComplexEuclidean(6, 2)]


def is_prox_point(term, y, multiplier):
    """At some step, with an error that is small beside the step's own move."""
    return any(
        norm(term.prox(y - step * multiplier, step) - y) <= 1e-4 * step * max(norm(multiplier), 1)
        for step in np.logspace(0, -6, 7)
    )


@pytest.mark.parametrize("mapped", [False, True])
@pytest.mark.parametrize("manifold", MANIFOLDS, ids=str)
@pytest.mark.parametrize("name", TERMS)
def test_a_run_settles_at_a_prox_point(name, manifold, mapped, rng):
    start = seeded_point(manifold, 0)
    target = 0.6 * gaussian(rng, (6, 2), np.iscomplexobj(start))
    matrix = np.diff(np.eye(6), axis=0) if mapped else np.eye(6)
    split = {"nonsmooth": TERMS[name], "linear_map": matrix if mapped else None}
    result = solve(nearest_point_problem(manifold, target, **split), start, **BUDGET)
    x, y, multiplier = result.point, result.auxiliary, result.multiplier
    assert result.converged, result
    assert norm(matrix @ x - y) < 1e-5
    assert norm(tangent(manifold, x, x - target - matrix.T @ multiplier)) < 1e-5
    assert is_prox_point(TERMS[name], y, multiplier)


@pytest.mark.parametrize(("kind", "formula"), [(terms.MCP, mcp), (terms.SCAD, scad)])
@pytest.mark.parametrize("upper", [None, 2.2])
def test_a_convex_sum_has_the_minimiser_of_a_grid(kind, formula, upper):
    """With gamma = 3 the square outweighs the penalty's concavity."""
    target, grid = (
        np.array([0.3, 1.2, -1.8, 2.6, -5, 4]),
        np.linspace(-6, upper or 6, 200001)[:, None],
    )
    best = grid[np.argmin((grid - target) ** 2 / 2 + formula(abs(grid), 1, 3), axis=0), 0]
    nonsmooth = [kind(1, 3), terms.Box(upper=upper)] if upper else kind(1, 3)
    problem = nearest_point_problem(m.Euclidean(6), target, nonsmooth=nonsmooth)
    assert_solved(solve(problem, np.zeros(6), **BUDGET), best, 1e-4)


@pytest.mark.parametrize("unit", [1e-5, 1, 1e5])
@pytest.mark.parametrize("name", ["MCP", "SCAD", "Cardinality"])
def test_a_sparse_regression_is_least_squares_on_the_true_support(name, unit, rng):
    matrix, support = rng.standard_normal((40, 15)) / np.sqrt(40), [2, 7, 11]
    data = unit * (matrix[:, support] @ [3, -2, 4] + 0.01 * rng.standard_normal(40))
    expected = np.eye(15)[:, support] @ np.linalg.lstsq(matrix[:, support], data, rcond=None)[0]
    problem = composite(
        m.Euclidean(15),
        lambda x: norm(matrix @ x - data) ** 2 / 2,
        lambda x: matrix.T @ (matrix @ x - data),
        nonsmooth=getattr(terms, name)(3 if name == "Cardinality" else 0.2 * unit),
    )
    result = solve(problem, np.zeros(15), **BUDGET)
    assert_solved(result, expected, 1e-4 * unit)
    assert list(np.flatnonzero(result.auxiliary)) == support


@pytest.mark.parametrize("seed", range(3))
def test_cardinality_beside_a_sign_constraint_keeps_the_largest_positive_entries(seed):
    sphere, target = m.Sphere(6), np.array([3, -5, 0.5, 4, -1, 1])
    both = [terms.Cardinality(2), terms.NonNegative()]
    problem = nearest_point_problem(sphere, target, nonsmooth=both)
    assert_solved(solve(problem, seeded_point(sphere, seed), **BUDGET), [0.6, 0, 0, 0.8, 0, 0])


def test_a_tie_between_supports_is_broken():
    problem = nearest_point_problem(m.Euclidean(4), np.ones(4), nonsmooth=terms.Cardinality(2))
    result = solve(problem, np.ones(4), **BUDGET)
    assert result.converged
    np.testing.assert_allclose(np.sort(result.point), [0, 0, 1, 1], atol=1e-5)


def test_a_support_that_another_constraint_rules_out_is_not_certified():
    both = [terms.Cardinality(1), terms.Box(lower=[1, 1, 0])]
    problem = nearest_point_problem(m.Euclidean(3), np.ones(3), nonsmooth=both)
    assert solve(problem, np.zeros(3), **BUDGET).status.name == "STALLED"


@pytest.mark.parametrize("seed", range(3))
def test_a_wrong_support_is_not_taken_for_infeasibility(seed):
    both = [terms.Cardinality(1), terms.Box(lower=[-9, -9, 0.5])]
    problem = nearest_point_problem(m.Euclidean(3), np.array([3, 2, 1]), nonsmooth=both)
    assert_solved(solve(problem, seeded_point(m.Euclidean(3), seed), **BUDGET), [0, 0, 1])


@pytest.mark.parametrize("seed", range(3))
def test_a_truncated_loss_fits_a_circle_among_outliers(seed):
    rng, manifold = np.random.default_rng(seed), m.Product([m.Euclidean(2), m.Positive(1, 1)])
    angles = rng.uniform(0, 2 * np.pi, 40)
    radii = np.where(np.arange(40) < 24, 2, 2 + rng.choice([-1, 1], 40) * rng.uniform(0.5, 1.5, 40))
    points = [1, -1] + radii[:, None] * np.c_[np.cos(angles), np.sin(angles)]

    @pymanopt.function.autograd(manifold)
    def misses(centre, radius):
        return anp.sqrt(anp.sum((points - centre) ** 2, axis=1)) - radius[0]

    term = terms.TruncatedSquares(threshold=0.1)
    problem = CompositeProblem(manifold, nonsmooth=term, nonlinear_map=misses)
    result = solve(problem, [np.zeros(2), np.ones((1, 1))], **BUDGET)
    assert norm(np.append(*result.point) - [1, -1, 2]) < 1e-4, result
    assert result.converged


@pytest.mark.parametrize("level", [0, 1e6])
def test_a_start_at_which_every_row_is_an_outlier_is_left(level, rng):
    matrix = np.c_[np.ones(30), rng.standard_normal(30)]
    data = matrix @ [level + 20, 3] + (np.arange(30) < 10) * rng.uniform(2, 9, 30)
    term = terms.Shifted(terms.TruncatedSquares(threshold=0.2), data)
    problem = CompositeProblem(m.Euclidean(2), nonsmooth=term, linear_map=matrix)
    assert_solved(solve(problem, np.zeros(2), **BUDGET), [level + 20, 3], 1e-4)


def test_a_nonconvex_custom_term_must_say_so():
    term = terms.Custom(COUNT, COUNT.prox)
    with pytest.raises(ValueError, match="convex=False"):
        CompositeProblem(m.Euclidean(6), nonsmooth=term)


@pytest.mark.parametrize("seed", range(8))
def test_a_majority_of_outliers_does_not_draw_a_good_start_to_a_higher_minimum(seed):
    """The smoothed loss leads to the outliers, so the run has to begin again, more stiffly."""
    rng = np.random.default_rng(seed)
    data = np.r_[0.05 * rng.standard_normal(8), 10 + 5 * rng.standard_normal(40)]
    term = terms.Shifted(terms.TruncatedSquares(threshold=0.2), data)
    problem = CompositeProblem(m.Euclidean(1), nonsmooth=term, linear_map=np.ones((48, 1)))
    result = solve(problem, np.array([0.1]))
    assert result.converged
    assert abs(result.point[0]) < 0.1
    assert result.point[0] == pytest.approx(data[abs(data - result.point) < 0.2].mean(), abs=1e-6)
