"""ManPG's subproblem, by a regularised semismooth Newton method on its p × p multiplier."""

import functools

import numpy as np
from pymanopt.tools.multi import multisym

from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._support.arrays import Array, inner, norm
from pymanopt_aradmm._support.krylov import truncated_cg
from pymanopt_aradmm.baselines._baseline import DECREASE
from pymanopt_aradmm.terms._base import SolverTerm

# The step's normal part must be this share of its length, and below its squared length, which is
# all that the objective gains; or else as small as rounding allows.
_ACCURACY, _ROUNDING = 1e-3, 1e-14
_NEWTON_STEPS, _HALVINGS = 30, 20


class _Dual:
    """The convex function of S whose gradient is sym(xᵀ(y − x)), y = prox(centre + xS)."""

    def __init__(self, h: SolverTerm, t: float, x: Array, centre: Array, multiplier: Array) -> None:
        self.multiplier = multiplier
        self.y, self.remainder = y, remainder = h._split(centre + x @ multiplier, t)
        self.value = inner(y, remainder + y / 2) - t * h._penalty(y) - np.trace(multiplier)
        self.gradient = multisym(x.T @ (y - x))


class TangentProx:
    """min ⟨∇f, d⟩ + ‖d‖² / 2t + h(x + d) over tangent d, warm-started from the last call."""

    def __init__(self, model: Model, t: float) -> None:
        self._model, self.t = model, t
        self._multiplier = np.zeros(model.start.x.shape[1:] * 2)

    def __call__(self, point: Point) -> tuple[Array, Array, Array]:
        """The step d, the prox y ≈ x + d, and the λ that goes with y."""
        x = point.x
        dual_at = functools.partial(_Dual, self._model.h, self.t, x, x - self.t * point.gradient)
        dual = dual_at(self._multiplier)
        for _ in range(_NEWTON_STEPS):
            error, length = norm(dual.gradient), norm(dual.y - x)
            if error <= max(min(_ACCURACY, length) * length, _ROUNDING * norm(x)):
                break
            direction = self._newton_direction(x, dual, min(error, 0.1))
            slope = inner(dual.gradient, direction)
            for halvings in range(_HALVINGS):
                trial = dual_at(dual.multiplier + direction / 2**halvings)
                descends = trial.value <= dual.value + DECREASE * slope / 2**halvings
                if descends or norm(trial.gradient) < error / 2:
                    break
            dual = trial
        self._multiplier = dual.multiplier
        return dual.y - x - x @ dual.gradient, dual.y, dual.remainder / -self.t

    def _newton_direction(self, x: Array, dual: _Dual, shift: float) -> Array:
        free = self._model.h.prox_derivative(dual.y + dual.remainder, self.t)
        return truncated_cg(
            lambda v: multisym(x.T @ free(x @ v)) + shift * v, dual.gradient, accuracy=0.01
        ).step
