"""A Gauss-Newton model of the Lagrangian's Hessian, for L-BFGS and Newton steps to start from.

At large ρ the Hessian is dominated by JᵀWJ, where W is the curvature of the envelope of h. Just off
a kink W is 0 in the direction of the kink, and Newton's method would overshoot it. So the model
keeps a separate estimate of the slope of h, as the primal-dual iteration of Chan, Golub and Mulet
(1999) does, and W is the secant from here to where the envelope has that slope. A slope of 0 gives
reweighted least squares, which never overshoots: after a short step the model leans that way.
"""

import math
from typing import Any

import numpy as np

from pymanopt_aradmm._linalg.dense_systems import ColumnSystem
from pymanopt_aradmm._linalg.sparse_system import SparseSystem
from pymanopt_aradmm._linalg.weights import Weights
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._newton.lagrangian import Value
from pymanopt_aradmm._newton.lbfgs import Guess
from pymanopt_aradmm._newton.matrix import first_order_cost, matrix_of
from pymanopt_aradmm._support.arrays import ROUNDING, Array, inner, norm, ratio
from pymanopt_aradmm.terms._base import Bend

# Newton steps take over once a subproblem has cost as much as this many of them.
_STEPS_PER_SUBPROBLEM = 6.0
# Below this multiple of ρ₀ a long subproblem is seldom due to the kinks, so it counts for less,
# unless the model also knows how the manifold bends.
_STIFF, _SOFT_DISCOUNT = 100.0, 15.0
# The share of the largest curvature of f and of the manifold that stands in for all of it.
_DAMPING = 0.1
# No subproblem that is shorter than this is worth even the estimate.
_LEAST_AGE = 10
# A model is kept while it misses less than this share of the curvature along a step.
_MISMATCH = 0.25
# The diagonal is at least this share of the largest curvature, so that Cholesky succeeds.
_LEAST_DIAGONAL = 1e-12
# The blend is the share of reweighted least squares. It starts here, is divided by the length of a
# short step, and by the second number after a full one.
_FIRST_BLEND, _BLEND_FALL = 0.1, 4.0
# A step of less than this share of its direction shows that the model is off.
SHORT = 0.5


