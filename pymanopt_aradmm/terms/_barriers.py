"""The smooth pieces into which a logarithmic barrier of height μ turns the convex terms.

Each piece is a function of some real entries z. Its value and slope are exact functions of z and μ.
Its curvature W is primal-dual: it is linearised at a multiplier that the steps keep apart from the
slope, so that a step which crosses a kink is not followed by one that overshoots it.

A constraint is a norm or a hinge too, with a weight that the finish raises until it holds.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pymanopt_aradmm._linalg.weights import Groups, Weights
from pymanopt_aradmm._support.arrays import Array
from pymanopt_aradmm._support.lazy import lazy

# A hinge's tilt is less than its weight by at least this factor.
_SLACK = 20.0


@dataclass(eq=False)
class Piece:
    """A function of ``scale * z[rows] - centre``, for the flattened argument z of a term.

    Attributes:
        weight: The bound on its slope, for each of its groups. None marks a constraint.
        groups: Which of its entries share a norm; None if each stands alone.
        anchor: The slope of a linear function that is added. An equation's takes over its
            multiplier, so that its weight can fall, and its curvature w² / 2μ swamps nothing.
        leash: How far the barrier may push z away from a hinge.
        rank: The number of columns in the low-rank part of its curvature.
        multiplier: The slope that the steps keep, less the tilt.
    """

    rows: Any
    weight: Any = None
    groups: Groups | None = None
    centre: Any = 0.0
    scale: float = 1.0
    anchor: Any = 0.0
    leash: Any = math.inf

    rank = 0
    is_equality = False

    def __post_init__(self) -> None:
        self.is_constraint = self.weight is None
        self.multiplier = np.zeros(len(self.rows))

    @lazy
    def count(self) -> int:
        """The barrier's number of logarithms, by pairs. The duality gap is about count · μ."""
        return len(self.multiplier) if self.groups is None else self.groups.count

    def argument(self, z: Array) -> Array:
        """What the methods below take, from the whole flattened image."""
        return self.scale * z[self.rows] - self.centre

    def values(self, z: Array, mu: float) -> Array:
        """Parts whose sum is the value. Two are subtracted before the sum, which keeps digits."""
        raise NotImplementedError

    def tilt(self, mu: float) -> Any:
        """The slope of the linear function that is added to the values."""
        return self.anchor

    def expand(self, z: Array, mu: float) -> tuple[Array, Weights]:
        """The slope, and the curvature at the kept multiplier."""
        raise NotImplementedError

    def start(self, z: Array, mu: float) -> None:
        """Choose the first multiplier."""

    def advance(self, z: Array, mu: float, dz: Array, target: Array, kept: float) -> None:
        """Follow the step dz from z, for which the linearised slope is ``target``.

        The multiplier keeps at least the share ``kept`` of its distance from the edge of its set.
        """
        self.multiplier = target

    def steepness(self) -> Array:
        """For each entry, what its rounding is paid at."""
        return np.abs(self.anchor + self.multiplier)

    def misses(self, z: Array) -> Array:
        """For each weight, the length that it is paid for."""
        return np.zeros(1)

    def pool(self, sizes: Array) -> Array:
        """From a size for each entry, one for each weight."""
        return sizes

    def load(self) -> Array:
        """The share of a constraint's weight that its violation uses; at most 0 if it has none."""
        raise NotImplementedError


@dataclass(eq=False)
class Quadratic(Piece):
    """⟨price, z⟩ + Σ weight z² / 2, which needs no barrier."""

    price: Any = 0.0
    count = 0

    def values(self, z: Array, mu: float) -> Array:
        return z * (self.price + self.weight * z / 2)

    def expand(self, z: Array, mu: float) -> tuple[Array, Weights]:
        return self.price + self.weight * z, Weights(self.weight + 0 * z)

    def start(self, z: Array, mu: float) -> None:
        self.multiplier = self.expand(z, mu)[0]

    def misses(self, z: Array) -> Array:
        return z * z / 2


