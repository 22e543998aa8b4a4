"""From a point of the barrier to a state with exact zeros, and a subgradient as its multiplier."""

from __future__ import annotations

import math
from typing import Any

from pymanopt_aradmm._model.residuals import Yardstick
from pymanopt_aradmm._model.state import State
from pymanopt_aradmm._newton.expansion import Expansion
from pymanopt_aradmm._newton.matrix import matrix_of
from pymanopt_aradmm._support.arrays import Array, Space, filled, norm, typical

# A row's step in the prox differs from its natural one by at most this factor.
_RANGE = 1e4
# The answer is near once the duality gap is within this factor of the tolerance.
_NEAR = 10.0


def crossover(here: Expansion, first_gap: float, size: float) -> State:
    """``first_gap`` is the duality gap at the start, and ``size`` that of the step that led here.

    y is the prox at z + u / ρ. A second one, from the first's slope, leaves the free rows be.
    """
    model, point, u = here.model, here.point, here.u
    if here.smoothing.gap <= _NEAR * (model.tolerance * here.cost_size + _RANGE * here.noise):
        model.remeasure(point, anew=model.geometry.has_linear_factor)
    if model.bounds:  # The equations that they keep exactly have multipliers too.
        u = u.copy()
        u[model.bounds.rows] -= matrix_of(model).held(here.gradient(u))[model.bounds.places]
    steps, u = _steps(here, u, first_gap), Space.of(point.image).unflatten(u)
    for _ in range(2):
        y, rest = model.h._split(point.image + steps * u, steps)
        u = rest / steps
    yardstick = Yardstick(model, point, -u, pulled := point.pullback(u))
    residual = yardstick.progress(point, model.descent(point, pulled), point.image - y).residual
    return State(
        "barrier", point, y, -u, min(residual, 1.0), size, model.scales.penalty, expansion=here
    )


def _steps(here: Expansion, u: Array, first_gap: float) -> Any:
    """1 / ρ by row: long on a kink, so that u stays, and short off it, so that z does."""
    nonsmooth, space = here.model.nonsmooth, Space.of(here.point.image)
    work = max(
        norm(u * here.reach) / math.sqrt(len(u)),
        math.sqrt(here.smoothing.mu * first_gap / here.smoothing.count),
    )
    steps, stiffness = here.reach**2 / work, here.weights.along(here.smoothing.groups)
    for block, rows in zip(nonsmooth.blocks, nonsmooth.slices, strict=True):
        if block.term.separable:
            steps[rows] *= (stiffness[rows] * steps[rows]).clip(1 / _RANGE, _RANGE)
        else:
            steps[rows] = typical(steps[rows])
    return filled(nonsmooth.h._pool(steps[:: 1 + space.is_complex].reshape(space.shape)))
