"""Several terms with their maps, presented as one term and one map."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from pymanopt_aradmm._geometry import Geometry
from pymanopt_aradmm._maps.linear import Function
from pymanopt_aradmm._maps.nonlinear import Map
from pymanopt_aradmm._support.arrays import Array, Packing
from pymanopt_aradmm.terms._base import Bend, SolverTerm
from pymanopt_aradmm.terms._derivatives import Derivative

# Stacking matrices copies them, and only scaling and preconditioning need it.
_MOST_ENTRIES_TO_COPY = 10**7


@dataclass(frozen=True)
class Block:
    """h(A x[factor]), or h(F(x)), as the user gave it. ``columns`` are the coordinates it reads."""

    term: SolverTerm
    map: Map
    factor: int | None
    columns: slice

    def source(self, x: Array) -> Array:
        """A view of the map's argument."""
        return x if self.factor is None else self.map.domain.unflatten(x[self.columns])

    def matrix(self, unit: float, width: int, most: int) -> Any:
        """The map over ``unit``, as a real CSR matrix on ``x.reshape(width, -1)``.

        None if there is none, or it would hold over ``most`` numbers.
        """
        matrix = self.map.matrix()
        if matrix is None or self.map.domain.is_complex or self.map.codomain.is_complex:
            return None
        if matrix.size * (copies := min(self.map.domain.size, width) // matrix.shape[1]) > most:
            return None
        if copies > 1 or isinstance(matrix, np.ndarray):
            matrix = scipy.sparse.kron(matrix, scipy.sparse.eye_array(copies), format="csr")
        parts = matrix.data / unit, matrix.indices + self.columns.start, matrix.indptr
        return scipy.sparse.csr_array(parts, (matrix.shape[0], width))


class Stack(SolverTerm):
    """The sum of the blocks' terms, and the stack of their maps, on packed vectors.

    Each linear block is divided by about its ‖Aᵢ‖, so that one penalty suits them all even for a
    method that does not equilibrate. Dividing by powers of two keeps zeros and bounds exact.
    """

    is_identity = False

    def __init__(self, geometry: Geometry, blocks: Sequence[Block]) -> None:
        self.geometry, self.blocks = geometry, blocks
        self.packing = Packing([block.map.codomain for block in blocks])
        self.codomain = self.packing.space
        self.is_linear = all(block.map.is_linear for block in blocks)
        self.by_hand = any(block.map.by_hand for block in blocks)
        self.convex = all(block.term.convex for block in blocks)
        self.separable = all(block.term.separable for block in blocks)
        self._is_constraint = all(block.term._is_constraint for block in blocks)
        sizes = [block.map.estimate_norm() or 1.0 for block in blocks]
        self.units = [2.0 ** round(math.log2(size)) for size in sizes]

    def parts(self, packed: Array, power: int) -> list[Array]:
        return self._rescaled(self.packing.unpack(packed), power)

    def join(self, parts: Sequence[Array], power: int) -> Array:
        return self.packing.pack(self._rescaled(parts, -power))

    def _rescaled(self, parts: Sequence[Any], power: int) -> list[Any]:
        pairs = zip(parts, self.units, strict=True)
        return [part if unit == 1 else part * unit**power for part, unit in pairs]

    def at(self, x: Array) -> tuple[Array, Function]:
        images, pullbacks = zip(*(b.map.at(b.source(x)) for b in self.blocks), strict=True)
        return self.join(images, 1), functools.partial(self._pull, pullbacks)

    def _pull(self, pullbacks: Sequence[Function], y: Array) -> Array:
        total = self.geometry.space.zeros()
        for block, pullback, part in zip(self.blocks, pullbacks, self.parts(y, -1), strict=True):
            block.source(total)[...] += pullback(part)
        return total

    def matrix(self) -> Any:
        return self._matrix

    @functools.cached_property
    def _matrix(self) -> Any:
        matrices: list[Any] = [block.map.matrix() for block in self.blocks]
        if any(matrix is None for matrix in matrices):
            return None
        alike = len({m.shape[1] for m in matrices}) == 1 and self.blocks[0].factor is None
        width = matrices[0].shape[1] if alike else self.geometry.space.size
        pairs = zip(self.blocks, self.units, strict=True)
        parts = [block.matrix(unit, width, _MOST_ENTRIES_TO_COPY) for block, unit in pairs]
        if any(part is None for part in parts):
            return None
        stacked = scipy.sparse.csr_array(scipy.sparse.vstack(parts, format="csr"))
        return stacked.toarray() if 4 * stacked.nnz > math.prod(stacked.shape) else stacked

    def _pairs(self, z: Array) -> Iterator[tuple[SolverTerm, Array]]:
        return zip([block.term for block in self.blocks], self.parts(z, 1), strict=True)

    def _with_steps(self, z: Array, step: Any) -> Iterator[tuple[SolverTerm, Array, Any]]:
        """Each term with its part and step, in its units. Only a separable one gets an array."""
        terms, steps = [block.term for block in self.blocks], [step] * len(self.blocks)
        if np.ndim(step):
            pairs = zip(terms, self.packing.unpack_sizes(step), strict=True)
            steps = [own if term.separable else float(own.flat[0]) for term, own in pairs]
        return zip(terms, self.parts(z, 1), self._rescaled(steps, 2), strict=True)

    def _split(self, z: Array, step: Any) -> tuple[Array, Array]:
        ys, rests = zip(*(t._split(p, own) for t, p, own in self._with_steps(z, step)), strict=True)
        return self.join(ys, 1), self.join(rests, 1)

    def prox_derivative(self, z: Array, step: Any) -> Derivative:
        derivatives = [t.prox_derivative(part, own) for t, part, own in self._with_steps(z, step)]

        def derivative(v: Array) -> Array:  # It is linear, so the units cancel.
            each = zip(derivatives, self.packing.unpack(v), strict=True)
            return self.packing.pack([function(part) for function, part in each])

        return derivative

    def _inside(self, z: Array) -> Array:
        """The blocks that are not constraints stay as they are."""
        return self.join([t._inside(p) if t._is_constraint else p for t, p in self._pairs(z)], 1)

    def _bend(self, z: Array, step: Any) -> Bend | None:
        bends: list[Any] = [term._bend(part, own) for term, part, own in self._with_steps(z, step)]
        if not all(bends):
            return None
        share, normal, slope, length = zip(*bends, strict=True)
        return Bend(
            *map(self.packing.pack_sizes, (share, normal, slope, self._rescaled(length, -1)))
        )

    def _slopes(self, shape: tuple[int, ...]) -> Array:
        slopes = [block.term._slopes(block.map.codomain.shape) for block in self.blocks]
        return self.packing.pack_sizes(self._rescaled(slopes, 1))

    def _penalty(self, z: Array) -> float:
        return sum(term._penalty(part) for term, part in self._pairs(z))

    def _allows(self, z: Array, slack: float = 0.0) -> bool:
        return all(term._allows(part) for term, part in self._pairs(z))

    def _value_near(self, z: Array, y: Array) -> float:
        pairs = zip(self._pairs(z), self.parts(y, 1), strict=True)
        return sum(term._value_near(part, near) for (term, part), near in pairs)

    def _centre(self, z: Array) -> Array:
        return self.join([term._centre(part) + 0 * part for term, part in self._pairs(z)], 1)

    def _pool(self, values: Array) -> Array:
        pairs = zip(self.blocks, self.packing.unpack_sizes(values), strict=True)
        return self.packing.pack_sizes([block.term._pool(part) for block, part in pairs])

    def _miss(self, y: Array, slope: Array, witness: Array) -> Array:
        each = zip(self._pairs(y), self.parts(slope, -1), self.parts(witness, -1), strict=True)
        return self.join([term._miss(part, s, w) for (term, part), s, w in each], -1)

    def _doubt(self, y: Array, slope: Array, step: Any, tolerance: float) -> str | None:
        each = zip(self._with_steps(y, step), self.parts(slope, -1), strict=True)
        doubts = (term._doubt(part, s, own, tolerance) for (term, part, own), s in each)
        return next(filter(None, doubts), None)
