"""Points of one run. Each evaluates f and the map at most once, and only on demand."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pymanopt_aradmm._composite.nonsmooth import Nonsmooth
from pymanopt_aradmm._composite.smooth import Smooth, real_number
from pymanopt_aradmm._geometry import Geometry
from pymanopt_aradmm._model.bounds import Bounds
from pymanopt_aradmm._support.arrays import BREAKDOWNS, ROUNDING, Array, Space, flatten
from pymanopt_aradmm._support.lazy import lazy


class Evaluator:
    """The geometry, f, h and the map A on plain arrays, with counts of the evaluations.

    Attributes:
        bounds: The constraints that every point is projected on, if any.
        is_direct: The image is x, and a move of it is a tangent vector.
        visits: The number of points so far, which measures a run's work.
    """

    def __init__(
        self, geometry: Geometry, smooth: Smooth, nonsmooth: Nonsmooth, bounds: Bounds | None
    ) -> None:
        self.geometry, self.smooth, self.nonsmooth = geometry, smooth, nonsmooth
        self.h, self.A, self.bounds = nonsmooth.h, nonsmooth.A, bounds
        self.is_direct = self.A.is_identity and geometry.ambient
        self.cost_evaluations = self.gradient_evaluations = self.visits = 0

    def confined(self, x: Array, inward: Any = None) -> Array:
        return self.bounds.confined(x, inward) if self.bounds else x

    def at(self, x: Array) -> Point:
        return Point(self.confined(x), self)

    def within(self, x: Array) -> Point:
        """Like ``at``, but it leaves a point inside the bounds as it is, down to the last digit."""
        inside = self.bounds and self.bounds.term._allows(x.take(self.bounds.places))
        return Point(x, self) if inside else self.at(x)

    def move(self, point: Point, step: Array) -> Point:
        """The retraction of a tangent step."""
        return self.at(self.geometry.retract(point.x, step))

    def descent(self, point: Point, pulled: Array) -> Array:
        """P(∇f + pulled), the Riemannian gradient of f plus a term whose gradient is ``pulled``."""
        return self.geometry.project(point.x, point.gradient + pulled)

    def objective(self, point: Point) -> float:
        return point.cost + self.h._value(point.image)

    def cost_size(self, point: Point, y: Array) -> float:
        """|f(x)| + |h(y)|, without the constraints."""
        return abs(point.cost) + abs(self.h._penalty(y))


class Point:
    """x, its image under the map, and f. Gradients are lifted to the metric, but not projected.

    Args:
        anchor: The point from which this one is a difference away. If the user gave a Hessian,
            the gradient here comes from its product with that difference.
    """

    def __init__(self, x: Array, evaluator: Evaluator, *, anchor: Point | None = None) -> None:
        self.x, self._evaluator, self._anchor = x, evaluator, anchor
        evaluator.visits += 1
        self._finish: Callable[[], Any] | None = None  # Gives the gradient from the cost's pass.

    @lazy
    def _mapped(self) -> tuple[Array, Callable[[Array], Array]]:
        return self._evaluator.A.at(self.x)

    @lazy
    def image(self) -> Array:
        """A difference of images needs no pullback, and the value alone may be far cheaper."""
        is_traced = self._anchor is None or "_mapped" in vars(self)
        return self._mapped[0] if is_traced else self._evaluator.A.apply(self.x)

    def pullback(self, v: Array) -> Array:
        """A*v, the gradient of ⟨v, image⟩."""
        return self._evaluator.geometry.lift(self.x, self._mapped[1](v))

    def flat_pullback(self, u: Array) -> Array:
        """Likewise between flattened arrays, and not lifted."""
        return flatten(self._mapped[1](Space.of(self.image).unflatten(u)))

    @property
    def knows_cost(self) -> bool:
        return "cost" in vars(self)

    @lazy
    def cost(self) -> float:
        evaluator = self._evaluator
        smooth = evaluator.smooth
        evaluator.cost_evaluations += 1
        try:
            if smooth.joint is not None and "_derivative" not in vars(self):
                if smooth.is_paired:
                    evaluator.gradient_evaluations += 1
                value, self._finish = smooth.joint(evaluator.geometry.to_user(self.x))
            else:
                value = smooth.cost(evaluator.geometry.to_user(self.x)) if smooth.cost else 0.0
        except BREAKDOWNS:
            return math.nan
        return real_number(value, smooth, evaluator.geometry.manifold)

    @lazy
    def gradient(self) -> Array:
        geometry = self._evaluator.geometry
        if self._evaluator.smooth.riemannian:
            return self._derivative
        try:
            return geometry.lift(self.x, self._derivative)
        except BREAKDOWNS:
            return geometry.tangents.zeros() + math.nan

    @property
    def euclidean_gradient(self) -> Array:
        """Flattened, and not lifted."""
        return flatten(self._derivative)

    @lazy
    def _derivative(self) -> Array:
        """A root has no slope at a bound of 0. If it rises from there, the bound bears it."""
        found = self._differentiate()
        if self._evaluator.bounds and not np.isfinite(found).all():
            near = Point(self._evaluator.confined(self.x, ROUNDING), self._evaluator)
            if near.cost > self.cost:
                return near._differentiate()
        return found

    def _differentiate(self) -> Array:
        """The user's gradient as an array, which is NaN where there is none."""
        smooth, geometry = self._evaluator.smooth, self._evaluator.geometry
        space = geometry.tangents if smooth.riemannian else geometry.space
        try:
            if self._anchor and smooth.hessian:
                pair = map(geometry.to_user, (self._anchor.x, self.x - self._anchor.x))
                return self._anchor._derivative + geometry.from_user(smooth.hessian(*pair))
            comes_with_cost = smooth.is_paired and (self._finish or not smooth.gradient)
            if not comes_with_cost:
                self._evaluator.gradient_evaluations += 1
            if smooth.is_zero:
                return space.zeros()
            found = self._ask()
            if smooth.riemannian:
                return space.cast(geometry.embed(self.x, found)).copy()
            return geometry.from_user(found)
        except BREAKDOWNS:
            return space.zeros() + math.nan

    def _ask(self) -> Any:
        if self._evaluator.smooth.gradient is not None and self._finish is None:
            return self._evaluator.smooth.gradient(self._evaluator.geometry.to_user(self.x))
        if not math.isfinite(self.cost) or self._finish is None:
            raise FloatingPointError
        finish, self._finish = self._finish, None  # It holds the whole trace.
        return finish()
