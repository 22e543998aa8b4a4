"""Budgets, output, callbacks, interruption and failure: all that the driver promises."""

import pickle

import numpy as np
import pymanopt
import pytest
from oracles import composite, norm, solve
from pymanopt.manifolds import Stiefel
from scipy.sparse.linalg import aslinearoperator

from pymanopt_aradmm import ARADMM, CompositeProblem, PaperSchedule, Status, terms


@pytest.mark.parametrize(
    ("option", "value", "status"),
    [
        ("max_iterations", 7, Status.MAX_ITERATIONS),
        ("max_iterations", 0, Status.MAX_ITERATIONS),
        ("max_time", 0, Status.MAX_TIME),
        ("max_cost_evaluations", 12, Status.MAX_COST_EVALUATIONS),
        ("min_step_size", 1e-2, Status.MIN_STEP_SIZE),
    ],
)
def test_a_spent_budget_says_what_to_try(problem, start, option, value, status):
    result = solve(problem, start, log_verbosity=1, **{option: value})
    assert (result.converged, result.status) == (False, status)
    assert option in result.stopping_criterion
    assert result.log["iterations"]["iteration"][-1] == result.iterations
    assert result.cost == pytest.approx(problem.cost(result.point))
    if option == "max_iterations":
        assert result.iterations == value


def test_min_gradient_norm_does_not_decide_a_composite_run(problem, start):
    assert solve(problem, start, min_gradient_norm=1e3).kkt.residual <= 1e-6


def test_the_log_has_pymanopts_format_and_ends_on_the_result(problem, start):
    result = solve(problem, start, log_verbosity=1)
    log = result.log["iterations"]
    assert set(result.log) == {
        "optimizer",
        "stopping_criteria",
        "optimizer_parameters",
        "iterations",
    }
    assert log["iteration"] == list(range(1, result.iterations + 1))
    assert {len(column) for column in log.values()} == {result.iterations}
    assert np.array_equal(log["point"][-1], result.point)
    assert (log["cost"][-1], log["feasibility"][-1]) == (
        result.cost,
        result.kkt.relative.feasibility,
    )
    assert log["cost"][3] == pytest.approx(problem.cost(log["point"][3]))


def test_the_log_can_leave_out_points_or_be_off(problem, start):
    assert "point" not in solve(problem, start, log_verbosity=1, log_points=False).log["iterations"]
    assert solve(problem, start).log["iterations"] is None


def test_watching_a_run_does_not_change_it(problem, start):
    def vandal(iterate):
        iterate.point[:] = iterate.auxiliary[:] = iterate.multiplier[:] = np.nan

    watched = solve(problem, start, callback=vandal, log_verbosity=1)
    assert np.array_equal(watched.point, solve(problem, start).point)


def test_a_run_neither_reads_nor_moves_the_global_generator(digits, start):
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    optimizer = ARADMM(verbosity=0)
    problem = CompositeProblem(
        Stiefel(64, 6), nonsmooth=terms.L21(), linear_map=lambda x: digits @ x
    )
    first, second = (optimizer.run(problem, initial_point=start) for _ in range(2))
    assert np.array_equal(first.point, second.point)
    assert first.log is not second.log
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


@pytest.mark.parametrize(("verbosity", "least", "most"), [(0, 0, 0), (1, 2, 3), (2, 10, 25)])
def test_a_long_run_prints_little(problem, start, capsys, verbosity, least, most):
    optimizer = ARADMM(schedule=PaperSchedule(), max_iterations=5000, verbosity=verbosity)
    optimizer.run(problem, initial_point=start)
    assert least <= len(capsys.readouterr().out.splitlines()) <= most


def test_a_result_prints_as_a_summary_and_pickles(problem, start):
    result = solve(problem, start, log_verbosity=1)
    assert "converged" in repr(result)
    assert len(str(result)) < 300
    assert pickle.loads(pickle.dumps(result)).kkt == result.kkt


def test_the_progress_bar_counts_the_iterations(problem, start, capsys):
    result = solve(problem, start, progress_bar=True)
    assert f"ARADMM: {result.iterations}it" in capsys.readouterr().err


def test_a_callback_can_stop_the_run(problem, start):
    seen = []
    result = solve(problem, start, callback=lambda it: seen.append(it) or it.kkt.residual < 1e-2)
    assert result.status is Status.CALLBACK
    assert [it.iteration for it in seen] == list(range(1, result.iterations + 1))
    assert (seen[-1].cost, seen[-1].kkt) == (result.cost, result.kkt)


