"""From a point of the barrier to a state with exact zeros, and a subgradient as its multiplier."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.state import State
from pymanopt_aradmm._newton.expansion import Expansion
from pymanopt_aradmm._newton.matrix import matrix_of
from pymanopt_aradmm._support.arrays import Array, flatten, norm, typical

# A row's step in the prox differs from its natural one by at most this factor.
_RANGE = 1e4
# The residuals' scales are brought up to date once the duality gap is this near to the tolerance.
_NEAR = 10.0


class Crossover:
    def __init__(self, model: Model) -> None:
        self._model, self._first_mu = model, 0.0
        self._has_arrived = not model.geometry.has_linear_factor

    def state(self, here: Expansion, before: Expansion) -> State:
        """``before`` is the last step's expansion, whose factor is still at hand."""
        model, point, certificate = self._model, here.point, self._model.certificate
        near = here.smoothing.gap <= _NEAR * (
            model.tolerance * here.cost_size + _RANGE * here.noise
        )
        if near:
            if not self._has_arrived:
                certificate.settle(point)
            self._has_arrived = True
            certificate.follow(point)
        u = self._multiplier(here, here.u)
        steps = self._steps(here, u)
        state = self._snapped(here, u, steps)
        if near and state.estimate > model.tolerance:
            # The prox has moved the free rows' multipliers. Those on kinks can make up for it.
            u = -flatten(state.multiplier)
            u = u + before.stiffness(before.push(before.newton(here.gradient(u))))
            other = self._snapped(here, self._multiplier(here, u), steps)
            state = other if other.estimate < state.estimate else state
        state.step_size = norm(point.x - before.point.x)
        return state

    def _snapped(self, here: Expansion, u: Array, steps: Any) -> State:
        """y is the prox at z + u / ρ. A second one, from the first's slope, leaves free rows be."""
        model, point, certificate = self._model, here.point, self._model.certificate
        u = model.A.codomain.unflatten(u)
        for _ in range(2):
            y, rest = model.h._split(point.image + steps * u, steps)
            u = rest / steps
        pulled = point.pullback(u)
        yardstick = certificate.yardstick(point, y, -u, pulled)
        stationarity = yardstick.stationarity(model, point, model.descent(point, pulled))[0]
        residual = max(yardstick.feasibility(point.image - y)[0], stationarity)
        rho = certificate.scales.penalty
        return State("barrier", point, y, -u, min(residual, 1.0), 0.0, rho, expansion=here)

    def _multiplier(self, here: Expansion, u: Array) -> Array:
        """With that of the equations which the bounds on x keep exactly."""
        model = self._model
        if model.bounds:
            held = model.geometry.space.unflatten(matrix_of(model).held(here.gradient(u)))
            u = u.copy()
            for bound in model.bounds:
                bound.of_image(u)[...] -= bound.of_point(held)
        return u

    def _steps(self, here: Expansion, u: Array) -> Any:
        """1 / ρ by row: long on a kink, so that u stays, and short off it, so that z does."""
        model, reach, mu = self._model, here.reach, here.smoothing.mu
        self._first_mu = max(self._first_mu, mu)
        work = max(norm(u * reach) / math.sqrt(len(u)), math.sqrt(mu * self._first_mu))
        steps, stiffness = reach**2 / work, here.weights.along(here.smoothing.groups)
        for block, rows in zip(model.nonsmooth.blocks, model.nonsmooth.slices, strict=True):
            if block.term.separable:
                steps[rows] *= (stiffness[rows] * steps[rows]).clip(1 / _RANGE, _RANGE)
            else:
                steps[rows] = typical(steps[rows])
        space = model.A.codomain
        steps = model.h._pool(steps[:: 1 + space.is_complex].reshape(space.shape))
        return np.where(steps > 0, steps, 1.0) if np.ndim(steps) else steps
