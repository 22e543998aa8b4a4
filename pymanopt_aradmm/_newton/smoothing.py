"""The whole term h under a barrier: the pieces of all its blocks, as one function of the image."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import scipy.sparse

from pymanopt_aradmm._composite.stack import Block
from pymanopt_aradmm._linalg.weights import Groups, Weights
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._support.arrays import EPSILON, Array, Space, flatten, inner
from pymanopt_aradmm.terms._barriers import Piece
from pymanopt_aradmm.terms._base import SolverTerm


class Envelope(Piece):
    """A term with no barrier: the least h(y) + ⟨λ, z − y⟩ + weight ‖z − y‖² / 2.

    Its λ is ``shift``. Unless it is separable, its curvature is a dense matrix.
    """

    def __init__(self, term: SolverTerm, space: Space) -> None:
        super().__init__(np.arange(space.size), 1.0)
        self._term, self._shaped = term, space.unflatten
        self.shift, self.count = np.zeros(space.size), 0
        self.rank = 0 if term.separable else space.size

    def _for_the_prox(self, z: Array) -> tuple[Array, float]:
        """Its argument and its step."""
        return self._shaped(z + self.shift / self.weight), 1 / self.weight

    def slope(self, z: Array) -> Array:
        return self.weight * flatten(self._term._split(*self._for_the_prox(z))[1])

    def values(self, z: Array, mu: float) -> Array:
        y, rest = self._term._split(*self._for_the_prox(z))
        return np.array([self._term._penalty(y), self.weight * inner(rest, rest) / 2])

    def expand(self, z: Array, mu: float) -> tuple[Array, Weights]:
        derivative = self._term.prox_derivative(*self._for_the_prox(z))

        def times(v: Array) -> Array:
            return self.weight * (v - flatten(derivative(self._shaped(v))))

        if not self.rank:
            return self.slope(z), Weights(times(np.ones(len(z))).clip(0))
        gains, axes = np.linalg.eigh([*map(times, np.eye(len(z)))])
        return self.slope(z), Weights(0 * z, None, None, axes, gains)

    def start(self, z: Array, mu: float) -> None:
        self.multiplier = self.slope(z)


def _placed_pieces(block: Block, rows: Any, unit: float, *, is_bound: bool) -> Iterator[Piece]:
    """A block's pieces, as functions of the whole image."""
    pieces = block.term._pieces(block.map.codomain)
    for piece in [Envelope(block.term, block.map.codomain)] if pieces is None else pieces:
        if len(piece.rows) and not (is_bound and piece.is_equality):
            piece.rows, piece.scale = piece.rows + getattr(rows, "start", 0), piece.scale * unit
            if piece.rows[-1] - piece.rows[0] == len(piece.rows) - 1:
                piece.rows = slice(piece.rows[0], piece.rows[-1] + 1)
            if is_bound:  # x may be rounded onto its bound.
                piece.centre = piece.centre + 2 * EPSILON * np.abs(piece.centre)
            yield piece


class Smoothing:
    """On flattened images.

    Attributes:
        mu: The height of the barrier, in the units of the cost.
        walls: The pieces of bounds on x. They are never crossed, so their weight is all but
            infinite. A bound's equations have no piece: the steps keep them exactly.
        constraints: The other pieces whose weight must be raised until they hold.
    """

    def __init__(self, model: Model) -> None:
        self.mu, self._size = 0.0, flatten(model.start.image).size
        self.pieces: list[Piece] = []
        self.walls: list[Piece] = []
        labels = np.arange(self._size)
        for block, rows, unit in model.nonsmooth.placed:
            is_bound = bool(model.bounds and id(block) in map(id, model.bounds.blocks))
            own = list(_placed_pieces(block, rows, unit, is_bound=is_bound))
            self.pieces += own
            if is_bound:
                self.walls += own
        for piece in self.pieces:
            if piece.groups is not None:
                labels[piece.rows] = labels.max() + 1 + piece.groups.labels
        self.groups = Groups(labels) if labels.max(initial=-1) >= self._size else None
        self.count = max(sum(piece.count for piece in self.pieces), 1)
        self.rank = sum(piece.rank for piece in self.pieces)
        self.envelopes = [piece for piece in self.pieces if isinstance(piece, Envelope)]
        self.constraints = [p for p in self.pieces if p.is_constraint and p not in self.walls]

    @property
    def gap(self) -> float:
        """About the duality gap at a central point."""
        return self.count * self.mu

    def values(self, z: Array) -> Array:
        parts = [z[:0]]
        for piece in self.pieces:
            argument = piece.argument(z)
            parts.append(piece.values(argument, self.mu))
            if np.ndim(tilt := piece.tilt(self.mu)):
                parts.append(tilt * argument)
        return np.concatenate(parts)

    def is_inside(self, z: Array) -> bool:
        return not any(wall.misses(wall.argument(z)).any() for wall in self.walls)

    def _gathered(self, parts: Iterable[Any], power: int = 1) -> Array:
        whole = np.zeros(self._size)
        for piece, part in zip(self.pieces, parts, strict=True):
            whole[piece.rows] += 0.0 if part is None else piece.scale**power * part
        return whole

    @property
    def multiplier(self) -> Array:
        """u, which tends to a subgradient. It is −λ."""
        return self._gathered([piece.tilt(self.mu) + piece.multiplier for piece in self.pieces])

    @property
    def steepness(self) -> Array:
        return self._gathered([np.sign(piece.scale) * piece.steepness() for piece in self.pieces])

    def start(self, z: Array) -> None:
        for piece in self.pieces:
            piece.start(piece.argument(z), self.mu)

    def expand(self, z: Array) -> tuple[Array, Weights, list[tuple[Array, Weights]]]:
        """The slope and W, and those of each piece."""
        own = [piece.expand(piece.argument(z), self.mu) for piece in self.pieces]
        weights = Weights(self._gathered([each.diagonal for _, each in own], 2))
        if self.groups is not None:
            left, right = (self._gathered([each[k] for _, each in own]) for k in (1, 2))
            weights = weights._replace(left=left, right=right)
        if self.rank:
            weights = weights._replace(**self._low_rank([each for _, each in own]))
        slopes = [
            piece.tilt(self.mu) + slope for piece, (slope, _) in zip(self.pieces, own, strict=True)
        ]
        return self._gathered(slopes), weights, own

    def _low_rank(self, own: list[Weights]) -> dict[str, Any]:
        blocks, gains = [], []
        for piece, each in zip(self.pieces, own, strict=True):
            if piece.rank:
                blocks.append(np.zeros((self._size, piece.rank)))
                blocks[-1][piece.rows] = piece.scale * each.wide
                gains.append(each.gains)
        return {"wide": scipy.sparse.csc_array(np.hstack(blocks)), "gains": np.concatenate(gains)}

    def advance(
        self, z: Array, own: list[tuple[Array, Weights]], dz: Array, share: float, kept: float
    ) -> None:
        """Move the multipliers this share of the way to the slopes that ``own`` foresees at dz."""
        for piece, (slope, weights) in zip(self.pieces, own, strict=True):
            move = piece.scale * dz[piece.rows]
            target = slope + weights.times(move, piece.groups)
            target = piece.multiplier + share * (target - piece.multiplier)
            piece.advance(piece.argument(z), self.mu, move, target, kept)
