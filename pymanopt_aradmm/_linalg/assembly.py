"""Form BᵀJᵀWJB many times for one sparsity pattern of J, as finite element codes do.

The unknowns fall into small cells, and B holds a basis for each. The rows of J fall into panels,
within which W is dense. A panel touches few cells, so it adds a small dense matrix to the result,
and the slot of each of its entries is found once.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from pymanopt_aradmm._linalg.costs import CALL, DENSE, MOST_NUMBERS, SPARSE
from pymanopt_aradmm._linalg.weights import Weights
from pymanopt_aradmm._support.arrays import Array, by_rows, probe_generator, with_values

# Panels are multiplied in batches of about this many numbers, which stay in the cache.
_BATCH = 2**16


class Family(NamedTuple):
    """Cells of one size: the columns of J in each, a row per cell, and the size of each's basis."""

    columns: Array
    dimension: int


class _Batch(NamedTuple):
    """Panels of one shape: their rows of J, and for each family the cells that they touch."""

    rows: Array
    cells: list[Array]


class Assembly:
    """For CSR matrices J with the indices of ``matrix``, which may repeat an entry.

    Args:
        matrix: One of them.
        families: The cells, which cover the columns of J and are numbered in this order.
        labels: The group of each row, or None if W is diagonal.

    Attributes:
        cost: That of one assembly; infinite if it would take too much memory.
    """

    def __init__(self, matrix: Any, families: Sequence[Family], labels: Array | None) -> None:
        self._families, (height, width) = families, matrix.shape
        counts = [len(family.columns) for family in families]
        self._first_cell = np.cumsum([0, *counts])
        self._dimensions = np.repeat([family.dimension for family in families], counts)
        self._cell = np.empty(width, np.int32)
        for family, first in zip(families, self._first_cell, strict=False):
            self._cell[family.columns] = first + np.arange(len(family.columns))[:, None]
        self._indices, self._starts = matrix.indices, matrix.indptr
        links = _ones(self._cell[matrix.indices], matrix.indptr.copy(), sum(counts))
        links.sum_duplicates()
        links.data[:] = 1.0

        group_sizes = np.ones(height) if labels is None else np.bincount(labels)[labels]
        self._grouped = group_sizes > 1
        # Rows in no group share a panel with all others that touch the same cells.
        marks = links @ probe_generator().random(sum(counts))
        keys = np.unique(marks, return_inverse=True)[1]
        if labels is not None:
            keys = np.where(self._grouped, keys.max() + 1 + labels, keys)
        self._panel = (np.cumsum(np.bincount(keys) > 0) - 1)[keys]
        members = np.argsort(self._panel, kind="stable")
        self._members = _ones(members, np.cumsum([0, *np.bincount(self._panel)]), height)
        self._touched = self._members @ links
        self._touched.sort_indices()

        kinship = np.repeat(np.eye(len(families)), counts, axis=0)
        self._touched.data[:] = 1.0
        self._counts = (self._touched @ kinship).astype(int)
        rows, sides = np.diff(self._members.indptr), self._touched @ self._dimensions
        self._shapes = np.column_stack([rows, self._counts])
        order = np.lexsort(self._shapes.T)
        changes = np.flatnonzero(np.diff(self._shapes[order], axis=0).any(axis=1)) + 1
        self._kinds = [kind for kind in np.split(order, changes) if sides[kind[0]]]
        self.cost = CALL * (20 + 5 * len(self._kinds)) + SPARSE * (100 * len(rows) + matrix.nnz)
        self.cost += (SPARSE * 4 * (sides + rows) + DENSE * rows * sides) @ sides
        if max(sides @ sides / 2, sides @ rows) > MOST_NUMBERS:
            self.cost = math.inf
        self._covered: Any = None

    def covering(self, matrix: Any) -> Assembly:
        """One whose pattern has room for a CSR matrix on the columns of J; this one if it has."""
        if self._covered is not None and has_layout(matrix, self._covered):
            return self
        owner = _ones(self._cell, np.arange(len(self._cell) + 1), len(self._dimensions))
        links = owner.T @ _ones(matrix.indices, matrix.indptr, len(self._cell)) @ owner
        links, other = self._links + links + links.T, self
        if links.nnz > self._links.nnz:
            other = copy.copy(self)
            for name in ("pattern", "blocks", "_slots", "_keys"):
                vars(other).pop(name, None)
            other._links = links
        other._covered = matrix
        return other

    @cached_property
    def _links(self) -> Any:
        return self._touched.T @ self._touched + scipy.sparse.eye_array(len(self._dimensions))

    @cached_property
    def pattern(self) -> Any:
        """Of the result, as a CSR matrix of ones with sorted indices."""
        size = int(self._dimensions.sum())
        spread = _ones(np.arange(size), np.cumsum([0, *self._dimensions]), size)
        pattern = scipy.sparse.csr_array(spread.T @ self._links @ spread)
        pattern.sort_indices()
        return _ones(pattern.indices, pattern.indptr, size)

    @cached_property
    def blocks(self) -> list[Array]:
        """For each family, the slots of its cells' diagonal blocks."""
        return self._slots[0][len(self._batches) :]

    @cached_property
    def _batches(self) -> list[_Batch]:
        batches = []
        for kind in self._kinds:
            height, *counts = self._shapes[kind[0]]
            side = sum(
                n * family.dimension for n, family in zip(counts, self._families, strict=True)
            )
            parts = min(len(kind), math.ceil(len(kind) * side * max(side, height) / _BATCH))
            for panels in np.array_split(kind, parts):
                rows, cells = _listed(self._members, panels), _listed(self._touched, panels)
                batches.append(_Batch(rows, np.split(cells, np.cumsum(counts)[:-1], axis=1)))
        return batches

    def _unknowns(self) -> Iterator[Array]:
        """Those of each batch's panels, and then those of each family's cells."""
        first = np.cumsum(self._dimensions) - self._dimensions
        ranges = [np.arange(family.dimension) for family in self._families]
        for batch in self._batches:
            parts = [
                first[cells][..., None] + r for cells, r in zip(batch.cells, ranges, strict=True)
            ]
            yield np.hstack([part.reshape(len(part), -1) for part in parts])
        for own, r in zip(np.split(first, self._first_cell[1:-1]), ranges, strict=True):
            yield own[:, None] + r

    @cached_property
    def _keys(self) -> Array:
        return _keys(self.pattern)

    def add(self, values: Array, matrix: Any) -> None:
        """Add a CSR matrix that the pattern covers, in place."""
        values[self._keys.searchsorted(_keys(matrix))] += matrix.data

    @cached_property
    def _slots(self) -> tuple[list[Array], Array]:
        """Where each small matrix lies among the entries of the pattern, and each's transpose."""
        pattern = self.pattern
        places = with_values(pattern, np.arange(pattern.nnz))
        size = np.int64(pattern.shape[0])
        # SciPy's own look-up would scan a whole row each time, and a camera's row is long.
        slots = [
            self._keys.searchsorted(own[:, :, None] * size + own[:, None])
            for own in self._unknowns()
        ]
        return slots, places.T.tocsr().data

    @cached_property
    def _splits(self) -> list[tuple[Array, Any]]:
        """For each family, its entries of J, and their matrix with each row split by cells.

        Its product with the bases holds the dense panels of JB, one after the other.
        """
        rows = np.repeat(np.arange(len(self._panel), dtype=np.int32), np.diff(self._starts))
        cells, touched = self._cell[self._indices], self._touched
        ranks = np.arange(touched.nnz) - np.repeat(touched.indptr[:-1], np.diff(touched.indptr))
        table = with_values(touched, ranks)
        rank = table[self._panel[rows], cells] if len(rows) else rows
        order = np.concatenate([rows[:0], *(batch.rows.ravel() for batch in self._batches)])
        splits, before = [], np.cumsum(self._counts, axis=1) - self._counts
        for f, family in enumerate(self._families):
            counts, first = self._counts[self._panel[order], f], np.zeros(len(self._panel), int)
            first[order] = np.cumsum(counts) - counts - before[self._panel[order], f]
            own = np.flatnonzero((self._first_cell[f] <= cells) & (cells < self._first_cell[f + 1]))
            targets = first[rows[own]] + rank[own]
            own = own[np.argsort(targets, kind="stable")]
            local = np.zeros(len(self._cell), np.int32)
            local[family.columns.ravel()] = np.arange(family.columns.size)
            starts = np.append(0, np.bincount(targets, minlength=counts.sum()).cumsum())
            splits.append((own, _ones(local[self._indices[own]], starts, family.columns.size)))
        return splits

    def __call__(
        self, values: Array, bases: Sequence[Array], weights: Weights, blocks: Sequence[Array]
    ) -> Array:
        """The entries of BᵀJᵀWJB plus a block diagonal matrix, in the order of ``pattern``.

        Args:
            values: The entries of J.
            bases: For each family, a stack with the basis of each cell in its rows.
            weights: W.
            blocks: For each family, a stack with what is added to each cell's diagonal block.
        """
        diagonal, left, right = weights[:3]
        if left is not None and not self._grouped.all():
            diagonal, left = diagonal - ~self._grouped * left * right, self._grouped * left
        for entries, split in self._splits:
            values.take(entries, out=split.data, mode="clip")
        products = [
            split @ basis.swapaxes(1, 2).reshape(-1, basis.shape[1])
            for (_, split), basis in zip(self._splits, bases, strict=True)
        ]
        (slots, transposed), total = self._slots, np.zeros(self.pattern.nnz)
        for (rows, cells), where in zip(self._batches, slots, strict=False):
            parts = []
            for f, own in enumerate(cells):
                part, products[f] = np.split(products[f], [rows.size * own.shape[1]])
                parts.append(part.reshape(*rows.shape, -1))
            panels = np.concatenate(parts, axis=2) if len(parts) > 1 else parts[0]
            weighted = np.einsum("pr,prk->prk", diagonal[rows], panels)
            if left is not None:
                along = right[rows][:, None] @ panels
                weighted -= np.einsum("pr,pk->prk", left[rows], along[:, 0])
            np.add.at(total, where.ravel(), (panels.swapaxes(1, 2) @ weighted).ravel())
        for where, block in zip(self.blocks, blocks, strict=True):
            total[where] += block
        return (total[transposed] + total) / 2


def _ones(columns: Array, starts: Array, width: int) -> Any:
    """With 32-bit indices, which halve the traffic of every product."""
    return by_rows(np.ones(len(columns)), columns.astype(np.int32), starts.astype(np.int32), width)


def has_layout(matrix: Any, other: Any) -> bool:
    """Whether two CSR matrices store the same entries."""
    parts = (matrix.indptr, other.indptr), (matrix.indices, other.indices)
    return all(mine is theirs or np.array_equal(mine, theirs) for mine, theirs in parts)


def _keys(matrix: Any) -> Array:
    """A number for each entry of a square CSR matrix, in the order of rows and then of columns."""
    size = np.int64(matrix.shape[0])
    return np.repeat(np.arange(size) * size, np.diff(matrix.indptr)) + matrix.indices


def _listed(matrix: Any, rows: Array) -> Array:
    """The column indices of some rows of one length."""
    starts = matrix.indptr[rows]
    return matrix.indices[starts[:, None] + np.arange(matrix.indptr[rows[0] + 1] - starts[0])]
