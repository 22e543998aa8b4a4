"""Solve with sparse symmetric matrices of one pattern, in the way that costs least."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from pymanopt_aradmm._linalg.costs import CALL, SPARSE
from pymanopt_aradmm._linalg.factors import Band, Graph, Ldl, Solve
from pymanopt_aradmm._support.arrays import Array

# A Newton step gains little from more accuracy than this, or from more iterations.
_ACCURACY, _USUAL_ITERATIONS, _MOST_ITERATIONS = 0.03, 20, 1000
# The longer a solve takes, the sooner a new matrix is worth more: down to this accuracy.
_LEAST_ACCURACY = 0.2
# To find the cost of a sparse factor takes about as long as this many iterations.
_ANALYSIS = 100


class SparseSolver:
    """Conjugate gradients, until they cost more than a factorisation would have.

    Args:
        pattern: A CSR matrix of ones, symmetric, with sorted indices and a full diagonal.
        blocks: Which entries make up the diagonal blocks, in order, as stacks of square matrices.
        sides: For how many right-hand sides each matrix is solved.

    Attributes:
        cost: That of one matrix, in the way now in use.
    """

    def __init__(self, pattern: Any, blocks: Sequence[Array], sides: int) -> None:
        self._graph, self._blocks, self._sides = Graph(pattern), blocks, sides
        self._iteration_cost = sides * (2 * CALL + SPARSE * (pattern.nnz + 8 * pattern.shape[0]))
        self._factor: Band | Ldl = Band(self._graph, sides)
        self._analysed = False
        self.cost = min(self._factor.cost, _USUAL_ITERATIONS * self._iteration_cost)
        self.factorises = self.cost == self._factor.cost

    def __call__(self, values: Array) -> Solve | None:
        """For the matrix with these entries, a solver whose answer x always has bᵀx > 0.

        None if the matrix is seen not to be positive definite. The next call ends its use.
        """
        return self._factor(values) if self.factorises else self._by_iteration(values)

    def _factor_is_cheaper(self, iterations: int) -> bool:
        spent = iterations * self._iteration_cost
        if not self._analysed and (iterations >= _ANALYSIS or spent >= self._factor.cost):
            self._analysed, sparse = True, Ldl(self._graph, self._sides)
            self._factor = sparse if sparse.cost < self._factor.cost else self._factor
        return spent >= self._factor.cost

    def _by_iteration(self, values: Array) -> Solve | None:
        if (jacobi := _block_inverse([values[slots] for slots in self._blocks])) is None:
            return None
        pattern = self._graph.pattern
        matrix = scipy.sparse.csr_array((values, pattern.indices, pattern.indptr), pattern.shape)
        direct: Solve | None = None

        def solve(b: Array) -> Array:
            nonlocal direct
            if direct is not None:
                return direct(b)
            for k, x in enumerate(_conjugate_gradients(matrix, b, jacobi)):  # noqa: B007
                if not self.factorises and self._factor_is_cheaper(k):
                    self.factorises, self.cost = True, self._factor.cost
                    if (direct := self._factor(values)) is not None:
                        return direct(b)
            return x

        return solve


def _conjugate_gradients(matrix: Any, b: Array, preconditioner: Any) -> Iterator[Array]:
    """The iterates, at least one. They end before a direction whose curvature is not positive."""
    x, residual = np.zeros_like(b), b.copy()
    direction = preconditioner @ residual
    size, first = residual.dot(direction), b.dot(b)
    for k in range(_MOST_ITERATIONS):
        product = matrix @ direction
        if not 0 < (curvature := direction.dot(product)) < math.inf:
            yield x if k else direction
            return
        x += size / curvature * direction
        residual -= size / curvature * product
        yield x
        accuracy = min(_ACCURACY * max(2 * k / _USUAL_ITERATIONS, 1), _LEAST_ACCURACY)
        if residual.dot(residual) <= accuracy**2 * first:
            return
        shaped = preconditioner @ residual
        before, size = size, residual.dot(shaped)
        direction *= size / before
        direction += shaped


def block_diagonal(stacks: Sequence[Array]) -> Any:
    """The CSR matrix with these stacks of square matrices along its diagonal."""
    columns, lengths, first = [], [np.zeros(1, int)], 0
    for stack in stacks:
        count, side, _ = stack.shape
        own = np.arange(first, first := first + count * side, dtype=np.int32)
        columns.append(own.reshape(count, side).repeat(side, axis=0).ravel())
        lengths.append(np.full(count * side, side))
    values = np.concatenate([stack.ravel() for stack in stacks])
    starts = np.concatenate(lengths).cumsum(dtype=np.int32)
    return scipy.sparse.csr_array((values, np.concatenate(columns), starts), (first, first))


def _block_inverse(stacks: Sequence[Array]) -> Any:
    """None unless every block is positive definite.

    Gauss-Jordan elimination on all blocks at once is ten times as fast as LAPACK on each.
    """
    inverses = []
    for stack in stacks:
        a = stack.transpose(1, 2, 0).copy()
        for k in range(len(a)):
            column = a[:, k].copy()
            if not (column[k] > 0).all():
                return None
            a[:, k], a[k, k] = 0.0, 1.0
            row = a[k] / column[k]
            a -= column[:, None] * row
            a[k] = row
        inverses.append(a.transpose(2, 0, 1))
    return block_diagonal(inverses)
