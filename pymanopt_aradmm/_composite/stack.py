"""Several terms with their maps, presented as one term and one map."""

import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from pymanopt_aradmm._geometry import Geometry
from pymanopt_aradmm._linalg.costs import MOST_NUMBERS
from pymanopt_aradmm._maps.linear import Function, LinearMap
from pymanopt_aradmm._maps.nonlinear import Map
from pymanopt_aradmm._support.arrays import Array, Packing, by_rows, scaled
from pymanopt_aradmm._support.krylov import largest_eigenvalue
from pymanopt_aradmm.terms._base import Bend, SolverTerm
from pymanopt_aradmm.terms._derivatives import Derivative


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

    def unit(self) -> float:
        """A power of two near ‖A‖. Under a nonlinear map that is left to the equilibration."""
        if not isinstance(A := self.map, LinearMap) or A.is_identity:
            return 1.0
        square = largest_eigenvalue(lambda v: A.adjoint(A.apply(v)), A.domain)
        return 2.0 ** round(math.log2(square or 1.0) / 2)

    def matrix(self, unit: float, width: int) -> Any:
        """The map over ``unit``, as a real CSR matrix on the ``width`` coordinates of x.

        None if there is none, or it would pass the limit on memory.
        """
        matrix = self.map.matrix()
        if matrix is None or self.map.domain.is_complex or self.map.codomain.is_complex:
            return None
        if matrix.size * (copies := self.map.domain.size // matrix.shape[1]) > MOST_NUMBERS:
            return None
        if copies > 1 or isinstance(matrix, np.ndarray):
            matrix = scipy.sparse.kron(matrix, scipy.sparse.eye_array(copies), format="csr")
        return by_rows(
            matrix.data / unit, matrix.indices + self.columns.start, matrix.indptr, width
        )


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
        self.units = [block.unit() for block in blocks]

    def parts(self, packed: Array, power: int) -> list[Array]:
        return self._rescaled(self.packing.unpack(packed), power)

    def join(self, parts: Iterable[Array], power: int) -> Array:
        return self.packing.pack(self._rescaled(parts, -power))

    def _rescaled(self, parts: Iterable[Any], power: int) -> list[Any]:
        return [scaled(part, unit**power) for part, unit in zip(parts, self.units, strict=True)]

    def at(self, x: Array) -> tuple[Array, Function]:
        images, pullbacks = zip(*(b.map.at(b.source(x)) for b in self.blocks), strict=True)
        return self.join(images, 1), functools.partial(self._pull, pullbacks)

    def apply(self, x: Array) -> Array:
        return self.join((block.map.apply(block.source(x)) for block in self.blocks), 1)

    def _pull(self, pullbacks: Sequence[Function], y: Array) -> Array:
        total = self.geometry.space.zeros()
        for block, pullback, part in zip(self.blocks, pullbacks, self.parts(y, -1), strict=True):
            block.source(total)[...] += pullback(part)
        return total

    def _each(self, method: str, *arguments: Iterable[Any]) -> Iterator[Any]:
        """Call this method of each block's term. Each argument has an entry for each block."""
        return (
            getattr(block.term, method)(*own)
            for block, *own in zip(self.blocks, *arguments, strict=True)
        )

    def _steps(self, step: Any) -> list[Any]:
        """Each term's step, in its units. Only a separable one gets an array."""
        if not np.ndim(step):
            return [step * unit**2 for unit in self.units]
        return [
            own if block.term.separable else float(own.flat[0])
            for block, own in zip(
                self.blocks, self._rescaled(self.packing.unpack_sizes(step), 2), strict=True
            )
        ]

    def _split(self, z: Array, step: Any) -> tuple[Array, Array]:
        ys, rests = zip(*self._each("_split", self.parts(z, 1), self._steps(step)), strict=True)
        return self.join(ys, 1), self.join(rests, 1)

    def prox_derivative(self, z: Array, step: Any) -> Derivative:
        """It is linear, so the units cancel."""
        derivatives = list(self._each("prox_derivative", self.parts(z, 1), self._steps(step)))
        return lambda v: self.packing.pack(
            [each(part) for each, part in zip(derivatives, self.packing.unpack(v), strict=True)]
        )

    def _inside(self, z: Array) -> Array:
        """For a stack of constraints."""
        return self.join(self._each("_inside", self.parts(z, 1)), 1)

    def _bend(self, z: Array, step: Any) -> Bend | None:
        bends = list(self._each("_bend", self.parts(z, 1), self._steps(step)))
        if not all(bends):
            return None
        share, normal, slope, length = zip(*bends, strict=True)
        return Bend(
            *map(self.packing.pack_sizes, (share, normal, slope, self._rescaled(length, -1)))
        )

    def _slopes(self, shape: tuple[int, ...]) -> Array:
        slopes = self._each("_slopes", [space.shape for space in self.packing.spaces])
        return self.packing.pack_sizes(self._rescaled(slopes, 1))

    def _penalty(self, z: Array) -> float:
        return sum(self._each("_penalty", self.parts(z, 1)))

    def _allows(self, z: Array, slack: float = 0.0) -> bool:
        return all(self._each("_allows", self.parts(z, 1)))

    def _value_near(self, z: Array, y: Array) -> float:
        return sum(self._each("_value_near", self.parts(z, 1), self.parts(y, 1)))

    def _centre(self, z: Array) -> Array:
        return self.join(
            [
                block.term._centre(part) + 0 * part
                for block, part in zip(self.blocks, self.parts(z, 1), strict=True)
            ],
            1,
        )

    def _pool(self, values: Array) -> Array:
        return self.packing.pack_sizes(self._each("_pool", self.packing.unpack_sizes(values)))

    def _miss(self, y: Array, slope: Array, witness: Array) -> Array:
        parts = self.parts(y, 1), self.parts(slope, -1), self.parts(witness, -1)
        return self.join(self._each("_miss", *parts), -1)

    def _doubt(self, y: Array, slope: Array, step: Any, tolerance: float) -> str | None:
        parts = self.parts(y, 1), self.parts(slope, -1), self._steps(step)
        return next(
            filter(None, self._each("_doubt", *parts, [tolerance] * len(self.blocks))), None
        )
