"""The finish for any problem: an inexact augmented Lagrangian method, one step per iteration.

It is Framework 17.3 of Nocedal and Wright: lower φ until the dual step is due, then change λ and ρ.
"""

from __future__ import annotations

import math
from collections.abc import Generator

from pymanopt_aradmm._finish.penalty import (
    GROWTH,
    LAG,
    Ending,
    Pace,
    Round,
    Subproblem,
    is_solved,
    next_subproblem,
)
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._model.residuals import Progress
from pymanopt_aradmm._model.state import Objection, Reason, State, States
from pymanopt_aradmm._newton.descent import Stepper
from pymanopt_aradmm._newton.lagrangian import Lagrangian, Value
from pymanopt_aradmm._support.arrays import NOISE, ROUNDING, Array, norm
from pymanopt_aradmm._verdict.no_answer import nearer_to_feasible

# A nonconvex term finds deeper minima the more slowly ρ grows.
_NONCONVEX_GROWTH = 1.2
# Under constraints alone, a subproblem costs more evaluations the larger ρ is. So ρ only doubles.
# It falls once a subproblem has taken so many points,
_POINTS_TO_LOWER_RHO = 100
# and it grows only after one that took at most so many.
_POINTS_TO_RAISE_RHO = 15
# A gap has run away once it has grown by this factor, and by the size of the image.
_WIDENING = 3.0
# A constraint may be out of reach if its gap has not moved while ρ grew by this factor.
_STUCK = 500.0
# The finish gives up after enough rounds without progress for ρ to grow by this factor.
_HOPELESS = 1e20


def envelope_finish(model: Model, point: Point, multiplier: Array | None, rho: float) -> States:
    """With no multiplier, it follows the penalty path for a while before the first dual step.

    With no term, φ is f, and this is L-BFGS.
    """
    lag = 1.0 if model.h._is_constraint else LAG
    subproblem = Subproblem(multiplier, rho, max(model.tolerance, ROUNDING), lag)
    here = Lagrangian(model, model.scales, multiplier, rho).at(point)
    stepper = Stepper(here, "L-BFGS" if model.plain else "quasi-Newton", with_gauss_newton=True)
    # A tolerance below the rounding of the residuals cannot be met, and trying spoils the point.
    while subproblem.idle < _HOPELESS and not model.tolerance < subproblem.best < NOISE:
        end, done, point = yield from _minimise(here, subproblem, stepper)
        model.remeasure(point)
        subproblem = next_subproblem(subproblem, done, _pace(model, done, rho))
        if subproblem.stuck >= _STUCK:
            point = nearer_to_feasible(end) or point
        here = Lagrangian(model, model.scales, subproblem.multiplier, subproblem.rho).at(point)


def _pace(model: Model, done: Round, first: float) -> Pace:
    scales = model.scales
    growth = GROWTH if model.h.convex else _NONCONVEX_GROWTH
    floor = 0.0
    # In an exact fit the image is so near its centre that it tells nothing of the term's size.
    is_telling = scales.slope and done.progress.feasibility > model.tolerance
    if is_telling and scales.point is not model.start:
        floor = min(scales.penalty, scales.curvature / scales.operator_norm**2 or math.inf)
    return Pace(
        growth=2.0 if model.h._is_constraint else growth,
        least=max(scales.stiffness, min(first, scales.penalty)),
        balanced=scales.balanced_penalty,
        floor=floor,
    )


def _minimise(
    start: Value, subproblem: Subproblem, stepper: Stepper
) -> Generator[State, Objection | None, tuple[Value, Round, Point]]:
    """Descend on one φ. Returns the last iterate, how it went, and the point to go on from."""
    model, scales, visits = start.model, start.scales, start.model.visits
    is_metered = model.h._is_constraint and subproblem.multiplier is not None
    widest = _WIDENING * norm(start.gap / scales.rows)
    widest += scales.operator_norm * max(scales.length(start.point.x), scales.reach)
    for k, (here, progress, state) in enumerate(stepper.descend(start)):
        spent = model.visits - visits if is_metered else 0
        if model.geometry.has_linear_factor and norm(here.gap / scales.rows) > widest:
            return here, _round(Ending.RAN_AWAY, here, progress, spent), start.point
        gamma = 0.0 if k else subproblem.rho  # The log puts the dual step with the next iterate.
        said = yield state._replace(gamma=gamma)
        if ending := _ending(subproblem, progress, said, spent):
            onward = said.lower if said and said.lower else here.point
            return here, _round(ending, here, progress, spent), onward
    # No step helps any more, which is good enough if it is the gap that lags.
    ending = Ending.SOLVED if progress.stationarity < progress.feasibility else Ending.NO_DESCENT
    return here, _round(ending, here, progress, spent), here.point


def _ending(
    subproblem: Subproblem, progress: Progress, said: Objection | None, spent: int
) -> Ending | None:
    """None while the descent goes on."""
    if said and said.lower:
        return Ending.SADDLE if said.reason is Reason.SADDLE else Ending.OVERTAKEN
    if said and said.reason is Reason.GAP:
        return Ending.GAP_LEFT
    if is_solved(subproblem, progress):
        return Ending.SOLVED
    return Ending.TOO_COSTLY if spent >= _POINTS_TO_LOWER_RHO * subproblem.stuck else None


def _round(ending: Ending, here: Value, progress: Progress, spent: int) -> Round:
    model = here.model
    gap = norm(here.gap / here.scales.rows)
    is_violated = progress.feasibility > model.tolerance and not model.h._allows(here.point.image)
    return Round(
        ending, here.multiplier, progress, gap, is_violated, is_cheap=spent <= _POINTS_TO_RAISE_RHO
    )
