"""Nonlinear constraints and minimax: answers, multipliers and verdicts."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from oracles import assert_solved, nearest_point_problem, norm, seeded_point, solve
from pymanopt import manifolds as m

from pymanopt_aradmm import CompositeProblem, Status, terms

SPACE, SPHERE, TARGET = m.Euclidean(3), m.Sphere(3), np.array([2.0, -1, 2])


def constrained(manifold, term, function):
    given = pymanopt.function.autograd(manifold)(function)
    return nearest_point_problem(manifold, TARGET, nonsmooth=term, nonlinear_map=given)


@pytest.mark.parametrize(
    ("term", "radius"),
    [
        (terms.Equal(1), 1),
        (terms.Equal(1e6), 1e3),
        (terms.Equal(1e-4), 1e-2),
        (terms.Box(upper=4), 2),
        (terms.Box(lower=25), 5),
        (terms.Box(1, 25), 3),
    ],
    ids=repr,
)
def test_a_constraint_on_the_squared_length_has_the_textbook_multiplier(term, radius):
    """x − t = 2 λ x, with ‖t‖ = 3."""
    problem = constrained(SPACE, term, lambda x: anp.sum(x**2))
    result = solve(problem, np.ones(3), max_iterations=2000)
    assert_solved(result, radius * TARGET / 3, 1e-4 * radius)
    assert result.multiplier == pytest.approx([(1 - 3 / radius) / 2], rel=1e-3, abs=1e-6)


def test_the_smallest_enclosing_ball_weighs_its_contact_points():
    points = np.array([[1.0, 0, 0], [-0.6, 0.8, 0], [-0.6, -0.8, 0], [0.1, 0.2, 0.3]]) + TARGET
    distances = pymanopt.function.autograd(SPACE)(lambda x: anp.sum((x - points) ** 2, axis=1))
    problem = CompositeProblem(SPACE, nonsmooth=terms.Max(), nonlinear_map=distances)
    result = solve(problem, np.zeros(3), max_iterations=2000)
    assert_solved(result, TARGET, 1e-4)
    np.testing.assert_allclose(-result.multiplier, np.array([6, 5, 5, 0]) / 16, atol=1e-4)


INFEASIBLE = {
    "a negative square": (SPACE, terms.Equal(-1), lambda x: anp.sum(x**2)),
    "disjoint balls": (
        SPACE,
        terms.Box(upper=1),
        lambda x: [anp.sum(x**2), anp.sum((x - 2) ** 2)],
    ),
    "beyond the sphere": (SPHERE, terms.Box(lower=0.6), lambda x: x[0] * x[1]),
    "a large sine": (SPACE, terms.Equal([2, 0, 0]), lambda x: anp.sin(x)),
}
FEASIBLE = {
    "nearly tangent balls": (
        SPACE,
        terms.Box(upper=3.01),
        lambda x: anp.array([anp.sum(x**2), anp.sum((x - 2) ** 2)]),
    ),
    "a small cap": (SPHERE, terms.Box(lower=0.499), lambda x: x[0] * x[1]),
    "a steep exponential": (SPACE, terms.Equal(1e6), lambda x: anp.exp(x[1])),
    "a flat exponential": (SPACE, terms.Box(upper=1e-6), lambda x: anp.exp(x[0])),
    "a saturating map": (SPACE, terms.Equal(0.5), lambda x: anp.tanh(4 * x)),
    "a product": (SPACE, terms.Equal(50), lambda x: x[0] * x[1] * x[2]),
}


@pytest.mark.parametrize("name", INFEASIBLE)
def test_an_empty_feasible_set_is_reported(name):
    problem = constrained(*INFEASIBLE[name])
    result = solve(problem, seeded_point(problem.manifold, 0), max_iterations=1500)
    assert result.status is Status.INFEASIBLE


@pytest.mark.parametrize("name", FEASIBLE)
def test_a_hard_feasible_set_is_reached(name):
    manifold, term, function = FEASIBLE[name]
    result = solve(constrained(*FEASIBLE[name]), seeded_point(manifold, 0), max_iterations=1500)
    assert result.status is Status.CONVERGED
    image = np.atleast_1d(function(result.point))
    assert norm(image - term.prox(image, 1)) <= 1e-4 * norm(image)


def test_a_start_where_the_constraint_has_no_slope():
    problem = constrained(SPACE, terms.Equal(4), lambda x: anp.sum(x**2))
    assert_solved(solve(problem, np.zeros(3), max_iterations=1500), 2 * TARGET / 3)
