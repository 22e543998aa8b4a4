"""Nonconvex terms. Each prox is a global minimiser, found among a few candidates."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Array, Space
from pymanopt_aradmm.terms._base import Bend, SolverTerm, Weighted
from pymanopt_aradmm.terms._derivatives import Derivative, diagonal, entrywise
from pymanopt_aradmm.terms._norms import RowWise
from pymanopt_aradmm.terms._projections import kept_share


class _FoldedConcave(Weighted):
    """Its slope is weight up to |z| = knee · weight, and falls linearly to 0 at gamma · weight."""

    convex = False
    _knee = 0.0

    def __init__(self, weight: ArrayLike, gamma: float) -> None:
        super().__init__(weight)
        self.gamma = checks.number(gamma, "gamma")
        if self.gamma <= self._knee:
            raise ValueError(
                f"{type(self).__name__}: gamma is {gamma}. Use more than {self._knee:g}."
            )

    def _values(self, modulus: Array) -> Array:
        """The penalty of each entry."""
        inside = np.minimum(modulus, self.gamma * self.weight)
        bent = np.maximum(inside - self._knee * self.weight, 0)
        return self.weight * inside - bent**2 / (2 * (self.gamma - self._knee))

    def _concavity(self, modulus: Array) -> Array:
        """Minus the second derivative of each entry's penalty. With no knee it bends from 0 on."""
        beyond = (self._knee * self.weight < modulus) | (self._knee == 0)
        return (beyond & (modulus < self.gamma * self.weight)) / (self.gamma - self._knee)

    def _losses(self, modulus: Array, step: Any) -> tuple[Array, Any]:
        """What each modulus loses at the local minimum nearest 0, and where no other can be."""
        room, soft = self.gamma - self._knee - step, np.minimum(modulus, step * self.weight)
        convex = np.greater(room, 0)
        slope = np.maximum(self.gamma * self.weight - modulus, 0) / np.where(convex, room, 1)
        return np.where(convex, np.minimum(soft, step * slope), soft), convex

    def _penalty(self, z: Array) -> float:
        return float(self._values(np.abs(z)).sum())

    def _split(self, z: Array, step: Any) -> tuple[Array, Array]:
        modulus = np.abs(z)
        lost, convex = self._losses(modulus, step)
        if not np.all(convex):  # The other minimum is z itself, on the flat part.
            staying = self._values(np.maximum(modulus, self.gamma * self.weight))
            moving = self._values(modulus - lost) + lost**2 / (2 * step)
            lost = np.where(convex | (moving <= staying), lost, 0.0)
        rest = z * kept_share(modulus, lost) if z.dtype.kind == "c" else np.copysign(lost, z)
        return z - rest, rest

    def prox_derivative(self, z: Array, step: Any) -> Derivative:
        kept = np.abs(self._split(z, step)[0])
        moves = (kept > 0) | ((np.abs(z) == step * self.weight) & self._losses(kept, step)[1])
        bend = 1 - step * self._concavity(kept)
        return entrywise(z, kept, moves / np.where(bend > 0, bend, 1.0))


class MCP(_FoldedConcave):
    """Zhang's minimax concave penalty: Σ weight |zᵢ| − |zᵢ|² / (2 gamma), flat from its peak on.

    Entries beyond gamma · weight are not shrunk, which removes the bias of ``L1``.

    Args:
        weight: The slope at 0; a number, or an array that broadcasts to z.
        gamma: The larger it is, the nearer the term is to ``L1``.
    """

    def __init__(self, weight: ArrayLike, gamma: float = 3.0) -> None:
        super().__init__(weight, gamma)


class SCAD(_FoldedConcave):
    """Fan and Li's smoothly clipped absolute deviation.

    Its slope is ``weight`` up to |z| = weight, and falls linearly to 0 at gamma · weight.

    Args:
        weight: A non-negative number, or an array of them that broadcasts to z.
        gamma: More than 1. The larger it is, the nearer the term is to ``L1``.
    """

    _knee = 1.0

    def __init__(self, weight: ArrayLike, gamma: float = 3.7) -> None:
        super().__init__(weight, gamma)


class Cardinality(SolverTerm):
    """The constraint of at most k non-zeros. The prox keeps the k entries of largest modulus.

    Args:
        k: How many entries may be non-zero.
        axis: Count along this axis: 0 allows k in each column. By default all are counted together.
    """

    convex = False

    def __init__(self, k: int, axis: int | None = None) -> None:
        self.k = checks.integer(k, "k", least=0)
        self.axis = None if axis is None else checks.integer(axis, "axis", least=-32)

    def _support(self, z: Array) -> Array:
        sizes, axis = (np.abs(z.ravel()), 0) if self.axis is None else (np.abs(z), self.axis)
        kept = np.ones(sizes.shape, bool)
        if (dropped := sizes.shape[axis] - self.k) > 0:
            order = np.argpartition(sizes, dropped - 1, axis)
            np.put_along_axis(kept, order.take(range(dropped), axis), False, axis)
        return kept.reshape(z.shape)

    def _split(self, z: Array, step: Any) -> tuple[Array, Array]:
        y = np.where(self._support(z), z, 0)
        return y, z - y

    def prox_derivative(self, z: Array, step: Any) -> Derivative:
        return diagonal(self._support(z))

    def _allows(self, z: Array, slack: float = 0.0) -> bool:
        return bool(np.all(np.sum(np.abs(z) > slack, axis=self.axis) <= self.k))

    def _check(self, space: Space) -> None:
        if self.axis is not None and not -len(space.shape) <= self.axis < len(space.shape):
            raise ValueError(
                f"Cardinality: axis is {self.axis}, but the term's argument has shape "
                f"{space.shape}. Pass one of its axes, or None to count all entries."
            )


class TruncatedSquares(RowWise):
    """h(z) = Σ weight · min(‖row‖², threshold²): least squares that ignores the rows far off.

    The rows of a vector are its entries. The prox shrinks a row by 1 + 2 step · weight, or leaves
    it alone if that is cheaper.

    Args:
        weight: A non-negative number, or one per row.
        threshold: The length beyond which a row is an outlier.
    """

    convex = False

    def __init__(self, weight: ArrayLike = 1.0, *, threshold: float) -> None:
        super().__init__(weight)
        self.threshold = checks.number(threshold, "threshold")

    def _penalty(self, z: Array) -> float:
        return float((self.weight * np.minimum(self._lengths(z), self.threshold) ** 2).sum())

    def _lost_share(self, lengths: Array, step: Any) -> Array:
        stiffness = 2 * step * self.weight
        inlier = lengths <= self.threshold * np.sqrt(1 + stiffness)
        return inlier * (stiffness / (1 + stiffness))

    def prox_derivative(self, z: Array, step: Any) -> Derivative:
        return diagonal(1 - self._lost(z, step))

    def _bend(self, z: Array, step: Any) -> Bend:
        return Bend(np.broadcast_to(self._lost(z, step), z.shape))
