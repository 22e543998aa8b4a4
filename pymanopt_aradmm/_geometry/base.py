"""What the methods ask of a manifold, answered here for one that has its ambient space's metric."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from pymanopt.manifolds import SpecialOrthogonalGroup
from pymanopt.manifolds.manifold import Manifold

from pymanopt_aradmm._support import checks, pymanopt_internals
from pymanopt_aradmm._support.arrays import (
    COARSE_ROUNDING,
    EPSILON,
    Array,
    Space,
    inner,
    norm,
    ratio,
)


def close(a: Array, b: Array) -> bool:
    """Up to rounding. A start that is this close to the manifold is put back on it."""
    return norm(a - b) <= COARSE_ROUNDING * norm(b)


class Geometry:
    """Points and Euclidean gradients are arrays of ``space``, tangent vectors of ``tangents``.

    Attributes:
        ambient: Tangent vectors are arrays of ``space`` too, with its inner product.
        flat: The manifold is a linear space, so a point's norm is no unit of length.
        linear: Likewise for each coordinate, since a product can have both kinds of factor.
        is_rigid: All coordinates must share one unit, as those of a curved manifold do.
        has_bases: A point is one of many orthonormal bases of a proper subspace.
        is_column: A point is one unit vector.
        has_cells: The manifold, or a factor of it, is several small ones.
        quotient: Points stand for their orbits under x ↦ xQ, Q orthogonal.
    """

    ambient = True
    flat = False
    has_bases = False
    is_column = False
    has_cells = False

    def __init__(self, manifold: Manifold, space: Space, *, quotient: bool = False) -> None:
        self.manifold, self.space, self.tangents, self.quotient = manifold, space, space, quotient
        self.linear: Any = self.flat
        self.has_linear_factor = self.flat
        self.is_rigid = not self.flat

    def lift(self, x: Array, v: Array) -> Array:
        """A Euclidean gradient in the metric at x. Its tangent part is the Riemannian gradient."""
        return v

    def project(self, x: Array, v: Array) -> Array:
        """The tangent part of v at x. In coordinates of a tangent space that is all of v."""
        return self.embed(x, self.to_tangent(x, v)) if self.ambient else v

    def normal(self, x: Array, v: Array) -> Array:
        """The normal part of v at x."""
        return v - self.project(x, v)

    def inner(self, x: Array, a: Array, b: Array) -> float:
        return inner(a, b)

    def inners(self, x: Array, rows: Array, v: Array) -> Array:
        """The inner products of several flattened vectors with one."""
        return rows.dot(v)

    def norm(self, x: Array, v: Array) -> float:
        return math.sqrt(self.inner(x, v, v))

    def transport(self, source: Array, target: Array, v: Array) -> Array:
        """A tangent vector, or rows of flattened ones, at ``target``, up to a projection."""
        return v

    def retract(self, x: Array, v: Array) -> Array:
        """R_x(v) for a tangent v."""
        if not self.ambient or type(self.manifold).embedding is not Manifold.embedding:
            v = self.to_tangent(x, v)
        return self.space.cast(self.manifold.retraction(x, v))

    def glide(self, x: Array, v: Array) -> Array:
        """A retraction nearer to the geodesic than the manifold's own, if one is cheap."""
        return self.retract(x, v)

    def advance(self, x: Array, v: Array) -> Array:
        """A point of the manifold near x + v, for a v that is only nearly tangent."""
        return self.retract(x, self.project(x, v))

    def length(self, x: Array) -> float:
        """The size of x, as a tangent length."""
        return norm(x)

    def sizes(self, x: Array) -> Array:
        """How that length is shared among the coordinates."""
        shape = self.tangents.shape
        return np.full(shape, self.length(x) / math.sqrt(math.prod(shape)))

    def pool(self, values: Array) -> Array:
        """One value per coordinate, averaged over those that must share a unit."""
        return np.full(values.shape, values.mean())

    def conjugate(self, v: Array) -> Array:
        return v.conj()

    def longest_multiple(self, x: Array, v: Array) -> float:
        """How many times v a step may be, for a retraction that saturates or turns back."""
        return math.inf if self.flat else ratio(self.length(x) or 1.0, norm(v))

    def inward(self, x: Array, gradient: Array) -> tuple[Callable[[float], Array], float]:
        """Near a boundary the metric hides a gradient. A path from x that does not, and its slope.

        It follows the Euclidean descent, as far as that keeps clear of the boundary.
        """
        return lambda t: x, 0.0

    def embed(self, x: Array, tangent: Any) -> Array:
        """A tangent vector in Pymanopt's representation, in ours."""
        return self.space.cast(self.manifold.embedding(x, tangent))

    def to_tangent(self, x: Array, v: Array) -> Any:
        """The reverse of ``embed``."""
        return pymanopt_internals.tangent_part(self.manifold, x, v)

    def to_user(self, x: Array) -> Any:
        """x in the form in which Pymanopt passes points around."""
        return x

    def from_user(self, gradient: Any) -> Array:
        """A Euclidean gradient that a user's function returned, as an array of ``space``."""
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

    def unmet_need(self, x: Array) -> str | None:
        """What keeps x off the manifold, of the things that a retraction cannot show."""
        special = isinstance(self.manifold, SpecialOrthogonalGroup)
        return "determinant 1, not −1" if special and np.any(np.linalg.det(x) < 0) else None

    def admit(self, point: Any, name: str) -> Array:
        """A checked copy of a user's point, put back on the manifold if it is off by rounding."""
        x = self.read(point, name)
        with np.errstate(all="ignore"):
            restored = self.retract(x, self.space.zeros()) if self.ambient else x
        if not close(restored, x):
            fault = f"it is off by {norm(restored - x):.2g}. Normalise or orthonormalise it"
        elif need := self.unmet_need(restored):
            fault = f"it needs {need}. Mend it"
        else:
            return x if norm(restored - x) <= 100 * EPSILON * norm(x) else restored
        other = ", or leave it out for a random start" if name == "initial_point" else ""
        raise ValueError(f"{name} is not on the manifold ({self.manifold}): {fault}{other}.")
