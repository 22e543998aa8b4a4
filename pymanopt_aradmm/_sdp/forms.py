"""Linear forms ⟨Aₖ, X⟩ of a symmetric matrix, computed only on the entries that they name."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import scipy.sparse

from pymanopt_aradmm._support.arrays import Array, picker, with_values

# Products with full matrices are faster once the forms name this share of the n² entries, and on
# matrices with at most this many rows.
_DENSE_SHARE, _SMALL = 1 / 32, 64
# Rows of the factor are gathered for this many entries at a time, so that they stay in the cache.
_BATCH = 1024


class Forms:
    """Form k is the sum over p of ``table[k, p] * X[i[p], j[p]]``, where i ≤ j."""

    def __init__(self, n: int, i: Array, j: Array, table: Any) -> None:
        table.eliminate_zeros()
        named = np.flatnonzero(np.bincount(table.indices, minlength=len(i)))
        self.n, self.i, self.j, self.table = n, i[named], j[named], table[:, named]
        self._positions = self.i * n + self.j, self.j * n + self.i  # In ``X.ravel()``.
        self._is_dense = n <= _SMALL or len(named) >= _DENSE_SHARE * n * n

    @classmethod
    def of(cls, n: int, count: int, form: Array, position: Array, values: Array) -> Forms:
        """From coefficients at positions of ``X.ravel()``. Those of Xᵢⱼ and Xⱼᵢ add up."""
        i, j = np.divmod(position.astype(np.int64), n)
        named, column = np.unique(np.minimum(i, j) * n + np.maximum(i, j), return_inverse=True)
        table = scipy.sparse.csr_array((values, (form, column)), (count, len(named)))
        return cls(n, named // n, named % n, table)

    def __len__(self) -> int:
        return self.table.shape[0]

    def __abs__(self) -> Forms:
        return Forms(self.n, self.i, self.j, abs(self.table))

    def select(self, rows: Array) -> Forms:
        return Forms(self.n, self.i, self.j, self.table[np.flatnonzero(rows)])

    def substituted(self, scale: Array) -> Forms:
        """The forms of Z, where X = DZD with D = diag(scale). Z has no row where D is zero."""
        table, place = self.table.copy(), np.cumsum(scale > 0) - 1
        table.data *= (scale[self.i] * scale[self.j])[table.indices]
        return Forms(int(place[-1]) + 1, place[self.i], place[self.j], table)

    def normalised(self) -> tuple[Forms, Array]:
        """The forms with each Aₖ divided by its Frobenius norm, and the divisors."""
        table, divisors = self.table.copy(), np.ones(len(self))
        lengths = np.diff(table.indptr)
        entries = np.abs(table.data) * np.where(self.i == self.j, 1, 0.5**0.5)[table.indices]
        divisors[lengths > 0] = np.hypot.reduceat(entries, table.indptr[:-1][lengths > 0])
        table.data /= np.repeat(divisors, lengths)
        return Forms(self.n, self.i, self.j, table), divisors

    @functools.cached_property
    def diagonals(self) -> Any:
        """The diagonal of each Aₖ, as a row of a sparse matrix."""
        on = np.flatnonzero(self.i == self.j)
        return self.table[:, on] @ picker(self.i[on], self.n)

    @property
    def is_diagonal(self) -> Array:
        """For each form, whether it names nothing off the diagonal."""
        return np.diff(self.diagonals.indptr) == np.diff(self.table.indptr)

    @property
    def is_signed(self) -> Array:
        """For each form, whether it is diagonal, with weights of one sign."""
        return np.abs(self.diagonals.sign() @ np.ones(self.n)) == np.diff(self.table.indptr)

    def at(self, factor: Array) -> Array:
        """The values of the forms at X = YYᵀ."""
        if self._is_dense:
            return self._products[0] @ (factor @ factor.T).take(self._positions[0])
        factor, entries = np.ascontiguousarray(factor), np.empty(len(self.i))
        for start in range(0, len(entries), _BATCH):
            batch = slice(start, start + _BATCH)
            left, right = factor.take(self.i[batch], 0), factor.take(self.j[batch], 0)
            entries[batch] = np.einsum("pr,pr->p", left, right)
        return self._products[0] @ entries

    def combination(self, weights: Array) -> Any:
        """Σ weightsₖ Aₖ, as a dense or a sparse symmetric matrix."""
        entries = self._products[1] @ weights
        if self._is_dense:
            matrix = np.zeros(self.n * self.n)
            matrix[self._positions[0]] = matrix[self._positions[1]] = entries
            return matrix.reshape(self.n, self.n)
        return with_values(self._slots, entries[self._slots.data])

    @functools.cached_property
    def _products(self) -> tuple[Any, Any]:
        """The matrices from entries of X to values, and from weights to entries of their sum."""
        shared = self.table.T.multiply(np.where(self.i == self.j, 1, 0.5)[:, None])
        if 3 * self.table.nnz > len(self) * len(self.i):
            return self.table.toarray(), shared.toarray()
        return self.table, shared.tocsr()

    @functools.cached_property
    def _slots(self) -> Any:
        """The pattern of both triangles; each entry holds its number p."""
        off = np.flatnonzero(self.i != self.j)
        places = np.r_[self.i, self.j[off]], np.r_[self.j, self.i[off]]
        return scipy.sparse.csr_array((np.r_[np.arange(len(self.i)), off], places), (self.n,) * 2)
