"""From a point of the barrier to a state with exact zeros, and a subgradient as its multiplier."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pymanopt_aradmm._model.residuals import Yardstick
from pymanopt_aradmm._model.state import State
from pymanopt_aradmm._newton.expansion import Expansion
from pymanopt_aradmm._newton.factored import Factored
from pymanopt_aradmm._newton.matrix import matrix_of
from pymanopt_aradmm._support.arrays import Array, Space, filled, flatten, norm, typical
from pymanopt_aradmm._verdict.stakes import DIGIT

# A row's step in the prox differs from its natural one by at most this factor.
_RANGE = 1e4


def is_near_the_end(here: Expansion) -> bool:
    """Whether the duality gap is within a digit of closing, or within four of rounding."""
    return here.smoothing.gap / DIGIT <= here.allowance + DIGIT**4 * here.noise


def crossover(here: Expansion, factor: Factored, first_gap: float) -> State:
    """``factor`` is that of the step which led here."""
    before = factor.here
    state = _snapped(here, here.u, first_gap)
    if is_near_the_end(here) and state.estimate > here.model.tolerance:
        # The prox has moved the free rows' multipliers. Those on kinks can make up for it.
        u = flatten(state.subgradient)
        u = u + before.stiffness(before.push(factor.newton(here.gradient(u))))
        state = min(state, _snapped(here, u, first_gap), key=lambda each: each.estimate)
    return state._replace(step_size=norm(here.point.x - before.point.x), height=here.smoothing.gap)


def _snapped(here: Expansion, u: Array, first_gap: float) -> State:
    """y is the prox at z + u / ρ. A second one, from the first's slope, leaves free rows be."""
    model, point = here.model, here.point
    if model.bounds:  # The equations that they keep exactly have multipliers too.
        held = matrix_of(model).held(here.gradient(u))[model.bounds.places]
        u = u - np.bincount(model.bounds.rows, held, len(u))
    steps = _steps(here, u, first_gap)
    u = Space.of(point.image).unflatten(u)
    for _ in range(2):
        y, rest = model.h._split(point.image + steps * u, steps)
        u = rest / steps
    pulled = point.pullback(u)
    yardstick = Yardstick(model, point, -u, pulled)
    residual = yardstick.progress(point, model.descent(point, pulled), point.image - y).residual
    return State(
        "barrier", point, y, -u, min(residual, 1.0), 0.0, model.scales.penalty, expansion=here
    )


def _steps(here: Expansion, u: Array, first_gap: float) -> Any:
    """1 / ρ by row: long on a kink, so that u stays, and short off it, so that z does."""
    nonsmooth, space = here.model.nonsmooth, Space.of(here.point.image)
    moves = filled(here.gauge.moves)
    per_row = max(
        norm(u * moves) / math.sqrt(len(u)),
        math.sqrt(here.smoothing.mu * first_gap / here.smoothing.count),
    )
    steps = moves**2 / per_row
    stiffness = here.weights.along(here.smoothing.groups)
    for block, rows, _ in nonsmooth.placed:
        if block.term.separable:
            steps[rows] *= (stiffness[rows] * steps[rows]).clip(1 / _RANGE, _RANGE)
        else:
            steps[rows] = typical(steps[rows])
    # A complex entry takes the step of its real part.
    return filled(nonsmooth.h._pool(space.unflatten(steps).real))
