"""A limit on the number of non-zero loadings: the constraint, and the best way to spend it."""

from __future__ import annotations

import math

import numpy as np

from pymanopt_aradmm import terms
from pymanopt_aradmm._support.arrays import Array


class Budget(terms.Cardinality):
    """At most ``counts`` non-zeros: one number for a whole matrix, or one for each column.

    ``by_row`` counts rows in place of entries, and ``nonnegative`` also rules out negative entries.
    """

    def __init__(self, counts: Array, *, by_row: bool, nonnegative: bool) -> None:
        super().__init__(int(counts.sum()))
        self._counts, self._by_row, self._nonnegative = counts, by_row, nonnegative

    def sizes(self, z: Array) -> Array:
        """How large each thing is that is counted. For rows this is a single column."""
        if self._by_row:
            return np.linalg.norm(z, axis=1, keepdims=True)
        return z.clip(0) if self._nonnegative else np.abs(z)

    def spent_on(self, worth: Array) -> Array:
        """A mask of the entries of greatest worth."""
        groups = worth.reshape(-1, len(self._counts))
        mask = np.zeros(groups.shape, bool)
        for column, count in enumerate(self._counts.clip(max=len(groups))):
            mask[np.argpartition(-groups[:, column], count - 1)[:count], column] = True
        return mask.reshape(worth.shape) & (worth > 0)

    def exchanged(self, held: Array, worth: Array, share: float) -> Array:
        """Like ``spent_on``, but only the best ``share`` of the entries not ``held`` may enter."""
        wanted = worth * (self.spent_on(worth) & ~held)
        entering = terms.Cardinality(math.ceil(share * np.count_nonzero(wanted))).prox(wanted, 1.0)
        return self.spent_on(worth * held + entering)

    def _support(self, z: Array) -> Array:
        return np.broadcast_to(self.spent_on(self.sizes(z)), z.shape)

    def _allows(self, z: Array, slack: float = 0.0) -> bool:
        return bool(np.all(self._support(z) | (np.abs(z) <= slack)))
