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
import scipy.sparse

from pymanopt_aradmm._composite.sparse import sparse_jacobian
from pymanopt_aradmm._linalg.assembly import Weights
from pymanopt_aradmm._linalg.costs import CALL, SPARSE
from pymanopt_aradmm._model.equilibration import Units
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._newton.lagrangian import Value
from pymanopt_aradmm._newton.lbfgs import Guess
from pymanopt_aradmm._newton.systems import DenseSystem, SparseSystem
from pymanopt_aradmm._support.arrays import ROUNDING, Array, inner, norm, ratio
from pymanopt_aradmm.terms._base import Bend

# Newton steps take over once a subproblem has cost as much as this many of them.
_STEPS_PER_SUBPROBLEM = 6.0
# Below this multiple of ρ₀ a long subproblem is seldom due to the kinks, so it counts for less,
# unless the model also knows how the manifold bends.
_STIFF, _SOFT_DISCOUNT = 100.0, 15.0
# No subproblem that is shorter than this is worth even the estimate.
_LEAST_AGE = 10
# A model is kept while it misses less than this share of the curvature along a step.
_MISMATCH = 0.25
# The share of the largest curvature of f and of the manifold that stands in for all of it.
_DAMPING = 0.1
# The diagonal is at least this share of the largest curvature, so that Cholesky succeeds.
_LEAST_DIAGONAL = 1e-12
# Where the model has all of the curvature, this share of that damping is tried first.
_BOLD = 0.01
# The blend is the share of reweighted least squares. It starts here, is divided by the length of a
# short step, and by the second number after a full one.
_FIRST_BLEND, _BLEND_FALL = 0.1, 4.0
# The curvature of the map along a step is measured over this share of it.
_NEAR = 0.1
# A step of less than this share of its direction shows that the model is off.
SHORT = 0.5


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
        # The estimate of the slope of h, and the multiple of it that W is made of.
        self._slope: Any = 0.0
        self._lean: Any = 0.0
        self._sigma, self._blend = math.nan, _FIRST_BLEND

    @property
    def is_direct(self) -> bool:
        """Whether the model is factorised, and holds the groups and the bending of the manifold."""
        return (
            self._system is not None and self._system.knows_curvature and self._system.is_reusable
        )

    @property
    def is_iterated(self) -> bool:
        """Whether it holds as much, but conjugate gradients solve it."""
        return self._system is not None and self._system.knows_curvature and not self.is_direct

    def guess(self, here: Value, age: int, stretch: float) -> tuple[Guess | None, bool]:
        """The inverse of the model for the next step, and whether the model is a new one.

        ``stretch`` is the multiple of its direction that the last step took.
        """
        stiff = here.lagrangian.rho >= _STIFF * self._model.certificate.scales.penalty
        evidence = age if stiff or self._model.geometry.has_cells else age / _SOFT_DISCOUNT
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
        # Where the model lacks the manifold's bending, a short step is no sign of a kink.
        stretch = stretch if system.knows_curvature else 1.0
        last, self._last = self._last, (here, bend)
        if last is None:
            self._slope = bend.slope
        else:
            self._follow(*last, here, stretch)
        weights, holds = self._weigh(here, bend), False
        if last is not None and last[0].lagrangian is here.lagrangian and stretch > SHORT:
            holds = self._holds(last[0], here, weights)
        if system.is_reusable and holds:
            return self._guess, False
        self._weights, self._guess = weights, self._invert(here, system, weights)
        return self._guess, not holds

    def bend(self, here: Value, direction: Array) -> Array | None:
        """The second-order correction of a step, at right angles to it, for a curved valley."""
        if self._jacobian is None or self._guess is None:
            return None
        model, point = self._model, here.point
        ahead, behind = (model.geometry.glide(point.x, t * direction) for t in (_NEAR, -_NEAR))
        second = (model.A.at(ahead)[0] + model.A.at(behind)[0] - 2 * point.image) / (2 * _NEAR**2)
        pull = point.pullback(self._weighted(self._weights, second))
        bend = here.free_part(-self._guess(point.x, pull))
        if not norm(bend) < norm(direction):
            return None
        return bend - direction * (inner(bend, direction) / inner(direction, direction))

    def _weighted(self, weights: Weights, v: Array) -> Array:
        diagonal, left, right = weights
        return diagonal * v if left is None else diagonal * v - left * self._sums(right * v)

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
        move = here.point.image - before.point.image
        change = self._weighted(weights, move) - self._weighted(self._weights, move)
        whole = inner(here.point.x - before.point.x, here.gradient - before.gradient)
        return np.abs(move * change).sum() <= _MISMATCH * whole

    def _weigh(self, here: Value, bend: Bend) -> Weights:
        diagonal = np.broadcast_to(bend.share * here.lagrangian.weights, here.y.shape)
        slope = (1 - self._blend) * self._slope
        secant = (1 - bend.share) / (1 - bend.share * self._sums(slope * bend.normal))
        self._lean = lean = secant * slope
        if self._labels is None:
            return Weights(diagonal * (1 - lean * bend.normal))
        if isinstance(self._system, DenseSystem):
            return Weights(diagonal)
        return Weights(diagonal, diagonal * lean, bend.normal)

    def _invert(self, here: Value, system: Any, weights: Weights) -> Guess | None:
        model, lagrangian, x = self._model, here.lagrangian, here.point.x
        scales, units = model.certificate.scales, lagrangian.units
        length, gradient = scales.length(x), here.point.gradient + here.pulled
        least = _LEAST_DIAGONAL * lagrangian.rho * scales.operator_norm**2
        least = max(least, norm(units.reduce(here.gradient)) / length)
        floor = self._sigma if self._sigma < math.inf else scales.curvature
        if not (system.knows_curvature or model.geometry.flat):
            bent = norm(units.reduce(gradient)) / length
            floor = max(_DAMPING * max(bent, scales.lipschitz) - least, 0.0)
        flat = Weights(*(part.ravel() for part in weights if part is not None))
        squares = np.full(x.shape, 1.0 if self._whitened else units.columns**2).ravel()
        # If the manifold's bending leaves no minimum, the model goes without it.
        for bending, share in ((gradient, _BOLD if self.is_direct else 1.0), (0 * gradient, 1.0)):
            diagonal = (floor + share * least) / squares
            if (solve := system.solver(x, bending, flat, diagonal)) is not None:
                break
        else:
            return None
        if self._whitened:
            return lambda _, v: units.expand(solve(units.reduce(v).ravel()).reshape(v.shape))
        return lambda _, v: solve(v.ravel()).reshape(v.shape)
