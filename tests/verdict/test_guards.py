"""Each question of the verdict, put to a state whose flaw is known in closed form."""

import numpy as np
import pytest
from oracles import composite, nearest_point_problem, soft, solve
from pymanopt.manifolds import Euclidean, Sphere
from scipy.sparse.linalg import aslinearoperator

from pymanopt_aradmm import Status, terms
from pymanopt_aradmm._model.equilibration import Units
from pymanopt_aradmm._model.model import Beginning, Model
from pymanopt_aradmm._model.state import Reason, State
from pymanopt_aradmm._newton.lagrangian import Lagrangian
from pymanopt_aradmm._newton.matrix import NewtonMatrix
from pymanopt_aradmm._verdict.no_answer import falls_freely, nearer_to_feasible
from pymanopt_aradmm._verdict.verdict import objection_to


@pytest.fixture(autouse=True)
def _as_in_a_run():
    with np.errstate(all="ignore"):
        yield


def objection(problem, x, y, multiplier, start=None):
    model = Model(problem, 1e-6, Beginning(x if start is None else start), is_default=True)
    return objection_to(model, State("given", model.at(x), y, multiplier, 0.0, 0.0), 0)


@pytest.fixture(params=range(3))
def target(request):
    return np.random.default_rng(request.param).standard_normal(12)


def test_the_answer_meets_no_objection(target):
    problem, x = (
        nearest_point_problem(Euclidean(12), target, nonsmooth=terms.L1(0.5)),
        soft(target, 0.5),
    )
    assert objection(problem, x, x, x - target) is None


def test_a_tiny_gap_is_paid_at_the_terms_full_slope(target):
    weight = np.r_[1e8, np.full(11, 0.5)]
    problem = nearest_point_problem(Euclidean(12), target, nonsmooth=terms.L1(weight))
    y = soft(target, weight)
    assert objection(problem, y + 1e-9 * (weight > 1), y, y - target).reason is Reason.GAP


def test_a_flat_direction_with_a_long_way_to_go(target):
    curvatures, zero = np.r_[1e-8, np.ones(11)], np.zeros(12)
    least = np.r_[1e3, target[1:]]
    problem = composite(
        Euclidean(12),
        lambda x: curvatures @ (x - least) ** 2,
        lambda x: 2 * curvatures * (x - least),
        nonsmooth=terms.L1(0.0),
    )
    x = np.r_[500.0, target[1:]]
    assert objection(problem, x, x, zero).reason is Reason.DECREASE
    assert objection(problem, least, least, zero) is None


@pytest.mark.parametrize("force", [0.0, 1e15])
def test_multipliers_that_cancel_each_other_excuse_nothing(target, force):
    """Two inequalities hold the first entry at 1. Any equal multipliers fit them."""
    rows = np.outer([1.0, -1.0], np.eye(12)[0])
    term = terms.Shifted(terms.NonNegative(), rows[:, 0])
    least = np.r_[1.0, target[1:]]
    problem = nearest_point_problem(Euclidean(12), least, nonsmooth=term, linear_map=rows)
    x, multiplier = least + 0.01 * np.eye(12)[1], np.full(2, force)
    assert objection(problem, x, rows[:, 0], multiplier).reason is Reason.DECREASE
    assert objection(problem, least, rows[:, 0], multiplier) is None


def test_a_saddle_comes_with_a_lower_point(target):
    values = np.sort(target)
    problem = composite(
        Sphere(12), lambda x: values @ x**2, lambda x: 2 * values * x, nonsmooth=terms.L1(0.0)
    )
    found = objection(problem, np.eye(12)[1], np.eye(12)[1], np.zeros(12))
    assert found.reason is Reason.SADDLE
    assert values @ found.lower.x**2 < values[1]


def test_a_minimum_above_the_start_is_no_answer():
    problem = composite(
        Euclidean(1),
        lambda x: (3 * x**4 - 4 * x**3 - 12 * x**2).sum(),
        lambda x: 12 * x * (x + 1) * (x - 2),
        nonsmooth=terms.L1(0.0),
    )
    x, zero = -np.ones(1), np.zeros(1)
    assert objection(problem, x, x, zero, start=np.full(1, 1.5)).reason is Reason.ABOVE_START
    assert objection(problem, x, x, zero, start=np.full(1, -0.5)) is None


@pytest.mark.parametrize(("term", "falls"), [(terms.L1(0.5), True), (terms.L1(2.0), False)])
def test_only_a_fall_in_proportion_to_the_distance_is_unbounded(term, falls):
    problem = composite(Euclidean(2), lambda x: -x[0], lambda x: -np.eye(2)[0], nonsmooth=term)
    model = Model(problem, 1e-6, Beginning(np.ones(2)), is_default=True)
    far = model.at(np.array([1e20, 0]))
    assert falls_freely(model, State("given", far, far.x, 0 * far.x, 1.0, 1e20), 1.0) == falls


@pytest.mark.parametrize("unit", [1e12, 1e14, 1e16])
def test_a_wild_unit_does_not_make_a_feasible_problem_infeasible(unit):
    """x₁ = 1 twice, under multipliers that cancel, and x₂ = 2, which one step would meet."""
    matrix = np.array([[1.0, 0], [1, 0], [0, 1]])
    term = terms.Equal(matrix @ [1, 2])
    problem = nearest_point_problem(Euclidean(2), [1, 2], nonsmooth=term, linear_map=matrix)
    units = Units(np.array([unit, unit, 1]), np.array([unit, 1]))
    model = Model(problem, 1e-6, Beginning(np.ones(2)), is_default=True, units=units)
    here = Lagrangian(model, model.scales, np.array([1.0, -1, 0]), 1.0).at(model.start)
    assert nearer_to_feasible(here) is None


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("manifold", [Euclidean(30), Sphere(30)], ids=str)
def test_first_order_steps_alone_find_that_equations_have_no_solution(seed, manifold, monkeypatch):
    """Farkas' test needs subproblems that are solved ever better while the gap stands still."""
    monkeypatch.setattr(NewtonMatrix, "cost", lambda *_: np.inf)  # As if it were too large.
    rng = np.random.default_rng(seed)
    matrix = rng.standard_normal((90, 30)) * 10 ** rng.uniform(-1, 1, 30)
    matrix, data = matrix @ rng.standard_normal((30, 30)), 30 * rng.standard_normal(90)
    assert np.linalg.lstsq(matrix, data, rcond=None)[1] > 1
    problem = nearest_point_problem(
        manifold, np.zeros(30), nonsmooth=terms.Equal(data), linear_map=aslinearoperator(matrix)
    )
    assert solve(problem, np.eye(30)[0], max_iterations=10_000).status is Status.INFEASIBLE
