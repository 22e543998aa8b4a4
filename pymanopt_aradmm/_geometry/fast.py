"""Direct formulas for the commonest manifolds, equal to Pymanopt's methods up to rounding."""

import numpy as np
from pymanopt.manifolds import Grassmann, Stiefel
from scipy.linalg import lapack

from pymanopt_aradmm._geometry.base import Geometry
from pymanopt_aradmm._support import pymanopt_internals
from pymanopt_aradmm._support.arrays import Array, Space, inner, norm

# A retraction through the Gram matrix loses as many roundings of orthogonality as its condition
# number. After a step so long that this bound fails, Pymanopt's own takes over.
_MOST_DISTORTION = 50.0


class _Normalising(Geometry):
    def project(self, x: Array, v: Array) -> Array:
        normal = self.normal(x, v)
        return np.subtract(v, normal, out=normal)

    def advance(self, x: Array, v: Array) -> Array:
        return self.retract(x, v)  # These retractions normalise x + v, whatever v is.


class SphereGeometry(_Normalising):
    """Also the Stiefel manifold with one column."""

    def normal(self, x: Array, v: Array) -> Array:
        return inner(x, v) * x

    def retract(self, x: Array, v: Array) -> Array:
        moved = x + v
        moved /= norm(moved)
        return moved

    def normal_basis(self) -> Array:
        return np.eye(self.columns)[None]


class ObliqueGeometry(_Normalising):
    def normal(self, x: Array, v: Array) -> Array:
        return x * np.einsum("ij,ij->j", x, v)

    def retract(self, x: Array, v: Array) -> Array:
        moved = x + v
        moved /= np.sqrt(np.einsum("ij,ij->j", moved, moved))
        return moved

    def normal_basis(self) -> Array:
        return np.eye(self.columns) * np.eye(self.columns)[:, None, :]


class StiefelGeometry(_Normalising):
    def __init__(self, manifold: Stiefel | Grassmann, space: Space) -> None:
        super().__init__(manifold, space, quotient=isinstance(manifold, Grassmann))
        self._by_qr = not self.quotient and pymanopt_internals.retracts_by_qr(manifold)

    def normal(self, x: Array, v: Array) -> Array:
        overlap = x.T.dot(v)
        overlap = overlap + overlap.T
        overlap *= 0.5
        return x.dot(overlap)

    def retract(self, x: Array, v: Array) -> Array:
        moved = x + v
        gram = moved.T.dot(moved)
        if self._by_qr:
            triangle, failed = lapack.dpotrf(gram)
            inverse = lapack.dtrtri(triangle)[0]
        else:
            values, vectors = np.linalg.eigh(gram)
            failed = not values[0] > 0
            inverse = (vectors / np.sqrt(np.abs(values))) @ vectors.T
        # With eigenvalues g, this is Σ (g + 1/g − 2): 0 for the identity, large if ill-conditioned.
        distortion = sum(gram.diagonal().tolist()) + inner(inverse, inverse) - 2 * len(gram)
        if failed or not distortion <= _MOST_DISTORTION:
            return super().retract(x, v)
        return moved.dot(inverse)

    def normal_basis(self) -> Array:
        identity, (rows, columns) = np.eye(self.columns), np.tril_indices(self.columns)
        halves = identity[rows, :, None] * identity[columns, None, :]
        return halves + halves.transpose(0, 2, 1)


class GrassmannGeometry(StiefelGeometry):
    """Rotations within the span count as normal, so no step drifts along them."""

    def normal(self, x: Array, v: Array) -> Array:
        return x.dot(x.T.dot(v))

    def normal_basis(self) -> Array:
        return np.eye(self.columns**2).reshape(-1, self.columns, self.columns)
