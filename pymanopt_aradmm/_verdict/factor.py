"""The verdict's questions, answered by a factor of K = H + JᵀWJ, and so in any units.

With g the gradient of f − ⟨λ, F⟩, a Newton step would gain half of gᵀK⁻¹g. The pivots of the same
factor say whether K curves down.
"""

from __future__ import annotations

import contextlib

import numpy as np

from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.state import Objection, Reason, State
from pymanopt_aradmm._newton.expansion import Expansion
from pymanopt_aradmm._newton.factored import Factored
from pymanopt_aradmm._newton.matrix import matrix_of
from pymanopt_aradmm._newton.smoothing import Smoothing
from pymanopt_aradmm._support.arrays import BREAKDOWNS, ROUNDING, Array, filled, flatten
from pymanopt_aradmm._verdict.stakes import DIGIT, Stakes

# The verdict's margin of safety. A kink is this many times stiffer than f, a constraint's weight
# this many times what f could pay, and the least shift this many times rounding.
STIFF = 100.0
# A factor may cost one first-order step for every so many points of the run,
_VISITS = 4
# and so many steps in any case.
_LEAST_STEPS = 50


def by_cheap_factor(model: Model, state: State, stakes: Stakes) -> Objection | None:
    """For a state of a first-order method."""
    with contextlib.suppress(*BREAKDOWNS):
        if _is_cheap(model, state):
            return by_factor(_around(model, state, stakes), state, stakes)
    return None


def curves_up(model: Model, state: State, stakes: Stakes, move: Array) -> bool:
    """Whether a cheap factor proves that, along the kinks of y, no move so long gains enough."""
    with contextlib.suppress(*BREAKDOWNS):
        if model.h.convex and _is_cheap(model, state):
            here = _around(model, state, stakes).softened(_least_shift(stakes))
            shift = stakes.allowed / here.length(flatten(move)) ** 2
            return Factored(here, shift).shift == shift
    return False


def _is_cheap(model: Model, state: State) -> bool:
    """Whether a factor costs little beside the run so far."""
    most = matrix_of(model).work(max(model.visits / _VISITS, _LEAST_STEPS))
    return bool(state.expansion) or matrix_of(model).cost(state.point, most, 1) <= most


def _least_shift(stakes: Stakes) -> float:
    """Under a shift, a direction that K leaves flat counts by its slope over the length of x."""
    return min(stakes.allowed, STIFF * ROUNDING * stakes.energy or stakes.allowed)


def _around(model: Model, state: State, stakes: Stakes) -> Expansion:
    """Under so low a barrier, each kink that y lies on is stiff, and each other row is free."""
    smoothing, y, u = Smoothing(model), flatten(state.y), flatten(state.subgradient)
    reach = filled(matrix_of(model).derivatives.gauge(state.point).moves)
    energy = stakes.energy or 1.0
    smoothing.walls = []  # A trial step is projected on the bounds, so it may point beyond them.
    smoothing.mu = ROUNDING * energy / smoothing.count
    for piece in (piece for piece in smoothing.pieces if piece.is_constraint):
        piece.weight = STIFF * energy / piece.pool(abs(piece.scale) * reach[piece.rows])
    for envelope in smoothing.envelopes:
        rho = np.fmax(state.rho, STIFF * model.scales.balanced_penalty)
        envelope.weight = rho / np.max(model.scales.rows * envelope.scale) ** 2
        envelope.shift = u[envelope.rows] / envelope.scale
    smoothing.start(y)
    for piece, (own, _) in zip(smoothing.pieces, smoothing.expand(y)[2], strict=True):
        piece.multiplier = own
    return Expansion(model, smoothing, state.point, (y, u))


def by_factor(here: Expansion, state: State, stakes: Stakes) -> Objection | None:
    """``here`` is an expansion at the state's point."""
    least = _least_shift(stakes)
    here = here.softened(least)
    factor = Factored(here, least, closely=True)
    gradient = here.gradient(flatten(state.subgradient))
    step = factor.newton(gradient)
    coarse = (
        state.expansion and here.smoothing.gap > ROUNDING * stakes.energy + DIGIT * stakes.noise
    )
    left = -gradient @ step > stakes.allowed or (coarse and _is_far(state, step))
    # Unless K curves down, a way down is sought only where nothing else is left to do.
    if (factor.shift > least or not left) and (lower := factor.way_down(stakes.allowed, flat=True)):
        return Objection(Reason.SADDLE, lower, by_factor=True)
    return Objection(Reason.DECREASE, by_factor=True) if left else None


def _is_far(state: State, step: Array) -> bool:
    """Whether a lower μ is still worth its step, though the objective has little left to give.

    The error in x falls only as fast as μ, so the residuals must have a digit to spare. And a small
    part of the objective may have a long way to go.
    """
    here = state.expansion
    return state.estimate > here.model.tolerance / DIGIT or here.length(step) > here.model.accuracy
