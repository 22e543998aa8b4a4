"""When a run has shown that there is no answer: no lowest point, or no feasible one."""

from __future__ import annotations

import contextlib

import numpy as np

from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._model.state import Halt, Reason, State
from pymanopt_aradmm._newton.hessian import MOST_PRODUCTS, Hessian
from pymanopt_aradmm._newton.lagrangian import Lagrangian, Value
from pymanopt_aradmm._result import Status
from pymanopt_aradmm._support.arrays import BREAKDOWNS, EPSILON, NOISE, ROUNDING, inner, norm
from pymanopt_aradmm._verdict.saddles import way_down

# A constraint is missed if A*λ is at most this share of ‖A‖ ‖λ‖. By Farkas' lemma, no feasible
# point then lies within 1 / share gaps of x. On a curved manifold or map the finding is local
# anyway, and the root of this share serves.
_FARKAS = 1e-10
# The way back to the start is tried at these shares of its length.
_SHARES = 0.7 ** np.arange(60)


def falls_freely(model: Model, state: State, reach: float) -> bool:
    """Whether x has gone so far downhill that a start of this reach is lost in rounding.

    The objective must have fallen with the distance, and no constraint may lie further that way.
    """
    if not state.step_size > reach / ROUNDING:
        return False
    before, here = (p.cost + model.h._penalty(p.image) for p in (model.start, state.point))
    # On this ray, only the part of the image that has grown must stay within the term's domain.
    ray = state.point.image, model.start.image + (state.point.image - model.start.image) / EPSILON
    free = all(norm(model.h._split(z, EPSILON)[1]) <= model.tolerance * norm(z) for z in ray)
    return free and here < -abs(before) / ROUNDING**0.5


def nearer_to_feasible(here: Value) -> Point | None:
    """For a gap that has long stood still. None if a step may yet close it.

    Otherwise the violation is stationary. This returns a way down from it, or ends the run.
    """
    model, scales = here.model, here.scales
    pull = here.gradient - model.descent(here.point, 0 * here.pulled)
    gap, size = norm(here.gap / scales.rows), scales.operator_norm
    if model.is_convex:  # Far from the origin, λ has fewer digits.
        size *= np.clip(NOISE * size * scales.reach / gap, _FARKAS, _FARKAS**0.75)
    else:
        size = max(size, gap / scales.length(here.point.x)) * _FARKAS**0.5
    # The scales are estimates, and one wild row can hide the rest. So a second test has no units:
    # a move of each entry of x by its own size must close next to nothing of the gap.
    closed = inner(abs(pull), abs(here.point.x))
    if norm(pull * scales.columns) > size * norm(here.multiplier * scales.rows) or (
        closed > _FARKAS**0.25 * abs(inner(here.gap, here.multiplier))
    ):
        return None
    if not model.h.convex:
        raise Halt(Status.STALLED, Reason.TRAPPED)
    # With λ = 0 and a huge ρ, φ is the violation alone.
    there = Lagrangian(model, scales, None, here.rho / ROUNDING).at(here.point)
    gain = _FARKAS**0.5 * abs(there.value)
    if not model.is_convex and (lower := way_down(Hessian(there, MOST_PRODUCTS), gain)):
        return lower
    # A map can be flat all round a point, as a saturated one is. On a curved manifold, the start is
    # the only point of the way back that lies on it.
    for share in _SHARES if model.geometry.flat else [1.0]:
        with contextlib.suppress(*BREAKDOWNS):
            between = model.at((1 - share) * here.point.x + share * model.start.x)
            if there.lagrangian.at(between).discount < _SHARES[1] * there.discount:
                raise Halt(Status.STALLED, Reason.LOST)
    raise Halt(Status.INFEASIBLE)
