"""A composite problem as the methods see it during one run."""

from __future__ import annotations

import copy
import math
from typing import Any

from pymanopt_aradmm._composite.problem import CompositeProblem
from pymanopt_aradmm._composite.smooth import Evaluator, Point, require_finite_start
from pymanopt_aradmm._result import KKT, Iterate, Residuals
from pymanopt_aradmm._run.scales import Scales
from pymanopt_aradmm._run.state import State
from pymanopt_aradmm._support.arrays import Array, norm, ratio


class CompositePoint(Point):
    """A point that also knows its image Ax."""

    __slots__ = ("image",)

    def __init__(self, x: Array, model: Model) -> None:
        super().__init__(x, model)
        self.image = model.A.apply(x)


class Model(Evaluator):
    """The geometry, f, h and A on plain arrays, the start, and the certificate.

    Attributes:
        initial_auxiliary: y₀, or None if the user gave none.
        initial_multiplier: λ₀, or None likewise.
    """

    def __init__(
        self, problem: CompositeProblem, tolerance: float, point: Any, y: Any, multiplier: Any
    ) -> None:
        super().__init__(problem._smooth)
        self.tolerance = tolerance
        self.geometry, self.nonsmooth = problem._geometry, problem._nonsmooth
        self.h, self.A = self.nonsmooth.h, self.nonsmooth.A
        if point is None:
            point = problem.manifold.random_point()
        self.start = self.at(self.geometry.admit(point, "initial_point"))
        read = self.nonsmooth.from_user
        self.initial_auxiliary = None if y is None else read(y, "initial_auxiliary")
        self.initial_multiplier = (
            None if multiplier is None else read(multiplier, "initial_multiplier", dual=True)
        )
        self._zero = self.geometry.space.zeros() if self.smooth.is_zero else None
        require_finite_start(self.start.cost, norm(self.start.gradient))
        self.scales = Scales(self)

    def to_user(self, x: Array) -> Any:
        return self.geometry.to_user(x)

    def adopt_gradient(self, x: Array, gradient: Any) -> Array:
        if self._zero is not None:
            return self._zero
        gradient = self.geometry.from_user(gradient)
        return (
            self.geometry.embed(x, self.to_user(gradient)) if self.smooth.riemannian else gradient
        )

    def at(self, x: Array) -> CompositePoint:
        return CompositePoint(x, self)

    def move(self, point: Point, step: Array) -> CompositePoint:
        """The retraction of a tangent step."""
        return CompositePoint(self.geometry.retract(point.x, step), self)

    def longest_step(self, x: Array) -> float:
        """How far a retraction from x can be trusted."""
        return math.inf if self.geometry.flat else self.scales.length(x)

    def descent(self, point: Point, pulled: Array) -> Array:
        """P(∇f + pulled), the Riemannian gradient of f plus a term whose gradient is ``pulled``."""
        gradient = point.gradient
        return self.geometry.project(
            point.x, pulled if gradient is self._zero else gradient + pulled
        )

    def objective(self, point: CompositePoint) -> float:
        return point.cost + self.h._value(point.image)

    def starting_multiplier(self) -> Array:
        given = self.initial_multiplier
        return self.A.codomain.zeros() if given is None else given

    def relative_gap(self, point: CompositePoint, gap: float) -> float:
        """The relative feasibility residual, given ‖Ax − y‖."""
        return ratio(gap, self.scales.image(norm(point.image), self.scales.length(point.x)))

    def initial_state(self) -> State:
        """Iteration 0. A prox makes y and λ consistent, and leaves them alone if they are."""
        y = self.start.image if self.initial_auxiliary is None else self.initial_auxiliary
        multiplier = self.starting_multiplier()
        slope = max(norm(multiplier), self.scales.slope)
        step = (norm(y) or 1.0) / (slope or 1.0)
        y, rest = self.h._split(y - step * multiplier, step)
        estimate = self.relative_gap(self.start, norm(self.start.image - y))
        return State("start", self.start, y, rest / -step, estimate, 0.0)

    def certify(self, state: State) -> KKT:
        """The residuals of a state, from its arrays alone: no method's bookkeeping is trusted."""
        point, multiplier, scales = state.point, state.multiplier, self.scales
        pulled = self.A.adjoint(multiplier)
        stationarity = norm(self.descent(point, -pulled))
        length = scales.length(point.x)
        sizes = norm(point.gradient), norm(pulled), norm(multiplier), length
        force = scales.force(*sizes)
        passes = max(state.estimate, ratio(stationarity, force)) <= self.tolerance
        if passes and scales.localise(point, force):
            force = scales.force(*sizes)

        parts, units = self.nonsmooth.parts, self.nonsmooth.units
        images, ys, multipliers = parts(point.image), parts(state.y), parts(multiplier, dual=True)
        gaps = [norm(image - y) for image, y in zip(images, ys, strict=True)]
        # Each block is held to the tolerance by itself, so that a large one hides no small one.
        feasibility = max(
            ratio(gap, scales.image(norm(image), length, unit))
            for gap, image, unit in zip(gaps, images, units, strict=True)
        )
        distances, subgradient = [0.0], 0.0
        if state.witness is not None:
            witnesses = parts(state.witness, dual=True)
            distances = [
                block.term._distance(ys[i], -multipliers[i], witnesses[i])
                for i, block in enumerate(self.nonsmooth.blocks)
            ]
            subgradient = max(
                ratio(distance, scales.dual(norm(part), force, unit))
                for distance, part, unit in zip(distances, multipliers, units, strict=True)
            )
        return KKT(
            Residuals(ratio(stationarity, force), subgradient, feasibility),
            Residuals(stationarity, math.hypot(*distances), math.hypot(*gaps)),
        )

    def describe(self, state: State, iteration: int) -> Iterate:
        point = state.point
        cost = point.cost + self.h._value_near(point.image, state.y)
        kkt = self.certify(state)
        return Iterate(
            iteration=iteration,
            point=copy.deepcopy(self.to_user(point.x)),
            cost=cost,
            gradient_norm=kkt.absolute.stationarity,
            step_size=state.step_size,
            phase=state.phase,
            auxiliary=self.nonsmooth.to_user(state.y),
            multiplier=self.nonsmooth.to_user(state.multiplier, dual=True),
            kkt=kkt,
        )
