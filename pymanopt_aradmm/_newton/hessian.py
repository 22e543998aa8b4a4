"""The Hessian of the augmented Lagrangian φ, through its products with vectors.

    H = Hess(f − ⟨λ, F⟩) + JᵀWJ,    J = DF(x),    W = ρ (I − D prox).

It acts on the directions that no bound holds. A step of length 1 changes x by about its own size.
"""

from __future__ import annotations

import math

import numpy as np

from pymanopt_aradmm._model.jacobian import DIFFERENCE, Jacobian, change, random_tangent
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._newton.lagrangian import Value
from pymanopt_aradmm._support.arrays import Array, norm, probe_generator
from pymanopt_aradmm._support.krylov import Operator, Solution, truncated_cg

# No question about H gets more products than this.
MOST_PRODUCTS = 100
# A Newton step gains little from a smaller relative residual than this.
_FORCING = 0.05


class Hessian:
    """``products`` bounds the work of each question.

    Attributes:
        spans: What each coordinate of a step is divided by, to give the step's length.
    """

    def __init__(self, here: Value, products: int) -> None:
        self.here, self.products, self._model = here, products, here.model
        self.x = here.point.x
        self._prox = self._model.h.prox_derivative(here.argument, here.lagrangian.step)
        sizes = here.scales.sizes(self.x)
        self.spans = sizes * math.sqrt(sizes.size)
        self._jacobian = Jacobian(here.model, here.point, sizes)

    def __call__(self, v: Array) -> Array:
        here = self.here
        t = DIFFERENCE / (np.abs(v / self.spans).max() * math.sqrt(v.size) or 1.0)
        bent = change(self._model, here.point, t * v, self._slope) / t
        pushed = self._jacobian.push(v)
        stiff = here.point.pullback(here.lagrangian.weights * (pushed - self._prox(pushed)))
        return here.free_part(bent + stiff)

    def _slope(self, near: Point) -> Array:
        """The gradient of f − ⟨λ, F⟩ at a point near by, carried back to x."""
        slope = self._model.descent(near, -near.pullback(self.here.multiplier))
        return self._model.geometry.transport(near.x, self.x, slope)

    def _solve(self, operator: Operator, side: Array, accuracy: float, radius: float) -> Solution:
        return truncated_cg(
            operator,
            self.here.free_part(side),
            accuracy=accuracy,
            radius=radius,
            products=self.products,
            precondition=lambda v: self.here.free_part(v * self.here.scales.columns**2),
            dot=lambda a, b: self._model.geometry.inner(self.x, a, b),
            units=self.spans,
        )

    def newton(self) -> Array:
        """A descent direction, no longer than about x, that nears −H⁻¹g as g vanishes."""
        return self.here.completed(self._solve(self, self.here.gradient, _FORCING, 1.0).step)

    def downhill(self, least: float) -> Array | None:
        """A direction of length 1 whose curvature is below −``least``, if one is found.

        From a random side, conjugate gradients meet such a curvature at the step at which Lanczos'
        method would. If they converge instead, there is hardly room for one.
        """
        side = random_tangent(self._model.geometry, self.x, probe_generator())
        found = self._solve(
            lambda v: self(v) + least * self.here.free_part(v / self.spans**2),
            side / self.spans,
            _FORCING / math.sqrt(side.size),
            math.inf,
        ).downhill
        return None if found is None else found / norm(found / self.spans)
