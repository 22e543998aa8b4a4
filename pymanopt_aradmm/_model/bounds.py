"""A constraint on x itself, which is kept by projection instead of being split off.

A cost with a root or a logarithm is undefined outside its box or simplex, so no point outside is
ever evaluated. Only a linear factor allows this: a projection would leave a curved one.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pymanopt_aradmm._composite.nonsmooth import Nonsmooth
from pymanopt_aradmm._composite.stack import Block
from pymanopt_aradmm._geometry import Geometry, ProductGeometry
from pymanopt_aradmm._geometry.base import close
from pymanopt_aradmm._support.arrays import Array, probe_generator
from pymanopt_aradmm.terms._base import SolverTerm


class Bound:
    """A block's set, and where its entries lie in a flattened point, tangent and image."""

    def __init__(self, block: Block, shape: tuple[int, ...], *places: slice) -> None:
        self.block, self.term, self._shape = block, block.term, shape
        self._points, self._vectors, self._rows = places

    def of_point(self, x: Array) -> Array:
        """A view of the constrained entries; likewise for the next two."""
        return x.reshape(-1)[self._points].reshape(self._shape)

    def of_vector(self, v: Array) -> Array:
        return v.reshape(-1)[self._vectors].reshape(self._shape)

    def of_image(self, z: Array) -> Array:
        return z.reshape(-1)[self._rows].reshape(self._shape)


def bounds_of(geometry: Geometry, nonsmooth: Nonsmooth) -> list[Bound]:
    """At most one for each factor, since the projection on an intersection has no formula.

    A set that couples its entries goes first, as a simplex does before a cap on each share.
    """
    chosen: dict[int | None, Bound] = {}
    pairs = zip(nonsmooth.blocks, nonsmooth.slices, strict=True)
    for block, rows in sorted(pairs, key=lambda pair: pair[0].term.separable):
        own, places = geometry, [slice(None)] * 2
        if isinstance(geometry, ProductGeometry) and block.factor is not None:
            own = geometry.factors[block.factor]
            places = [each.slices[block.factor] for each in (geometry.points, geometry.vectors)]
        if block.map.is_identity and block.term._is_constraint and _stays_on(own, block.term):
            bound = Bound(block, own.space.shape, *places, slice(None) if rows is ... else rows)
            chosen.setdefault(block.factor, bound)
    return list(chosen.values())


def _stays_on(geometry: Geometry, term: SolverTerm) -> bool:
    """Whether projecting keeps a point on the manifold, which may be a subspace."""
    if not geometry.flat or geometry.space.is_complex or geometry.quotient:
        return False
    if geometry.free:
        return True
    sample = geometry.space.sample(probe_generator())
    projected = (term._split(size * geometry.project(sample, sample), 1.0)[0] for size in (1, 1e9))
    return all(close(geometry.project(y, y), y) for y in projected)


def confined(bounds: list[Bound], x: Array, inward: Any = 0.0) -> Array:
    """The nearest point within the bounds, moved by the share ``inward`` off their boundary."""
    x = x.copy() if bounds else x
    for bound in bounds:
        part = bound.of_point(x)
        if np.isfinite(part).all():
            y = bound.term._split(part, 1.0)[0]
            part[...] = y + inward * (bound.term._inside(part) - y) if inward else y
    return x
