"""The finish for any A: an inexact augmented Lagrangian method, one L-BFGS step per iteration."""

from __future__ import annotations

import itertools
from collections.abc import Generator

from pymanopt_aradmm._run.model import CompositePoint, Model
from pymanopt_aradmm._run.state import State, States
from pymanopt_aradmm._schedules.quasi_newton.lagrangian import Lagrangian, Value
from pymanopt_aradmm._schedules.quasi_newton.lbfgs import Memory
from pymanopt_aradmm._schedules.quasi_newton.metric import Metric
from pymanopt_aradmm._schedules.quasi_newton.penalty import Penalty
from pymanopt_aradmm._schedules.watchdog import Watchdog
from pymanopt_aradmm._support.arrays import Array, norm

# The Lagrangian has kinks in its gradient, and a stricter search than usual steps across more.
_FLATTENING = 0.7
# A subproblem is left after this many steps in which neither its value nor its gradient fell.
_PATIENCE = 250


def quasi_newton_finish(
    model: Model, point: CompositePoint, multiplier: Array | None, rho: float
) -> States:
    """Without a multiplier, it follows the penalty path for a while before the first dual step."""
    penalty, metric = Penalty(model, multiplier, rho), Metric(model)
    memory = Memory(model.geometry.space, model.scales.step(rho))
    while True:
        here = Lagrangian(model, penalty.multiplier, rho).at(point)
        here = yield from _minimise(model, here, penalty, memory, metric)
        penalty.update(here)
        if penalty.rho != rho:
            memory.clear()
            memory.scale *= rho / penalty.rho
        point, rho = here.point, penalty.rho


def _minimise(
    model: Model, here: Value, penalty: Penalty, memory: Memory, metric: Metric
) -> Generator[State, None, Value]:
    """Take steps on one Lagrangian until the dual step is due, or no step helps."""
    watchdog, guess, gamma = Watchdog(_PATIENCE), None, penalty.gamma
    memory.diagonal = metric.diagonal(here)
    for age in itertools.count():
        if (fresh := metric.gauss_newton(here, age)) is not None:
            guess = fresh
            memory.clear()
        direction = model.geometry.project(here.point.x, memory.direction(here.gradient, guess))
        found, size = here.lagrangian.search(here, direction, _FLATTENING), 0.0
        if found is not None:
            step, there = found
            memory.add(step, there.gradient - here.gradient)
            here, size = there, norm(step)

        progress = here.progress()
        yield State(
            "quasi-Newton",
            here.point,
            here.y,
            here.multiplier(),
            max(progress.stationarity, progress.feasibility),
            size,
            penalty.rho,
            memory.scale,
            0.0 if age else gamma,
        )
        if penalty.is_due(progress) or watchdog.barks(progress.stationarity, here.value):
            break
        if found is None:
            if not memory.count:
                break
            memory.clear()
    return here
