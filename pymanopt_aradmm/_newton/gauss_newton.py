"""Gauss-Newton steps on φ, for a map whose Jacobian J the user gave.

At large ρ the Hessian is dominated by JᵀWJ, where W is the curvature of the envelope of h. Just off
a kink W is 0 in the direction of the kink, and Newton's method would overshoot it. So the model
keeps a separate estimate of the slope of h, as the primal-dual iteration of Chan, Golub and Mulet
(1999) does, and W is the secant from here to where the envelope has that slope.
"""

import math

import numpy as np

from pymanopt_aradmm._linalg.weights import Weights
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._newton.lagrangian import Value
from pymanopt_aradmm._newton.matrix import matrix_of
from pymanopt_aradmm._support.arrays import NOISE, ROUNDING, Array, norm
from pymanopt_aradmm.terms._base import Bend

# The model comes into use once one subproblem has cost as much as this many of its solves.
_SOLVES_PER_SUBPROBLEM = 6
# The estimate of the slope is multiplied by 1 − blend. A blend of 1 gives reweighted least squares,
# which never overshoots and is slow, and 0 gives Newton's method. This is the first blend.
_FIRST_BLEND = 0.1
# A full step divides the blend by this, and a short one by its share of the full one.
_BLEND_FALL = 4.0
# Under a fixed λ, φ falls along a symmetry of a nonconvex objective. A damping of at least this
# share of the penalty's curvature keeps the steps from following it. A convex problem gets only
# what covers rounding, since more would hide the soft directions of an ill-conditioned map.
_LEAST_DAMPING = 1e-10


class GaussNewton:
    """Decides when the model is worth its cost, and keeps it up to date."""

    def __init__(self, model: Model) -> None:
        self._model, self._in_use = model, model.nonsmooth.has_rows
        self._last: tuple[Value, Bend] | None = None
        # The multiple of its direction that the last step took.
        self._stretch = 1.0
        self._blend = _FIRST_BLEND
        # The part of the estimated slope that W is made of.
        self._lean = np.zeros(())

    def step(self, here: Value, age: int) -> tuple[Value, float] | None:
        """The next iterate and its distance; None if the model is not in use, or finds no step.

        ``age`` is the number of this step on its subproblem.
        """
        self._reconsider(here, age)
        if not self._in_use:
            return None
        if not (bend := self._model.h._bend(here.argument, here.lagrangian.step)):
            return None
        slope = self._foreseen(*self._last, here) if self._last else bend.slope
        self._last = here, bend
        direction = self._direction(here, self._weights(here, bend, slope))
        if direction is None or not (found := here.search(direction)):
            return None
        step, there = found
        self._stretch = norm(step) / norm(direction)
        return there, self._model.geometry.norm(here.point.x, step)

    def _reconsider(self, here: Value, age: int) -> None:
        """Start once this subproblem has cost as much as a few solves. Stop if none is possible.

        Pricing takes time too, so it waits for twice as many steps as that number of solves.
        """
        if self._in_use or age >= 2 * _SOLVES_PER_SUBPROBLEM:
            price = matrix_of(self._model).rough_price(here.point)
            self._in_use = price < math.inf and (
                self._in_use or age >= _SOLVES_PER_SUBPROBLEM * price
            )

    def _sums(self, values: Array) -> Array:
        """For each entry, the sum over its group."""
        if (groups := matrix_of(self._model).groups) is None:
            return values
        return groups.spread(groups.sums(values.ravel())).reshape(values.shape)

    def _foreseen(self, before: Value, old: Bend, here: Value) -> Array:
        """The slope of h that the model foresaw for the full step. It also updates the blend."""
        was_short = self._stretch < 1 - _FIRST_BLEND**2
        blend = self._blend / (self._stretch if was_short else _BLEND_FALL)
        self._blend = min(max(blend, ROUNDING), 1.0)
        move = (here.point.image - before.point.image) / self._stretch
        slope = old.slope + (move - self._lean * self._sums(old.normal * move)) / old.length
        return slope / np.maximum(np.sqrt(self._sums(slope * slope)), 1.0)

    def _weights(self, here: Value, bend: Bend, slope: Array) -> Weights:
        """W, for this estimate of the slope of h."""
        diagonal = np.broadcast_to(bend.share * here.lagrangian.weights, here.y.shape)
        slope = (1 - self._blend) * slope + 0 * here.y
        self._lean = slope * (1 - bend.share) / (1 - bend.share * self._sums(slope * bend.normal))
        if matrix_of(self._model).groups is None:
            return Weights((diagonal * (1 - self._lean * bend.normal)).ravel())
        parts = np.broadcast_arrays(diagonal, diagonal * self._lean, bend.normal)
        return Weights(*map(np.ravel, parts))

    def _direction(self, here: Value, weights: Weights) -> Array | None:
        """A multiple of the identity stands in for the Hessian of f, and damps the step."""
        scales, x = here.scales, here.point.x
        share = NOISE if self._model.is_convex else _LEAST_DAMPING
        damping = max(
            norm(here.gradient * scales.columns) / scales.length(x),
            share * here.rho * scales.operator_norm**2,
        )
        diagonal = np.full(x.shape, scales.curvature + damping) / scales.columns**2
        force = here.point.gradient + here.pulled
        solve = matrix_of(self._model).rough_solver(here.point, weights, force, diagonal.ravel())
        if solve is None:
            return None
        direction = -solve(here.free_part(here.gradient).ravel()).reshape(x.shape)
        return here.completed(here.free_part(direction))
