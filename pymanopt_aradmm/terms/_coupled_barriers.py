"""The pieces in which one number couples all entries: a level, a budget or a sum.

That number is solved for exactly at each z, which leaves a curvature of low rank.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
import scipy.optimize

from pymanopt_aradmm._linalg.weights import Groups, Weights
from pymanopt_aradmm._support.arrays import EPSILON, Array
from pymanopt_aradmm.terms._barriers import Equations, Piece, signed_parts

# An inner root lies within this many e-folds of its natural size.
_RANGE = 200.0


@dataclass(eq=False)
class Largest(Piece):
    """w max z, as the least w t − μ Σ log(t − z). With both ``signs`` it is w max |z|."""

    signs: tuple[float, ...] = (1.0,)
    rank = 1

    def _slacks(self, z: Array, mu: float) -> tuple[Array, float]:
        """t − z, and t. Newton's method on the harmonic mean rises to it without overshooting."""
        signed = np.outer(self.signs, z)
        top, width = signed.max(), mu / self.weight
        gaps, lift, rise = top - signed, width, math.inf
        while rise > math.sqrt(EPSILON) * lift:
            shares = width / (gaps + lift)
            total = shares.sum()
            rise = width * total * (total - 1) / np.vdot(shares, shares)
            lift += rise
        return gaps + lift, top + lift

    def values(self, z: Array, mu: float) -> Array:
        slacks, level = self._slacks(z, mu)
        return np.append(-mu * np.log(slacks), self.weight * level)

    def expand(self, z: Array, mu: float) -> tuple[Array, Weights]:
        slacks = self._slacks(z, mu)[0]
        stiffness = self._duals / slacks
        wide = np.dot(self.signs, stiffness)[:, None], np.array([-1 / stiffness.sum()])
        return np.dot(self.signs, mu / slacks), Weights(stiffness.sum(axis=0), None, None, *wide)

    def start(self, z: Array, mu: float) -> None:
        self._duals = mu / self._slacks(z, mu)[0]
        self.multiplier = np.dot(self.signs, self._duals)

    def advance(self, z: Array, mu: float, dz: Array, target: Array, kept: float) -> None:
        slacks, signed = self._slacks(z, mu)[0], np.outer(self.signs, dz)
        stiffness = self._duals / slacks
        rise = np.vdot(stiffness, signed) / stiffness.sum()
        duals = np.maximum(mu / slacks + stiffness * (signed - rise), kept * self._duals)
        self._duals = duals * (self.weight / duals.sum())
        self.multiplier = np.dot(self.signs, self._duals)

    def misses(self, z: Array) -> Array:
        return np.array([np.ptp(np.outer(self.signs, z))])


