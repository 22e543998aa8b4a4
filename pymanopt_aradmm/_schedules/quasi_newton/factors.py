"""Factorise damping · I + AᵀDⱼA for each column j of x, where the diagonal Dⱼ marks some rows.

The marks are a mask, or weights between 0 and 1.

A factorisation is a function that solves with all of them at once: it takes and returns arrays
indexed by column of x, row of x, and right-hand side.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from scipy.linalg import lapack

from pymanopt_aradmm._support.arrays import Array

Solve = Callable[[Array], Array]
Factorise = Callable[[Array, float], Solve]

# The size limits, beyond which a factorisation costs more than the steps that it saves: the rows
# of x for a dense one, and the half-width of the band for a banded one.
_MAX_ROWS_IF_DENSE, _MAX_ROWS_IF_SPARSE, _MAX_BANDWIDTH = 300, 100, 4
# Rows of A are gathered this many at a time, so that no copy of A is ever made.
_CHUNK = 4096


def factoriser(matrix: Any) -> Factorise | None:
    """A function of the marks and the damping, if A is small or banded enough."""
    if isinstance(matrix, np.ndarray):
        return partial(_dense, matrix) if matrix.shape[1] <= _MAX_ROWS_IF_DENSE else None
    starts = matrix.indptr[:-1][np.diff(matrix.indptr) > 0]
    reach = np.maximum.reduceat(matrix.indices, starts) - np.minimum.reduceat(
        matrix.indices, starts
    )
    if (width := int(reach.max(initial=0))) <= _MAX_BANDWIDTH:
        return partial(_banded, _band_weights(matrix, width))
    return partial(_dense, matrix) if matrix.shape[1] <= _MAX_ROWS_IF_SPARSE else None


def _dense(matrix: Any, marks: Array, damping: float) -> Solve:
    inverses = []
    for column in marks.T:
        rows = column.nonzero()[0]
        hessian = np.eye(matrix.shape[1]) * damping
        for first in range(0, len(rows), _CHUNK):
            taken = rows[first : first + _CHUNK]
            chunk = matrix[taken]
            if column.dtype != bool:
                chunk = chunk * np.sqrt(column[taken, None])
            gram = chunk.T.dot(chunk)
            hessian += gram if isinstance(gram, np.ndarray) else gram.toarray()
        root = lapack.dtrtri(lapack.dpotrf(hessian)[0])[0]
        inverses.append(root.dot(root.T))
    return partial(np.matmul, np.array(inverses))


def _band_weights(matrix: Any, width: int) -> list[Any]:
    """For each k, the matrix that takes the marks to the k-th diagonal below the main one."""
    m, n = matrix.shape
    padded = scipy.sparse.hstack([matrix, scipy.sparse.csr_array((m, width + 1))], format="csr")
    return [matrix.multiply(padded[:, k : n + k]).T.tocsr() for k in range(max(width, 1) + 1)]


def _banded(weights: list[Any], marks: Array, damping: float) -> Solve:
    """The columns' systems, laid end to end, are one banded system."""
    marks = marks.astype(float)
    bands = np.array([(weight @ marks).T.ravel() for weight in weights])
    bands[0] += damping
    if len(bands) == 2 and bands.shape[1] > 1:  # LAPACK's tridiagonal solver is much the faster.
        substitute = partial(lapack.dpttrs, *lapack.dpttrf(bands[0], bands[1, :-1])[:2])
    else:
        substitute = partial(lapack.dpbtrs, lapack.dpbtrf(bands, lower=1)[0], lower=1)
    return lambda b: substitute(b.reshape(-1, b.shape[2]))[0].reshape(b.shape)