def test_an_error_in_a_callback_is_not_swallowed(problem, start):
    with pytest.raises(ZeroDivisionError):
        solve(problem, start, callback=lambda iterate: 1 / 0)


def failing_problem(digits, part, after, failure, finish):
    """Sparse PCA in which one function fails from its ``after``-th call on."""
    calls = []

    def wrapped(name, function):
        def call(*arguments):
            calls.append(name)
            if name == part and calls.count(part) >= after:
                return failure(function(*arguments))
            return function(*arguments)

        return call

    cost = wrapped("cost", lambda x: -(norm(digits @ x) ** 2) / 2)
    gradient = wrapped("gradient", lambda x: -digits.T @ (digits @ x))
    if finish == "plain":
        function = pymanopt.function.numpy(Stiefel(64, 6))
        return pymanopt.Problem(
            Stiefel(64, 6), function(cost), euclidean_gradient=function(gradient)
        )
    term = terms.Custom(terms.L1(0.2), wrapped("prox", terms.L1(0.2).prox))
    matrix = aslinearoperator(np.eye(64)) if finish == "quasi-Newton" else None
    return composite(Stiefel(64, 6), cost, gradient, nonsmooth=term, linear_map=matrix)


FAILURES = [
    *[(part, n, "momentum") for part in ("gradient", "prox") for n in (12, 30, 70)],
    *[(part, 90, "quasi-Newton") for part in ("gradient", "prox", "cost")],
    ("gradient", 7, "momentum"),
    ("cost", 3, "momentum"),
    ("cost", 9, "plain"),
    ("gradient", 9, "plain"),
]


@pytest.mark.parametrize("logged", [0, 1])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize(("part", "after", "finish"), FAILURES)
def test_nan_midway_returns_the_last_good_iterate(digits, start, part, after, finish, bad, logged):
    problem = failing_problem(digits, part, after, lambda value: value + bad, finish)
    result = solve(problem, start, log_verbosity=logged)
    x = result.point
    assert result.status is Status.NOT_FINITE
    assert "NaN" in result.stopping_criterion
    np.testing.assert_allclose(x.T @ x, np.eye(6), atol=1e-12)
    penalty = 0 if finish == "plain" else 0.2 * abs(x).sum()
    assert result.cost == pytest.approx(-(norm(digits @ x) ** 2) / 2 + penalty)
    if part == "gradient":
        assert result.iterations >= 0.8 * after - 8


@pytest.mark.parametrize(("part", "after", "finish"), FAILURES)
def test_ctrl_c_returns_the_last_iterate(digits, start, part, after, finish):
    def interrupt(value):
        raise KeyboardInterrupt

    result = solve(failing_problem(digits, part, after, interrupt, finish), start)
    assert result.status is Status.INTERRUPTED
    assert np.isfinite(result.cost)


def test_one_ctrl_c_while_the_problem_is_measured_returns_the_start(digits, problem, start):
    presses = [KeyboardInterrupt]

    def interrupt(value):
        if presses:
            raise presses.pop()
        return value

    result = solve(failing_problem(digits, "gradient", 3, interrupt, "momentum"), start)
    assert result.status is Status.INTERRUPTED
    assert result.cost == pytest.approx(problem.cost(start))


def test_an_early_failure_of_both_cost_and_gradient_keeps_the_progress(digits, problem, start):
    calls = []

    def poison():
        calls.append(None)
        return np.nan if len(calls) > 25 else 1.0

    failing = composite(
        Stiefel(64, 6),
        lambda x: -poison() * norm(digits @ x) ** 2 / 2,
        lambda x: -poison() * digits.T @ (digits @ x),
        nonsmooth=terms.L1(0.2),
    )
    result = solve(failing, start)
    assert result.status is Status.NOT_FINITE
    assert result.cost == pytest.approx(problem.cost(result.point))
    assert result.cost < problem.cost(start) - 1


def test_diverging_steps_return_a_late_finite_iterate():
    manifold = pymanopt.manifolds.Euclidean(2)
    problem = composite(manifold, lambda x: x @ x, lambda x: 2 * x, nonsmooth=terms.L1())
    result = solve(problem, np.ones(2), schedule=PaperSchedule(c_tau=1e3))
    assert result.status is Status.NOT_FINITE
    assert result.iterations > 10
