"""The second-order step: a model of the Lagrangian's Hessian, for L-BFGS to start from.

At large ρ the Hessian is dominated by AᵀWA, where W is the curvature of the envelope of h. Just off
a kink W is 0, and Newton's method would overshoot the kink. So W is that of the primal-dual
iteration (Chan, Golub and Mulet 1999), which follows a separate estimate of the slope of h.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse

from pymanopt_aradmm._composite.sparse import sparse_jacobian
from pymanopt_aradmm._linalg.assembly import Weights
from pymanopt_aradmm._linalg.costs import CALL, SPARSE
from pymanopt_aradmm._run.equilibration import Units
from pymanopt_aradmm._run.lagrangian import Value
from pymanopt_aradmm._run.model import Model
from pymanopt_aradmm._schedules.quasi_newton.lbfgs import Guess
from pymanopt_aradmm._schedules.quasi_newton.systems import DenseSystem, SparseSystem
from pymanopt_aradmm._support.arrays import Array, inner, norm, ratio
from pymanopt_aradmm.terms._base import Bend

# Newton steps take over once a subproblem has cost as much as this many of them.
_STEPS_PER_SUBPROBLEM = 6.0
# Below this multiple of ρ₀ a long subproblem is seldom due to the kinks, so it counts for less.
_STIFF, _SOFT_DISCOUNT = 100.0, 15.0
# No subproblem that is shorter than this is worth even the estimate.
_LEAST_AGE = 10
# A model is kept while it misses less than this share of the curvature along a step.
_MISMATCH = 0.25
# The share of the largest curvature of f and of the manifold that stands in for all of it.
_DAMPING = 0.1
# The diagonal is at least this share of the largest curvature, so that Cholesky succeeds.
_LEAST_DIAGONAL = 1e-12


class GaussNewton:
    """Decides when a Newton step is worth its cost, and keeps its model up to date."""

    def __init__(self, model: Model) -> None:
        self._model, self._jacobian = model, sparse_jacobian(model.geometry, model.A)
        self._in_use = self._jacobian is not None
        self._system: DenseSystem | SparseSystem | None = None
        self._whitened: Units | None = None
        self._last: tuple[Value, Bend] | None = None
        self._weights = Weights(np.zeros(0))
        self._guess: Guess | None = None
        self._slope: Any = 0.0
        self._sigma = math.nan

    def guess(self, here: Value, age: int) -> tuple[Guess | None, bool]:
        """The inverse of the model for the next step, and whether the model is a new one."""
        stiff = here.lagrangian.rho >= _STIFF * self._model.certificate.scales.penalty
        evidence = age if stiff else age / _SOFT_DISCOUNT
        if not (self._in_use or evidence >= _LEAST_AGE) or (system := self._prepared(here)) is None:
            return None, False
        size = here.point.x.size + here.y.size
        # In L-BFGS steps, each of which makes some fifteen calls and twenty passes over x and y.
        price = system.cost / (15 * CALL + 20 * SPARSE * size + system.step_cost)
        self._in_use = self._in_use or evidence >= _STEPS_PER_SUBPROBLEM * price
        if not self._in_use or price == math.inf:
            return None, False
        bend = self._model.h._bend(here.y + here.remainder, here.lagrangian.step)
        assert bend is not None
        last, self._last = self._last, (here, bend)
        stepped = last is not None and last[0].lagrangian is here.lagrangian
        if last is None:
            self._slope = bend.slope
        elif stepped:
            self._follow(*last, here)
        weights = self._weigh(here, bend)
        holds = last is not None and stepped and self._holds(last[0], here, weights)
        if system.is_reusable and holds:
            return self._guess, False
        self._weights, self._guess = weights, self._invert(here, system, weights)
        return self._guess, not holds

    def _prepared(self, here: Value) -> DenseSystem | SparseSystem | None:
        model, units, x = self._model, here.lagrangian.units, here.point.x
        whitened = units if units.whitening is not None and self._jacobian is None else None
        if self._system is not None and whitened is self._whitened:
            return self._system
        geometry, jacobian = model.geometry, self._jacobian
        if not (geometry.has_normals and (model.A.is_linear or jacobian)):
            return None
        if model.h._bend(here.y, here.lagrangian.step) is None:
            return None
        if (
            matrix := jacobian(x) if jacobian else model.certificate.scales.jacobian.matrix
        ) is None:
            return None
        self._labels, self._whitened, self._last = model.h._labels(here.y.shape), whitened, None
        if (
            whitened is not None and units.whitening is not None
        ):  # The Gram matrix would lose the digits.
            copies = scipy.sparse.eye_array(x.size // matrix.shape[1])
            matrix = scipy.sparse.kron(matrix, copies).toarray() * np.ravel(units.columns)
            matrix[:, units.whitening[0]] = matrix[:, units.whitening[0]] @ units.whitening[1]
        if isinstance(matrix, np.ndarray):
            self._system = DenseSystem(matrix, geometry)
        else:
            self._system = SparseSystem(matrix, geometry, x, self._labels, jacobian)
        return self._system

    def _sums(self, values: Array) -> Array:
        """For each entry, the sum over its group."""
        if self._labels is None:
            return values
        return np.bincount(self._labels, values.ravel())[self._labels].reshape(values.shape)

    def _follow(self, before: Value, old: Bend, here: Value) -> None:
        """After a step, update the slope of h by Newton's rule, and the curvature of f."""
        move = here.point.image - before.point.image
        slope = old.slope + (move - self._slope * self._sums(old.normal * move)) / old.length
        self._slope = slope / np.maximum(np.sqrt(self._sums(slope * slope)), 1.0)

        step, columns = here.point.x - before.point.x, here.lagrangian.units.columns
        change = (here.point.gradient - before.point.gradient) * columns
        self._sigma = ratio(norm(change), norm(step / columns))

    def _holds(self, before: Value, here: Value, weights: Weights) -> bool:
        """Whether the model in use still has nearly the right curvature along the last step."""
        move = here.point.image - before.point.image
        change = move * (weights.diagonal - self._weights.diagonal)
        for sign, (_, left, right) in ((1, self._weights), (-1, weights)):
            if left is not None:
                change += sign * left * self._sums(right * move)
        whole = inner(here.point.x - before.point.x, here.gradient - before.gradient)
        return np.abs(move * change).sum() <= _MISMATCH * whole

    def _weigh(self, here: Value, bend: Bend) -> Weights:
        diagonal = np.broadcast_to(bend.share * here.lagrangian.weights, here.y.shape)
        if self._labels is None:
            return Weights(diagonal * (1 - self._slope * bend.normal))
        if isinstance(self._system, DenseSystem):
            return Weights(diagonal)
        return Weights(diagonal, diagonal * self._slope, bend.normal)

    def _invert(self, here: Value, system: Any, weights: Weights) -> Guess | None:
        model, lagrangian, x = self._model, here.lagrangian, here.point.x
        scales, units = model.certificate.scales, lagrangian.units
        length, gradient = scales.length(x), here.point.gradient + here.pulled
        least = _LEAST_DIAGONAL * lagrangian.rho * scales.operator_norm**2
        least = max(least, norm(units.reduce(here.gradient)) / length)
        if system.knows_curvature or model.geometry.flat:
            sigma = least + (self._sigma if self._sigma < math.inf else scales.curvature)
        else:
            sigma = max(
                least, _DAMPING * max(norm(units.reduce(gradient)) / length, scales.lipschitz)
            )
        diagonal = np.full(x.shape, sigma) / (1.0 if self._whitened else units.columns**2)
        flat = Weights(*(part.ravel() for part in weights if part is not None))
        # If the manifold's bending leaves no minimum, the model goes without it.
        for bending in (gradient, 0 * gradient):
            if (solve := system.solver(x, bending, flat, diagonal.ravel())) is not None:
                break
        else:
            return None
        if self._whitened:
            return lambda _, v: units.expand(solve(units.reduce(v).ravel()).reshape(v.shape))
        return lambda _, v: solve(v.ravel()).reshape(v.shape)
