"""A plain ``pymanopt.Problem`` during one run, in Pymanopt's own points and tangent vectors."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import pymanopt
from pymanopt.manifolds import Product

from pymanopt_aradmm._composite.smooth import Evaluator, Point, Smooth, require_finite_start
from pymanopt_aradmm._geometry.catalogue import longest_step
from pymanopt_aradmm._geometry.starts import admit
from pymanopt_aradmm._result import Iterate
from pymanopt_aradmm._run.state import State
from pymanopt_aradmm._support import pymanopt_internals
from pymanopt_aradmm._support.arrays import ratio


class PlainModel(Evaluator):
    """Any manifold, with any metric. The gradient of a point is the Riemannian one."""

    def __init__(self, problem: pymanopt.Problem, tolerance: float, point: Any) -> None:
        super().__init__(Smooth.of(problem))
        self.tolerance, self.manifold = tolerance, problem.manifold
        self._preconditioner = problem.preconditioner
        if point is None:
            point = self.manifold.random_point()
        else:
            point = admit(self.manifold, point, "initial_point")
        self.start = Point(point, self)
        # Only Pymanopt's own list class adds and scales a product's tangent vectors.
        is_product = isinstance(self.manifold, Product)
        self._tangent = type(self.manifold.zero_vector(point)) if is_product else None
        require_finite_start(self.start.cost, self.gradient_norm(self.start))

    def _by_factor(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if self._tangent is None:
            return function(self.manifold, *arguments)
        return self._tangent(map(function, self.manifold.manifolds, *arguments))

    def adopt_gradient(self, x: Any, gradient: Any) -> Any:
        def adopt(manifold: Any, x: Any, gradient: Any) -> Any:
            if isinstance(x, np.ndarray):
                gradient = np.array(gradient)
                if gradient.shape != x.shape and not self.smooth.riemannian:
                    raise ValueError(
                        f"The gradient has shape {gradient.shape}, but points have shape "
                        f"{x.shape}. Return an array of the point's shape."
                    )
            elif self.smooth.riemannian and isinstance(gradient, list | tuple):
                zero = manifold.zero_vector(x)
                gradient = getattr(zero, "_make", type(zero))(gradient)
            if self.smooth.riemannian:
                return gradient
            return pymanopt_internals.riemannian_gradient(manifold, x, gradient)

        return self._by_factor(adopt, x, gradient)

    def longest_multiple(self, point: Point, direction: Any) -> float:
        """How many times ``direction`` a step may be.

        On a compact manifold a retraction saturates, and where the metric blows up at the boundary
        a long step lands so near it that every gradient looks small.
        """
        triples = [(self.manifold, point.x, direction)]
        if self._tangent is not None:
            triples = list(zip(self.manifold.manifolds, point.x, direction, strict=True))
        return min(ratio(longest_step(m, x), float(m.norm(x, v))) for m, x, v in triples)

    def move(self, point: Point, step: Any) -> Point:
        return Point(self.manifold.retraction(point.x, step), self)

    def transport(self, source: Point, target: Point, vector: Any) -> Any:
        return self._by_factor(pymanopt_internals.transport, source.x, target.x, vector)

    def precondition(self, point: Point, vector: Any) -> Any:
        result = self._preconditioner(point.x, vector)
        return result if self._tangent is None else self._tangent(result)

    def inner(self, point: Point, a: Any, b: Any) -> float:
        return float(np.real(self.manifold.inner_product(point.x, a, b)))

    def gradient_norm(self, point: Point) -> float:
        return float(np.real(self.manifold.norm(point.x, point.gradient)))

    def initial_state(self) -> State:
        return State("start", self.start, None, None, self.gradient_norm(self.start), 0.0)

    def describe(self, state: State, iteration: int) -> Iterate:
        return Iterate(
            iteration=iteration,
            point=copy.deepcopy(state.point.x),
            cost=state.point.cost,
            gradient_norm=state.estimate,
            step_size=state.step_size,
            phase=state.phase,
        )
