"""Constraints on x itself, which are kept by projection instead of being split off.

A cost with a root or a logarithm is undefined outside its box or simplex, so no point outside is
ever evaluated. Only a linear factor allows this: a projection would leave a curved one.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pymanopt_aradmm._composite.nonsmooth import Nonsmooth
from pymanopt_aradmm._composite.stack import Block, Stack
from pymanopt_aradmm._geometry import Geometry, ProductGeometry
from pymanopt_aradmm._geometry.base import close
from pymanopt_aradmm._support.arrays import Array, probe_generator


class Bounds:
    """The blocks that are bounds, as one ``term`` of the entries that they constrain.

    Attributes:
        places: Where those entries lie in a flattened point.
        coordinates: Likewise in a tangent vector.
        rows: Likewise in the image.
        coupled: For each, whether its set ties it to others, as a simplex does.
    """

    def __init__(self, geometry: Geometry, blocks: list[tuple[Block, Array]]) -> None:
        """Each block comes with its rows of the image."""
        self.blocks, self._tangents = [block for block, _ in blocks], geometry.tangents
        self.term = Stack(geometry, self.blocks)
        located = [(*_located(geometry, block), rows) for block, rows in blocks]
        self.places, self.coordinates, self.rows = map(np.concatenate, zip(*located, strict=True))
        self.coupled = self.term.packing.pack_sizes([not b.term.separable for b in self.blocks])

    @classmethod
    def of(cls, geometry: Geometry, nonsmooth: Nonsmooth) -> Bounds | None:
        """At most one for each factor, since the projection on an intersection has no formula.

        A set that couples its entries goes first, as a simplex does before a cap on each share.
        """
        chosen: dict[int | None, tuple[Block, Array]] = {}
        for block, rows, _ in sorted(nonsmooth.placed, key=lambda each: each[0].term.separable):
            if block.map.is_identity and block.term._is_constraint and _stays_on(geometry, block):
                chosen.setdefault(block.factor, (block, np.arange(nonsmooth.A.codomain.size)[rows]))
        return cls(geometry, list(chosen.values())) if chosen else None

    def confined(self, x: Array, inward: Any = None) -> Array:
        """The nearest point within the bounds, moved by the share ``inward`` off their boundary."""
        entries, x = x.take(self.places), x.copy()
        if np.isfinite(entries).all():
            y = self.term._split(entries, 1.0)[0]
            if inward is not None:
                y = y + inward * (self.term._inside(entries) - y)
            x.put(self.places, y)
        return x

    def blocked(self, x: Array, step: Array) -> Array:
        """The part of a tangent step that would carry x beyond the bounds."""
        target = x.take(self.places) + step.take(self.coordinates)
        return self.as_vector(self.term._split(target, 1.0)[1])

    def as_vector(self, entries: Array) -> Array:
        """A tangent vector that is zero but for the bounded entries."""
        vector = self._tangents.zeros()
        vector.put(self.coordinates, entries)
        return vector


def _located(geometry: Geometry, block: Block) -> tuple[Array, Array]:
    """The indices of a block's factor, in a point and in a tangent vector."""
    places, coordinates = np.arange(geometry.space.size), np.arange(geometry.tangents.size)
    if isinstance(geometry, ProductGeometry) and block.factor is not None:
        points, vectors = geometry.points, geometry.vectors
        return places[points.slices[block.factor]], coordinates[vectors.slices[block.factor]]
    return places, coordinates


def _stays_on(geometry: Geometry, block: Block) -> bool:
    """Whether projecting keeps a point on the block's factor, which may be a subspace."""
    if isinstance(geometry, ProductGeometry) and block.factor is not None:
        geometry = geometry.factors[block.factor]
    if not geometry.flat or geometry.space.is_complex or geometry.quotient:
        return False
    sample = geometry.project(geometry.space.zeros(), geometry.space.sample(probe_generator()))
    projected = (block.term._split(size * sample, 1.0)[0] for size in (1, 1e9))
    return all(close(geometry.project(y, y), y) for y in projected)
