"""The augmented Lagrangian with y minimised out, which leaves a smooth function of x."""

from __future__ import annotations

import contextlib
import copy
import math
from typing import Any, NamedTuple

import numpy as np

from pymanopt_aradmm._model.bounds import Bound
from pymanopt_aradmm._model.certificate import Yardstick
from pymanopt_aradmm._model.equilibration import Units
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._newton.line_search import wolfe_search
from pymanopt_aradmm._support.arrays import BREAKDOWNS, EPSILON, Array, inner, norm
from pymanopt_aradmm._support.krylov import Operator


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

    Each row's penalty is ρ times its ``share``, in its unit. The rows of a projected bound add
    nothing to the value, and hold no λ. ``reach`` bounds a step, in those units.
    """

    def __init__(
        self,
        model: Model,
        multiplier: Array | None,
        rho: float,
        units: Units = Units(),  # noqa: B008
        share: Any = 1.0,
    ) -> None:
        self.model, self.rho, self.units = model, rho, units
        self.step = units.rows**2 / (rho * share)
        self.shift = None if multiplier is None else multiplier * self.step
        if model.bounds:
            self._fit_to_bounds()
        self.weights = 1 / self.step
        self.reach = math.inf
        self._yardstick: Yardstick | None = None
        self._reviews = 0

    def _fit_to_bounds(self) -> None:
        """A bound holds the entries that a gradient step would carry beyond it (Bertsekas 1982)."""
        model, shape = self.model, self.model.A.codomain.shape
        stable = model.certificate.scales.step(self.rho) * self.units.columns**2
        stable = np.full(model.geometry.tangents.shape, stable)
        self.step = np.full(shape, self.step)
        for bound in model.bounds:
            own = bound.of_vector(stable)
            bound.of_image(self.step)[...] = own if bound.term.separable else own.max()
            if self.shift is not None:
                bound.of_image(self.shift)[...] = 0.0
        if not model.h.separable and len(model.nonsmooth.blocks) == 1:
            self.step = float(self.step.min())

    def stiffened(self, factor: float) -> Lagrangian:
        """With the same λ."""
        other = copy.copy(self)
        other.rho, other.step, other.weights = (
            self.rho * factor,
            self.step / factor,
            self.weights * factor,
        )
        other.shift = None if self.shift is None else self.shift / factor
        return other

    def at(self, point: Point) -> Value:
        return Value(self, point)

    def search(
        self, here: Value, direction: Array, bend: Array | None = None
    ) -> tuple[Array, Value] | None:
        """A good step t · direction + t² · bend, and where it leads; None if there is none."""
        model, geometry, point = self.model, self.model.geometry, here.point

        def step(t: float) -> Array:
            straight = direction if t == 1 else t * direction
            return straight if bend is None else straight + t**2 * bend

        def slope_at(t: float, trial: Value) -> float:
            x, heading = trial.point.x, direction if bend is None else direction + 2 * t * bend
            return geometry.inner(x, trial.gradient, geometry.transport(point.x, x, heading))

        slope = geometry.inner(point.x, here.gradient, direction)
        if not slope < 0:
            return None
        longest = geometry.longest_multiple(point.x, direction)
        if self.reach < math.inf:
            longest = min(longest, self.reach / norm(direction / self.units.columns))
        found = wolfe_search(
            lambda t: Value(self, model.at(geometry.glide(point.x, step(t)))),
            slope_at,
            here.value,
            slope,
            magnitude=here.magnitude(),
            longest=longest,
        )
        if found is None:
            return None
        t, there = found
        return step(t), there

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
            certificate, pulled = self.model.certificate, here.pulled
            self._yardstick = certificate.yardstick(here.point, here.y, here.multiplier, pulled)
        feasibility, gap = self._yardstick.feasibility(here.violation)
        stationarity, slope = self._yardstick.stationarity(self.model, here.point, here.gradient)
        return Progress(stationarity, feasibility, slope, min(gap, 1.0))


class Value:
    """The Lagrangian at a point: its value, the y that attains it, and on demand its gradient.

    Attributes:
        multiplier: λ̄ = λ − ρ(Ax − y), whose negative is a subgradient of h at y. Like ``y`` and
            ``remainder`` it has the entries of a projected bound once the gradient has been taken.
    """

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
        self._faces: list[tuple[Bound, Operator, Array]] = []

    @property
    def pulled(self) -> Array:
        """−A*λ̄, the gradient of the part that comes from h."""
        if self._pulled is None:
            self._pulled = -self.point.pullback(self.multiplier)
            for bound in self.lagrangian.model.bounds:
                self._press(bound, self._pulled)
        return self._pulled

    def _press(self, bound: Bound, pulled: Array) -> None:
        """Give a bound the multiplier with which it resists a gradient step."""
        steps, x = self.lagrangian.step, bound.of_point(self.point.x)
        step = bound.of_image(steps) if np.ndim(steps) else steps
        step = step if bound.term.separable else float(np.min(step))
        gradient = bound.of_vector(self.lagrangian.model.descent(self.point, pulled))
        if not np.isfinite(z := x - step * gradient).all():
            return
        y, remainder = bound.term._split(z, step)
        bound.of_vector(pulled)[...] += remainder / step + bound.of_image(self.multiplier)
        bound.of_image(self.y)[...] = y
        bound.of_image(self.remainder)[...] = remainder
        bound.of_image(self.multiplier)[...] = remainder / -step
        self._faces.append((bound, bound.term.prox_derivative(z, step), y - x))

    @property
    def gradient(self) -> Array:
        """P(∇f − A*λ̄), the Riemannian gradient."""
        if self._gradient is None:
            self._gradient = self.lagrangian.model.descent(self.point, self.pulled)
        return self._gradient

    def _pressed(self) -> list[tuple[Bound, Operator, Array]]:
        """Each bound, the projection along it, and the projected gradient step."""
        if self.lagrangian.model.bounds and self._pulled is None:
            self._pulled = self.pulled
        return self._faces

    def free_part(self, v: Array) -> Array:
        """The tangent part of v, along the bounds that hold."""
        v = self.lagrangian.model.geometry.project(self.point.x, v)
        for bound, along, _ in self._pressed():
            bound.of_vector(v := v.copy())[...] = along(bound.of_vector(v))
        return v

    @property
    def to_bounds(self) -> Any:
        """The step onto the bounds that hold."""
        if not self.lagrangian.model.bounds:
            return 0.0
        step = np.zeros_like(self.gradient)
        for bound, along, gap in self._pressed():
            bound.of_vector(step)[...] = gap - along(gap)
        return step

    @property
    def argument(self) -> Array:
        """What the prox was taken of."""
        shift, image = self.lagrangian.shift, self.point.image
        z = image if shift is None else image - shift
        for bound, _, _ in self._pressed():
            bound.of_image(z := z.copy())[...] = bound.of_image(self.y + self.remainder)
        return z

    @property
    def violation(self) -> Array:
        """Ax − y, and 0 in the rows of a projected bound."""
        shift = self.lagrangian.shift
        violation = self.remainder if shift is None else self.remainder + shift
        for bound, _, _ in self._faces:
            bound.of_image(violation := violation.copy())[...] = 0.0
        return violation

    @property
    def discount(self) -> float:
        """ρ/2 ‖Ax − y‖². By about this much, φ flatters a point at which λ is out of date."""
        violation = self.violation
        return inner(violation * self.lagrangian.weights, violation) / 2

    def magnitude(self) -> float:
        """The size of what was summed to give the value, and of its change as Ax is rounded."""
        point, lagrangian = self.point, self.lagrangian
        size = abs(point.cost) + abs(self.value - point.cost)
        size += abs(inner(self.multiplier, point.image))
        if not lagrangian.model.geometry.has_linear_factor:
            return size + norm(self.pulled) * lagrangian.model.geometry.length(point.x)
        size += inner(np.abs(point.gradient), lagrangian.model.geometry.sizes(point.x))
        if lagrangian.model.plain:
            return size
        scales = lagrangian.model.certificate.scales
        pull = scales.operator_norm * norm(self.multiplier * scales.units.rows)
        return size + pull * scales.length(point.x)
