"""The verdict's questions, answered by a factor of K = H + JᵀWJ, and so in any units.

With g the gradient of f − ⟨λ, F⟩, what is left to gain is gᵀK⁻¹g plus the duality gap. The pivots
of the same factor say whether K curves down.
"""

from __future__ import annotations

import numpy as np

from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._model.state import Flaw, Objection, State
from pymanopt_aradmm._newton.expansion import Expansion
from pymanopt_aradmm._newton.matrix import matrix_of
from pymanopt_aradmm._newton.smoothing import Smoothing
from pymanopt_aradmm._support.arrays import ROUNDING, Array, flatten, inner

# What is left may be this many times the rounding of the objective.
_ROUNDINGS = 100.0
_SPARE = 10.0  # One digit.
# A factor may cost one first-order step for so many points of the run, and so many steps anyway.
_VISITS, _LEAST_STEPS = 4, 50


def duality_gap(model: Model, point: Point, y: Array, multiplier: Array) -> float:
    """What h(F(x)) is above h(y), plus the price of closing each gap between F(x) and y."""
    z = point.image
    excess = model.h._value_near(z, y) - model.h._penalty(y) if model.h.convex else 0.0
    return abs(excess) + inner(np.abs(multiplier), np.abs(z - y))


def around(model: Model, state: State) -> Expansion | None:
    """For a state of a first-order method, if a factor costs little beside the run so far.

    Under so low a barrier, each kink that y lies on is stiff, and each other row is free.
    """
    matrix, point = matrix_of(model), state.point
    most = matrix.work(max(model.visits / _VISITS, _LEAST_STEPS))
    if not matrix.cost(point, most, 1) <= most:
        return None
    slope = -state.multiplier if state.witness is None else state.witness
    smoothing, y, u = Smoothing(model), flatten(state.y), flatten(slope)
    reach = matrix.derivatives.reach(point)
    work = matrix.derivatives.work(point) + np.abs(u) @ reach or 1.0
    smoothing.mu, smoothing.walls = ROUNDING * work / smoothing.count, []
    for piece in smoothing.pieces:
        if piece.is_constraint:
            piece.weight = _ROUNDINGS * work / piece.pool(abs(piece.scale) * reach[piece.rows])
    for envelope in smoothing.envelopes:
        envelope.weight = (
            state.rho / np.max(model.certificate.scales.units.rows * envelope.scale) ** 2
        )
        envelope.shift = u[envelope.rows] / envelope.scale
    smoothing.start(y)
    for piece, (own, _) in zip(smoothing.pieces, smoothing.expand(y)[2], strict=True):
        piece.multiplier = own
    return Expansion(model, smoothing, point, (y, u))


def by_factor(here: Expansion, state: State) -> Objection | None:
    """``here`` is an expansion at the state's point."""
    model, work = here.model, here.pull + np.abs(here.u) @ here.reach
    allowed = _allowed(here, work)
    # The barrier's own curvature hides a way down that is worth up to its gap.
    gap = duality_gap(model, here.point, state.y, state.multiplier)
    gap = max(gap, here.smoothing.gap) if state.expansion else gap
    if gap > allowed:
        return Objection(Flaw.GAP)
    # Under a shift, a direction that K leaves flat counts by its slope over the length of x.
    least = min(allowed, _ROUNDINGS * ROUNDING * work or allowed)
    here, slope = (
        here.softened(least),
        -state.multiplier if state.witness is None else state.witness,
    )
    shift, gradient = here.factorise(least, closely=True), here.gradient(flatten(slope))
    step = here.newton(gradient)
    coarse = here.smoothing.gap > ROUNDING * work + _SPARE * _ROUNDINGS * here.noise
    far = state.expansion and coarse and _is_far(here, state, step, shift)
    if shift == least and (far or -gradient @ step > allowed):
        return Objection(Flaw.DECREASE)
    if lower := here.way_down(allowed):
        return Objection(Flaw.SADDLE, lower, state.rho)
    return Objection(Flaw.DECREASE) if far or -gradient @ step > allowed else None


def _is_far(here: Expansion, state: State, step: Array, shift: float) -> bool:
    """Whether a lower μ is still worth its step, though the objective has little left to give.

    A small part of it may have a long way to go. What only the shift holds, as along a symmetry,
    does not count. And the error in x falls only as fast as μ, so the residuals get a spare digit.
    """
    model = here.model
    if state.estimate > model.tolerance / _SPARE:
        return True
    held = here.newton(shift * here.metric * step) if here.length(step) > model.accuracy else 0.0
    return here.length(step + held) > model.accuracy


def _allowed(here: Expansion, work: float) -> float:
    """The tolerance's share of the objective at the answer, less any constant that does no work."""
    model, start = here.model, here.model.start
    allowed = model.tolerance * min(here.cost_size, work) + _ROUNDINGS * here.noise
    # A cost that ends at zero has no size of its own. It had one at the start.
    first = abs(start.cost) + abs(model.h._penalty(start.image)) or 1.0
    return allowed + (ROUNDING * first if here.cost_size <= ROUNDING * first else 0.0)
