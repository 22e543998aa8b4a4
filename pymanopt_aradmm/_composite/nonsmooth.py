"""The nonsmooth part of a problem: one term and one map, however many the user gave."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pymanopt_aradmm._composite.stack import Block, Stack
from pymanopt_aradmm._geometry import Geometry, ProductGeometry
from pymanopt_aradmm._maps.binding import bind
from pymanopt_aradmm._maps.linear import LinearMap
from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Array, Space, inner, probe_generator
from pymanopt_aradmm.terms import L1
from pymanopt_aradmm.terms._base import Term
from pymanopt_aradmm.terms._foreign import as_term


class Nonsmooth:
    """The term ``h`` and the map ``A`` that the methods see.

    One block on a manifold that is no product is passed through untouched; others are stacked.

    Attributes:
        slices: Where each block's entries lie in the image.
    """

    def __init__(self, geometry: Geometry, blocks: list[Block], *, listed: bool = False) -> None:
        self.blocks, self._listed = blocks, listed
        self._stack: Stack | None = None
        self.h: Term = blocks[0].term
        self.A: LinearMap | Stack = blocks[0].map
        self.slices: Sequence[Any] = [...]
        if len(blocks) > 1 or blocks[0].factor is not None:
            self.h = self.A = self._stack = Stack(geometry, blocks)
            self.slices = self._stack.packing.slices

    @classmethod
    def of(cls, geometry: Geometry, nonsmooth: Any, linear_map: Any, factor: Any) -> Nonsmooth:
        if not geometry.ambient:
            raise ValueError(
                f"manifold: {geometry.manifold} cannot take a nonsmooth term, because its metric "
                "is not that of the surrounding space. Optimize over a Euclidean factor instead."
            )
        if not isinstance(nonsmooth, list | tuple):
            return cls(geometry, [_block(geometry, nonsmooth, linear_map, factor, "")])
        blocks = _listed_blocks(geometry, nonsmooth, linear_map, factor)
        return cls(geometry, list(blocks), listed=True)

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
            checks.member(values[i], block.map.codomain, name + self._listed * f"[{i}]")
            for i, block in enumerate(self.blocks)
        ]
        return self._stack.join(parts, -1 if dual else 1) if self._stack else parts[0]


def _listed_blocks(
    geometry: Geometry, terms: Sequence[Any], maps: Any, factors: Any
) -> Iterator[Block]:
    count = len(terms)
    if not count:
        raise ValueError("nonsmooth is an empty list. Give a term, or use a pymanopt.Problem.")
    maps = [None] * count if maps is None else checks.one_per(maps, count, "linear_map", "term")
    if not isinstance(factors, list | tuple):
        factors = [factors] * count
    factors = checks.one_per(factors, count, "factor", "term")
    for i in range(count):
        yield _block(geometry, terms[i], maps[i], factors[i], f"[{i}]")


def _block(geometry: Geometry, term: Any, linear_map: Any, factor: Any, suffix: str) -> Block:
    if isinstance(geometry, ProductGeometry):
        last = len(geometry.factors) - 1
        if factor is None or checks.integer(factor, "factor", least=0) > last:
            raise ValueError(
                f"factor is {factor}, but on a Product it must say which factor nonsmooth{suffix} "
                f"applies to. Pass an index from 0 to {last}."
            )
        factor = int(factor)
        geometry = geometry.factors[factor]
    elif factor is not None:
        raise ValueError(f"factor is {factor}, but the manifold is not a Product. Leave it out.")
    block = Block(
        as_term(term, f"nonsmooth{suffix}"),
        bind(linear_map, geometry.space, f"linear_map{suffix}"),
        factor,
    )
    block.term._check(block.map.codomain)
    block.term._verify(block.map.codomain)
    if geometry.quotient and not _is_invariant(block):
        raise ValueError(
            f"nonsmooth{suffix} is not defined on {type(geometry.manifold).__name__}: there X and "
            "XQ are the same point for every orthogonal Q, but h(AX) and h(AXQ) differ. Use an "
            "invariant term (L21 over rows, L2, Nuclear), or a manifold that keeps the basis: "
            "Stiefel for Grassmann, Oblique for Elliptope, Euclidean for PSDFixedRank."
        )
    return block


def _is_invariant(block: Block) -> bool:
    """Compare Moreau envelopes at X and XQ; unlike h they are finite for a constraint too."""
    domain, generator = block.map.domain, probe_generator()
    square = domain._replace(shape=(domain.shape[-1],) * 2)
    rotation = np.linalg.qr(square.sample(generator))[0]
    x = domain.sample(generator)

    def envelope(x: Array) -> float:
        y, rest = block.term._split(block.map.apply(x), 1.0)
        return block.term._penalty(y) + inner(rest, rest) / 2

    return all(
        math.isclose(envelope(size * x), envelope(size * x @ q), rel_tol=1e-9)
        for size in (1.0, 1e8)
        for q in (rotation, -rotation)
    )
