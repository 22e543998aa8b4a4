"""The tangent spaces of many small Stiefel manifolds at once. A sphere is one with one column."""

import functools
from typing import Any, NamedTuple

import numpy as np

from pymanopt_aradmm._support.arrays import Array, adjoint, picker

# A copy of more coordinates than this is described by its few normals instead.
MOST_COORDINATES = 25


class Cells(NamedTuple):
    """By copy: the indices of its coordinates, and an orthonormal tangent basis, as rows.

    Attributes:
        curvature: What the bending of each copy adds to the Hessian, in that basis.
    """

    coordinates: Array
    basis: Array
    curvature: Array


def cells_of(x: Array, gradient: Array, coordinates: Array) -> Cells:
    """All three are stacks of matrices. The gradient is the Euclidean one."""
    count, n, p = x.shape
    # If x opens an orthogonal matrix Q, a tangent is the first p columns of QΩ, for a skew Ω.
    turns = mirrored_basis(n, -1).reshape(-1, n, n)[: n * p - p * (p + 1) // 2, :, :p]
    turns = np.hstack(turns / np.linalg.norm(turns, axis=(1, 2), keepdims=True))
    whole = x if n == p else np.concatenate([x, _complement(x)], axis=2)
    basis = (whole.reshape(-1, n) @ turns).reshape(count, n, -1, p).swapaxes(1, 2).copy()
    flat, pull = basis.reshape(count, -1, n * p), adjoint(x) @ gradient
    bent = basis.reshape(count, -1, p) @ ((pull + adjoint(pull)) / -2)
    return Cells(coordinates.reshape(count, -1), flat, bent.reshape(flat.shape) @ adjoint(flat))


def _complement(x: Array) -> Array:
    if x.shape[2] > 1:
        return np.linalg.qr(x, mode="complete")[0][:, :, x.shape[2] :]
    mirror = x.copy()  # One reflection, which is several times faster.
    mirror[:, 0] += np.copysign(1.0, x[:, 0])
    return np.eye(x.shape[1])[:, 1:] - mirror * adjoint(mirror[:, 1:] / np.abs(mirror[:, :1]))


@functools.cache
def mirrored_basis(n: int, sign: int) -> Any:
    """An orthonormal basis of the symmetric (``sign`` 1) or skew (−1) matrices, in rows.

    It has n⁴/2 entries, so for a large n it is sparse.
    """
    i, j = np.triu_indices(n, 1 if sign < 0 else 0)
    pairs = picker(i * n + j, n * n) + sign * picker(j * n + i, n * n)
    basis = pairs * np.where(i == j, 0.5, 0.5**0.5)[:, None]
    return basis.toarray() if n <= MOST_COORDINATES else basis.tocsr()
