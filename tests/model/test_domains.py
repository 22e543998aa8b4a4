"""A trial point at which the cost is not finite shortens the step, wherever the run is."""

import numpy as np
import pymanopt
import pytest
from oracles import assert_solved, composite, soft, solve
from pymanopt import manifolds as m

from pymanopt_aradmm import ARADMM, PaperSchedule, terms

SPACE, COUNTS, BUDGET = m.Euclidean(4), np.array([1e-3, 0.1, 1, 5]), {"max_iterations": 2000}


def barrier(outside):
    """Σ x − c log x, which beside Σ |x| is least at c / 2."""

    def cost(x):
        return np.sum(x - COUNTS * np.log(x)) if x.min() > 0 else outside

    return cost, lambda x: 1 - COUNTS / x


@pytest.mark.parametrize("outside", [np.inf, np.nan])
@pytest.mark.parametrize("start", [1e-9, 1, 1e3])
@pytest.mark.parametrize("run", ["cold", "warm", "plain"])
def test_a_barrier_is_minimised_from_near_and_far(outside, start, run):
    (cost, gradient), numpy = barrier(outside), pymanopt.function.numpy(SPACE)
    problem = composite(SPACE, cost, gradient, nonsmooth=terms.L1())
    if run == "plain":
        problem = pymanopt.Problem(SPACE, numpy(cost), euclidean_gradient=numpy(gradient))
    result = ARADMM(verbosity=0, **BUDGET).run(
        problem,
        initial_point=np.full(4, start),
        initial_multiplier=np.zeros(4) if run == "warm" else None,
    )
    np.testing.assert_allclose(result.point, COUNTS / (1 + (run != "plain")), rtol=1e-3)
    assert result.converged


def test_every_reported_iterate_is_inside_the_domain():
    seen, problem = [], composite(SPACE, *barrier(np.inf), nonsmooth=terms.L1())
    assert solve(problem, np.ones(4), callback=seen.append, **BUDGET).converged
    assert min(iterate.point.min() for iterate in seen) > 0


def test_the_paper_schedule_is_calibrated_next_to_the_edge():
    problem = composite(SPACE, *barrier(np.nan), nonsmooth=terms.L1())
    result = solve(problem, COUNTS / 10, schedule=PaperSchedule(), max_iterations=100)
    assert result.status.name == "MAX_ITERATIONS"
    assert result.cost < problem.cost(COUNTS / 10)


@pytest.mark.parametrize("start", [[0.25, 0.25, 0.25, 0.25], [2, 0.4, 1, 0.1]])
def test_entropy_on_the_simplex_gives_the_softmax(start):
    energy = np.array([0.0, 1, 4, 8])
    problem = composite(
        SPACE, lambda x: x @ (np.log(x) + energy), lambda x: np.log(x) + 1 + energy,
        nonsmooth=terms.Simplex(),
    )  # fmt: skip
    softmax = np.exp(-energy) / np.exp(-energy).sum()
    assert_solved(solve(problem, np.array(start), **BUDGET), softmax)


def test_a_wall_with_no_warning_slope_does_not_end_the_run():
    target = np.array([2, -1, 0.1, 3])
    problem = composite(
        SPACE,
        lambda x: np.sum((x - target) ** 2) / 2 if x[3] < 2.51 else np.nan,
        lambda x: x - target,
        nonsmooth=terms.L1(0.5),
    )
    assert_solved(solve(problem, np.zeros(4), **BUDGET), soft(target, 0.5))


@pytest.mark.parametrize(
    ("cost", "gradient"),
    [
        (lambda x: -np.sum(x**2), lambda x: -2 * x),
        (lambda x: -np.sum(x**4), lambda x: -4 * x**3),
        (lambda x: -np.sum(np.exp(x)), lambda x: -np.exp(x)),
    ],
    ids=["square", "quartic", "exponential"],
)
def test_a_cost_that_is_unbounded_outside_its_box_ends_in_the_corner(cost, gradient):
    upper = np.array([1, 2, 3, 4.0])
    problem = composite(SPACE, cost, gradient, nonsmooth=terms.Box(0.1, upper))
    assert_solved(solve(problem, np.full(4, 0.5), **BUDGET), upper, 1e-4)


@pytest.mark.parametrize("weight", [0.5, 0.999])
def test_an_unbounded_problem_is_neither_certified_nor_infeasible(weight):
    problem = composite(SPACE, np.sum, np.ones_like, nonsmooth=terms.L1(weight))
    assert solve(problem, np.ones(4), max_iterations=500).status.name not in (
        "CONVERGED",
        "INFEASIBLE",
    )
