"""Direct formulas for the commonest manifolds, equal to Pymanopt's methods up to rounding."""

import math
from typing import Any

import numpy as np
from pymanopt.manifolds import Grassmann, Stiefel
from scipy.linalg import lapack

from pymanopt_aradmm._geometry.base import Geometry
from pymanopt_aradmm._geometry.cells import MOST_COORDINATES
from pymanopt_aradmm._geometry.partitions import normalised
from pymanopt_aradmm._support import pymanopt_internals
from pymanopt_aradmm._support.arrays import Array, Space, adjoint, inner, norm

# A retraction through the Gram matrix loses as many roundings of orthogonality as its condition
# number. After a step so long that this bound fails, Pymanopt's own takes over.
_MOST_DISTORTION = 50.0


class _Normalising(Geometry):
    def project(self, x: Array, v: Array) -> Array:
        return v - self.normal(x, v)

    def advance(self, x: Array, v: Array) -> Array:
        return self.retract(x, v)  # These retractions normalise x + v, whatever v is.

    def length(self, x: Array) -> float:
        return 1.0 if self.is_column else math.sqrt(x.size / x.shape[-2])


class SphereGeometry(_Normalising):
    """Also the Stiefel manifold with one column."""

    is_column = True

    def normal(self, x: Array, v: Array) -> Array:
        return inner(x, v) * x

    def retract(self, x: Array, v: Array) -> Array:
        moved = x + v
        return moved / norm(moved)


class ObliqueGeometry(_Normalising):
    @property
    def has_cells(self) -> bool:  # type: ignore[override]
        return 1 < self.space.shape[0] <= MOST_COORDINATES

    def normal(self, x: Array, v: Array) -> Array:
        return x * np.einsum("ij,ij->j", x, v)

    def retract(self, x: Array, v: Array) -> Array:
        return normalised(x + v)


class StiefelGeometry(_Normalising):
    def __init__(self, manifold: Stiefel | Grassmann, space: Space) -> None:
        super().__init__(manifold, space, quotient=isinstance(manifold, Grassmann))
        self.has_bases = not self.quotient and space.shape[0] > space.shape[1]
        self._by_qr = not self.quotient and pymanopt_internals.retracts_by_qr(manifold)

    def normal(self, x: Array, v: Array) -> Array:
        overlap = x.T.dot(v)
        return x.dot((overlap + overlap.T) / 2)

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


class FramesGeometry(_Normalising):
    """A stack of matrices with orthonormal columns, real or complex, with no loop over them."""

    def __init__(self, manifold: Any, space: Space) -> None:
        super().__init__(manifold, space)
        self._by_qr = pymanopt_internals.retracts_by_qr(manifold)
        self.has_cells = 1 < space.shape[-2] * space.shape[-1] <= MOST_COORDINATES

    def normal(self, x: Array, v: Array) -> Array:
        if self.has_cells and not self.space.is_complex:
            frames = self._across(x)
            overlap = _times(frames.swapaxes(0, 1), self._across(v))
            return self._back(_times(frames, (overlap + overlap.swapaxes(0, 1)) / 2))
        overlap = adjoint(x) @ v
        return x @ ((overlap + adjoint(overlap)) / 2)

    def _across(self, stack: Array) -> Array:
        """With the frames along the last axis, where products of small ones are far faster."""
        return np.ascontiguousarray(stack.reshape(-1, *stack.shape[-2:]).transpose(1, 2, 0))

    def _back(self, frames: Array) -> Array:
        return np.ascontiguousarray(frames.transpose(2, 0, 1)).reshape(self.space.shape)

    def retract(self, x: Array, v: Array) -> Array:
        if not self._by_qr:
            left, _, right = np.linalg.svd(x + v, full_matrices=False)
            return left @ right
        q, r = np.linalg.qr(x + v)
        diagonal = r.diagonal(0, -2, -1)[..., None, :]
        return np.ascontiguousarray(q * np.where(diagonal.real < 0, -1, 1))

    def glide(self, x: Array, v: Array) -> Array:
        """Cayley's transform of a rotation in the plane or in space, which has a closed form.

        Unlike QR it favours no axis, so a step that turns many frames alike keeps them aligned.
        """
        if self.space.is_complex or x.shape[-2:] not in ((2, 2), (3, 3)):
            return self.retract(x, v)
        frames = self._across(x)
        overlap = _times(frames.swapaxes(0, 1), self._across(v))
        turn = (overlap - overlap.swapaxes(0, 1)) / 2
        share = 1 / (1 + np.einsum("ijk,ijk->k", turn, turn) / 8)
        return x + self._back(_times(frames, (turn + _times(turn, turn) / 2) * share))

    advance = Geometry.advance  # It projects first, or a long step could flip the determinant.


def _times(a: Array, b: Array) -> Array:
    return np.einsum("iak,ajk->ijk", a, b)


class GrassmannGeometry(StiefelGeometry):
    """Rotations within the span count as normal, so no step drifts along them."""

    def normal(self, x: Array, v: Array) -> Array:
        return x.dot(x.T.dot(v))
