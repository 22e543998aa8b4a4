"""The two pure rules that choose a finish's next subproblem, as tables."""

import math

import numpy as np
import pytest

from pymanopt_aradmm._finish.barrier import Change, next_change
from pymanopt_aradmm._finish.penalty import (
    Ending,
    Pace,
    Round,
    Subproblem,
    is_solved,
    next_subproblem,
)
from pymanopt_aradmm._model.residuals import Progress

OLD, NEW = np.zeros(1), np.ones(1)
LAST = Subproblem(OLD, rho=100.0, goal=1e-6, lag=100.0, gap=1.0)
PACE = Pace(growth=4.0, least=10.0, balanced=3.0)


def after(ending=Ending.SOLVED, gap=0.5, residual=0.1, **flags):
    return Round(ending, NEW, Progress(residual, residual, residual, residual), gap, **flags)


@pytest.mark.parametrize(
    ("last", "done", "rho", "multiplier"),
    [
        pytest.param(LAST, after(gap=0.5), 400, NEW, id="the gap fell too little"),
        pytest.param(LAST, after(gap=0.2), 100, NEW, id="the gap fell enough"),
        pytest.param(LAST, after(residual=2e-6), 100, NEW, id="a few more steps would finish"),
        pytest.param(LAST, after(is_cheap=False), 100, NEW, id="a larger penalty is too dear"),
        pytest.param(
            LAST, after(gap=1, is_cheap=False, is_violated=True), 400, NEW, id="dear, but stuck"
        ),
        pytest.param(LAST, after(Ending.NO_DESCENT), 25, NEW, id="rounding blocks the descent"),
        pytest.param(LAST, after(Ending.TOO_COSTLY), 25, NEW, id="the descent cost too much"),
        pytest.param(LAST, after(Ending.OVERTAKEN), 25, NEW, id="the verdict went further"),
        pytest.param(LAST._replace(rho=20), after(Ending.TOO_COSTLY), 10, NEW, id="the least"),
        pytest.param(LAST._replace(rho=2), after(Ending.TOO_COSTLY), 2, NEW, id="below the least"),
        pytest.param(LAST, after(Ending.RAN_AWAY), 1600, OLD, id="the cost outran the penalty"),
        pytest.param(LAST, after(Ending.SADDLE), 12, NEW, id="off a saddle"),
        pytest.param(LAST._replace(multiplier=None), after(gap=0.01), 400, None, id="on the path"),
        pytest.param(
            LAST._replace(multiplier=None), after(gap=0.1, residual=0.01), 100, NEW, id="its end"
        ),
    ],
)
def test_the_envelopes_next_penalty_and_multiplier(last, done, rho, multiplier):
    found = next_subproblem(last, done, PACE)
    assert found.rho == rho
    assert found.multiplier is multiplier


def test_a_growing_penalty_jumps_to_its_floor_and_a_resting_one_does_not():
    pace = PACE._replace(floor=1e4)
    assert [next_subproblem(LAST, after(gap=gap), pace).rho for gap in (0.5, 0.2)] == [1e4, 100]


def test_an_objection_to_the_gap_tightens_the_goal():
    assert next_subproblem(LAST, after(Ending.GAP_LEFT, residual=4e-8), PACE).goal == 1e-8


def test_rounds_without_progress_add_up_until_there_is_some():
    last = LAST._replace(best=0.1)
    for _ in range(3):
        last = next_subproblem(last, after(gap=1, is_violated=True), PACE)
    assert (last.stuck, last.idle) == (64, 64)
    last = next_subproblem(last, after(residual=0.01, is_violated=True), PACE)
    assert (last.stuck, last.idle, last.best) == (1, 1, 0.01)


@pytest.mark.parametrize(
    ("subproblem", "slope", "gap", "due"),
    [
        (LAST, 0.009, 1e-4, True),
        (LAST, 0.011, 1e-4, False),
        (LAST, 0.04, 1.0, False),
        (LAST._replace(multiplier=None), 0.002, 1.0, True),
        (LAST._replace(multiplier=None), 0.004, 1.0, False),
        (LAST._replace(stuck=100.0), 0.002, 0.1, False),
        (LAST._replace(stuck=1e9), 2e-7, 0.1, True),
    ],
)
def test_when_the_dual_step_is_due(subproblem, slope, gap, due):
    assert is_solved(subproblem, Progress(slope, gap, slope, gap)) == due


@pytest.mark.parametrize(
    ("violation", "is_central", "is_pressed", "change"),
    [
        (0, False, False, Change.NONE),
        (0, True, False, Change.LOWER_MU),
        pytest.param(0.5, True, True, Change.LOWER_MU, id="only the barrier pushes x outside"),
        (2, True, False, Change.LOWER_MU),
        (2, True, True, Change.RAISE_THE_WEIGHTS),
        (2, False, True, Change.RAISE_THE_WEIGHTS),
        pytest.param(1e12, False, True, Change.NONE, id="no verdict off the central path"),
        (1e12, True, True, Change.INFEASIBLE),
        (math.nan, True, True, Change.LOWER_MU),
    ],
)
def test_the_barriers_next_change(violation, is_central, is_pressed, change):
    assert next_change(violation, 1.0, 10.0, is_central=is_central, is_pressed=is_pressed) is change


def test_each_dual_step_that_fails_to_halve_the_gap_halves_the_lag():
    last, lags = LAST._replace(lag=4.0), []
    for gap in (0.9, 0.3, 0.2, 0.19):
        last = next_subproblem(last, after(gap=gap), PACE)
        lags.append(last.lag)
    assert lags == [2, 2, 1, 1]
