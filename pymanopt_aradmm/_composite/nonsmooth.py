"""The nonsmooth part of a problem: one term and one map, however many the user gave."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pymanopt_aradmm._composite.stack import Block, Stack
from pymanopt_aradmm._geometry import Geometry
from pymanopt_aradmm._maps.linear import LinearMap
from pymanopt_aradmm._maps.nonlinear import Map
from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Array, Space
from pymanopt_aradmm.terms import L1
from pymanopt_aradmm.terms._base import SolverTerm


class Nonsmooth:
    """The term ``h`` and the map ``A`` that the methods see.

    One block on a manifold that is no product is passed through untouched; others are stacked.

    Attributes:
        slices: Where each block's entries lie in the image.
    """

    def __init__(self, geometry: Geometry, blocks: list[Block], *, listed: bool = False) -> None:
        self.blocks, self._listed = blocks, listed
        self._stack: Stack | None = None
        self.h: SolverTerm = blocks[0].term
        self.A: Map | Stack = blocks[0].map
        self.slices: Sequence[Any] = [...]
        if len(blocks) > 1 or blocks[0].factor is not None:
            self.h = self.A = self._stack = Stack(geometry, blocks)
            self.slices = self._stack.packing.slices

    @classmethod
    def none(cls, geometry: Geometry) -> Nonsmooth:
        """No term: the image has no entries."""
        empty, zero = np.zeros(0), geometry.space.zeros()
        nothing = LinearMap(lambda x: empty, lambda y: zero, geometry.space, Space.of(empty))
        return cls(geometry, [Block(L1(0.0), nothing, None)])

    def parts(self, array: Array, *, dual: bool = False) -> list[Array]:
        """Each block's share of y (or of λ, if ``dual``), in the user's units."""
        return self._stack.parts(array, -1 if dual else 1) if self._stack else [array]

    def to_user(self, array: Array, *, dual: bool = False) -> Any:
        parts = [part.copy() for part in self.parts(array, dual=dual)]
        return parts if self._listed else parts[0]

    def from_user(self, value: Any, name: str, *, dual: bool = False) -> Array:
        values = checks.one_per(value, len(self.blocks), name, "term") if self._listed else [value]
        parts = [
            checks.member(values[i], A.codomain, name + self._listed * f"[{i}]", A.other_shape)
            for i, A in enumerate(block.map for block in self.blocks)
        ]
        return self._stack.join(parts, -1 if dual else 1) if self._stack else parts[0]
