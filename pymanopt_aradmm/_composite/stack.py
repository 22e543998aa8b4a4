"""Several terms with their maps, presented as one term and one map."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from pymanopt_aradmm._geometry import Geometry, ProductGeometry
from pymanopt_aradmm._maps.linear import LinearMap
from pymanopt_aradmm._support.arrays import Array, Packing
from pymanopt_aradmm.terms._base import Term

# Stacking matrices copies them, and only a preconditioner needs it.
_MOST_ENTRIES_TO_COPY = 10**6


@dataclass(frozen=True)
class Block:
    """h(A x[factor]) as the user gave it."""

    term: Term
    linear_map: LinearMap
    factor: int | None


class Stack(Term):
    """The sum of the blocks' terms, and the stack of their maps, on packed vectors."""

    def __init__(self, geometry: Geometry, blocks: Sequence[Block]) -> None:
        self.geometry, self.blocks = geometry, blocks
        self.packing = Packing([block.linear_map.codomain for block in blocks])
        sizes = [block.linear_map.estimate_norm() or 1.0 for block in blocks]
        self.units = [2.0 ** round(math.log2(size)) for size in sizes]

    def parts(self, packed: Array, power: int) -> list[Array]:
        return self._rescaled(self.packing.unpack(packed), power)

    def join(self, parts: Sequence[Array], power: int) -> Array:
        return self.packing.pack(self._rescaled(parts, -power))

    def _rescaled(self, parts: Sequence[Array], power: int) -> list[Array]:
        pairs = zip(parts, self.units, strict=True)
        return [part if unit == 1 else part * unit**power for part, unit in pairs]

    def _source(self, block: Block, x: Array) -> Array:
        return x if block.factor is None else self.geometry.to_user(x)[block.factor]

    def _pairs(self, z: Array) -> Iterator[tuple[Term, Array]]:
        return zip([block.term for block in self.blocks], self.parts(z, 1), strict=True)

    def apply(self, x: Array) -> Array:
        return self.join([b.linear_map.apply(self._source(b, x)) for b in self.blocks], 1)

    def adjoint(self, y: Array) -> Array:
        total = self.geometry.space.zeros()
        for block, part in zip(self.blocks, self.parts(y, -1), strict=True):
            self._source(block, total)[...] += block.linear_map.adjoint(part)
        return total

    def matrix(self) -> Any:
        """The stack as one sparse matrix, if every block acts on the columns of the same x."""
        if isinstance(self.geometry, ProductGeometry) or len(self.geometry.space.shape) > 2:
            return None
        matrices = [block.linear_map.matrix() for block in self.blocks]
        is_complex = any(space.is_complex for space in self.packing.spaces)
        if is_complex or any(m is None or m.size > _MOST_ENTRIES_TO_COPY for m in matrices):
            return None
        parts = self._rescaled([scipy.sparse.csr_array(m) for m in matrices], -1)
        return scipy.sparse.vstack(parts, format="csr")

    def _stiffness(self, y: Array, remainder: Array) -> Array | None:
        pairs = zip(self._pairs(y), self.parts(remainder, 1), strict=True)
        masks = [term._stiffness(part, rest) for (term, part), rest in pairs]
        known = [mask.ravel() for mask in masks if mask is not None]
        return np.concatenate(known) if len(known) == len(masks) else None

    def _penalty(self, z: Array) -> float:
        return sum(term._penalty(part) for term, part in self._pairs(z))

    def _allows(self, z: Array, slack: float = 0.0) -> bool:
        return all(term._allows(part) for term, part in self._pairs(z))

    def _value_near(self, z: Array, y: Array) -> float:
        pairs = zip(self._pairs(z), self.parts(y, 1), strict=True)
        return sum(term._value_near(part, near) for (term, part), near in pairs)

    def _spread(self, z: Array) -> float:
        pairs = zip(self._pairs(z), self.units, strict=True)
        return math.hypot(*(term._spread(part) / unit for (term, part), unit in pairs))

    def _split(self, z: Array, step: float) -> tuple[Array, Array]:
        pairs = zip(self._pairs(z), self.units, strict=True)
        splits = [term._split(part, step * unit**2) for (term, part), unit in pairs]
        return self.join([y for y, _ in splits], 1), self.join([rest for _, rest in splits], 1)
