"""The derivatives of f, and of one term's map. Each finds its own pattern and renews itself."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pymanopt_aradmm._composite.stack import Block
from pymanopt_aradmm._maps.differences import AFFINE, Differences, Kept, Sparsity, Stencil
from pymanopt_aradmm._model.jacobian import DIFFERENCE, PROBE_STEP, WIDE_STEP
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._newton.stencils import Stencils
from pymanopt_aradmm._support.arrays import Array, flatten, probe_generator
from pymanopt_aradmm._support.lazy import lazy

# A pullback at a new point costs about so many plain values of a map.
_PULLBACK = 4


class CostHessian:
    """∇²f, from differences of the gradient."""

    def __init__(self, model: Model, stencils: Stencils) -> None:
        self._model, self._stencils, self.kept = model, stencils, Kept()
        self._sparsity = model.nonsmooth.sparsity.setdefault("cost", Sparsity())

    def _near(self, point: Point, share: float) -> Differences:
        model, stencil = self._model, self._stencils.at(point, share)

        def gradient(flat: Array) -> Array:
            x = model.geometry.space.unflatten(flat)
            if model.smooth.riemannian:  # It is defined on the manifold alone.
                x = model.confined(model.geometry.advance(point.x, x - point.x))
            return Point(x, model, anchor=point).euclidean_gradient

        known = point.euclidean_gradient if stencil.is_at(point.x) else None
        return stencil.differences(gradient, known)

    @lazy
    def is_constant(self) -> bool:
        """Whether the gradient changes in proportion to a move."""
        return self._near(self._model.start, WIDE_STEP).is_proportional()

    def evaluations(self, point: Point, most: float) -> float:
        shape = (flatten(point.x).size,) * 2
        found = self._sparsity.find(lambda: self._near(point, WIDE_STEP), shape, most)
        return self._sparsity.pattern.evaluations if found else math.inf

    def hessian(self, point: Point, u: Array, accuracy: float) -> Any:
        """If it is constant, wide differences lose nothing, and keep more digits."""
        near = self._near(point, WIDE_STEP if self.is_constant else PROBE_STEP)
        return self.kept.renew(
            near,
            accuracy,
            lambda: near.symmetric(self._sparsity.pattern),
            lambda: self._sparsity.widen(near),
        )


class MapDerivatives:
    """One term's map, in the unit in which the model stacks it."""

    def __init__(
        self, model: Model, stencils: Stencils, block: Block, rows: Any, unit: float, given: Any
    ) -> None:
        self._model, self._stencils, self._map, self._unit = model, stencils, block.map, unit
        self._slice, self._columns, self._given = rows, block.columns, given
        self._shape = self._map.codomain.size, flatten(model.start.x).size
        self._rows, known = block.map.rows, model.nonsmooth.sparsity
        self._first = known.setdefault((id(block), 1), Sparsity())
        self._second = known.setdefault((id(block), 2), Sparsity())
        self._jacobian, self._hessian = Kept(), Kept()
        self.entries = self._rows.width * self._shape[0] if self._rows else 0
        self.is_given = self._rows is not None or self._given is not None

    def _source(self, x: Array) -> Array:
        if not self._map.is_linear:
            self._model.cost_evaluations += 1
        return self._map.domain.unflatten(x[self._columns])

    def _value(self, x: Array) -> Array:
        return flatten(self._map.apply(self._source(x))) / self._unit

    def _pullback(self, x: Array, u: Array) -> Array:
        gradient, pull = np.zeros(self._shape[1]), self._map.at(self._source(x))[1]
        gradient[self._columns] = flatten(pull(self._map.codomain.unflatten(u / self._unit)))
        return gradient

    def _values(self, point: Point, share: float) -> Differences:
        if self._map.is_linear:
            steps = self._stencils.sizes(point)
            return Stencil(0 * steps, steps, lambda x: x).differences(self._value)
        stencil = self._stencils.at(point, share)
        known = flatten(point.image)[self._slice] if stencil.is_at(point.x) else None
        return stencil.differences(self._value, known)

    def _pulled(self, point: Point, u: Array) -> Array:
        """From the pass that the point has made already."""
        self._model.check_budgets()
        whole = np.zeros(flatten(point.image).size)
        whole[self._slice] = u
        return point.flat_pullback(whole).copy()

    def _gradients(self, point: Point, u: Array, share: float) -> Differences:
        """Of ⟨u, F⟩."""
        stencil = self._stencils.at(point, share)
        level = self._pulled(point, u) if stencil.is_at(point.x) else None
        return stencil.differences(lambda x: self._pullback(x, u), level)

    def _finds_second_pattern(self, point: Point, most: float) -> bool:
        """That of the Hessian of ⟨u, F⟩ for a random u, if it costs at most so many pullbacks."""
        u = probe_generator().uniform(0.5, 1, self._shape[0])
        return self._second.find(
            lambda: self._gradients(point, u, WIDE_STEP), self._shape[1:] * 2, most
        )

    @property
    def _pairs(self) -> float:
        """The values that give the Hessian by pairs of colours; infinite if pullbacks cost less.

        Adding up a pair's entries costs about as much again as its value.
        """
        pattern = self._first.pattern
        pairs = pattern.count * (pattern.count + 1) / 2 + pattern.count
        return (
            pairs if 2 * pairs <= _PULLBACK * pattern.reach and not len(pattern.long) else math.inf
        )

    @lazy
    def is_constant(self) -> bool:
        return self._map.is_linear or self._values(self._model.start, WIDE_STEP).is_proportional()

    def evaluations(self, point: Point, most: float) -> float:
        """In gradients."""
        if self.is_given:
            return 0.0 if self._rows is None else self._rows.width / _PULLBACK
        if not self._first.find(
            lambda: self._values(point, WIDE_STEP), self._shape, _PULLBACK * most
        ):
            return math.inf
        first = self._first.pattern
        self.entries = first.short.nnz if 2 * first.count < self._shape[1] else 0
        values = len(first.long) / 2 + first.count / _PULLBACK
        if self.is_constant:
            return values
        if self._pairs < math.inf:
            return values + self._pairs / _PULLBACK
        found = self._finds_second_pattern(point, most)
        return values + self._second.pattern.evaluations if found else math.inf

    def jacobian(self, point: Point) -> Any:
        if self.is_given:
            return self._given if self._rows is None else self._rows.jacobian(point.x)
        # Stiff rows magnify the error that a bend leaves in a difference. Otherwise digits count.
        near = self._values(point, PROBE_STEP if self.is_constant else DIFFERENCE)

        def form() -> Any:
            pattern = self._first.pattern
            long = [self._pulled(point, np.eye(1, self._shape[0], i)[0]) for i in pattern.long]
            return pattern.jacobian(near.by_colour(pattern), near.steps, np.array(long))

        if self._jacobian.renew(near, AFFINE, form, lambda: self._first.widen(near)) is None:
            self._jacobian.matrix = form()
        return self._jacobian.matrix

    def hessian(self, point: Point, u: Array, accuracy: float) -> Any:
        if self._map.is_linear or not u[self._slice].any():
            return None
        u = u[self._slice]
        near = self._gradients(point, u, PROBE_STEP)

        def form() -> Any:
            if self._rows is not None:
                half = self._rows.hessian(point.x, u, near.steps) / 2
                return half + half.T
            if self._pairs < math.inf:
                return self._values(point, PROBE_STEP).of_pairs(self._first.pattern, u)
            found = self._finds_second_pattern(point, math.inf)
            return near.symmetric(self._second.pattern) if found else None

        return self._hessian.renew(near, accuracy, form, lambda: self._second.widen(near))
