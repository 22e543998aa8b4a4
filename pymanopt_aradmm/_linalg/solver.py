"""Solve with sparse symmetric matrices of one pattern, in the way that costs least."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from pymanopt_aradmm._linalg.costs import CALL, SPARSE
from pymanopt_aradmm._linalg.factors import Band, Graph, Inverse, Ldl
from pymanopt_aradmm._support.arrays import Array, block_diagonal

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
        border: The number of dense columns beside each matrix. With any, it may be indefinite.

    Attributes:
        cost: That of one matrix, in the way now in use.
    """

    def __init__(self, pattern: Any, blocks: Sequence[Array], border: int) -> None:
        self._graph, self._blocks, self._border = Graph(pattern), blocks, border
        self._iteration_cost = 2 * CALL + SPARSE * (pattern.nnz + 8 * pattern.shape[0])
        self._band = Band(self._graph, 1)
        self.cost = min(self._band.cost, _USUAL_ITERATIONS * self._iteration_cost)
        self.factorises = self.cost == self._band.cost or bool(border)

    @cached_property
    def factor(self) -> Band | Ldl:
        """The cheaper one. A narrow band is not worth the analysis of the other."""
        if self._band.cost <= _USUAL_ITERATIONS * self._iteration_cost and not self._border:
            return self._band
        sparse = Ldl(self._graph, 1 + self._border)
        return sparse if self._border or sparse.cost < self._band.cost else self._band

    def __call__(self, values: Array) -> Inverse | None:
        """For the matrix with these entries, a solver whose answer x always has bᵀx > 0.

        None if the matrix is seen not to be positive definite. The next call ends its use.
        """
        return self._factorised(values) if self.factorises else self._by_iteration(values)

    def matrix(self, values: Array) -> Any:
        pattern = self._graph.pattern
        return scipy.sparse.csr_array((values, pattern.indices, pattern.indptr), pattern.shape)

    def _factorised(self, values: Array) -> Inverse | None:
        inverse = self.factor(values)
        return None if inverse is None or inverse.negatives else inverse

    def _factor_is_cheaper(self, iterations: int) -> bool:
        spent = iterations * self._iteration_cost
        return spent >= self._band.cost or (iterations >= _ANALYSIS and spent >= self.factor.cost)

    def _by_iteration(self, values: Array) -> Inverse | None:
        if (jacobi := _block_inverse([values[slots] for slots in self._blocks])) is None:
            return None
        matrix = self.matrix(values)
        direct: Inverse | None = None

        def solve(b: Array) -> Array:
            nonlocal direct
            if direct is not None:
                return direct.solve(b)
            for k, x in enumerate(_conjugate_gradients(matrix, b, jacobi)):  # noqa: B007
                if not self.factorises and self._factor_is_cheaper(k):
                    self.factorises, self.cost = True, self.factor.cost
                    if (direct := self._factorised(values)) is not None:
                        return direct.solve(b)
            self.cost = (
                self.cost if self.factorises else max(k, _USUAL_ITERATIONS) * self._iteration_cost
            )
            return x

        return Inverse(solve)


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
