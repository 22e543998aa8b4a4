"""The finish for any problem: an inexact augmented Lagrangian method, one step per iteration.

It is Framework 17.3 of Nocedal and Wright: lower φ until the dual step is due, then change λ and ρ.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from typing import Any

from pymanopt_aradmm._finish.penalty import (
    GROWTH,
    Ending,
    Pace,
    Round,
    Subproblem,
    is_solved,
    next_subproblem,
)
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._model.state import Objection, Reason, State, States
from pymanopt_aradmm._newton.descent import descend
from pymanopt_aradmm._newton.gauss_newton import GaussNewton
from pymanopt_aradmm._newton.lagrangian import Lagrangian, Value
from pymanopt_aradmm._newton.lbfgs import LBFGS
from pymanopt_aradmm._support.arrays import ROUNDING, Array, norm
from pymanopt_aradmm._verdict.no_answer import nearer_to_feasible

# A nonconvex term finds deeper minima the more slowly ρ grows.
_NONCONVEX_GROWTH = 1.2
# Under constraints alone, a subproblem costs more evaluations the larger ρ is. So ρ only doubles.
# It falls once a subproblem has cost the first count, and grows only after one within the second.
_DEAR, _CHEAP = 100, 15
# A gap has run away once it has grown by this factor, and by the size of the image.
_WIDENING = 3.0
# A constraint may be out of reach if its gap has not moved while ρ grew by this factor.
_STUCK = 500.0
# The finish gives up after enough rounds without progress for ρ to grow by this factor.
_HOPELESS = 1e20
_ENDINGS = {Reason.GAP: Ending.GAP_LEFT, Reason.SADDLE: Ending.SADDLE}


def envelope_finish(model: Model, point: Point, multiplier: Array | None, rho: float) -> States:
    """With no multiplier, it follows the penalty path for a while before the first dual step."""
    subproblem = Subproblem(multiplier, rho, max(model.tolerance, ROUNDING))
    here = Lagrangian(model, model.scales, multiplier, rho).at(point)
    lbfgs, gauss_newton = LBFGS(here), GaussNewton(model)
    while subproblem.idle < _HOPELESS:
        end, done, point = yield from _minimise(here, subproblem, lbfgs, gauss_newton)
        model.remeasure(point)
        subproblem = next_subproblem(subproblem, done, _pace(end, rho))
        if subproblem.stuck >= _STUCK and (nearer := nearer_to_feasible(end)):
            subproblem, point = Subproblem(0 * end.y, subproblem.rho, subproblem.goal), nearer
        here = Lagrangian(model, model.scales, subproblem.multiplier, subproblem.rho).at(point)


def _is_all_constraints(model: Model) -> bool:
    return model.h._is_constraint and model.h.convex


def _pace(end: Value, first: float) -> Pace:
    model, scales = end.model, end.model.scales
    growth = GROWTH if model.h.convex else _NONCONVEX_GROWTH
    least, floor = max(scales.stiffness, min(first, scales.penalty)), 0.0
    if scales.slope and scales is not end.scales:
        floor = min(scales.penalty, scales.curvature / scales.operator_norm**2 or math.inf)
    return Pace(
        2.0 if _is_all_constraints(model) else growth, least, scales.balanced_penalty, floor
    )


def _minimise(
    start: Value, subproblem: Subproblem, lbfgs: LBFGS, gauss_newton: GaussNewton
) -> Generator[State, Objection | None, tuple[Value, Round, Point]]:
    """Descend on one φ. Returns the last iterate, how it went, and the point to go on from."""
    model, scales, visits = start.model, start.scales, start.model.visits
    counts = _is_all_constraints(model) and subproblem.multiplier is not None
    widest = _WIDENING * norm(start.gap / scales.rows)
    widest += scales.operator_norm * max(scales.length(start.point.x), scales.reach)
    gamma, ending, lower = 0.0 if subproblem.multiplier is None else subproblem.rho, None, None
    for here, size, progress in descend(start, lbfgs, gauss_newton):
        gap, spent = norm(here.gap / scales.rows), (model.visits - visits) * counts
        if gap > widest and model.geometry.has_linear_factor:
            ending, lower = Ending.RAN_AWAY, start.point
            break
        objection = yield here.state("quasi-Newton", progress.residual, size, lbfgs.scale, gamma)
        gamma = 0.0
        if objection:
            ending, lower = _ENDINGS.get(objection.reason), objection.lower
        elif is_solved(subproblem._replace(lag=1.0) if counts else subproblem, progress):
            ending = Ending.SOLVED
        if objection or ending or spent >= _DEAR * subproblem.stuck:
            break
    else:  # No step helps any more, which is good enough if it is the gap that lags.
        ending = (
            Ending.SOLVED if progress.stationarity <= progress.feasibility else Ending.NO_DESCENT
        )
    violated = progress.feasibility > model.tolerance and not model.h._allows(here.point.image)
    facts = here.multiplier, progress, gap, violated, spent <= _CHEAP
    return here, Round(ending or Ending.TOO_COSTLY, *facts), lower or here.point


def plain_finish(model: Model, preconditioner: Callable[[Any, Any], Any] | None) -> States:
    """With no term, φ is f, and its one subproblem is the whole run."""
    geometry, lagrangian = model.geometry, Lagrangian(model, model.scales, None, 1.0)

    def shaped(x: Array, v: Array) -> Array:
        if preconditioner is None:
            return v
        return geometry.embed(x, preconditioner(geometry.to_user(x), geometry.to_tangent(x, v)))

    lbfgs = LBFGS(here := lagrangian.at(point := model.start), shaped)
    lbfgs.scale = 1 / (geometry.norm(point.x, shaped(point.x, here.gradient)) or 1.0)
    while True:
        for here, size, progress in descend(lagrangian.at(point), lbfgs):
            objection = yield here.state("L-BFGS", progress.residual, size)
            if objection and (point := objection.lower):
                break
        else:
            return