class Norms(Piece):
    """Σ w ‖z‖ over groups. With ε = μ / w and ℓ = ε + √(ε² + ‖z‖²), it is w ℓ − μ log ℓ.

    The slope is w z / ℓ. Its linearisation is that of Chan, Golub and Mulet (1999).
    """

    def _spread(self, per_group: Any) -> Any:
        return per_group if self.groups is None else self.groups.spread(per_group)

    def misses(self, z: Array) -> Array:
        return np.abs(z) if self.groups is None else np.sqrt(self.groups.sums(z * z))

    def pool(self, sizes: Array) -> Array:
        return self.misses(sizes)

    def steepness(self) -> Array:
        """In an exact fit the multiplier may vanish, but the kink does not."""
        return super().steepness() if self.is_constraint else self._spread(self.weight)

    def _length(self, norms: Array, mu: float) -> tuple[Array, Array]:
        """ℓ, and its derivative by ‖z‖ over ‖z‖."""
        width = mu / self.weight
        root = np.sqrt(width * width + norms * norms)
        return width + root, 1 / root

    def values(self, z: Array, mu: float) -> Array:
        length = self._length(self.misses(z), mu)[0]
        return self.weight * length - mu * np.log(length)

    def expand(self, z: Array, mu: float) -> tuple[Array, Weights]:
        length, rate = self._length(self.misses(z), mu)
        stiffness = self._spread(self.weight / length)
        left, right = self.multiplier / self._spread(length), z * self._spread(rate)
        if self.groups is None:
            return stiffness * z, Weights(np.maximum(stiffness - left * right, 0.0))
        return stiffness * z, Weights(stiffness, left, right)

    def advance(self, z: Array, mu: float, dz: Array, target: Array, kept: float) -> None:
        weight, u = self.weight, self.multiplier
        if self.groups is None:
            self.multiplier = target.clip(
                kept * (u + weight) - weight, weight - kept * (weight - u)
            )
        else:
            room = weight - kept * (weight - self.misses(u))
            self.multiplier = target * self._spread(room / np.maximum(self.misses(target), room))

    def load(self) -> Array:
        return self.misses(self.multiplier) / self.weight


class Equations(Norms):
    """The constraint z = centre, as a norm of each entry."""

    is_equality = True


@dataclass(eq=False)
class RoundedNorms(Norms):
    """Huber's function of each norm, with slope at most w. Its quadratic zone is 2ε too wide."""

    delta: float = field(kw_only=True)
    steepness = Piece.steepness

    def _length(self, norms: Array, mu: float) -> tuple[Array, Array]:
        length = np.maximum(norms, self.delta + 2 * mu / self.weight)
        return length, (norms == length) / length

    def values(self, z: Array, mu: float) -> Array:
        length = self._length(norms := self.misses(z), mu)[0]
        return self.weight * (length + norms * (norms / length)) / 2


class Hinges(Piece):
    """Σ w max(z, 0), as the least w p − μ log p − μ log n with p − n = z. The slope is μ / n."""

    def values(self, z: Array, mu: float) -> Array:
        above, below = signed_parts(z, 2 * mu / self.weight)
        return self.weight * above - mu * np.log(above * below)

    def expand(self, z: Array, mu: float) -> tuple[Array, Weights]:
        (above, below), u = signed_parts(z, 2 * mu / self.weight), self.multiplier
        return mu / below, Weights(1 / (above / np.maximum(self.weight - u, 0.0) + below / u))

    def tilt(self, mu: float) -> Any:
        """Without it, −μ log n would drive x to infinity wherever nothing else holds it."""
        return -mu / (self.leash + _SLACK * mu / self.weight)

    def start(self, z: Array, mu: float) -> None:
        self.multiplier = mu / (np.abs(z) + 2 * mu / self.weight)

    def advance(self, z: Array, mu: float, dz: Array, target: Array, kept: float) -> None:
        u = self.multiplier
        self.multiplier = target.clip(kept * u, self.weight - kept * (self.weight - u))

    def misses(self, z: Array) -> Array:
        return np.maximum(z, 0.0)

    def load(self) -> Array:
        return 2 * self.multiplier / self.weight - 1


def signed_parts(z: Array, width: Any) -> tuple[Array, Array]:
    """The p and n with p − n = z and 1 / p + 1 / n = 2 / width. Neither formula cancels."""
    far = np.sqrt(width * width + z * z) + np.abs(z)
    large, small = (width + far) / 2, (width + width * (width / far)) / 2
    return np.where(z > 0, large, small), np.where(z > 0, small, large)


def by_entry(values: Any, shape: tuple[int, ...], is_complex: bool) -> tuple[Array, Array]:
    """The entries at which ``values`` is positive, as real rows, and the values there."""
    values = np.broadcast_to(values, shape).ravel()
    return np.flatnonzero((values > 0).repeat(1 + is_complex)), values[values > 0]
