"""A product of manifolds, with all factors packed into one vector."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pymanopt.manifolds import Product

from pymanopt_aradmm._geometry.base import Geometry
from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Array, Packing


class ProductGeometry(Geometry):
    def __init__(self, manifold: Product, factors: Sequence[Geometry]) -> None:
        self.factors = tuple(factors)
        self.points = Packing([factor.space for factor in factors])
        self.vectors = Packing([factor.tangents for factor in factors])
        super().__init__(manifold, self.points.space, quotient=any(f.quotient for f in factors))
        self.tangents = self.vectors.space
        self.flat = all(factor.flat for factor in factors)
        self.ambient = all(factor.ambient for factor in factors)
        self.has_linear_factor = any(factor.flat for factor in factors)
        self.is_rigid = len(factors) == 1 and factors[0].is_rigid
        self.has_cells = any(factor.has_cells for factor in factors)
        self.linear = self.vectors.pack_sizes([factor.linear for factor in factors])

    def _each(self, method: str, x: Array, *others: Sequence[Any]) -> list[Any]:
        return [
            getattr(factor, method)(*arguments)
            for factor, *arguments in zip(self.factors, self.points.unpack(x), *others, strict=True)
        ]

    def lift(self, x: Array, v: Array) -> Array:
        return (
            v if self.ambient else self.vectors.pack(self._each("lift", x, self.points.unpack(v)))
        )

    def project(self, x: Array, v: Array) -> Array:
        return self.vectors.pack(self._each("project", x, self.vectors.unpack(v)))

    def inner(self, x: Array, a: Array, b: Array) -> float:
        return float(self.inners(x, a[None], b)[0])

    def inners(self, x: Array, rows: Array, v: Array) -> Array:
        if self.ambient:
            return rows.dot(v)
        parts = zip(*[(rows[:, where], v[where]) for where in self.vectors.slices], strict=True)
        return np.sum(self._each("inners", x, *parts), axis=0)

    def transport(self, source: Array, target: Array, v: Array) -> Array:
        if self.ambient:
            return v
        parts = [v[..., where] for where in self.vectors.slices]
        return np.hstack(self._each("transport", source, self.points.unpack(target), parts))

    def retract(self, x: Array, v: Array) -> Array:
        return self.points.pack(self._each("retract", x, self.vectors.unpack(v)))

    def glide(self, x: Array, v: Array) -> Array:
        return self.points.pack(self._each("glide", x, self.vectors.unpack(v)))

    def length(self, x: Array) -> float:
        return math.hypot(*self._each("length", x))

    def sizes(self, x: Array) -> Array:
        """The two halves of a complex entry share its size."""
        parts = zip(self._each("sizes", x), self.vectors.spaces, strict=True)
        return self.vectors.pack_sizes(
            [sizes / math.sqrt(2) if space.is_complex else sizes for sizes, space in parts]
        )

    def pool(self, values: Array) -> Array:
        return self.vectors.pack_sizes(
            [
                factor.pool(part)
                for factor, part in zip(
                    self.factors, self.vectors.unpack_sizes(values), strict=True
                )
            ]
        )

    def inward(self, x: Array, gradient: Array) -> tuple[Callable[[float], Array], float]:
        paths, slopes = zip(*self._each("inward", x, self.vectors.unpack(gradient)), strict=True)
        return lambda t: self.points.pack([path(t) for path in paths]), sum(slopes)

    def conjugate(self, v: Array) -> Array:
        return self.vectors.pack([part.conj() for part in self.vectors.unpack(v)])

    def longest_multiple(self, x: Array, v: Array) -> float:
        return min(self._each("longest_multiple", x, self.vectors.unpack(v)))

    def embed(self, x: Array, tangent: Any) -> Array:
        return self.vectors.pack(self._each("embed", x, tangent))

    def to_tangent(self, x: Array, v: Array) -> Any:
        # Only Pymanopt's own list class adds and scales a product's tangent vectors.
        kind = type(self.manifold.zero_vector(self.to_user(x)))
        return kind(self._each("to_tangent", x, self.vectors.unpack(v)))

    def to_user(self, x: Array) -> list[Any]:
        return self._each("to_user", x)

    def from_user(self, gradient: Any) -> Array:
        return self.points.pack(
            [factor.from_user(part) for factor, part in zip(self.factors, gradient, strict=True)]
        )

    def _checked(self, method: str, point: Any, name: str) -> Array:
        parts = checks.one_per(point, len(self.factors), name, "factor of the product")
        return self.points.pack(
            [getattr(m, method)(parts[i], f"{name}[{i}]") for i, m in enumerate(self.factors)]
        )

    def read(self, point: Any, name: str) -> Array:
        return self._checked("read", point, name)

    def admit(self, point: Any, name: str) -> Array:
        return self._checked("admit", point, name)
