"""The nonsmooth part of a problem: one term and one map, however many the user gave."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import scipy.sparse

from pymanopt_aradmm._composite.stack import Block, Stack
from pymanopt_aradmm._geometry import Geometry
from pymanopt_aradmm._maps.differences import Sparsity
from pymanopt_aradmm._maps.linear import LinearMap
from pymanopt_aradmm._maps.nonlinear import Map
from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Array, Space, probe_generator
from pymanopt_aradmm.terms import L1
from pymanopt_aradmm.terms._base import SolverTerm

# No constraint that was meant as one allows an image of this size.
_FAR = 1e30


class Nonsmooth:
    """The term ``h`` and the map ``A`` that the methods see.

    One block on a manifold that is no product is passed through untouched; others are stacked.

    Attributes:
        slices: Where each block's entries lie in the image.
        placed: Each block with its slice, and the unit by which its image is divided.
        sparsity: What probing has shown of the problem's functions, for all of its runs.
    """

    def __init__(self, geometry: Geometry, blocks: list[Block], *, listed: bool = False) -> None:
        self.blocks, self._listed, self._geometry = blocks, listed, geometry
        self._stack: Stack | None = None
        self.sparsity: dict[Any, Sparsity] = {}
        self.h: SolverTerm = blocks[0].term
        self.A: Map | Stack = blocks[0].map
        self.placed: list[tuple[Block, Any, float]] = [(blocks[0], ..., 1.0)]
        if len(blocks) > 1 or blocks[0].factor is not None:
            self.h = self.A = self._stack = stack = Stack(geometry, blocks)
            self.placed = list(zip(blocks, stack.packing.slices, stack.units, strict=True))
        self.slices = [rows for _, rows, _ in self.placed]

    @functools.cached_property
    def has_rows(self) -> bool:
        """Whether there is a ``RowMap``, and all other maps are matrices."""
        return any(block.map.rows for block in self.blocks) and self._is_given

    @functools.cached_property
    def _is_given(self) -> bool:
        return all(
            block.map.rows or matrix is not None
            for block, matrix in zip(self.blocks, self._matrices, strict=True)
        )

    @functools.cached_property
    def is_finite(self) -> bool:
        """Whether h allows any image, so that no constraint is a part of it."""
        far = _FAR * self.A.codomain.sample(probe_generator())
        return self.h._allows(far) and self.h._allows(-far)

    @property
    def is_loss(self) -> bool:
        """Whether h is a sum of penalties on the rows, as a robust loss is.

        A constraint or a maximum holds only some rows. Along those, the curvature of the map may
        be all that there is, and it may curve down.
        """
        return self.h.separable and self.is_finite

    @functools.cached_property
    def _matrices(self) -> list[Any]:
        return [block.matrix(unit, self._geometry.space.size) for block, _, unit in self.placed]

    def matrices(self) -> list[Any]:
        """Each block's map as a CSR matrix from x to its part of the image, or None.

        A real array that is the whole map stays as it is.
        """
        stays = not (self._stack or self._geometry.space.is_complex or self.A.codomain.is_complex)
        whole = stays and self.blocks[0].map.matrix()
        return [whole] if isinstance(whole, np.ndarray) else self._matrices

    def jacobian(self, x: Array) -> Any:
        """As a matrix, if the user gave all of it, and else None."""
        if not (self._stack or self.has_rows):
            return self.blocks[0].map.matrix()
        parts = (
            rows.jacobian(x) if rows else matrix
            for rows, matrix in zip(
                [block.map.rows for block in self.blocks], self._matrices, strict=True
            )
        )
        return stacked([*parts]) if self._is_given else None

    @classmethod
    def none(cls, geometry: Geometry) -> Nonsmooth:
        """No term: the image has no entries."""
        empty, zero = np.zeros(0), geometry.space.zeros()
        nothing = LinearMap(lambda x: empty, lambda y: zero, geometry.space, Space.of(empty))
        return cls(geometry, [Block(L1(0.0), nothing, None, slice(0, None))])

    def parts(self, array: Array, *, dual: bool = False) -> list[Array]:
        """Each block's share of y (or of λ, if ``dual``), in the user's units."""
        return self._stack.parts(array, -1 if dual else 1) if self._stack else [array]

    def to_user(self, array: Array, *, dual: bool = False) -> Any:
        parts = [part.copy() for part in self.parts(array, dual=dual)]
        return parts if self._listed else parts[0]

    def from_user(self, value: Any, name: str, *, dual: bool = False) -> Array | None:
        if value is None:
            return None
        values = checks.one_per(value, len(self.blocks), name, "term") if self._listed else [value]
        parts = [
            checks.member(
                values[i], A.codomain, f"{name}[{i}]" if self._listed else name, A.other_shape
            )
            for i, A in enumerate(block.map for block in self.blocks)
        ]
        return self._stack.join(parts, -1 if dual else 1) if self._stack else parts[0]


def stacked(parts: list[Any]) -> Any:
    """CSR matrices keep their zero and repeated entries, and so their pattern."""
    return parts[0] if len(parts) == 1 else scipy.sparse.csr_array(scipy.sparse.vstack(parts))
