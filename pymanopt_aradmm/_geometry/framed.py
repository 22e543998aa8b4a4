"""Manifolds with a metric of their own, in coordinates that are orthonormal for it.

In such a frame the inner product is the usual one, and keeping the coordinates is a transport that
changes no length (Huang, Absil and Gallivan 2017).
"""

from __future__ import annotations

import abc
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from pymanopt.manifolds import SpecialHermitianPositiveDefinite

from pymanopt_aradmm._geometry.base import Geometry, close
from pymanopt_aradmm._support.arrays import Array, adjoint, inner, norm, ratio

# No step goes nearer to the rim of the ball than this, where the metric still has some digits.
_RIM = 1 - 1e-12


class _Diagonal(Geometry, abc.ABC):
    """The frame stretches each entry."""

    ambient = False

    @abc.abstractmethod
    def _unit(self, x: Array) -> Array:
        """By how much, at x."""

    def lift(self, x: Array, v: Array) -> Array:
        return v * self._unit(x)

    to_tangent = lift

    def embed(self, x: Array, tangent: Any) -> Array:
        return self.space.cast(tangent) / self._unit(x)

    def length(self, x: Array) -> float:
        return math.sqrt(x.size)


class PositiveGeometry(_Diagonal):
    def _unit(self, x: Array) -> Array:
        return x

    def longest_multiple(self, x: Array, v: Array) -> float:
        return ratio(1.0, float(np.abs(v).max()))  # Beyond 1 the retraction turns back.

    def inward(self, x: Array, gradient: Array) -> tuple[Callable[[float], Array], float]:
        rise = np.maximum(-gradient / x, 0)
        return lambda t: x + t * rise, -inner(rise, rise)

    def unmet_need(self, x: Array) -> str | None:
        return None if x.min() > 0 else "positive entries"


def _within(points: Array, radius: Any) -> Array:
    return points * (radius / np.maximum(np.linalg.norm(points, axis=-1, keepdims=True), radius))


class BallGeometry(_Diagonal):
    def _unit(self, x: Array) -> Array:
        return 1 / self.manifold.conformal_factor(x)

    def longest_multiple(self, x: Array, v: Array) -> float:
        return ratio(0.5, float(np.linalg.norm(v, axis=-1).max()))  # Longer ones bend to the rim.

    def retract(self, x: Array, v: Array) -> Array:
        return _within(super().retract(x, v), _RIM)

    def inward(self, x: Array, gradient: Array) -> tuple[Callable[[float], Array], float]:
        descent, radius = -gradient / self._unit(x), np.linalg.norm(x, axis=-1, keepdims=True)
        limit = np.minimum((1 + radius) / 2, _RIM)

        return lambda t: _within(x + t * descent, limit), -inner(descent, descent)

    def unmet_need(self, x: Array) -> str | None:
        return None if np.linalg.norm(x, axis=-1).max() < 1 else "a norm below 1"


def _congruent(side: Array, middle: Array) -> Array:
    return side @ middle @ adjoint(side)


class DefiniteGeometry(Geometry):
    """With x = LLᴴ, the coordinates S stand for the tangent vector LSLᴴ."""

    ambient = False

    def lift(self, x: Array, v: Array) -> Array:
        return _congruent(adjoint(np.linalg.cholesky(x)), v)

    def to_tangent(self, x: Array, v: Array) -> Array:
        return _congruent(np.linalg.cholesky(x), v)

    def embed(self, x: Array, tangent: Any) -> Array:
        return _congruent(np.linalg.inv(np.linalg.cholesky(x)), self.space.cast(tangent))

    def project(self, x: Array, v: Array) -> Array:
        identity = np.broadcast_to(np.eye(x.shape[-1]), x.shape)
        return self.space.cast(self.manifold.projection(identity, v))

    def length(self, x: Array) -> float:
        return math.sqrt(x.size / x.shape[-1])

    def longest_multiple(self, x: Array, v: Array) -> float:
        return ratio(1.0, min(norm(v), float(np.abs(np.linalg.eigvalsh(v)).max())))

    def inward(self, x: Array, gradient: Array) -> tuple[Callable[[float], Array], float]:
        inverse = np.linalg.inv(np.linalg.cholesky(x))
        values, vectors = np.linalg.eigh(_congruent(adjoint(inverse), -gradient))
        rise = (vectors * np.maximum(values, 0)[..., None, :]) @ adjoint(vectors)
        return lambda t: self.retract(x + t * rise, 0 * x), -inner(rise, rise)

    def unmet_need(self, x: Array) -> str | None:
        if not close(adjoint(x), x) or np.linalg.eigvalsh(x).min() <= 0:
            return "to be symmetric and positive definite"
        special = isinstance(self.manifold, SpecialHermitianPositiveDefinite)
        if special and not close(np.linalg.det(x), np.ones(x.shape[:-2])):
            return "determinant 1"
        return None
