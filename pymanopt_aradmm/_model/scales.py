"""The problem's own sizes, measured at one point, so that no constant has to carry any."""

import functools
import math

import numpy as np

from pymanopt_aradmm._model.equilibration import Units, slope_and_spread
from pymanopt_aradmm._model.jacobian import PROBE_STEP, Jacobian, gradient_change
from pymanopt_aradmm._model.point import Evaluator, Point
from pymanopt_aradmm._support.arrays import Array, norm, probe_generator, winsorised

# The first threshold, 1/ρ₀ times the slope of h, is about three typical entries of Ax. So most of
# y starts at zero and entries enter gradually, which is what finds good minima.
_PENALTY_SHARE = 0.3
# Step sizes tolerate norms that are a quarter too low; this many iterations do better.
_POWER_ITERATIONS = 5
# For ∇f each costs a gradient, so they end from the third on, once the estimate rises by less.
_LEAST_RISE = 1.2
# Below this share of its natural size, a quantity says nothing about scale.
_NEGLIGIBLE = 1e-6
# Where x vanishes, this share of the distance that it had to travel stands in for its size.
_LEAST_LENGTH = 1e-3
# Measurements hold until x, or its image, has moved by this share of its size.
_NEARBY = 0.1
# A prox with so short a step only projects on the domain of h.
_NO_STEP = 1e-30


