"""Solve with a sparse positive definite matrix: by conjugate gradients, or by a banded Cholesky.

Costs here and in the other parts of the Newton step are estimates, in nanoseconds of a typical
core. Only their ratios matter.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import cg

from pymanopt_aradmm._support.arrays import Array

# Takes a vector, or one in each column.
Solve = Callable[[Array], Array]

# The cost of a call into NumPy or SciPy with its bookkeeping, of a multiplication in a dense
# factorisation, in a product of a sparse matrix with a vector, and with another sparse matrix.
CALL, DENSE, SPARSE, SPARSE_BY_SPARSE = 1e4, 0.1, 1.0, 8.0
# No factor, and no matrix to be factorised, may hold more numbers than this: 256 MB.
MOST_NUMBERS = 2**25
# A Newton step gains little from more accuracy than this, or from more iterations.
_ACCURACY, _USUAL_ITERATIONS, _MOST_ITERATIONS = 0.03, 20, 1000


class SparseSolver:
    """For matrices that share a pattern, made of square blocks of one size.

    It uses conjugate gradients until they once cost more than the factorisation would have.

    Args:
        pattern: Which blocks can be non-zero.
        block: Their size.
        sides: For how many right-hand sides each matrix is solved.
    """

    def __init__(self, pattern: Any, block: int, sides: int) -> None:
        rows, columns = pattern.tocoo().coords
        orders = np.arange(pattern.shape[0]), reverse_cuthill_mckee(pattern, symmetric_mode=True)
        places = [np.argsort(order) for order in orders]
        widths = [int(np.abs(p[rows] - p[columns]).max(initial=0)) for p in places]
        self._place = (block * places[np.argmin(widths)][:, None] + np.arange(block)).ravel()
        self._order, self._block = np.argsort(self._place), block
        self._width, size = block * (min(widths) + 1), len(self._place)

        self._factor_cost = math.inf
        if size * self._width <= MOST_NUMBERS:
            work = DENSE * self._width**2 / 2 + SPARSE * (self._width + 10) * (2 + sides)
            self._factor_cost = 5 * CALL + size * work
        self._iteration_cost = sides * (3 * CALL + SPARSE * (pattern.nnz * block**2 + 8 * size))
        self._iterates = self._factor_cost > _USUAL_ITERATIONS * self._iteration_cost
        self.cost = min(self._factor_cost, _USUAL_ITERATIONS * self._iteration_cost)

    @cached_property
    def _band(self) -> Array:
        """Each factor overwrites the last, since fresh memory costs as much as filling it."""
        return np.empty((len(self._place), self._width))

    @property
    def factorises(self) -> bool:
        return not self._iterates

    def __call__(self, matrix: Any) -> Solve | None:
        """None if the matrix turns out not to be positive definite."""
        return self._by_iteration(matrix) if self._iterates else self._by_factor(matrix)

    def _by_factor(self, matrix: Any) -> Solve | None:
        rows = np.repeat(self._place, np.diff(matrix.indptr))
        depth = self._place[matrix.indices] - rows
        lower = depth >= 0
        band = self._band
        band.fill(0.0)
        band[rows[lower], depth[lower]] = matrix.data[lower]
        factor, failed = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
        if failed:
            return None
        return lambda b: lapack.dpbtrs(factor, b[self._order], lower=1)[0][self._place]

    def _by_iteration(self, matrix: Any) -> Solve | None:
        block, count = self._block, matrix.shape[0] // self._block
        blocks = np.empty((count, block, block))
        for offset in range(block):
            diagonal = np.pad(matrix.diagonal(offset), (0, offset)).reshape(count, block)
            i = np.arange(block - offset)
            blocks[:, i, i + offset] = blocks[:, i + offset, i] = diagonal[:, i]
        if not (blocks.diagonal(0, 1, 2) > 0).all():
            return None
        inverses = 1 / blocks if block == 1 else np.linalg.inv(blocks)
        places = np.arange(count + 1)
        jacobi = scipy.sparse.bsr_array((inverses, places[:-1], places)).tocsr()
        budget = int(min(self._factor_cost / self._iteration_cost, _MOST_ITERATIONS))

        def solve(b: Array) -> Array:
            found, spent = cg(matrix, b, rtol=_ACCURACY, maxiter=budget, M=jacobi)
            if spent and budget < _MOST_ITERATIONS:
                self._iterates, self.cost = False, self._factor_cost
            return found

        return lambda b: solve(b) if b.ndim == 1 else np.column_stack([*map(solve, b.T)])
