"""Bad input, budgets, display and pickling of ``solve_sdp``."""

import copy
import pickle

import numpy as np
import pytest
import scipy.sparse
from semidefinite_cases import paley, ring_cut, theta

from pymanopt_aradmm import ARADMM, PaperSchedule, Status, solve_sdp

GOOD = {"cost": np.eye(2), "constraints": np.eye(4)[[0, 3]], "lower": 1, "upper": 1}
CASES = [ring_cut(31), theta(13, paley(13), 13**0.5)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cost": np.ones((2, 3))}, r"cost has shape \(2, 3\)"),
        ({"cost": np.ones(4)}, "square"),
        ({"cost": [[1, np.nan], [0, 1]]}, "cost contains NaN"),
        ({"cost": 1j * np.eye(2)}, "cost is complex"),
        ({"constraints": np.ones((2, 3))}, "4 columns"),
        ({"constraints": np.ones((2, 2, 2))}, "reshape"),
        ({"constraints": [scipy.sparse.eye_array(2)]}, "list of sparse"),
        ({"constraints": scipy.sparse.csr_array([[np.inf, 0, 0, 0]])}, "constraints contains NaN"),
        ({"lower": [1, 1, 1]}, "lower has shape"),
        ({"upper": [1, np.nan]}, "upper .* NaN"),
        ({"lower": [0, 2]}, "Row 1 has lower = 2 and upper = 1"),
        ({"lower": np.inf, "upper": np.inf}, "Row 0"),
        ({"optimizer": ARADMM}, "optimizer must be"),
        ({"optimizer": ARADMM(schedule=PaperSchedule())}, "schedule"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        solve_sdp(**GOOD | change)


def test_inputs_stay_as_they_are():
    """The sparse matrix holds a duplicate and an explicit zero, out of order."""
    rows = scipy.sparse.csr_array(([0.5, 0.0, 0.5, 1.0], [3, 1, 3, 0], [0, 3, 4]), (2, 4))
    before, optimizer = copy.deepcopy(rows), ARADMM(verbosity=0)
    settings = pickle.dumps(optimizer)
    result = solve_sdp(np.ones((2, 2)), rows, [1, 4], [1, 4], optimizer=optimizer)
    assert result.value == pytest.approx(1)
    assert np.array_equal(rows.data, before.data)
    assert np.array_equal(rows.indices, before.indices)
    assert pickle.dumps(optimizer) == settings


def interrupt(iterate):
    if iterate.iteration == 3:
        raise KeyboardInterrupt


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    ("settings", "status"),
    [
        ({"max_time": 0}, Status.MAX_TIME),
        ({"max_cost_evaluations": 5}, Status.MAX_COST_EVALUATIONS),
        ({"min_step_size": 1e9}, Status.MIN_STEP_SIZE),
        ({"callback": lambda iterate: iterate.iteration == 3}, Status.CALLBACK),
        ({"callback": interrupt}, Status.INTERRUPTED),
    ],
)
def test_every_early_end_keeps_a_true_bound(case, settings, status):
    result = case.solve(**settings)
    assert (result.status, result.converged) == (status, False)
    assert -np.inf < result.bound <= case.optimum
    assert status.name in repr(result)


@pytest.mark.parametrize("case", CASES)
def test_the_callback_and_the_log_see_one_run_in_the_users_units(case):
    seen = []
    result = case.check(case.solve(callback=seen.append, log_verbosity=1))
    counts = list(range(1, result.iterations + 1))
    assert [iterate.iteration for iterate in seen] == counts
    assert result.log["iterations"]["iteration"] == counts
    gradients = result.log["iterations"]["gradient_evaluations"]
    assert gradients == sorted(gradients)
    assert result.iterations <= gradients[-1] == result.gradient_evaluations
    assert seen[-1].cost == pytest.approx(case.optimum, 1e-5)
    assert np.sum(seen[-1].point * (case.cost @ seen[-1].point)) == pytest.approx(seen[-1].cost)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("verbosity", [0, 1, 2])
def test_verbosity(capsys, case, verbosity):
    case.solve(verbosity=verbosity)
    printed = capsys.readouterr().out
    assert printed.count("global optimum") == (verbosity >= 1)
    assert printed.count("Iteration") == (verbosity >= 2)


def test_the_progress_bar_counts_every_iteration(capsys):
    result = CASES[0].solve(progress_bar=True)
    assert f"{result.iterations}it" in capsys.readouterr().err


def test_a_result_pickles():
    result = CASES[0].solve(log_verbosity=1)
    copied = pickle.loads(pickle.dumps(result))
    assert repr(copied) == repr(result)
    CASES[0].check(copied)