@dataclass(eq=False)
class Budget(Piece):
    """w max(Σ |z| − radius, 0), with z = p − n and the excess e = Σ (p + n) − radius.

    It is the least w e − μ log e − μ Σ log(p n): ``Norms`` whose weight ν is itself a multiplier.
    The steps keep the duals of p and n, which are ν ∓ u.
    """

    radius: float = field(kw_only=True)
    rank = 1

    def _parts(self, z: Array, mu: float) -> tuple[Array, float, float]:
        """p and n, stacked; e; and ν."""
        least, squares = mu / np.max(self.weight), z * z

        def surplus(log_odds: float) -> float:
            width = least * (1 + math.exp(log_odds))
            total = np.sqrt(width * width + squares).sum() + len(z) * width
            return np.arcsinh((total - self.radius) * math.exp(log_odds) / width) - np.arcsinh(1)

        if not surplus(-_RANGE) < 0 < surplus(_RANGE):
            raise FloatingPointError
        odds = math.exp(scipy.optimize.brentq(surplus, -_RANGE, _RANGE, maxiter=2 * int(_RANGE)))
        width = least * (1 + odds)
        return np.array(signed_parts(z, width)), width / odds, mu / width

    def values(self, z: Array, mu: float) -> Array:
        parts, excess, price = self._parts(z, mu)
        total = price * (parts.sum() - self.radius) - mu * math.log(excess)
        return np.append(-mu * np.log(parts), total)

    def _linearised(self, parts: Array, excess: float) -> tuple[Array, Array, float]:
        """δu = δz / softness + lean · δν, and δν = ⟨lean, δz⟩ / give."""
        up, down = parts / self._duals
        spare = max(np.max(self.weight) - self._duals.mean(), EPSILON * np.max(self.weight))
        give = excess / spare + 2 * np.sum(2 / (1 / up + 1 / down))
        return up + down, (up - down) / (up + down), give

    def expand(self, z: Array, mu: float) -> tuple[Array, Weights]:
        parts, excess, _ = self._parts(z, mu)
        softness, lean, give = self._linearised(parts, excess)
        slope = mu * z / (2 * parts[0] * parts[1])
        return slope, Weights(1 / softness, None, None, lean[:, None], np.array([1 / give]))

    def start(self, z: Array, mu: float) -> None:
        self._duals = np.full((2, len(z)), min(self._parts(z, mu)[2], np.max(self.weight) / 2))
        self.multiplier = 0 * z

    def advance(self, z: Array, mu: float, dz: Array, target: Array, kept: float) -> None:
        parts, excess, price = self._parts(z, mu)
        _, lean, give = self._linearised(parts, excess)
        weight = np.max(self.weight)
        highest = weight - kept * (weight - self._duals.mean())
        price = min(price + lean @ dz / give, highest)
        target = target.clip(-highest, highest)
        duals = np.maximum([price - target, price + target], kept * self._duals)
        self._duals = duals * min(1.0, highest / duals.mean())
        self.multiplier = (self._duals[1] - self._duals[0]) / 2

    def misses(self, z: Array) -> Array:
        return np.array([max(np.abs(z).sum() - self.radius, 0.0)])

    def pool(self, sizes: Array) -> Array:
        return sizes.sum(keepdims=True)

    def load(self) -> Array:
        return 2 * self._duals.mean() / self.weight - 1


class Total(Equations):
    """The constraint Σ (z − centre) = 0, as a norm of that one number.

    All entries have the same slope, and so the same multiplier.
    """

    rank = count = 1

    def misses(self, z: Array) -> Array:
        return np.abs(z.sum(keepdims=True))

    def expand(self, z: Array, mu: float) -> tuple[Array, Weights]:
        slope, weights = super().expand(z.sum(keepdims=True), mu)
        return slope + 0 * z, Weights(0 * z, None, None, np.ones((len(z), 1)), weights.diagonal[:1])

    def load(self) -> Array:
        return np.abs(self.multiplier[:1]) / self.weight


class _OfModuli(Piece):
    """A mixin that applies an even piece to the moduli of complex entries.

    Each of those is a pair of real entries. ``super()`` is the piece, and sees only the moduli.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        self.groups: Groups = Groups(self.rows // 2)

    def _polar(self, z: Array) -> tuple[Array, Array]:
        moduli = np.hypot(z[::2], z[1::2])
        return moduli, z / self.groups.spread(np.where(moduli > 0, moduli, 1.0))

    def values(self, z: Array, mu: float) -> Array:
        return super().values(self._polar(z)[0], mu)

    def expand(self, z: Array, mu: float) -> tuple[Array, Weights]:
        (moduli, phases), spread = self._polar(z), self.groups.spread
        slope, (along, _, _, wide, gains) = super().expand(moduli, mu)
        across = np.divide(slope, moduli, out=along.copy(), where=slope > 0)
        left, wide = spread(across - along) * phases, phases[:, None] * wide.repeat(2, axis=0)
        return spread(slope) * phases, Weights(spread(across), left, phases, wide, gains)

    def start(self, z: Array, mu: float) -> None:
        moduli, phases = self._polar(z)
        super().start(moduli, mu)
        self.multiplier = self.groups.spread(self.multiplier) * phases

    def advance(self, z: Array, mu: float, dz: Array, target: Array, kept: float) -> None:
        moduli, phases = self._polar(z)
        along = self.groups.sums(phases * target)
        super().advance(moduli, mu, self.groups.sums(phases * dz), along, kept)
        self.multiplier = target + self.groups.spread(self.multiplier - along) * phases

    def misses(self, z: Array) -> Array:
        return super().misses(self._polar(z)[0])

    def pool(self, sizes: Array) -> Array:
        return super().pool(self._polar(sizes)[0])


class ComplexLargest(_OfModuli, Largest):
    """w max |z|."""


class ComplexBudget(_OfModuli, Budget):
    """w max(Σ |z| − radius, 0)."""
