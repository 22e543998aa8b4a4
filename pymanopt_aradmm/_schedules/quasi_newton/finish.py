"""The finish for any map: an inexact augmented Lagrangian method, one L-BFGS step per iteration."""

import itertools
from collections.abc import Callable, Generator
from typing import Any

from pymanopt_aradmm._run.model import Model
from pymanopt_aradmm._run.point import Point
from pymanopt_aradmm._run.state import State, States
from pymanopt_aradmm._schedules.quasi_newton.lagrangian import Lagrangian, Value
from pymanopt_aradmm._schedules.quasi_newton.lbfgs import LBFGS
from pymanopt_aradmm._schedules.quasi_newton.metric import Metric
from pymanopt_aradmm._schedules.quasi_newton.penalty import Penalty
from pymanopt_aradmm._schedules.watchdog import Watchdog
from pymanopt_aradmm._support.arrays import Array

# A subproblem is left after this many steps in which neither its value nor its gradient fell.
_PATIENCE = 250


def quasi_newton_finish(model: Model, point: Point, multiplier: Array | None, rho: float) -> States:
    """Without a multiplier, it follows the penalty path for a while before the first dual step."""
    penalty, metric = Penalty(model, multiplier, rho), Metric(model)
    lbfgs = LBFGS(model.geometry, model.scales.step(rho))
    while True:
        here = Lagrangian(model, penalty.multiplier, rho).at(point)
        here = yield from _minimise(here, penalty, lbfgs, metric)
        penalty.update(here)
        if penalty.rho != rho:
            lbfgs.clear()
            lbfgs.scale *= rho / penalty.rho
        point, rho = here.point, penalty.rho


def _minimise(
    here: Value, penalty: Penalty, lbfgs: LBFGS, metric: Metric
) -> Generator[State, None, Value]:
    """Take steps on one Lagrangian until the dual step is due, or no step helps."""
    watchdog, guess = Watchdog(_PATIENCE), None
    lbfgs.preconditioner = metric.diagonal(here)
    for age in itertools.count():
        if (fresh := metric.gauss_newton(here, age)) is not None:
            guess = fresh
            lbfgs.clear()
        here, size = lbfgs.step(here, guess) or (here, 0.0)
        progress = here.progress()
        estimate, gamma = max(progress), 0.0 if age else penalty.gamma
        steps = size, penalty.rho, lbfgs.scale, gamma
        yield State("quasi-Newton", here.point, here.y, here.multiplier(), estimate, *steps)
        if (
            not size
            or penalty.is_due(progress)
            or watchdog.barks(progress.stationarity, here.value)
        ):
            break
    return here


def plain_finish(model: Model, preconditioner: Callable[[Any, Any], Any] | None) -> States:
    """With no term, the Lagrangian is f, and its one subproblem is the whole run."""
    geometry, here = model.geometry, Lagrangian(model, None, 1.0).at(model.start)
    lbfgs, watchdog, first = LBFGS(geometry, 1.0), Watchdog(_PATIENCE), here.gradient
    if preconditioner is not None:
        lbfgs.preconditioner = lambda x, v: geometry.embed(
            x, preconditioner(geometry.to_user(x), geometry.to_tangent(x, v))
        )
        first = lbfgs.preconditioner(here.point.x, first)
    lbfgs.scale = 1 / geometry.norm(here.point.x, first)
    while (found := lbfgs.step(here)) is not None:
        here, size = found
        slope = geometry.norm(here.point.x, here.gradient)
        yield State("L-BFGS", here.point, None, None, slope, size)
        if watchdog.barks(slope, here.value):
            return
