"""The tangent spaces of many small Stiefel manifolds at once. A sphere is one with one column."""

import functools
from typing import NamedTuple

import numpy as np

from pymanopt_aradmm._support.arrays import Array, adjoint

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
    parts = []
    if p > 1:
        parts.append((x.reshape(-1, p) @ _turns(p)).reshape(count, n, -1, p).swapaxes(1, 2))
    if n > p:
        outside = adjoint(_complement(x))
        parts.append(
            (outside[:, :, None, :, None] * np.eye(p)[:, None, :]).reshape(count, -1, n, p)
        )
    basis = np.ascontiguousarray(np.concatenate(parts, axis=1))
    flat, pull = basis.reshape(count, -1, n * p), adjoint(x) @ gradient
    if p == 1:
        curvature = -pull * np.eye(n - 1)
    else:
        bent = basis.reshape(count, -1, p) @ ((pull + adjoint(pull)) / -2)
        curvature = bent.reshape(flat.shape) @ adjoint(flat)
    return Cells(coordinates.reshape(count, -1), flat, curvature)


@functools.cache
def _turns(p: int) -> Array:
    """An orthonormal basis of the skew p × p matrices, side by side."""
    rows, columns = np.triu_indices(p, 1)
    turns = np.eye(p)[rows, :, None] * np.eye(p)[columns, None, :]
    return np.hstack([*(turns - adjoint(turns))]) / np.sqrt(2)


def _complement(x: Array) -> Array:
    if x.shape[2] > 1:
        return np.linalg.qr(x, mode="complete")[0][:, :, x.shape[2] :]
    mirror = x.copy()  # One reflection, which is several times faster.
    mirror[:, 0] += np.copysign(1.0, x[:, 0])
    return np.eye(x.shape[1])[:, 1:] - mirror * adjoint(mirror[:, 1:] / np.abs(mirror[:, :1]))
