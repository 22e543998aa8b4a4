"""The curvature W of a smoothed term, in the form that every one of them has."""

from typing import Any, NamedTuple

import numpy as np

from pymanopt_aradmm._support.arrays import Array


class Groups:
    """A partition of the entries of a vector, from any label for each."""

    def __init__(self, labels: Array) -> None:
        self.labels = (np.cumsum(np.bincount(labels) > 0) - 1)[labels]
        self.sizes = np.bincount(self.labels)
        self.count = len(self.sizes)
        width = len(labels) // max(self.count, 1)
        regular = width and np.array_equal(self.labels, np.arange(len(labels)) // width)
        self._ones = np.ones(width) if regular and len(labels) == width * self.count else None

    def sums(self, values: Array) -> Array:
        if self._ones is None:
            return np.bincount(self.labels, values, self.count)
        return values.reshape(self.count, -1) @ self._ones

    def spread(self, per_group: Array) -> Array:
        return per_group[self.labels] if self._ones is None else per_group.repeat(len(self._ones))


class Weights(NamedTuple):
    """W = diag(diagonal) − sym(left rightᵀ) + wide diag(gains) wideᵀ.

    The product left rightᵀ is taken within each group of entries. ``wide`` has a few columns.
    """

    diagonal: Array
    left: Any = None
    right: Any = None
    wide: Any = None
    gains: Any = None

    def along(self, groups: Groups | None) -> Array:
        """For each entry, the curvature in its group's softest direction, without ``wide``."""
        if groups is None:
            return self.diagonal
        return self.diagonal - groups.spread(groups.sums(self.left * self.right))

    def times(self, v: Array, groups: Groups | None) -> Array:
        product = self.diagonal * v
        if self.left is not None and groups is not None:
            for one, other in ((self.left, self.right), (self.right, self.left)):
                product -= one * groups.spread(groups.sums(other * v) / 2)
        if self.wide is not None:
            product += self.wide @ (self.gains * (v @ self.wide))
        return product
