"""Newton systems whose matrix is an array."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse
from scipy.linalg import blas, lapack

from pymanopt_aradmm._geometry.charts import Tangents
from pymanopt_aradmm._linalg.costs import CALL, DENSE, MOST_NUMBERS, SCATTER, SPARSE
from pymanopt_aradmm._linalg.factors import Solve
from pymanopt_aradmm._linalg.systems import Shifted, members, on_tangents, reduced_diagonal
from pymanopt_aradmm._linalg.weights import Groups, Weights
from pymanopt_aradmm._support.arrays import EPSILON, NOISE, Array, with_values

# Rows of a dense J are weighted this many at a time, so that no copy of J is ever made.
_CHUNK = 4096
# A rough matrix leaves out the rows whose weight is below this share of the largest.
_LIGHT = 1e-3


class DenseSystem:
    """K as an array, and LAPACK's Cholesky factor.

    Attributes:
        cost: Of forming and factorising one matrix; infinite beyond the limit on memory.
    """

    def __init__(self, jacobian: Any, tangents: Tangents, groups: Groups | None, rank: int) -> None:
        self._groups, (size, whole) = groups, tangents.basis.shape
        self._storage: Any = None  # Fresh memory costs as much as filling it, so it is kept.
        self._is_plain = size == whole and not (tangents.basis - scipy.sparse.eye_array(size)).nnz
        if scipy.sparse.issparse(jacobian):
            lengths = np.diff(jacobian.indptr).astype(float)
            gram, sums = SCATTER * lengths @ lengths, 0.0
            if groups is not None:
                sums = SCATTER * np.sum(np.minimum(groups.sums(lengths), whole) ** 2)
        else:
            gram = (DENSE * jacobian.shape[1] + SPARSE) * jacobian.shape[0] * whole
            sums = 0.0 if groups is None else DENSE * groups.count * whole**2
        border = rank + 2 * tangents.normals.shape[1]
        factor = DENSE * size**2 * (size / 10 + border) + 3 * SPARSE * whole**2
        fits = whole * max(whole, rank) <= MOST_NUMBERS
        self.cost = 30 * CALL + gram + sums + factor if fits else math.inf

    def _weighted(self, jacobian: Any, diagonal: Array) -> Any:
        if scipy.sparse.issparse(jacobian):
            values = jacobian.data * diagonal.repeat(np.diff(jacobian.indptr))
            gram = jacobian.T.tocsr() @ with_values(jacobian, values)
            return gram.toarray() if SCATTER * gram.nnz > math.prod(gram.shape) else gram
        height, width = jacobian.shape
        copies = len(diagonal) // height
        gram = np.zeros((width * copies,) * 2)
        for column, own in enumerate(diagonal.reshape(height, -1).T):
            gram[column::copies, column::copies] = _gram(jacobian, own)
        return gram

    def form(self, tangents: Tangents, jacobian: Any, weights: Weights, hessian: Any) -> Shifted:
        """A sparse J gives a sum that stays sparse, unless over a fifth of it is filled."""
        matrix = self._weighted(jacobian, weights.diagonal)
        if weights.left is not None and self._groups is not None:
            left, right = (_in_rows(members(self._groups, v), jacobian) for v in weights[1:3])
            cross = (left.T @ right) / 2
            matrix = matrix - cross - cross.T
        if weights.wide is not None:
            wide = _in_rows(weights.wide.T, jacobian)
            wide = wide.toarray() if scipy.sparse.issparse(wide) else wide
            matrix = (wide.T * weights.gains) @ wide + matrix
        if hessian is not None:
            matrix = matrix + hessian
        if not self._is_plain:
            matrix = tangents.basis @ (tangents.basis @ matrix).T
        if tangents.bending.data.any():
            matrix = matrix + tangents.bending
        normals = tangents.basis @ tangents.normals
        return lambda diagonal: on_tangents(
            tangents, self._cholesky(matrix, reduced_diagonal(tangents, diagonal), normals)
        )

    def _cholesky(self, matrix: Any, diagonal: Array, normals: Array) -> Solve | None:
        """With normals Q, of PKP + QQᵀ for P = I − QQᵀ, in units that give K a unit diagonal."""
        array = self._storage = np.empty(matrix.shape) if self._storage is None else self._storage
        sizes = np.abs(matrix.diagonal())
        # The diagonal grows by enough to cover the rounding of a stiff part that is singular.
        diagonal = diagonal + NOISE * sizes
        if scipy.sparse.issparse(matrix):
            matrix.toarray(out=array)
        else:
            array[...] = matrix
        array.flat[:: len(array) + 1] += diagonal
        unit = np.ones(len(array))
        if normals.size:
            # An entry of the diagonal can cancel by chance, so none counts as far below the rest.
            unit = np.maximum(sizes + diagonal, math.sqrt(EPSILON) * np.median(sizes)) ** -0.5
            normals = np.linalg.qr(normals * unit[:, None])[0]
            pushed = unit[:, None] * (array @ (unit[:, None] * normals))
            pushed -= normals @ (normals.T @ pushed + np.eye(normals.shape[1])) / 2
            sides = normals / unit[:, None], pushed / unit[:, None]
            blas.dsyr2k(-1.0, *sides, beta=1.0, c=array.T, lower=True, overwrite_c=True)
        factor, failed = lapack.dpotrf(array.T, lower=True, overwrite_a=True, clean=False)

        def solve(b: Array) -> Array:
            b = b - normals @ ((unit * b) @ normals) / unit
            x = blas.dtrsv(factor, blas.dtrsv(factor, b, lower=True), lower=True, trans=True)
            return x - unit * (normals @ ((x / unit) @ normals))

        return None if failed else solve


class ColumnSystem:
    """A rough K for a dense J: one small matrix for each column of x, from its heavy rows alone.

    It leaves out the groups' outer products, H, and the bending of the manifold.
    """

    def __init__(self, jacobian: Array, tangents: Tangents, groups: Any, rank: int) -> None:
        (height, width), (size, normals) = jacobian.shape, tangents.normals.shape
        work = width * (height / 3 + width) + normals * (width + normals)
        fits = size * max(width, normals) <= MOST_NUMBERS
        self.rough_cost = CALL * (10 + 4 * size / width) + DENSE * size * work if fits else math.inf

    def form(
        self, tangents: Tangents, jacobian: Array, weights: Weights, hessian: None, *, exact: bool
    ) -> Shifted:
        columns, width = weights.diagonal.reshape(len(jacobian), -1).T, jacobian.shape[1]
        heavy = columns > _LIGHT * columns.max(axis=1, keepdims=True)
        grams = [_gram(jacobian[rows], own[rows]) for own, rows in zip(columns, heavy, strict=True)]

        def shifted(diagonal: Array) -> Solve:
            stack = grams + diagonal.reshape(width, -1).T[..., None] * np.eye(width)
            factors = [lapack.dpotrf(each.T, overwrite_a=True, clean=False)[0] for each in stack]

            def free(b: Array) -> Array:
                sides = b.reshape(width, len(stack), -1).swapaxes(0, 1)
                solved = [lapack.dpotrs(*pair)[0] for pair in zip(factors, sides, strict=True)]
                return np.stack(solved, axis=1).reshape(b.shape)

            solved = free(tangents.normals) if tangents.normals.size else tangents.normals
            inverse = np.linalg.inv(tangents.normals.T @ solved)
            return lambda b: free(b) - solved @ (inverse @ (b @ solved))

        return shifted


def _in_rows(picks: Any, jacobian: Any) -> Any:
    """picks @ J, for a matrix with one column for each entry of the image."""
    if (copies := picks.shape[1] // jacobian.shape[0]) == 1:
        return picks @ jacobian
    parts = [picks[:, column::copies] @ jacobian for column in range(copies)]
    return np.stack(parts, axis=-1).reshape(picks.shape[0], -1)


def _gram(matrix: Array, weights: Array) -> Array:
    """Each row has a weight that is not negative."""
    gram = np.zeros((matrix.shape[1],) * 2)
    for first in range(0, len(matrix), _CHUNK):
        taken = slice(first, first + _CHUNK)
        chunk = matrix[taken] * np.sqrt(np.abs(weights[taken, None]))
        gram += chunk.T.dot(chunk)
    return gram
