"""Manifolds whose own retraction does not bring every nearby array back onto them."""

import numpy as np

from pymanopt_aradmm._geometry.base import Geometry
from pymanopt_aradmm._support import pymanopt_internals
from pymanopt_aradmm._support.arrays import Array


class LinearGeometry(Geometry):
    """Euclidean space, or a subspace such as the symmetric matrices."""

    flat = True

    def project(self, x: Array, v: Array) -> Array:
        # On the factors of PSD matrices this is the identity, whereas ``projection`` solves an
        # equation that turns singular when a penalty lowers the rank.
        return self.embed(x, self.manifold.euclidean_to_riemannian_gradient(x, v))

    def retract(self, x: Array, v: Array) -> Array:
        return self.project(x, super().retract(x, v))

    def normal_basis(self) -> Array | None:
        return (
            np.zeros((0, self.columns, self.columns))
            if self.manifold.dim == self.space.size
            else None
        )


class SubspaceSphereGeometry(Geometry):
    def retract(self, x: Array, v: Array) -> Array:
        projector = pymanopt_internals.subspace_projector(self.manifold)
        return super().retract(projector @ x, projector @ v)


class RotationGeometry(Geometry):
    def unmet_need(self, x: Array) -> str | None:
        return "determinant 1, not −1" if np.any(np.linalg.det(x) < 0) else None
