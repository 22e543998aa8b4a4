"""Nonnegative orthonormal columns. They share no row, so they partition the rows."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from pymanopt_aradmm._support.arrays import Array


def vertex(x: Array) -> Array:
    """A mask of one large entry per column of x, each in a row of its own."""
    mask = np.zeros(x.shape, bool)
    mask[linear_sum_assignment(np.abs(x), maximize=True)] = True
    return mask


def disjoint(x: Array) -> Array:
    """Such columns near x: each row keeps only its largest entry, if that is positive."""
    kept = np.maximum(x, 0) * (x.argmax(axis=1)[:, None] == np.arange(x.shape[1]))
    if not kept.any(axis=0).all():
        corner = vertex(np.maximum(x, 0))
        kept = np.where(corner.any(axis=1, keepdims=True), corner, kept)
    return normalised(kept)


def normalised(x: Array) -> Array:
    """With columns of length 1."""
    return x / np.sqrt(np.einsum("ij,ij->j", x, x))
