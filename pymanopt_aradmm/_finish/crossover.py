"""From a point of the barrier to a state with exact zeros, and a subgradient as its multiplier."""

from __future__ import annotations

import math
from typing import Any

from pymanopt_aradmm._model.residuals import Yardstick
from pymanopt_aradmm._model.state import State
from pymanopt_aradmm._newton.expansion import Expansion
from pymanopt_aradmm._newton.matrix import matrix_of
from pymanopt_aradmm._support.arrays import Array, Space, filled, flatten, norm, typical

# A row's step in the prox differs from its natural one by at most this factor.
_RANGE = 1e4
# The answer is near once the duality gap is within this factor of the tolerance.
_NEAR = 10.0


def crossover(here: Expansion, before: Expansion, highest: float) -> State:
    """``before`` is the last step's expansion, with its factor. ``highest`` is the largest μ."""
    model, point = here.model, here.point
    near = here.smoothing.gap <= _NEAR * (model.tolerance * here.cost_size + _RANGE * here.noise)
    if near:
        model.remeasure(point, anew=model.geometry.has_linear_factor)
    u = _with_equations(here, here.u)
    state = _snapped(here, u, steps := _steps(here, u, highest))
    if near and state.estimate > model.tolerance:
        # The prox has moved the free rows' multipliers. Those on kinks can make up for it.
        u = -flatten(state.multiplier)
        u = u + before.stiffness(before.push(before.newton(here.gradient(u))))
        other = _snapped(here, _with_equations(here, u), steps)
        state = other if other.estimate < state.estimate else state
    return state._replace(step_size=norm(point.x - before.point.x))


def _snapped(here: Expansion, u: Array, steps: Any) -> State:
    """y is the prox at z + u / ρ. A second one, from the first's slope, leaves free rows be."""
    model, point = here.model, here.point
    u = Space.of(point.image).unflatten(u)
    for _ in range(2):
        y, rest = model.h._split(point.image + steps * u, steps)
        u = rest / steps
    yardstick = Yardstick(model, point, -u, pulled := point.pullback(u))
    residual = yardstick.progress(point, model.descent(point, pulled), point.image - y).residual
    rho = model.scales.penalty
    return State("barrier", point, y, -u, min(residual, 1.0), 0.0, rho, expansion=here)


def _with_equations(here: Expansion, u: Array) -> Array:
    """u, with the multipliers of the equations that the bounds on x keep exactly."""
    if bounds := here.model.bounds:
        held, u = matrix_of(here.model).held(here.gradient(u)), u.copy()
        u[bounds.rows] -= held[bounds.places]
    return u


def _steps(here: Expansion, u: Array, highest: float) -> Any:
    """1 / ρ by row: long on a kink, so that u stays, and short off it, so that z does."""
    smoothing, nonsmooth, space = here.smoothing, here.model.nonsmooth, Space.of(here.point.image)
    work = max(norm(u * here.reach) / math.sqrt(len(u)), math.sqrt(smoothing.mu * highest))
    steps, stiffness = here.reach**2 / work, here.weights.along(smoothing.groups)
    for block, rows in zip(nonsmooth.blocks, nonsmooth.slices, strict=True):
        if block.term.separable:
            steps[rows] *= (stiffness[rows] * steps[rows]).clip(1 / _RANGE, _RANGE)
        else:
            steps[rows] = typical(steps[rows])
    return filled(nonsmooth.h._pool(steps[:: 1 + space.is_complex].reshape(space.shape)))
