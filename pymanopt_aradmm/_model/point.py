"""Points of one run. Each evaluates f and the map at most once, and f only on demand."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pymanopt_aradmm._composite.nonsmooth import Nonsmooth
from pymanopt_aradmm._composite.smooth import Smooth, real_number
from pymanopt_aradmm._geometry import Geometry, ProductGeometry
from pymanopt_aradmm._model.bounds import Bound, confined
from pymanopt_aradmm._support.arrays import BREAKDOWNS, ROUNDING, Array, flatten

# Up to this many coordinates, the Hessian is formed as a matrix, from one product for each.
MOST_DENSE = 64


class Evaluator:
    """The geometry, f, h and the map A on plain arrays, with counts of the evaluations.

    Attributes:
        bounds: The constraints that every point is projected on.
        visits: The points so far, and the products with ∇²f. They measure a run's work.
        is_small: Newton steps are exact, and need no preconditioner.
    """

    def __init__(self, geometry: Geometry, smooth: Smooth, nonsmooth: Nonsmooth) -> None:
        self.geometry, self.smooth, self.nonsmooth = geometry, smooth, nonsmooth
        self.h, self.A = nonsmooth.h, nonsmooth.A
        factors = geometry.factors if isinstance(geometry, ProductGeometry) else [geometry]
        self.is_real = not any(factor.space.is_complex for factor in factors)
        self.is_small = geometry.tangents.size <= MOST_DENSE
        self.bounds: list[Bound] = []
        self.cost_evaluations = self.gradient_evaluations = self.visits = 0
        self.zero = geometry.tangents.zeros() if smooth.is_zero else None

    def at(self, x: Array) -> Point:
        return Point(confined(self.bounds, x), self)

    def within(self, x: Array) -> Point:
        """Like ``at``, but it leaves a point inside the bounds as it is, down to the last digit."""
        inside = all(bound.term._allows(bound.of_point(x)) for bound in self.bounds)
        return Point(x, self) if inside else self.at(x)

    def move(self, point: Point, step: Array) -> Point:
        """The retraction of a tangent step."""
        return self.at(self.geometry.retract(point.x, step))

    def allowed(self, x: Array, step: Array) -> Array:
        """The part of a step that the bounds let through."""
        step = step.copy() if self.bounds else step
        for bound in self.bounds:
            part = bound.of_vector(step)
            part -= bound.term._split(bound.of_point(x) + part, 1.0)[1]
        return step

    def descent(self, point: Point, pulled: Array) -> Array:
        """P(∇f + pulled), the Riemannian gradient of f plus a term whose gradient is ``pulled``."""
        gradient = point.gradient
        return self.geometry.project(
            point.x, pulled if gradient is self.zero else gradient + pulled
        )

    def objective(self, point: Point) -> float:
        return point.cost + self.h._value(point.image)


class Point:
    """x, its image under the map, and f. Gradients are lifted to the metric, but not projected."""

    __slots__ = (
        "_cost",
        "_curvature",
        "_evaluator",
        "_finish",
        "_gradient",
        "_raw",
        "image",
        "pull",
        "x",
    )

    def __init__(self, x: Array, evaluator: Evaluator, *, mapped: bool = True) -> None:
        self.x, self._evaluator = x, evaluator
        evaluator.visits += 1
        if mapped:
            self.image, self.pull = evaluator.A.at(x)
        self._cost: float | None = None
        self._finish: Callable[[], Any] | None = None
        self._gradient: Array | None = None
        self._raw: Array | None = None
        self._curvature: Callable[[Any], Any] | None = None

    def pullback(self, v: Array) -> Array:
        """A*v, the gradient of ⟨v, image⟩."""
        return self._evaluator.geometry.lift(self.x, self.pull(v))

    @property
    def cost(self) -> float:
        return self._evaluate_cost() if self._cost is None else self._cost

    @property
    def knows_cost(self) -> bool:
        return self._cost is not None

    @property
    def gradient(self) -> Array:
        if self._gradient is None:
            try:
                self._gradient = self._evaluate_gradient()
            except BREAKDOWNS:
                self._gradient = self._evaluator.geometry.tangents.zeros() + math.nan
            self._evaluator.gradient_evaluations += not self._evaluator.smooth.is_paired
            if self._evaluator.bounds and not np.isfinite(self._gradient).all():
                self._gradient = self._gradient_from_within(self._gradient)
        return self._gradient

    @property
    def euclidean_gradient(self) -> Array:
        """Flattened, and not lifted."""
        gradient, geometry = self.gradient, self._evaluator.geometry
        if geometry.ambient:
            return flatten(gradient)
        return flatten(
            geometry.space.zeros() + gradient.flat[0] if self._raw is None else self._raw
        )

    def _gradient_from_within(self, undefined: Array) -> Array:
        """A root has no slope at a bound of 0. If it rises from there, the bound bears it."""
        evaluator = self._evaluator
        if not math.isfinite(self.cost):
            return undefined
        near = Point(confined(evaluator.bounds, self.x, ROUNDING), evaluator)
        evaluator.gradient_evaluations += not evaluator.smooth.is_paired
        with contextlib.suppress(*BREAKDOWNS):
            gradient = near._evaluate_gradient()
            if near.cost > self.cost:
                return gradient
        return undefined

    def curvature(self, v: Array) -> Array | None:
        """∇²f v, or None if only differences can give it."""
        evaluator = self._evaluator
        smooth, geometry = evaluator.smooth, evaluator.geometry
        if smooth.is_zero:
            return evaluator.zero
        # The libraries disagree on what the Hessian of a function of complex arrays is.
        if smooth.hessian is None or not evaluator.is_real or not geometry.ambient:
            return None
        # A backend may lack a second derivative, and say so in any way.
        with contextlib.suppress(*(BREAKDOWNS if smooth.hessian_by_hand else [Exception])):
            if self._curvature is None:
                evaluator.cost_evaluations += not smooth.hessian_by_hand
                self._curvature = smooth.hessian(geometry.to_user(self.x))
            evaluator.visits += 1
            product = geometry.from_user(self._curvature(geometry.to_user(v.copy())))
            return product if np.isfinite(product).all() else None
        return None

    def _evaluate_cost(self) -> float:
        evaluator = self._evaluator
        smooth, value = evaluator.smooth, 0.0
        evaluator.cost_evaluations += 1
        try:
            if smooth.joint is not None and self._gradient is None:
                evaluator.gradient_evaluations += smooth.is_paired
                value, self._finish = smooth.joint(evaluator.geometry.to_user(self.x))
            elif smooth.cost is not None:
                value = smooth.cost(evaluator.geometry.to_user(self.x))
        except BREAKDOWNS:
            value = math.nan
        self._cost = real_number(value, smooth, evaluator.geometry.manifold)
        return self._cost

    def _evaluate_gradient(self) -> Array:
        evaluator, x = self._evaluator, self.x
        smooth, geometry = evaluator.smooth, evaluator.geometry
        if evaluator.zero is not None:
            return evaluator.zero
        if smooth.gradient is not None and self._finish is None:
            evaluator.gradient_evaluations += smooth.is_paired
            raw = smooth.gradient(geometry.to_user(x))
        else:
            if not math.isfinite(self.cost) or self._finish is None:
                return geometry.tangents.zeros() + math.nan
            raw, self._finish = self._finish(), None
        if smooth.riemannian:
            return geometry.tangents.cast(geometry.embed(x, raw)).copy()
        self._raw = geometry.from_user(raw)
        return geometry.lift(x, self._raw)