class GaussNewton:
    """Decides when a Newton step is worth its cost, and keeps its model up to date."""

    def __init__(self, model: Model) -> None:
        self._model, self._in_use = model, model.nonsmooth.has_rows
        self._system: Any = None
        self._last: tuple[Value, Bend] | None = None
        self._weights = Weights(np.zeros(0))
        self._guess: Guess | None = None
        # The estimate of the slope of h, and the multiple of it that W is made of.
        self._slope: Any = 0.0
        self._lean: Any = 0.0
        self._sigma, self._blend = math.nan, _FIRST_BLEND

    @property
    def is_iterated(self) -> bool:
        """Whether conjugate gradients solve the model."""
        return (
            isinstance(self._system, SparseSystem)
            and self._in_use
            and not self._system.solver.factorises
        )

    @property
    def _knows_the_bending(self) -> bool:
        return (
            isinstance(self._system, SparseSystem) and not matrix_of(self._model).chart.normal_count
        )

    def guess(self, here: Value, age: int, stretch: float) -> tuple[Guess | None, bool]:
        """The inverse of the model for the next step, and whether the model is a new one.

        ``stretch`` is the multiple of its direction that the last step took.
        """
        model = self._model
        stiff = here.lagrangian.rho >= _STIFF * model.certificate.scales.penalty
        evidence = age if stiff or model.geometry.has_cells else age / _SOFT_DISCOUNT
        if not (self._in_use or evidence >= _LEAST_AGE) or (system := self._prepared(here)) is None:
            return None, False
        price = system.rough_cost / first_order_cost(model)
        self._in_use = price < math.inf and (
            self._in_use or evidence >= _STEPS_PER_SUBPROBLEM * price
        )
        if not self._in_use:
            return None, False
        bend = self._model.h._bend(here.y + here.remainder, here.lagrangian.step)
        assert bend is not None
        # Where the model lacks the manifold's bending, a short step is no sign of a kink.
        stretch = stretch if self._knows_the_bending else 1.0
        last, self._last = self._last, (here, bend)
        if last is None:
            self._slope = bend.slope
        else:
            self._follow(*last, here, stretch)
        weights, holds = self._weigh(here, bend), False
        if last is not None and last[0].lagrangian is here.lagrangian and stretch > SHORT:
            holds = self._holds(last[0], here, weights)
        if holds and not self.is_iterated:
            return self._guess, False
        self._weights, self._guess = weights, self._invert(here, system, weights)
        return self._guess, not holds

    def _prepared(self, here: Value) -> Any:
        model = self._model
        if self._system is None and model.geometry.ambient and model.is_real:
            if model.h._bend(here.y, here.lagrangian.step) is None or model.A.codomain.is_complex:
                return None
            self._system = matrix_of(model).rough_system(here.point)
        return self._system

    def _sums(self, values: Array) -> Array:
        """For each entry, the sum over its group."""
        if (groups := matrix_of(self._model).groups) is None:
            return values
        return groups.spread(groups.sums(np.ravel(values))).reshape(values.shape)

    def _follow(self, before: Value, old: Bend, here: Value, stretch: float) -> None:
        """Take the slope of h that the model foresaw for the full step, and the curvature of f."""
        blend = self._blend / (stretch if stretch < 0.99 else _BLEND_FALL)
        self._blend = min(max(blend, ROUNDING), 1.0)
        move = (here.point.image - before.point.image) / stretch
        slope = old.slope + (move - self._lean * self._sums(old.normal * move)) / old.length
        self._slope = slope / np.maximum(np.sqrt(self._sums(slope * slope)), 1.0)

        step, columns = here.point.x - before.point.x, here.lagrangian.units.columns
        change = (here.point.gradient - before.point.gradient) * columns
        self._sigma = ratio(norm(change), norm(step / columns))

    def _holds(self, before: Value, here: Value, weights: Weights) -> bool:
        """Whether the model in use still has nearly the right curvature along the last step."""
        move = (here.point.image - before.point.image).ravel()
        groups = matrix_of(self._model).groups
        change = weights.times(move, groups) - self._weights.times(move, groups)
        whole = inner(here.point.x - before.point.x, here.gradient - before.gradient)
        return np.abs(move * change).sum() <= _MISMATCH * whole

    def _weigh(self, here: Value, bend: Bend) -> Weights:
        diagonal = np.broadcast_to(bend.share * here.lagrangian.weights, here.y.shape)
        slope = (1 - self._blend) * self._slope
        secant = (1 - bend.share) / (1 - bend.share * self._sums(slope * bend.normal))
        self._lean = lean = secant * slope
        if matrix_of(self._model).groups is not None and isinstance(self._system, ColumnSystem):
            return Weights(diagonal.ravel())
        if matrix_of(self._model).groups is None:
            return Weights((diagonal * (1 - lean * bend.normal)).ravel())
        parts = np.broadcast_arrays(diagonal, diagonal * lean, bend.normal)
        return Weights(*map(np.ravel, parts))

    def _invert(self, here: Value, system: Any, weights: Weights) -> Guess | None:
        model, lagrangian, x = self._model, here.lagrangian, here.point.x
        scales, units, matrix = model.certificate.scales, lagrangian.units, matrix_of(model)
        length, gradient = scales.length(x), (here.point.gradient + here.pulled).ravel()
        least = _LEAST_DIAGONAL * lagrangian.rho * scales.operator_norm**2
        least = max(least, norm(units.reduce(here.gradient)) / length)
        floor = self._sigma if self._sigma < math.inf else scales.curvature
        if not (self._knows_the_bending or model.geometry.flat):
            bent = norm(units.reduce(gradient.reshape(x.shape))) / length
            floor = max(_DAMPING * max(bent, scales.lipschitz) - least, 0.0)
        diagonal = np.full(x.shape, (floor + least) / units.columns**2).ravel()
        matrix.spent += system.rough_cost
        if isinstance(system, ColumnSystem):
            solve = system.solver(matrix.chart.normals(x.ravel()), weights.diagonal, diagonal)
        else:
            jacobian = matrix.derivatives.jacobian(here.point)
            # If the manifold's bending leaves no minimum, the model goes without it.
            for bending in (gradient, 0 * gradient) if self._knows_the_bending else [0 * gradient]:
                tangents = matrix.tangents(here.point, bending)
                if solve := system.form(tangents, jacobian, weights, None, exact=False)(diagonal):
                    break
        return solve and (lambda _, v: solve(v.ravel()).reshape(v.shape))
