"""The Hessian of the augmented Lagrangian φ, on which both the Newton steps and the verdict rest.

    H = Hess(f − ⟨λ, F⟩) + JᵀWJ,    J = DF(x),    W = ρ (I − D prox).

It acts on the directions that no projected bound holds. Lengths are counted in ``Model.spans``, so
that a step of length 1 changes x by about its own size.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from pymanopt_aradmm._model.jacobian import changes, signs
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._newton.lagrangian import Value
from pymanopt_aradmm._support.arrays import (
    Array,
    norm,
    probe_generator,
    ratio,
)
from pymanopt_aradmm._support.krylov import Operator, least_curved, truncated_cg

# The verdict gives no Krylov solve on a large H more products than this. Steps start from it.
MOST_PRODUCTS = 100
# Differences are taken over this share of x, where rounding and bending each leave seven digits.
DIFFERENCE = 1e-7
# A Newton step gains little from a smaller relative residual than this.
FORCING = 0.05


class Hessian:
    """H as an operator. Nothing of size n × n is formed.

    ``products`` bounds the work of each question. ``guess`` is a rough inverse of H.
    """

    is_exact = False

    def __init__(self, here: Value, products: int, guess: Operator | None = None) -> None:
        self.here, self.products, self._model = here, products, here.lagrangian.model
        units = here.lagrangian.units
        self._guess = guess or (lambda v: units.expand(units.reduce(v)))
        self._prox = self._model.h.prox_derivative(here.argument, here.lagrangian.step)
        spans = self._model.spans(here.point.x)
        self._sizes = self._model.sizes(here.point.x, spans)
        self._difference, self.calls = DIFFERENCE, 0
        if not self._model.A.is_linear and (width := norm(here.remainder / units.rows)):
            # A map may bend within the width λ/ρ of the envelope, as eigenvalues that meet do.
            scales = self._model.certificate.scales
            width /= scales.operator_norm * scales.length(here.point.x)
            self._difference *= min(max(width / (100 * DIFFERENCE), 0.01), 1.0)
        self._step: tuple[float, Array] | None = None
        self.spans = spans * math.sqrt(spans.size)

    def __call__(self, v: Array) -> Array:
        self.calls += 1
        bent, pushed = self._derivatives(v)
        if not self._model.plain:
            bent = bent + self.here.point.pullback(self._weighted(pushed))
        return self.here.free_part(bent)

    def _weighted(self, u: Array) -> Array:
        return self.here.lagrangian.weights * (u - self._prox(u))

    def _derivatives(self, v: Array) -> tuple[Array, Array]:
        """Hess(f − ⟨λ, F⟩) v, up to a normal part, and Jv."""
        model, point, multiplier = self._model, self.here.point, self.here.multiplier
        # A stopped gradient or a custom rule makes a backend's Hessian wrong, and nothing tests it.
        geometry, exact = model.geometry, None
        if model.smooth.hessian_by_hand or model.smooth.is_zero:
            exact = point.curvature(v)
        linear = model.A.is_linear and geometry.ambient
        if exact is not None and linear and geometry.flat:
            return exact, model.A.at(v)[0]

        def gradient(near: Point) -> Array:
            """Of f − ⟨λ, F⟩. Where the curvature of f is known, only the rest may change."""
            if near is point and geometry.ambient and (linear or not model.bounds):
                return self.here.gradient
            pulled = self.here.pulled if linear else -near.pullback(multiplier)
            whole = (near if exact is None else point).gradient + pulled
            return geometry.transport(near.x, point.x, geometry.project(near.x, whole))

        t = ratio(self._difference, float(np.abs(v / self._sizes).max()))
        if linear:
            bent, pushed = changes(model, point, t * v, gradient)[0], model.A.at(v)[0]
        else:
            bent, pushed = changes(model, point, t * v, gradient, lambda near: near.image)
            pushed = pushed / t
        return (bent / t if exact is None else bent / t + exact), pushed

    def _dot(self, a: Array, b: Array) -> float:
        return self._model.geometry.inner(self.here.point.x, a, b)

    def _precondition(self, v: Array) -> Array:
        return self.here.free_part(self._guess(v))

    def newton(self, radius: float) -> Array:
        """A descent direction, no longer than about ``radius``, that nears −H⁻¹g as g vanishes."""
        if self._step is None or self._step[0] != radius:
            self._step = radius, self._solve(radius)
        return self._step[1]

    def _solve(self, radius: float) -> Array:
        return truncated_cg(
            self,
            self.here.free_part(self.here.gradient),
            accuracy=FORCING,
            radius=radius,
            products=self.products,
            precondition=self._precondition,
            dot=self._dot,
            units=self.spans,
        ).step

    def bend(self, step: Array) -> Array | None:
        return None

    def suspects(self, least: float) -> Iterator[tuple[Array, float]]:
        """Directions of length 1 that may lead down, each with its curvature.

        From a random side, conjugate gradients meet a curvature below −``least`` at the step at
        which Lanczos' method would. If they converge instead, there is hardly room for one.
        """
        geometry, x = self._model.geometry, self.here.point.x
        side = geometry.transport(x, x, signs(geometry.tangents, probe_generator()))
        found = truncated_cg(
            lambda v: self(v) + least * self.here.free_part(v / self.spans**2),
            self.here.free_part(side / self.spans),
            accuracy=FORCING / math.sqrt(geometry.tangents.size),
            products=self.products,
            precondition=self._precondition,
            dot=self._dot,
        ).downhill
        if found is not None:
            found = found / norm(found / self.spans)
            yield found, self._dot(found, self(found))
            # It may curve down only just, because it also opens a gap.
            yield least_curved(
                self,
                found,
                products=self.products,
                precondition=self._precondition,
                dot=self._dot,
                units=self.spans,
            )
