"""The problem's own sizes, measured at one point, so that no constant has to carry any."""

from __future__ import annotations

import math

import numpy as np

from pymanopt_aradmm._model.equilibration import Units, equilibrate, slope_and_spread
from pymanopt_aradmm._model.gauge import Gauge
from pymanopt_aradmm._model.jacobian import PROBE_STEP, Jacobian, gradient_change
from pymanopt_aradmm._model.point import Evaluator, Point
from pymanopt_aradmm._support.arrays import (
    ROUNDING,
    Array,
    filled,
    norm,
    probe_generator,
    typical,
    winsorised,
)
from pymanopt_aradmm._support.krylov import largest_eigenvalue
from pymanopt_aradmm._support.lazy import lazy

# The first threshold, 1/ρ₀ times the slope of h, is about three typical entries of Ax. So most of
# y starts at zero and entries enter gradually, which is what finds good minima.
_PENALTY_SHARE = 0.3
# Below this share of its natural size, a quantity says nothing about scale.
_NEGLIGIBLE = 1e-6
# Where x vanishes, this share of the distance that it had to travel stands in for its size.
LEAST_LENGTH = 1e-3
# Measurements hold until x has moved by this share of its size.
_NEARBY = 0.1


class Scales:
    """‖A‖, the curvature of f, the slope of h and the length of x. They never change.

    Args:
        units: In which they are all measured. None has the problem equilibrated.
        earlier: The last measurement of this run, if there was one.

    Attributes:
        reach: How far x may have to travel from the start.
    """

    def __init__(
        self, model: Evaluator, point: Point, units: Units | None, earlier: Scales | None = None
    ) -> None:
        self._model, self._geometry, self.point = model, model.geometry, point
        own = model.geometry.sizes(point.x)
        # What rounding has left of a zero is no size.
        sizes = (
            earlier.sizes(point.x)
            if earlier
            else filled(np.where(own > ROUNDING * own.max(), own, 0.0))
        )
        self._jacobian = Jacobian(model, point, sizes)
        self.units = units or equilibrate(model, point, self._jacobian, sizes)
        self.rows, self.columns = self.units
        self.as_given = isinstance(self.rows, float) and isinstance(self.columns, float)
        self._size = self._norm(point.x) or norm(sizes / self.columns)
        self.operator_norm = self._operator_norm() or 1.0
        self._even = np.broadcast_to(own.size**-0.5 * self.columns, own.shape)
        # No coordinate's share of the reach may grow because the unit of another has changed.
        self._extent: Array = earlier._extent if earlier else (self._reach() or 1.0) * self._even
        self.reach = float(np.min(self._extent / self._even))
        self.slope, self._spread = self._slope()

    @lazy
    def curvature(self) -> float:
        """The largest curvature of f, from differences of the gradient."""
        step = PROBE_STEP * self._size

        def product(v: Array) -> Array:
            v = self._geometry.project(self.point.x, v)
            v = v * self.columns * (step / (norm(v) or 1.0))
            return gradient_change(self._model, self.point, v) * (self.columns / step)

        return largest_eigenvalue(product, self._geometry.tangents, is_dear=True)

    @lazy
    def lipschitz(self) -> float:
        """L. A bent manifold curves even a linear f."""
        bending = norm(self.point.gradient * self.columns) / max(self._size, self.reach)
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
        """The length of x, which does not vanish with x."""
        return max(self._norm(x), LEAST_LENGTH * self.reach)

    def sizes(self, x: Array) -> Array:
        """Each coordinate's share of that length, in the user's units, or its own size if more.

        A unit is only a guess, so it can make a coordinate smaller than its like, but not larger.
        """
        own = self._geometry.sizes(x)
        shares = (self.length(x) if own.any() else self.reach) * self._even
        like = max(norm(own) / math.sqrt(own.size), LEAST_LENGTH * typical(self._extent))
        return np.maximum(own, np.minimum(shares, like if own.any() else typical(shares)))

    def gauge(self, point: Point) -> Gauge:
        """At a point where these scales hold."""
        return Gauge(
            point.gradient,
            point.image,
            own=self._geometry.sizes(point.x),
            sizes=self.sizes(point.x),
            rows=lambda sizes: np.sqrt(self._jacobian.rows(sizes**2)),
            curved=self.curvature * self.length(point.x) ** 2,
        )

    def hold_at(self, point: Point) -> bool:
        """Whether a point is near enough to the one at which all this was measured."""
        if not self._geometry.ambient:  # The units are those of tangent vectors, not of points.
            return norm(point.x - self.point.x) <= _NEARBY * norm(point.x)
        return norm((point.x - self.point.x) / self.columns) <= _NEARBY * self.length(point.x)

    def _norm(self, x: Array) -> float:
        if isinstance(self.columns, float):
            return self._geometry.length(x)
        return norm(self._geometry.sizes(x) / self.columns)

    def _operator_norm(self) -> float:
        def product(v: Array) -> Array:
            image = self._jacobian.push(v * self.columns)
            return self.point.pullback(image / self.rows**2) * self.columns

        is_one = self._model.is_direct and self.as_given
        return 1.0 if is_one else math.sqrt(largest_eigenvalue(product, self._geometry.tangents))

    def _reach(self) -> float:
        """The size of x, or the way to the kinks of h, to its domain, or to the least of f."""
        h, z = self._model.h, self.point.image
        if not self._geometry.has_linear_factor:
            return self._size
        away = np.abs(z - h._centre(z) if h._allows(z) else h._violation(z))
        pull = np.abs(self.point.gradient * self.columns) / (self.curvature or math.inf)
        own = self._geometry.sizes(self.point.x) / self.columns
        return max(map(norm, map(winsorised, (own, away / self.rows / self.operator_norm, pull))))

    def _slope(self) -> tuple[float, float]:
        """h(z) / ‖z‖ and ‖z‖ here, or at a random z if h happens to vanish here."""
        z, length = self.point.image, max(self._size, self.reach)
        possible, centre = self.operator_norm * length, self._model.h._centre(z)
        slope, spread = slope_and_spread(self._model.h, z, self.rows, possible)
        # Beside an offset, a spread is real down to the last few digits.
        if spread >= (ROUNDING if np.any(centre) else _NEGLIGIBLE) * possible:
            return slope, spread
        v = self._geometry.tangents.sample(probe_generator())
        z = centre + self._jacobian.push(v * self.columns * (length / norm(v)))
        return slope_and_spread(self._model.h, z, self.rows, possible)
