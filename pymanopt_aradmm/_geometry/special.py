"""Manifolds whose own retraction does not bring every nearby array back onto them."""

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from pymanopt_aradmm._geometry.base import Geometry
from pymanopt_aradmm._support import pymanopt_internals
from pymanopt_aradmm._support.arrays import Array, Space


class LinearGeometry(Geometry):
    """Euclidean space, or a subspace such as the symmetric matrices."""

    flat = linear = has_linear_factor = True
    is_rigid = False

    def __init__(self, manifold: Manifold, space: Space, *, quotient: bool = False) -> None:
        super().__init__(manifold, space, quotient=quotient)
        self._whole = manifold.dim == space.size
        self.free = self._whole and not space.is_complex

    def sizes(self, x: Array) -> Array:
        return np.abs(x)

    def pool(self, values: Array) -> Array:
        if self.quotient:
            return np.broadcast_to(values.mean(axis=-1, keepdims=True), values.shape)
        return values if self._whole else (values + values.swapaxes(-1, -2)) / 2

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
