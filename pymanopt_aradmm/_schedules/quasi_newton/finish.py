"""The finish for any map: an inexact augmented Lagrangian method, one L-BFGS step per iteration."""

import itertools
from collections.abc import Callable, Generator
from typing import Any

from pymanopt_aradmm._run.equilibration import Units
from pymanopt_aradmm._run.model import Model
from pymanopt_aradmm._run.point import Point
from pymanopt_aradmm._run.state import State, States
from pymanopt_aradmm._schedules.quasi_newton.lagrangian import Lagrangian, Progress, Value
from pymanopt_aradmm._schedules.quasi_newton.lbfgs import LBFGS, Guess
from pymanopt_aradmm._schedules.quasi_newton.newton import Newton
from pymanopt_aradmm._schedules.quasi_newton.penalty import Penalty
from pymanopt_aradmm._schedules.watchdog import Watchdog
from pymanopt_aradmm._support.arrays import Array, norm

# A subproblem is left after this many steps in which neither its value nor its gradient fell.
_PATIENCE = 250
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


class QuasiNewtonFinish:
    """Without a multiplier, it follows the penalty path for a while before the first dual step."""

    def __init__(self, model: Model, multiplier: Array | None, rho: float) -> None:
        self._model, self._penalty = model, Penalty(model, multiplier, rho)
        self._lbfgs = LBFGS(model.geometry, model.certificate.scales.step(rho))
        self._newton, self._review = Newton(model), _FIRST_REVIEW

    def states(self, point: Point) -> States:
        penalty, lbfgs = self._penalty, self._lbfgs
        while True:
            units, rho = self._model.certificate.scales.units, penalty.rho
            lbfgs.preconditioner = None if units.steps_as_given else _preconditioner(units)
            lagrangian = Lagrangian(self._model, penalty.multiplier, rho, units)
            point = yield from self._minimise(lagrangian.at(point))
            if penalty.rho != rho:
                lbfgs.clear()
                lbfgs.scale *= rho / penalty.rho

    def _minimise(self, here: Value) -> Generator[State, None, Point]:
        """Take steps on one Lagrangian until the dual step is due, or no step helps."""
        model, penalty, lagrangian, start = self._model, self._penalty, here.lagrangian, here.point
        scales, rows = model.certificate.scales, lagrangian.units.rows
        length, watchdog = max(scales.length(start.x), scales.reach), Watchdog(_PATIENCE)
        curved = not model.A.is_linear and model.h._convex and not scales.slope
        widening, share = _CURVED_WIDENING if curved else _WIDENING
        widest = widening * norm(here.violation / rows) + share * scales.operator_norm * length
        for age in itertools.count():
            if model.geometry.has_linear_factor:
                lagrangian.reach = _REACH * max(length, scales.length(here.point.x))
            here, size, progress = self._step(here, age)
            if model.geometry.has_linear_factor and norm(here.violation / rows) > widest:
                penalty.rho *= _RUNAWAY
                return start
            arrays = here.point, here.y, here.multiplier
            steps = size, penalty.rho, self._lbfgs.scale, 0.0 if age else penalty.gamma
            yield State("quasi-Newton", *arrays, progress.residual, *steps)
            if not size or penalty.is_due(progress) or watchdog.barks(progress[0], here.value):
                break
            if age >= self._review and model.certificate.follow(here.point):
                self._review *= 2
                return here.point
        penalty.update(here, progress)
        moved, scales = model.certificate.follow(here.point), model.certificate.scales
        if moved and scales.slope and progress.gap > model.tolerance:
            # A far start makes the term look flatter than it is; an exact fit, far stiffer.
            stiff = scales.curvature / scales.operator_norm**2 or scales.penalty
            penalty.rho = max(penalty.rho, min(scales.penalty, stiff))
        return here.point

    def _step(self, here: Value, age: int) -> tuple[Value, float, Progress]:
        model, lbfgs, lagrangian = self._model, self._lbfgs, here.lagrangian
        guess, is_new = self._newton.guess(here, age)
        if is_new:
            lbfgs.clear()
        here, size = lbfgs.step(here, guess) or (guess and lbfgs.step(here)) or (here, 0.0)
        progress = lagrangian.progress(here)
        if not model.geometry.ambient and (not size or progress.residual <= model.tolerance):
            force = max(norm(here.point.gradient), norm(here.pulled))
            energy = force * model.geometry.length(here.point.x)
            if found := lbfgs.escape(here, _HIDDEN_GAIN * model.tolerance**2 * energy):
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
        stuck = not size or watchdog.barks(slope, here.value)
        if (stuck or slope <= model.tolerance) and (
            found := lbfgs.escape(here, model.tolerance**2)
        ):
            (here, size), stuck = found, False
            slope = geometry.norm(here.point.x, here.gradient)
        if size:
            yield State("L-BFGS", here.point, None, None, slope, size)
        if stuck:
            return
