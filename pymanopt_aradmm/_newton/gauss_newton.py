"""A sparse Gauss-Newton model of the Hessian of φ, for L-BFGS to start from.

At large ρ the Hessian is dominated by JᵀWJ, where W is the curvature of the envelope of h. Just off
a kink W is 0 in the direction of the kink, and Newton's method would overshoot it. So the model
keeps a separate estimate of the slope of h, as the primal-dual iteration of Chan, Golub and Mulet
(1999) does, and W is the secant from here to where the envelope has that slope.
"""

import math
from typing import Any

import numpy as np

from pymanopt_aradmm._linalg.weights import Weights
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._newton.lagrangian import Value
from pymanopt_aradmm._newton.matrix import matrix_of
from pymanopt_aradmm._support.arrays import ROUNDING, Array, inner, norm
from pymanopt_aradmm._support.krylov import Operator
from pymanopt_aradmm.terms._base import Bend

# The model comes into use once one subproblem has cost as much as this many of its solves.
_SOLVES_PER_SUBPROBLEM = 6
# Beside normals, this share of the manifold's bending or the curvature of f stands in for both.
_STAND_IN = 0.1
# The estimate of the slope is shrunk by this share. At 1 the model would be reweighted least
# squares, which never overshoots and is slow. The share is divided by the length of a short step,
# and by the second number after a full one.
_FIRST_BLEND, _BLEND_FALL = 0.1, 4.0


class GaussNewton:
    """Decides when the model is worth its cost, and keeps it up to date."""

    def __init__(self, model: Model) -> None:
        self._model, self._in_use = model, model.nonsmooth.has_rows
        self._last: tuple[Value, Bend] | None = None
        # The estimate of the slope of h, and the multiple of it that W is made of.
        self._slope = self._lean = np.zeros(())
        self._blend = _FIRST_BLEND

    def guess(self, here: Value, stretch: float, age: int) -> Operator | None:
        """The inverse of the model, if it is in use. It is the same object while it holds.

        ``stretch`` is the multiple of its direction that the last step took, and ``age`` the number
        of this step on its subproblem.
        """
        if not (self._in_use or age >= 2 * _SOLVES_PER_SUBPROBLEM):
            return None
        price = matrix_of(self._model).rough_price(here.point)
        self._in_use = price < math.inf and (self._in_use or age >= _SOLVES_PER_SUBPROBLEM * price)
        bend = self._in_use and self._model.h._bend(here.argument, here.lagrangian.step)
        if not bend:
            return None
        if matrix_of(self._model).chart.normal_count:  # The bending shortens steps, not a kink.
            stretch = 1.0
        last, self._last = self._last, (here, bend)
        self._slope = self._foreseen(*last, here, stretch) if last else bend.slope
        weights = self._weights(here, bend)
        if not (last and stretch > 0.5 and self._holds(last[0], here, weights)):
            self._kept: tuple[Weights, Operator | None] = weights, self._inverse(here, weights)
        return self._kept[1]

    def _holds(self, before: Value, here: Value, weights: Weights) -> bool:
        """Whether the model in use misses under a quarter of the curvature along the last step."""
        move = (here.point.image - before.point.image).ravel()
        groups = matrix_of(self._model).groups
        missed = move * (weights.times(move, groups) - self._kept[0].times(move, groups))
        whole = inner(here.point.x - before.point.x, here.gradient - before.gradient)
        return before.lagrangian is here.lagrangian and np.abs(missed).sum() <= whole / 4

    def _sums(self, values: Array) -> Array:
        """For each entry, the sum over its group."""
        groups = matrix_of(self._model).groups
        return (
            groups.spread(groups.sums(values.ravel())).reshape(values.shape) if groups else values
        )

    def _foreseen(self, before: Value, old: Bend, here: Value, stretch: float) -> Array:
        """The slope of h that the model foresaw for the full step. It also updates the blend."""
        blend = self._blend / (stretch if stretch < 1 - _FIRST_BLEND**2 else _BLEND_FALL)
        self._blend = min(max(blend, ROUNDING), 1.0)
        move = (here.point.image - before.point.image) / stretch
        slope = old.slope + (move - self._lean * self._sums(old.normal * move)) / old.length
        return slope / np.maximum(np.sqrt(self._sums(slope * slope)), 1.0)

    def _weights(self, here: Value, bend: Bend) -> Weights:
        diagonal = np.broadcast_to(bend.share * here.lagrangian.weights, here.y.shape)
        slope = (1 - self._blend) * self._slope + 0 * here.y
        self._lean = slope * (1 - bend.share) / (1 - bend.share * self._sums(slope * bend.normal))
        if matrix_of(self._model).groups is None:
            return Weights((diagonal * (1 - self._lean * bend.normal)).ravel())
        parts = np.broadcast_arrays(diagonal, diagonal * self._lean, bend.normal)
        return Weights(*map(np.ravel, parts))

    def _inverse(self, here: Value, weights: Weights) -> Operator | None:
        """A multiple of the identity stands in for the Hessian of f, and damps the step."""
        scales, x = here.scales, here.point.x
        damping = max(
            norm(here.gradient * scales.columns) / scales.length(x),
            ROUNDING * here.rho * scales.operator_norm**2,
        )
        force, curvature = here.point.gradient + here.pulled, scales.curvature
        if matrix_of(self._model).chart.normal_count:
            bending = norm(force * scales.columns) / scales.length(x)
            force, curvature = 0 * force, _STAND_IN * max(scales.lipschitz, bending)
        diagonal: Any = np.full(x.shape, curvature + damping) / scales.columns**2
        solve = matrix_of(self._model).rough_solver(here.point, weights, force, diagonal.ravel())
        return solve and (lambda v: solve(v.ravel()).reshape(v.shape))
