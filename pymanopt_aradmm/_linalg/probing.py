"""The sparse Jacobian of any function, from how its values change.

Coordinates that share no row of the output can be moved at once (Curtis, Powell and Reid 1974).
That finds the pattern too: blocks of coordinates are moved, and quartered in turn.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from pymanopt_aradmm._linalg.costs import MOST_NUMBERS
from pymanopt_aradmm._support.arrays import Array, with_values

# From a mask of the coordinates that move, the change in each row of the output.
Change = Callable[[Array], Array]

# Each round splits a block into so many.
_SPLIT = 4
# A pattern that is still half full when its blocks are this narrow is taken to be dense.
_NARROW = _SPLIT**2


class Pattern:
    """Where a Jacobian may be non-zero.

    Attributes:
        short: A CSR matrix with the entries of most rows.
        long: The other rows. Each is found whole, so that it forces no colours on its columns.
        colours: One for each column. No short row has two columns of one colour.
        evaluations: What one Jacobian costs.
        peak: The most evaluations that one round of the search for it took.
    """

    def __init__(self, entries: Any, short: int = 0, long: Any = ()) -> None:
        """No row of up to ``short`` entries counts as long, but for those known to be ``long``."""
        lengths = np.bincount(entries.indices, minlength=entries.shape[0])
        order = np.argsort(-lengths, kind="stable")
        colours = np.append(lengths[order], 0).clip(short)
        count = np.argmin(2 * colours + np.arange(len(order) + 1))
        self.long = np.union1d(order[:count], long).astype(int)
        self._columns = entries.copy()
        self._columns.data[np.isin(entries.indices, self.long)] = False
        self._columns.eliminate_zeros()
        self.colours = _coloured(self._columns)
        self.count = int(self.colours.max()) + 1
        self.peak = self.evaluations = self.count + len(self.long)

    @classmethod
    def find(cls, change: Change, shape: tuple[int, int], most: float) -> Pattern | None:
        """None if a Jacobian would cost over ``most`` evaluations, or too much memory."""
        height, width = shape
        block = _SPLIT ** int(np.ceil(np.log(width) / np.log(_SPLIT)))
        entries = scipy.sparse.csc_array(np.ones((height, 1), bool))
        long, peak = np.zeros(0, int), 0
        while block > 1:
            if block <= _NARROW and 2 * entries.nnz > np.prod(entries.shape):
                return cls.dense(shape, most)
            block //= _SPLIT
            owner = np.arange(width) // block
            # A short row that straddles a few blocks only looks long at this stage.
            coarse = cls(entries[:, np.arange(owner[-1] + 1) // _SPLIT], _NARROW, long)
            long, entries = coarse.long, coarse._columns
            peak = max(peak, coarse.evaluations)
            if peak > most or _SPLIT * entries.nnz > MOST_NUMBERS:
                return None
            colours = np.repeat(coarse.colours, np.diff(entries.indptr))
            groups = np.split(np.argsort(colours, kind="stable"), np.bincount(colours).cumsum())
            for colour, taken in enumerate(groups[:-1]):
                moved = change(coarse.colours[owner] == colour) != 0
                entries.data[taken] = moved[entries.indices[taken]]
            entries.eliminate_zeros()
        found = cls(entries, long=long)
        found.peak = max(peak, found.evaluations)
        return found if len(found.long) * width <= MOST_NUMBERS else None

    @classmethod
    def dense(cls, shape: tuple[int, int], most: float) -> Pattern | None:
        if min(shape) > most or np.prod(shape) > MOST_NUMBERS:
            return None
        return cls(scipy.sparse.csc_array(np.ones(shape, bool)))

    def joined(self, other: Pattern) -> Pattern:
        """With the entries of both."""
        return Pattern(scipy.sparse.csc_array(self._layout[0] + other._layout[0]))

    @cached_property
    def short(self) -> Any:
        return self._columns.tocsr()

    @cached_property
    def _layout(self) -> tuple[Any, Array]:
        """All entries as a CSR matrix, and the row of each."""
        height, width = self.short.shape
        marks = scipy.sparse.csr_array(np.isin(np.arange(height), self.long)[:, None])
        whole = self.short + marks @ scipy.sparse.csr_array(np.ones((1, width), bool))
        whole.sort_indices()
        return whole, np.repeat(np.arange(height), np.diff(whole.indptr))

    def jacobian(self, changes: Array, steps: Array, long_rows: Array) -> Any:
        """From the change for each colour, the step of each coordinate, and the long rows.

        Each is a CSR matrix with the same indices. A coordinate that cannot move gets zeros.
        """
        whole, rows = self._layout
        values = np.zeros(whole.nnz)
        if self.count:
            rates = np.divide(1.0, steps, out=np.zeros(len(steps)), where=steps != 0)
            values = changes[self.colours[whole.indices], rows] * rates[whole.indices]
        for row, found in zip(self.long, long_rows, strict=True):
            values[whole.indptr[row] : whole.indptr[row + 1]] = found
        return with_values(whole, values)

    @cached_property
    def reach(self) -> int:
        """A bound on the columns that share a short row with any one column."""
        shared = self.short.T @ (np.diff(self.short.indptr) - 1.0)
        return min(int(shared.max()) + 1, self.short.shape[1])

    @cached_property
    def owners(self) -> Array:
        """For each colour and each row, the row's column of that colour, or −1."""
        short = self.short.tocoo()
        owners = np.full((self.count, short.shape[0]), -1, np.int32)
        owners[self.colours[short.col], short.row] = short.col
        return owners


def _coloured(entries: Any) -> Array:
    """In turns if that serves, as on a band; else greedily, and in their own order.

    Factors and blocks then keep together, which takes fewer colours than the fullest column first.
    """
    lengths, widest = np.diff(entries.indptr), np.bincount(entries.indices, minlength=1).max()
    if not widest:
        return np.full(len(lengths), -1)
    turns = np.arange(len(lengths)) % widest
    even = widest * entries.shape[0] <= _NARROW * entries.nnz  # Or the count takes much memory.
    if even and np.bincount(entries.indices * widest + turns.repeat(lengths)).max() == 1:
        return turns
    colours, starts = np.full(len(lengths), -1), entries.indptr.tolist()
    used = np.zeros(entries.shape[0], object)  # For each row, a bit for each colour in it.
    for column in np.flatnonzero(lengths).tolist():
        own = entries.indices[starts[column] : starts[column + 1]]
        masks = used[own]
        busy = np.bitwise_or.reduce(masks)
        free = ~busy & (busy + 1)
        used[own], colours[column] = masks | free, free.bit_length() - 1
    return colours
