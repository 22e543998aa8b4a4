"""Penalties that are sums over the entries."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pymanopt_aradmm._linalg.weights import Groups
from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Array, Space, inner
from pymanopt_aradmm.terms._barriers import (
    Hinges,
    Norms,
    Piece,
    Quadratic,
    RoundedNorms,
    by_entry,
)
from pymanopt_aradmm.terms._base import Bend, Entrywise, Weighted
from pymanopt_aradmm.terms._derivatives import Derivative, diagonal, entrywise
from pymanopt_aradmm.terms._projections import limit_modulus


def _weighted_sum(weight: Any, values: Array) -> float:
    return float(weight * values.sum() if isinstance(weight, float) else (weight * values).sum())


def _moduli(weight: Any, space: Space) -> tuple[Array, Array, Groups | None]:
    """The rows, weights and groups of Σ weight |z|. The halves of a complex entry share a norm."""
    rows, weights = by_entry(weight, *space)
    return rows, weights, Groups(rows // 2) if space.is_complex else None


class L1(Weighted):
    """h(z) = Σ weightᵢ |zᵢ|, real or complex. The prox is the soft threshold.

    Args:
        weight: A non-negative number, or an array of them that broadcasts to z.
        nonnegative: Also constrain z ≥ 0.
    """

    def __init__(self, weight: ArrayLike = 1.0, *, nonnegative: bool = False) -> None:
        super().__init__(weight)
        self.nonnegative = bool(nonnegative)

    def _penalty(self, z: Array) -> float:
        return _weighted_sum(self.weight, np.abs(z))

    def _split(self, z: Array, step: Any) -> tuple[Array, Array]:
        threshold = step * self.weight
        rest = np.minimum(z, threshold) if self.nonnegative else limit_modulus(z, threshold)
        return z - rest, rest

    def prox_derivative(self, z: Array, step: Any) -> Derivative:
        excess = (z if self.nonnegative else np.abs(z)) - step * self.weight
        return entrywise(z, excess.clip(0), excess >= 0)

    def _penalty_at_prox(self, y: Array, multiplier: Array) -> float:
        return -inner(y, multiplier)  # Euler's identity, and a third of the work.

    def _allows(self, z: Array, slack: float = 0.0) -> bool:
        return not self.nonnegative or bool(z.min() >= -slack)

    @property
    def _needs_real(self) -> bool:  # type: ignore[override]
        return self.nonnegative

    def _pieces(self, space: Space) -> list[Piece]:
        if not self.nonnegative:
            return [Norms(*_moduli(self.weight, space))]
        rows, prices = by_entry(self.weight, *space)
        return [Quadratic(rows, 0.0, price=prices), Hinges(np.arange(space.size), scale=-1.0)]

    def _bend(self, z: Array, step: Any) -> Bend:
        if self.nonnegative:
            return super()._bend(z, step)
        return Bend.of_norm(z, np.abs(z), step * self.weight)

    def _miss(self, y: Array, slope: Array, witness: Array) -> Array:
        # Where y ≠ 0 the witness is the only subgradient.
        return np.where(y == 0, self._split(slope, 1.0)[0], slope - witness)


class ElasticNet(Entrywise):
    """h(z) = Σ l1 |zᵢ| + l2 |zᵢ|² / 2. The prox is the soft threshold over 1 + step · l2.

    Args:
        l1: The weight of the ℓ1 part; a number, or an array that broadcasts to z.
        l2: The weight of the quadratic part, likewise.
    """

    _arrays = ("l1", "l2")

    def __init__(self, l1: ArrayLike = 1.0, l2: ArrayLike = 1.0) -> None:
        self.l1 = checks.weights(l1, "l1")
        self.l2 = checks.weights(l2, "l2")

    def _penalty(self, z: Array) -> float:
        modulus = np.abs(z)
        return _weighted_sum(self.l1, modulus) + _weighted_sum(self.l2, modulus**2) / 2

    def _split(self, z: Array, step: Any) -> tuple[Array, Array]:
        clipped = limit_modulus(z, step * self.l1)
        y = (z - clipped) / (1 + step * self.l2)
        return y, clipped + step * self.l2 * y

    def prox_derivative(self, z: Array, step: Any) -> Derivative:
        excess, share = np.abs(z) - step * self.l1, 1 / (1 + step * self.l2)
        return entrywise(z, share * excess.clip(0), share * (excess >= 0))

    def _pieces(self, space: Space) -> list[Piece]:
        rows, weights = by_entry(self.l2, *space)
        return [
            Norms(*_moduli(self.l1, space)),
            Quadratic(rows, weights.repeat(1 + space.is_complex)),
        ]

    def _slopes(self, shape: tuple[int, ...]) -> Any:
        return self.l1


class Huber(Weighted):
    """h(z) = Σ weightᵢ H(zᵢ): H = |z|² / 2 up to |z| = delta, then delta (|z| − delta / 2).

    With s = step · weight, the prox is z − s · clip(z / (1 + s), delta).

    Args:
        weight: A non-negative number, or an array of them that broadcasts to z.
        delta: Where the loss turns from quadratic to linear.
    """

    def __init__(self, weight: ArrayLike = 1.0, *, delta: float = 1.0) -> None:
        super().__init__(weight)
        self.delta = checks.number(delta, "delta")

    def _penalty(self, z: Array) -> float:
        modulus = np.abs(z)
        inside = np.minimum(modulus, self.delta)
        return _weighted_sum(self.weight, inside * (modulus - inside / 2))

    def _split(self, z: Array, step: Any) -> tuple[Array, Array]:
        stiffness = step * self.weight
        rest = stiffness * limit_modulus(z / (1 + stiffness), self.delta)
        return z - rest, rest

    def prox_derivative(self, z: Array, step: Any) -> Derivative:
        modulus, stiffness = np.abs(z), step * self.weight
        inside = modulus / (1 + stiffness)
        kept = np.maximum(inside, modulus - stiffness * self.delta)
        return entrywise(z, kept, np.where(inside < self.delta, 1 / (1 + stiffness), 1.0))

    def _pieces(self, space: Space) -> list[Piece]:
        return [RoundedNorms(*_moduli(self.weight * self.delta, space), delta=self.delta)]

    def _slopes(self, shape: tuple[int, ...]) -> Any:
        return self.weight * self.delta


class Hinge(Weighted):
    """h(z) = Σ weightᵢ max(0, 1 − zᵢ). The prox is z + clip(1 − z, 0, step · weight).

    Args:
        weight: A non-negative number, or an array of them that broadcasts to z.
    """

    _needs_real = True

    def _penalty(self, z: Array) -> float:
        return _weighted_sum(self.weight, np.maximum(1 - z, 0))

    def _split(self, z: Array, step: Any) -> tuple[Array, Array]:
        margin = z - 1
        rest = np.clip(margin, -step * self.weight, 0)
        return np.where(rest == margin, 1.0, z - rest), rest

    def prox_derivative(self, z: Array, step: Any) -> Derivative:
        return diagonal((z >= 1) | (z - 1 <= -step * self.weight))

    def _pieces(self, space: Space) -> list[Piece]:
        return [Hinges(*by_entry(self.weight, *space), centre=-1.0, scale=-1.0)]

    def _centre(self, z: Array) -> float:
        return 1.0
