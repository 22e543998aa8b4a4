"""A manifold inside its ambient space, through Pymanopt's public methods alone."""

from __future__ import annotations

from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from pymanopt_aradmm._support import checks, pymanopt_internals
from pymanopt_aradmm._support.arrays import EPSILON, Array, Space, norm

# A start this close to the manifold, relative to its norm, is off by rounding and is put back.
# Single precision and six printed digits both fit.
ROUNDING = 1e-5


class Geometry:
    """Points and tangent vectors are both arrays of ``space``, with its inner product.

    Attributes:
        flat: The manifold is a linear space, so a point's norm is no unit of length.
        quotient: Points stand for their orbits under x ↦ xQ, Q orthogonal.
    """

    flat = False

    def __init__(self, manifold: Manifold, space: Space, *, quotient: bool = False) -> None:
        self.manifold, self.space, self.quotient = manifold, space, quotient

    @property
    def columns(self) -> int:
        return self.space.shape[-1] if len(self.space.shape) > 1 else 1

    def project(self, x: Array, v: Array) -> Array:
        """The tangent part of v at x."""
        return self.embed(x, pymanopt_internals.tangent_part(self.manifold, x, v))

    def normal(self, x: Array, v: Array) -> Array:
        """The normal part of v at x."""
        return v - self.project(x, v)

    def retract(self, x: Array, v: Array) -> Array:
        """R_x(v) for a tangent v."""
        if type(self.manifold).embedding is not Manifold.embedding:
            v = pymanopt_internals.tangent_part(self.manifold, x, v)
        return self.space.cast(self.manifold.retraction(x, v))

    def advance(self, x: Array, v: Array) -> Array:
        """A point of the manifold near x + v, for a v that is only nearly tangent."""
        return self.retract(x, self.project(x, v))

    def nearest(self, x: Array) -> Array:
        """A point of the manifold that is close to x, if x is close to the manifold."""
        return self.retract(x, self.space.zeros())

    def normal_basis(self) -> Array | None:
        """A stack of square matrices S such that the xS span the normal space, if there is one.

        A vector x counts as a matrix of one column.
        """
        return None

    def embed(self, x: Array, tangent: Any) -> Array:
        """A tangent vector in Pymanopt's representation, as an ambient array."""
        return self.space.cast(self.manifold.embedding(x, tangent))

    def to_user(self, x: Array) -> Any:
        """x in the form in which Pymanopt passes points around."""
        return x

    def from_user(self, gradient: Any) -> Array:
        """What a user's gradient function returned, as an ambient array."""
        array = self.space.cast(gradient)
        if array.shape != self.space.shape:
            raise ValueError(
                f"The gradient has shape {array.shape}, but points have shape {self.space.shape}. "
                "Return an array of the point's shape."
            )
        return array

    def read(self, point: Any, name: str) -> Array:
        """A checked copy of a user's point, on the manifold or not."""
        return checks.member(point, self.space, name)

    def admit(self, point: Any, name: str) -> Array:
        """A checked copy of a user's point, put back on the manifold if it is off by rounding."""
        x = self.read(point, name)
        with np.errstate(all="ignore"):
            restored = self.nearest(x)
            distance = norm(restored - x)
        if not distance <= ROUNDING * norm(x):
            raise ValueError(
                f"{name} is not on the manifold ({self.manifold}): it is off by {distance:.2g}. "
                "Normalise or orthonormalise it, or leave it out for a random start."
            )
        return x if distance <= 100 * EPSILON * norm(x) else restored
