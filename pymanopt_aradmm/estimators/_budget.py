"""A limit on the number of non-zero loadings: the constraint, and the best way to spend it."""

from __future__ import annotations

import math

import numpy as np

from pymanopt_aradmm import terms
from pymanopt_aradmm._support.arrays import Array


class Budget(terms.Cardinality):
    """At most ``counts`` non-zeros: one number for a whole matrix, or one for each column."""

    def __init__(self, counts: Array) -> None:
        super().__init__(int(counts.sum()))
        self._counts = counts

    def _support(self, z: Array) -> Array:
        """A mask of the largest non-zero entries that the limit allows."""
        groups = np.abs(z).reshape(-1, len(self._counts))
        mask = np.zeros(groups.shape, bool)
        for column, count in enumerate(self._counts.clip(max=len(groups))):
            mask[np.argpartition(-groups[:, column], count - 1)[:count], column] = True
        return mask.reshape(z.shape) & (z != 0)

    def _allows(self, z: Array, slack: float = 0.0) -> bool:
        return bool(np.all(self._support(z) | (np.abs(z) <= slack)))

    def exchanged(self, held: Array, worth: Array, share: float) -> Array:
        """A mask of the entries of most worth. Only a ``share`` of those not ``held`` enter."""
        wanted = worth * (self._support(worth) & ~held)
        entering = terms.Cardinality(math.ceil(share * np.count_nonzero(wanted))).prox(wanted, 1.0)
        return self._support(worth * held + entering)
