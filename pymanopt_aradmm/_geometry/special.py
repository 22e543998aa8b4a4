"""Manifolds whose own retraction does not bring every nearby array back onto them."""

import numpy as np

from pymanopt_aradmm._geometry.base import Geometry
from pymanopt_aradmm._support import pymanopt_internals
from pymanopt_aradmm._support.arrays import Array


class LinearGeometry(Geometry):
    """Euclidean space, or a subspace such as the symmetric matrices."""

    flat = True

    def sizes(self, x: Array) -> Array:
        return np.abs(x)

    def pool(self, values: Array) -> Array:
        if self.quotient:
            return np.broadcast_to(values.mean(axis=-1, keepdims=True), values.shape)
        is_whole = self.manifold.dim == self.space.size
        return values if is_whole else (values + values.swapaxes(-1, -2)) / 2

    def project(self, x: Array, v: Array) -> Array:
        # On the factors of PSD matrices this is the identity, whereas ``projection`` solves an
        # equation that turns singular when a penalty lowers the rank.
        return self.embed(x, self.manifold.euclidean_to_riemannian_gradient(x, v))

    def retract(self, x: Array, v: Array) -> Array:
        return self.project(x, super().retract(x, v))


class SubspaceSphereGeometry(Geometry):
    def retract(self, x: Array, v: Array) -> Array:
        projector = pymanopt_internals.subspace_projector(self.manifold)
        return super().retract(projector @ x, projector @ v)
