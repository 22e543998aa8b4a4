"""Sparse derivatives by differences, each kept for as long as it still predicts a product."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from pymanopt_aradmm._linalg.costs import MOST_NUMBERS
from pymanopt_aradmm._linalg.probing import Pattern
from pymanopt_aradmm._maps.linear import Function
from pymanopt_aradmm._support.arrays import EPSILON, Array, flatten, norm, probe_generator, typical

# Only an affine function is matched by one matrix to this share.
AFFINE = 1e-8
# A fresh matrix that misses a row of its test by this share has the wrong pattern.
WRONG = 0.05
# A difference may be wrong by this share of the values that were subtracted.
_NOISE = 100 * EPSILON
# The columns at these shares of its width tell how dense a pattern is. Two lie close, so that not
# each is in another factor of a product.
_SAMPLED = 0.2, 0.53, 0.57, 0.8


@dataclass(frozen=True)
class Stencil:
    """Where differences are taken: flat arrays all.

    Attributes:
        steps: One for each coordinate, signed so that two of them stay within the bounds.
        confine: Brings a moved point back to where the functions may be evaluated.
    """

    base: Array
    steps: Array
    confine: Function

    def is_at(self, x: Array) -> bool:
        return np.array_equal(self.base, flatten(x))

    def differences(self, function: Function, known: Array | None = None) -> Differences:
        """``known`` is the function's value at the base."""
        level = function(self.base) if known is None else known

        def change(move: Array) -> Array:
            return function(self.confine(self.base + move)) - level

        def allowed(move: Array) -> Array:
            return self.confine(self.base + move) - self.base

        return Differences(change, self.steps, np.abs(level), allowed)


@dataclass(frozen=True)
class Differences:
    """A function's ``change`` under a move, the ``steps`` to use, and the size of its values."""

    change: Function
    steps: Array
    level: Any = 0.0
    allowed: Function = lambda move: move

    def sample(self, generator: np.random.Generator) -> Array:
        """A random move that the bounds let through as it is."""
        return self.allowed(self.steps * generator.uniform(0.1, 1, len(self.steps)))

    def is_proportional(self) -> bool:
        """Whether the function looks affine along one random move."""
        move = self.sample(probe_generator())
        whole, half = self.change(move), self.change(move / 2)
        return norm(whole - 2 * half) <= AFFINE * norm(whole) + _NOISE * norm(self.level)

    def by_colour(self, pattern: Pattern) -> Array:
        moves = (self.steps * (pattern.colours == c) for c in range(pattern.count))
        return np.array([*map(self.change, moves)])

    def column(self, j: int) -> Array:
        return self.change(self.steps * (np.arange(len(self.steps)) == j)) / (self.steps[j] or 1.0)

    def is_too_dense(self, shape: tuple[int, int], most: float) -> bool:
        """Judged by a few columns, for a Jacobian that may cost ``most`` evaluations.

        It costs one for each entry of a typical row, or else for each row that a column meets.
        If any two columns meet in a row of their own, as in xᵀx, no two can move at once.
        """
        met = np.array([self.column(int(share * shape[1])) != 0 for share in _SAMPLED])
        entries, own = typical(met.sum(axis=1)) * shape[1], met[:, ~met.all(axis=0)]
        evaluations = min(shape) if (own @ own.T).all() else entries / max(shape)
        return evaluations > most or entries > MOST_NUMBERS

    def symmetric(self, pattern: Pattern) -> Any:
        """The Jacobian of a gradient. Its long rows are its long columns."""
        long = np.array([self.column(j) for j in pattern.long])
        matrix = pattern.jacobian(self.by_colour(pattern), self.steps, long)
        return (matrix + matrix.T) / 2

    def of_pairs(self, pattern: Pattern, u: Array) -> Any:
        """The Hessian of ⟨u, function⟩, from one more value for each pair of colours."""
        singles, steps = self.by_colour(pattern), self.steps
        entries: list[Any] = [np.zeros((3, 0))]
        for a, b in zip(*np.tril_indices(pattern.count), strict=True):
            if not (shared := (pattern.owners[[a, b]] >= 0).all(axis=0)).any():
                continue
            move = steps * (pattern.colours == a) + steps * (pattern.colours == b)
            second = self.change(move) - singles[a] - singles[b]
            rows = np.flatnonzero(shared & (np.abs(second) > _NOISE * self.level))
            i, j = pattern.owners[np.ix_([a, b], rows)]
            entries.append([i, j, u[rows] * second[rows] / (steps[i] * steps[j] * (1 + (a == b)))])
        i, j, values = np.hstack(entries)
        values = np.nan_to_num(values, posinf=0.0, neginf=0.0)
        half = scipy.sparse.csr_array((values, (i.astype(int), j.astype(int))), (len(steps),) * 2)
        return half + half.T


class Sparsity:
    """What probing has shown of one function. It lasts as long as its problem."""

    pattern: Any = None  # A ``Pattern``, once it has been found.
    _refused = -1.0

    def find(self, probe: Callable[[], Differences], shape: tuple[int, int], most: float) -> bool:
        """Whether one Jacobian costs at most so many evaluations.

        A probe that failed is repeated only once twice as many are allowed.
        """
        if self.pattern is None and most > 2 * self._refused:
            near = probe()
            if not near.is_too_dense(shape, most):
                self.pattern = _probed(near, shape, most)
                self._refused = most
        return self.pattern is not None and self.pattern.peak <= most

    def widen(self, near: Differences) -> None:
        """A branch has woken up: add what shows here."""
        if self.pattern and (found := _probed(near, self.pattern.short.shape, np.inf)):
            self.pattern = self.pattern.joined(found)


def _probed(near: Differences, shape: tuple[int, int], most: float) -> Pattern | None:
    steps = near.steps * probe_generator().uniform(0.5, 1, len(near.steps))
    return Pattern.find(lambda moved: near.change(steps * moved), shape, most)


class Kept:
    """The latest matrix of one derivative; None while that is zero."""

    def __init__(self) -> None:
        self.matrix: Any = None
        self._generator, self._failures = probe_generator(), 0

    def renew(
        self, near: Differences, accuracy: float, form: Callable[[], Any], widen: Callable[[], None]
    ) -> Any:
        """Test it against one random product, and ``form`` it again unless each row holds.

        If a fresh one fails too, ``widen`` gets to mend the pattern. The function may have a kink
        just here, which no pattern mends, so that happens only at failures 1, 2, 4, 8, …
        """
        move = near.sample(self._generator)
        change = near.change(move)

        def holds(share: float) -> bool:
            matrix = np.zeros((1, len(move))) if self.matrix is None else self.matrix
            allowed = share * (abs(matrix) @ np.abs(move)) + _NOISE * near.level
            return not np.any(np.abs(change - matrix @ move) > allowed)

        if not holds(accuracy):
            self.matrix = form()
            if not holds(WRONG):
                self._failures += 1
                if self._failures.bit_count() == 1:
                    widen()
                    self.matrix = form()
        return self.matrix
