"""The problem's own units, measured at the start, so that no constant has to carry any."""

import functools
import math

from pymanopt_aradmm._run.point import Evaluator, Point
from pymanopt_aradmm._support.arrays import Array, norm, probe_generator

# The first threshold, 1/ρ₀ times the slope of h, is about three typical entries of Ax. So most of
# y starts at zero and entries enter gradually, which is what finds good minima.
_PENALTY_SHARE = 0.3
_POWER_ITERATIONS = 5
# The finite-difference step, relative to the norm of x.
_PROBE_STEP = 1e-5
# A denominator is raised to this share of its natural size. With the default tolerance that asks
# for twelve digits, near the most that rounding leaves.
_FLOOR = 1e-6
# A*λ can cancel to nothing while λ does not, and λ itself is only known to about eleven digits.
_CANCELLATION_FLOOR = 1e-4
# Below this share of its typical size, a quantity at the start says nothing about scale.
_NEGLIGIBLE = 1e-3


class Scales:
    """‖A‖, the Lipschitz constant of ∇f, the slope of h, and floors for the certificate."""

    def __init__(self, model: Evaluator, start: Point) -> None:
        self._model, self._start = model, start
        self.operator_norm = model.A.estimate_norm() or 1.0
        # The floors use the next two only once a method has had them measured, so that a
        # certificate never costs a gradient. Until then they are merely stricter.
        self._curvature = 0.0
        self._reach = norm(start.x)
        if model.geometry.flat:
            centre = model.h._spread(model.A.codomain.zeros())
            self._reach = max(self._reach, centre / self.operator_norm)
        self.slope, self._spread = self._measure_slope()

    @functools.cached_property
    def lipschitz(self) -> float:
        """L, by power iteration on differences of the gradient; 0 if f = 0."""
        model, length = self._model, self._reach or 1.0
        if model.smooth.is_zero:
            return 0.0
        force, largest = norm(self._start.gradient), self._largest_curvature(self._start, length)
        if not model.geometry.flat or largest * length < _FLOOR * force:
            # A bent manifold curves even a linear f. On a flat one this only sets a step length.
            largest = max(largest, force / length)
        if model.geometry.flat and largest:
            self._reach = max(self._reach, force / largest)
        self._curvature = largest
        return largest

    @property
    def penalty(self) -> float:
        """ρ₀ = 0.3 h(Ax₀) / ‖Ax₀‖², with L / ‖A‖² for that quotient if h is a constraint."""
        if self.slope:
            return _PENALTY_SHARE * self.slope / self._spread
        return _PENALTY_SHARE * (self.lipschitz or 1.0) / self.operator_norm**2

    @property
    def balanced_penalty(self) -> float:
        """The ρ at which the penalty is as stiff as both f and h."""
        return max(self.penalty, self.lipschitz / self.operator_norm**2)

    def step(self, rho: float) -> float:
        """The longest stable gradient step on the augmented Lagrangian with penalty ρ."""
        return 1 / (self.lipschitz + rho * self.operator_norm**2)

    def length(self, x: Array) -> float:
        """A unit of length at x, which does not vanish with x."""
        return max(self._model.geometry.length(x), _NEGLIGIBLE * self._reach) or 1.0

    def image(self, image_norm: float, length: float, unit: float = 1.0) -> float:
        """The denominator of feasibility, for a block that was divided by ``unit``."""
        return max(image_norm, _FLOOR * unit * self.operator_norm * length)

    def force(self, gradient: float, pulled: float, multiplier: float, length: float) -> float:
        """The denominator of stationarity, from the norms of ∇f, A*λ and λ."""
        natural = max(self._curvature * length, self.slope * self.operator_norm)
        cancelled = self.operator_norm * multiplier
        return max(gradient, pulled, _FLOOR * natural, _CANCELLATION_FLOOR * cancelled)

    def localise(self, point: Point, force: float) -> bool:
        """If L is what sets this denominator, measure L again here, and say so.

        A far start can have a much larger curvature, which would make the floor too kind.
        """
        length = self.length(point.x)
        if not 0 < force <= _FLOOR * self._curvature * length * (1 + _FLOOR):
            return False
        self._curvature = min(self._curvature, self._largest_curvature(point, length))
        return True

    def dual(self, multiplier: float, force: float, unit: float) -> float:
        """The denominator of the subgradient residual."""
        return max(multiplier, _FLOOR * force / (unit * self.operator_norm))

    def _measure_slope(self) -> tuple[float, float]:
        """h(z) / ‖z‖ and ‖z‖ at the start, or at a random x if h happens to vanish there."""
        h, z = self._model.h, self._start.image
        length = self._reach or 1.0
        value, spread = h._penalty(z), h._spread(z)
        if not value > 0 or spread < _NEGLIGIBLE**2 * self.operator_norm * length:
            x = self._model.geometry.space.sample(probe_generator())
            z = self._model.A.apply(x * (length / norm(x)))
            value, spread = h._penalty(z), h._spread(z)
        return (value / spread, spread) if 0 < value < math.inf and spread else (0.0, 0.0)

    def _largest_curvature(self, start: Point, length: float) -> float:
        model, geometry = self._model, self._model.geometry
        base, step = start.gradient.copy(), _PROBE_STEP * length
        ambient = geometry.space.sample(probe_generator())
        largest = 0.0
        for _ in range(_POWER_ITERATIONS):
            v = geometry.project(start.x, ambient)
            size = norm(v)
            if not size > _FLOOR * norm(ambient):
                break
            ambient = model.move(start, v * (step / size)).gradient - base
            change = norm(ambient)
            if not math.isfinite(change):
                break
            largest = max(largest, change / step)
        return largest
