"""The finish for any problem: an inexact augmented Lagrangian method, one step per iteration.

It is Framework 17.3 of Nocedal and Wright: lower φ until the dual step is due, then change λ and ρ.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Generator
from typing import Any

from pymanopt_aradmm._finish.penalty import Penalty
from pymanopt_aradmm._finish.watchdog import Watchdog
from pymanopt_aradmm._model.equilibration import Units
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._model.state import Flaw, Halt, State, States
from pymanopt_aradmm._newton.lagrangian import Lagrangian, Progress, Value
from pymanopt_aradmm._newton.lbfgs import LBFGS, Guess
from pymanopt_aradmm._newton.steps import Stepper
from pymanopt_aradmm._result import Status
from pymanopt_aradmm._support.arrays import Array, norm

# A subproblem is left after this many steps in which neither its value nor its gradient fell, or
# after the second count of Newton steps.
_PATIENCE, _NEWTON_PATIENCE = 250, 10
# On a linear space a step may be this many times as long as x.
_REACH = 10.0
# A gap that grows by this factor, and by this share of the image, means that f falls faster than
# the penalty rises. Beyond a curved constraint there may be a pole or no way back, so less will do.
_WIDENING, _CURVED_WIDENING = (3.0, 1.0), (1.0, 0.01)
# The solve then starts again, with ρ larger by this factor.
_RUNAWAY = 10.0
# At a point that passes, no step should gain this multiple of the squared tolerance.
_HIDDEN_GAIN = 1e3
# A subproblem is cut short to bring the scales up to date after this many steps, twice as many, …
_FIRST_REVIEW = 32
# Once the residuals have misled, a subproblem is solved only when a step gains no more than this
# share of ρ‖gap‖²/2.
_DUE = 0.06


class Finish:
    """Without a multiplier, it follows the penalty path for a while before the first dual step."""

    def __init__(self, model: Model, multiplier: Array | None, rho: float) -> None:
        self._model, self._penalty = model, Penalty(model, multiplier, rho)
        self._stepper = Stepper(model, model.certificate.scales.step(rho))
        self._review, self._misled = _FIRST_REVIEW, False
        self._arrears = 0  # The steps on the last subproblems, if they were left unsolved.

    def states(self, point: Point) -> States:
        penalty, lbfgs = self._penalty, self._stepper.lbfgs
        while True:
            units, rho = self._model.certificate.scales.units, penalty.rho
            lbfgs.preconditioner = None if units.steps_as_given else _preconditioner(units)
            lagrangian = Lagrangian(self._model, penalty.multiplier, rho, units, penalty.share)
            point = yield from self._minimise(lagrangian.at(point))
            if penalty.rho != rho:
                lbfgs.clear()
                lbfgs.scale *= rho / penalty.rho

    def _minimise(self, here: Value) -> Generator[State, None, Point]:
        """Take steps on one Lagrangian until the dual step is due, or no step helps."""
        model, penalty, stepper, start = self._model, self._penalty, self._stepper, here.point
        scales, lagrangian = model.certificate.scales, here.lagrangian
        length, rows = max(scales.length(start.x), scales.reach), lagrangian.units.rows
        watchdog = Watchdog(_NEWTON_PATIENCE if stepper.is_exact else _PATIENCE)
        curved = not model.A.is_linear and model.h.convex and not scales.slope
        widening, share = _CURVED_WIDENING if curved else _WIDENING
        widest = widening * norm(here.violation / rows) + share * scales.operator_norm * length
        for age in itertools.count():
            if model.geometry.has_linear_factor:
                lagrangian.reach = _REACH * max(length, scales.length(here.point.x))
            before = here.value
            here, size, progress = self._step(here, age)
            if model.geometry.has_linear_factor and norm(here.violation / rows) > widest:
                penalty.rho *= _RUNAWAY
                return start
            phase = "Newton" if stepper.is_exact else "quasi-Newton"
            steps = size, penalty.rho, stepper.lbfgs.scale, 0.0 if age else penalty.gamma
            state = State(phase, here.point, here.y, here.multiplier, progress.residual, *steps)
            yield state
            if objection := state.objection:
                if objection.flaw is Flaw.ABOVE_START:
                    raise Halt(Status.STALLED, objection.flaw.value)
                if objection.flaw is Flaw.DECREASE:
                    stepper.is_exact = self._misled = True
                penalty.answer(objection, here, progress)
                return objection.lower or here.point
            penalty.spend(stepper.gradients)
            penalty.is_iterated = stepper.is_iterated
            settled = before - here.value <= _DUE * here.discount
            due = penalty.is_due(progress) and (settled or not self._misled)
            value = math.inf if stepper.creeps else here.value
            if (
                not size
                or due
                or penalty.is_overdue
                or watchdog.has_stalled(progress.stationarity, value)
            ):
                break
            if age >= self._review and model.certificate.follow(here.point):
                self._review *= 2
                return here.point
        self._arrears = self._arrears + age if penalty.is_overdue and not due else 0
        point = penalty.update(here, progress, by_row=stepper.is_exact)
        moved, scales = model.certificate.follow(point), model.certificate.scales
        if moved and scales.slope and progress.gap > model.tolerance:
            # A far start makes the term look flatter than it is; an exact fit, far stiffer.
            stiff = scales.curvature / scales.operator_norm**2 or scales.penalty
            penalty.rho = max(penalty.rho, min(scales.penalty, stiff))
        return point

    def _step(self, here: Value, age: int) -> tuple[Value, float, Progress]:
        model, lagrangian = self._model, here.lagrangian
        here, size = self._stepper.step(here, self._arrears + age)
        progress = lagrangian.progress(here)
        if not model.geometry.ambient and (not size or progress.residual <= model.tolerance):
            force = max(norm(here.point.gradient), norm(here.pulled))
            energy = force * model.geometry.length(here.point.x)
            if found := self._stepper.lbfgs.escape(
                here, _HIDDEN_GAIN * model.tolerance**2 * energy
            ):
                (here, size), progress = found, lagrangian.progress(found[0])
        return here, size, progress


def _preconditioner(units: Units) -> Guess:
    return lambda x, v: units.expand(units.reduce(v))


def plain_finish(model: Model, preconditioner: Callable[[Any, Any], Any] | None) -> States:
    """With no term, the Lagrangian is f, and its one subproblem is the whole run."""
    geometry, here = model.geometry, Lagrangian(model, None, 1.0).at(model.start)
    lbfgs, watchdog, first = LBFGS(geometry, 1.0), Watchdog(_PATIENCE), here.gradient
    if preconditioner is not None:
        lbfgs.preconditioner = lambda x, v: geometry.embed(
            x, preconditioner(geometry.to_user(x), geometry.to_tangent(x, v))
        )
        first = lbfgs.preconditioner(here.point.x, first)
    lbfgs.scale = 1 / (geometry.norm(here.point.x, first) or 1.0)
    while True:
        here, size = lbfgs.step(here) or (here, 0.0)
        slope = geometry.norm(here.point.x, here.gradient)
        stuck = not size or watchdog.has_stalled(slope, here.value)
        if (stuck or slope <= model.tolerance) and (
            found := lbfgs.escape(here, model.tolerance**2)
        ):
            (here, size), stuck = found, False
            slope = geometry.norm(here.point.x, here.gradient)
        state = State("L-BFGS", here.point, None, None, slope, size)
        if size or slope <= model.tolerance:
            yield state
        if state.objection and state.objection.lower:
            here = here.lagrangian.at(state.objection.lower)
            lbfgs.clear()
        elif stuck:
            return
