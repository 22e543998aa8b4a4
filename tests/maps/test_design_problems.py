"""Constraints from engineering, whose Jacobians change by decades on the way to the answer."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from oracles import assert_solved, solve
from pymanopt import manifolds as m

from pymanopt_aradmm import CompositeProblem, Status, terms

BUDGET = {"max_iterations": 3000}


def design(cost, slack, lower, upper=np.inf):
    """The least cost within the bounds, with no negative slack."""
    space = m.Euclidean(len(lower))
    autograd = pymanopt.function.autograd(space)
    return CompositeProblem(
        space,
        autograd(cost),
        nonsmooth=[terms.NonNegative(), terms.Box(lower, upper)],
        nonlinear_map=[autograd(slack), None],
    )


def test_the_lightest_spring_has_the_published_weight():
    """Belegundu and Arora's tension spring: wire diameter, coil diameter and number of coils."""

    def slack(x):
        wire, coil, turns = x
        shear = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4))
        return anp.array(
            [
                coil**3 * turns / (71785 * wire**4) - 1,
                1 - shear - 1 / (5108 * wire**2),
                140.45 * wire / (coil**2 * turns) - 1,
                1 - (wire + coil) / 1.5,
            ]
        )

    problem = design(lambda x: (x[2] + 2) * x[1] * x[0] ** 2, slack, [0.05, 0.25, 2], [2, 1.3, 15])
    result = solve(problem, np.array([0.06, 0.5, 10]), **BUDGET)
    assert result.converged
    assert result.cost == pytest.approx(0.0126652, rel=1e-4)


def can(unit):
    """The least tin for 330 ml, by radius and height, with a centimetre as ``unit``."""
    volume = 330 * unit**3
    problem = design(
        lambda x: 2 * np.pi * x[0] * (x[0] + x[1]),
        lambda x: np.pi * x[0] ** 2 * x[1] - volume,
        np.zeros(2),
    )
    return problem, (volume / (2 * np.pi)) ** (1 / 3) * np.array([1, 2])


@pytest.mark.parametrize("unit", [0.01, 1, 10])
@pytest.mark.parametrize("start", [(4, 8), (3, 12), (10, 10), (1, 1), (0.1, 30), (30, 0.1)])
def test_a_can_is_as_high_as_wide_or_the_run_says_that_it_failed(unit, start):
    problem, best = can(unit)
    result = solve(problem, unit * np.array(start, float), **BUDGET)
    assert result.status is not Status.INFEASIBLE
    if result.converged or start in [(4, 8), (3, 12)]:
        assert_solved(result, best, 1e-3 * unit)


@pytest.mark.parametrize("start", [(28, 55), (39, 4), (16, 14)])
def test_a_large_can_does_not_collapse(start):
    """The cost draws the can to size zero, where its volume has no slope."""
    sizes = m.Positive(2, 1)
    autograd = pymanopt.function.autograd(sizes)
    problem = CompositeProblem(
        sizes,
        autograd(lambda x: 2 * np.pi * x[0, 0] * anp.sum(x)),
        nonsmooth=terms.Box(lower=330),
        nonlinear_map=autograd(lambda x: np.pi * x[0] ** 2 * x[1]),
    )
    result = solve(problem, np.array(start, float)[:, None], **BUDGET)
    assert_solved(result, can(1)[1][:, None], 1e-3)


def test_a_feasible_start_rules_out_the_verdict_infeasible():
    """Below 0 the constraint is missed and flat, and the cost is far lower."""
    problem = design(
        lambda x: (x[0] + 1e6) ** 2, lambda x: anp.maximum(x, 0) ** 3 - 1e-18, [-np.inf]
    )
    assert solve(problem, np.ones(1), **BUDGET).status is not Status.INFEASIBLE


@pytest.mark.parametrize("radius", [30, 1000])
def test_a_disc_in_map_coordinates_is_not_left(radius):
    space, centre = m.Euclidean(2), np.array([5e5, 5.4e6])
    autograd, toward = pymanopt.function.autograd(space), radius * np.array([0.6, 0.8])
    problem = CompositeProblem(
        space,
        autograd(lambda x: anp.sum((x - centre - 3 * toward) ** 2)),
        nonsmooth=terms.Box(upper=radius**2),
        nonlinear_map=autograd(lambda x: anp.sum((x - centre) ** 2)),
    )
    assert_solved(solve(problem, np.zeros(2), **BUDGET), centre + toward, 1e-3 * radius)
