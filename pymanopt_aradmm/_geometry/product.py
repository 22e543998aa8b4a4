"""A product of manifolds, with all factors packed into one vector."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pymanopt.manifolds import Product

from pymanopt_aradmm._geometry.base import Geometry
from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Array, Packing


class ProductGeometry(Geometry):
    def __init__(self, manifold: Product, factors: Sequence[Geometry]) -> None:
        self.factors = tuple(factors)
        self.packing = Packing([factor.space for factor in factors])
        self.flat = all(factor.flat for factor in factors)
        super().__init__(manifold, self.packing.space)

    def _each(self, method: str, x: Array, vectors: Sequence[Any]) -> Array:
        triples = zip(self.factors, self.to_user(x), vectors, strict=True)
        return self.packing.pack([getattr(factor, method)(p, v) for factor, p, v in triples])

    def project(self, x: Array, v: Array) -> Array:
        return self._each("project", x, self.to_user(v))

    def retract(self, x: Array, v: Array) -> Array:
        return self._each("retract", x, self.to_user(v))

    def embed(self, x: Array, tangent: Any) -> Array:
        return self._each("embed", x, tangent)

    def to_user(self, x: Array) -> list[Array]:
        return self.packing.unpack(x)

    def from_user(self, gradient: Any) -> Array:
        pairs = zip(self.factors, gradient, strict=True)
        return self.packing.pack([factor.from_user(part) for factor, part in pairs])

    def _checked(self, method: str, point: Any, name: str) -> Array:
        parts = checks.one_per(point, len(self.factors), name, "factor of the product")
        return self.packing.pack(
            [getattr(m, method)(parts[i], f"{name}[{i}]") for i, m in enumerate(self.factors)]
        )

    def read(self, point: Any, name: str) -> Array:
        return self._checked("read", point, name)

    def admit(self, point: Any, name: str) -> Array:
        return self._checked("admit", point, name)
