"""The augmented Lagrangian with y minimised out, which leaves a smooth function of x."""

from __future__ import annotations

import contextlib
import math
from typing import NamedTuple

import numpy as np

from pymanopt_aradmm._run.certificate import Yardstick
from pymanopt_aradmm._run.equilibration import Units
from pymanopt_aradmm._run.model import Model
from pymanopt_aradmm._run.point import Point
from pymanopt_aradmm._schedules.quasi_newton.line_search import wolfe_search
from pymanopt_aradmm._support.arrays import BREAKDOWNS, EPSILON, Array, inner, norm


class Progress(NamedTuple):
    """The certificate's relative residuals, and milder forms of both to steer by."""

    stationarity: float
    feasibility: float
    slope: float
    gap: float

    @property
    def residual(self) -> float:
        return max(self.stationarity, self.feasibility)


class Lagrangian:
    """x ↦ f(x) + min_y h(y) + ρ/2 ‖Ax − λ/ρ − y‖², for one λ and one ρ, in the given units.

    ``reach`` bounds a step, in those units.
    """

    def __init__(
        self,
        model: Model,
        multiplier: Array | None,
        rho: float,
        units: Units = Units(),  # noqa: B008
    ) -> None:
        self.model, self.rho, self.units = model, rho, units
        self.weights, self.step = rho / units.rows**2, units.rows**2 / rho
        self.shift = None if multiplier is None else multiplier * self.step
        self.reach = math.inf
        self._yardstick: Yardstick | None = None
        self._reviews = 0

    def at(self, point: Point) -> Value:
        return Value(self, point)

    def search(self, here: Value, direction: Array) -> tuple[Array, Value] | None:
        """A good step along a tangent direction and where it leads; None if there is none."""
        model, geometry, point = self.model, self.model.geometry, here.point

        def slope_at(trial: Value) -> float:
            x = trial.point.x
            return geometry.inner(x, trial.gradient, geometry.transport(point.x, x, direction))

        slope = geometry.inner(point.x, here.gradient, direction)
        if not slope < 0:
            return None
        longest = geometry.longest_multiple(point.x, direction)
        if self.reach < math.inf:
            longest = min(longest, self.reach / norm(direction / self.units.columns))
        found = wolfe_search(
            lambda t: Value(self, model.move(point, direction if t == 1 else t * direction)),
            slope_at,
            here.value,
            slope,
            magnitude=here.magnitude(),
            longest=longest,
        )
        if found is None:
            return None
        t, there = found
        return (direction if t == 1 else t * direction), there

    def escape(self, here: Value, gain: float) -> Value | None:
        """A point that is lower by at least ``gain``, in a direction that the metric hides."""
        path, slope = self.model.geometry.inward(here.point.x, here.gradient)
        noise, best = 10 * EPSILON * here.magnitude(), here
        gain = max(gain, 10 * noise)
        with contextlib.suppress(*BREAKDOWNS):
            for t in 4.0 ** np.arange(1, 30 if slope < 0 else 0):
                trial = self.at(self.model.at(path(t * gain / -slope)))
                if not trial.value <= best.value + noise:
                    break
                best = trial
        return best if best.value <= here.value - gain else None

    def progress(self, here: Value) -> Progress:
        """The denominators change slowly, so they are renewed at calls 1, 4, 16, …"""
        self._reviews += 1
        if self._yardstick is None or math.log(self._reviews, 4).is_integer():
            certificate = self.model.certificate
            self._yardstick = certificate.yardstick(
                here.point, here.y, here.multiplier, here.pulled
            )
        feasibility, gap = self._yardstick.feasibility(here.violation)
        stationarity, slope = self._yardstick.stationarity(self.model, here.point, here.gradient)
        return Progress(stationarity, feasibility, slope, min(gap, 1.0))


class Value:
    """The Lagrangian at a point: its value, the y that attains it, and on demand its gradient.

    Attributes:
        multiplier: λ̄ = λ − ρ(Ax − y), whose negative is a subgradient of h at y.
    """

    __slots__ = (
        "_gradient",
        "_pulled",
        "lagrangian",
        "multiplier",
        "point",
        "remainder",
        "value",
        "y",
    )

    def __init__(self, lagrangian: Lagrangian, point: Point) -> None:
        self.lagrangian, self.point = lagrangian, point
        h, step, shift = lagrangian.model.h, lagrangian.step, lagrangian.shift
        z = point.image if shift is None else point.image - shift
        if lagrangian.model.A.is_linear or np.isfinite(z).all():
            self.y, self.remainder = h._split(z, step)
        else:  # The map is not defined here, and a prox may not take NaN.
            self.y, self.remainder = np.zeros_like(z), z + math.nan
        self.multiplier = self.remainder * -lagrangian.weights
        penalty = h._penalty_at_prox(self.y, self.multiplier)
        self.value = point.cost + penalty - inner(self.multiplier, self.remainder) / 2
        self._pulled: Array | None = None
        self._gradient: Array | None = None

    @property
    def pulled(self) -> Array:
        """−A*λ̄, the gradient of the part that comes from h."""
        if self._pulled is None:
            self._pulled = -self.point.pullback(self.multiplier)
        return self._pulled

    @property
    def gradient(self) -> Array:
        """P(∇f − A*λ̄), the Riemannian gradient."""
        if self._gradient is None:
            self._gradient = self.lagrangian.model.descent(self.point, self.pulled)
        return self._gradient

    @property
    def violation(self) -> Array:
        """Ax − y."""
        shift = self.lagrangian.shift
        return self.remainder if shift is None else self.remainder + shift

    def magnitude(self) -> float:
        """The size of what was summed to give the value, and of its change as Ax is rounded."""
        point, lagrangian = self.point, self.lagrangian
        size = abs(point.cost) + abs(self.value - point.cost)
        if not lagrangian.model.geometry.has_linear_factor:
            return size + norm(self.pulled) * lagrangian.model.geometry.length(point.x)
        size += inner(np.abs(point.gradient), lagrangian.model.geometry.sizes(point.x))
        if lagrangian.model.plain:
            return size
        scales = lagrangian.model.certificate.scales
        pull = scales.operator_norm * norm(self.multiplier * scales.units.rows)
        return size + pull * scales.length(point.x) + abs(inner(self.multiplier, point.image))
