"""The finish for any map: an inexact augmented Lagrangian method, one L-BFGS step per iteration."""

import itertools
from collections.abc import Callable
from typing import Any

from pymanopt_aradmm._run.equilibration import Units
from pymanopt_aradmm._run.model import Model
from pymanopt_aradmm._run.point import Point
from pymanopt_aradmm._run.state import State, States
from pymanopt_aradmm._schedules.quasi_newton.lagrangian import Lagrangian
from pymanopt_aradmm._schedules.quasi_newton.lbfgs import LBFGS, Guess
from pymanopt_aradmm._schedules.quasi_newton.newton import Newton
from pymanopt_aradmm._schedules.quasi_newton.penalty import Penalty
from pymanopt_aradmm._schedules.watchdog import Watchdog
from pymanopt_aradmm._support.arrays import Array, norm

# A subproblem is left after this many steps in which neither its value nor its gradient fell.
_PATIENCE = 250
# On a linear space a step may be this many times as long as x. A gap that outgrows the image
# itself means that f falls faster than the penalty rises: the solve restarts at this multiple of ρ.
_RUNAWAY = 10.0
# At a point that passes, no step should gain this multiple of the squared tolerance.
_HIDDEN_GAIN = 1e3
# Within a subproblem the scales are brought up to date after this many steps, twice as many, …
_FIRST_REVIEW = 32


def quasi_newton_finish(model: Model, point: Point, multiplier: Array | None, rho: float) -> States:
    """Without a multiplier, it follows the penalty path for a while before the first dual step."""
    certificate, penalty = model.certificate, Penalty(model, multiplier, rho)
    lbfgs, newton = LBFGS(model.geometry, certificate.scales.step(rho)), Newton(model)
    patience = _FIRST_REVIEW
    while True:
        scales = certificate.scales
        units = scales.units
        lbfgs.preconditioner = None if units.steps_as_given else _preconditioner(units)
        lagrangian = Lagrangian(model, penalty.multiplier, penalty.rho, units)
        here, first = lagrangian.at(point), point
        length = max(scales.length(point.x), scales.reach)
        widest = 3 * norm(here.violation / units.rows) + scales.operator_norm * length
        watchdog = Watchdog(_PATIENCE)
        for age in itertools.count():
            if model.geometry.has_linear_factor:
                lagrangian.reach = _RUNAWAY * max(length, scales.length(here.point.x))
            guess, is_new = newton.guess(here, age)
            if is_new:
                lbfgs.clear()
            here, size = lbfgs.step(here, guess) or (guess and lbfgs.step(here)) or (here, 0.0)
            if model.geometry.has_linear_factor and norm(here.violation / units.rows) > widest:
                point = first
                penalty.rho *= _RUNAWAY
                break
            progress = lagrangian.progress(here)
            if not model.geometry.ambient and (not size or progress.residual <= model.tolerance):
                force = max(norm(here.point.gradient), norm(here.pulled))
                gain = _HIDDEN_GAIN * model.tolerance**2 * force * scales.length(here.point.x)
                while (there := lagrangian.escape(here, gain)) is not None:
                    here, size, progress = there, 1.0, lagrangian.progress(there)
                    lbfgs.clear()
            point = here.point
            steps = size, penalty.rho, lbfgs.scale, 0.0 if age else penalty.gamma
            yield State("quasi-Newton", point, here.y, here.multiplier, progress.residual, *steps)
            if not size or penalty.is_due(progress) or watchdog.barks(progress[0], here.value):
                penalty.update(here, progress)
                if certificate.follow(point) and certificate.scales.slope:
                    # A far start makes the term look flatter than it is.
                    new = certificate.scales
                    stiff = new.curvature / new.operator_norm**2 or new.penalty
                    penalty.rho = max(penalty.rho, min(new.penalty, stiff))
                break
            if age >= patience and certificate.follow(point):
                patience *= 2
                break
        if penalty.rho != lagrangian.rho:
            lbfgs.clear()
            lbfgs.scale *= lagrangian.rho / penalty.rho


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
        while (stuck or slope <= model.tolerance) and (
            there := here.lagrangian.escape(here, model.tolerance**2)
        ):
            size, stuck, here = norm(there.point.x - here.point.x), False, there
            slope = geometry.norm(here.point.x, here.gradient)
            lbfgs.clear()
        if size:
            yield State("L-BFGS", here.point, None, None, slope, size)
        if stuck:
            return