class Scales:
    """‖A‖, the Lipschitz constant of ∇f and the slope of h, in the given units.

    ``extent`` is the first measurement's, if this is a later one.
    """

    def __init__(
        self,
        model: Evaluator,
        point: Point,
        jacobian: Jacobian,
        units: Units,
        extent: Array | None = None,
    ) -> None:
        self._model, self.point, self.jacobian, self.units = model, point, jacobian, units
        self.operator_norm = self._measure_operator_norm() or 1.0
        self._size = self.reach = self._norm(point.x)
        if extent is not None:
            # No coordinate's extent may grow because the unit of another has changed.
            self.reach = math.sqrt(extent.size) * float(np.min(extent / units.columns))
        elif model.geometry.has_linear_factor:
            z = point.image
            away = np.abs(z - model.h._centre(z)) if model.h._allows(z) else self._violation(z)
            size = norm(winsorised(model.geometry.sizes(point.x) / units.columns))
            self.reach = max(size, norm(winsorised(away / units.rows)) / self.operator_norm)
            if self.curvature:
                pull = norm(winsorised(np.abs(units.reduce(point.gradient))))
                self.reach = max(self.reach, pull / self.curvature)
        self.reach = self.reach or 1.0
        shape = model.geometry.tangents.shape
        self.extent = np.full(shape, self.reach / math.sqrt(math.prod(shape))) * units.columns
        self.slope, self._spread = self._measure_slope()

    @functools.cached_property
    def curvature(self) -> float:
        """The largest curvature of f, by power iteration on differences of the gradient."""
        model, point, units = self._model, self.point, self.units
        if model.smooth.is_zero:
            return 0.0
        length, largest = self._size or self.reach or 1.0, 0.0
        v = model.geometry.tangents.sample(probe_generator())
        for k in range(_POWER_ITERATIONS):
            tangent = model.geometry.project(point.x, v)
            if not (size := norm(tangent)) > _NEGLIGIBLE * norm(v):
                break
            step = units.expand(tangent * (PROBE_STEP * length / size))
            v = units.reduce(gradient_change(model, point, step))
            before, largest = largest, max(largest, norm(v) / (PROBE_STEP * length))
            if k >= 2 and largest < _LEAST_RISE * before:
                break
        return largest

    @functools.cached_property
    def lipschitz(self) -> float:
        """L. A bent manifold curves even a linear f; on a flat one that only sets a step length."""
        bending = norm(self.units.reduce(self.point.gradient)) / max(self._size, self.reach)
        if self._model.geometry.flat and self.curvature > _NEGLIGIBLE * bending:
            return self.curvature
        return max(self.curvature, bending)

    @property
    def penalty(self) -> float:
        """ρ₀ = 0.3 h(Ax₀) / ‖Ax₀‖², with L / ‖A‖² for that quotient if h is a constraint."""
        if self.slope:
            return _PENALTY_SHARE * self.slope / self._spread
        return _PENALTY_SHARE * (self.lipschitz or 1.0) / self.operator_norm**2

    @property
    def stiffness(self) -> float:
        """The ρ at which the penalty is as stiff as f. Below it, a concave f pulls x from y."""
        return self.lipschitz / self.operator_norm**2

    @property
    def balanced_penalty(self) -> float:
        """The ρ at which the penalty is as stiff as both f and h."""
        return max(self.penalty, self.stiffness)

    def step(self, rho: float) -> float:
        """The longest stable gradient step on the augmented Lagrangian with penalty ρ."""
        return 1 / (self.lipschitz + rho * self.operator_norm**2)

    def length(self, x: Array) -> float:
        """A unit of length at x, which does not vanish with x."""
        return max(self._norm(x), _LEAST_LENGTH * self.reach)

    def sizes(self, x: Array) -> Array:
        """Likewise for each coordinate, in the user's units."""
        return np.maximum(self._model.geometry.sizes(x), _LEAST_LENGTH * self.extent)

    def hold_at(self, point: Point) -> bool:
        """Whether a point is near enough to the one at which all this was measured."""
        before, columns = self.point, self.units.columns
        if self._model.geometry.ambient:
            return norm((point.x - before.x) / columns) <= _NEARBY * self.length(point.x)
        moved, rows = point.image - before.image, self.units.rows
        near = norm(point.x - before.x) <= _NEARBY * norm(point.x)
        return near and norm(moved / rows) <= _NEARBY * self.operator_norm * self.length(point.x)

    def _norm(self, x: Array) -> float:
        geometry, columns = self._model.geometry, self.units.columns
        return (
            geometry.length(x) if isinstance(columns, float) else norm(geometry.sizes(x) / columns)
        )

    def _violation(self, z: Array) -> Array:
        rest = np.abs(self._model.h._split(z, _NO_STEP)[1])
        return rest * (rest > math.sqrt(_NO_STEP) * rest.max())

    def _measure_operator_norm(self) -> float:
        model, units = self._model, self.units
        if model.A.is_identity and model.geometry.ambient and units.as_given:
            return 1.0
        v, size = model.geometry.tangents.sample(probe_generator()), 0.0
        for _ in range(_POWER_ITERATIONS + 1 if model.A.is_linear else 2):
            image = self.jacobian.push(units.expand(v / norm(v))) / units.rows
            if not (length := norm(image)):
                break
            v = units.reduce(self.point.pullback(image / (length * units.rows)))
            if not 0 < (found := norm(v)) < math.inf:
                break
            size = found
        return size

    def _measure_slope(self) -> tuple[float, float]:
        """h(z) / ‖z‖ and ‖z‖ here, or at a random z if h happens to vanish here."""
        model, units, z = self._model, self.units, self.point.image
        length = max(self._size, self.reach)
        if not model.A.is_linear:  # A wild entry that no move of x could undo is a false datum.
            away = np.abs(z - (centre := model.h._centre(z))) / units.rows
            z = np.where(
                away > np.maximum(winsorised(away), self.operator_norm * length), centre, z
            )
        slope, spread = slope_and_spread(model.h, z, units.rows)
        # Beside an offset, a spread is real down to the last few digits.
        least = _NEGLIGIBLE ** (2 if np.any(model.h._centre(z)) else 1)
        if spread < least * self.operator_norm * length:
            v = model.geometry.tangents.sample(probe_generator())
            z = model.h._centre(z) + self.jacobian.push(units.expand(v * (length / norm(v))))
            slope, spread = slope_and_spread(model.h, z, units.rows)
        return slope, spread
