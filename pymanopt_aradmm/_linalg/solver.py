"""Solve with sparse symmetric matrices of one pattern, in the way that costs least."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from pymanopt_aradmm._linalg.costs import CALL, SPARSE
from pymanopt_aradmm._linalg.factors import Band, Graph, Inverse, Ldl
from pymanopt_aradmm._support.arrays import Array, block_diagonal, with_values
from pymanopt_aradmm._support.krylov import truncated_cg

# A Newton step gains little from more accuracy than this, or from more iterations.
_ACCURACY, _USUAL_ITERATIONS, _MOST_ITERATIONS = 0.2, 20, 1000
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
        self._band = Band(self._graph)
        self._usual = _USUAL_ITERATIONS * self._iteration_cost
        self.cost = min(self._band.cost, self._usual)
        self.factorises = self.cost == self._band.cost or bool(border)

    @cached_property
    def factor(self) -> Band | Ldl:
        """The cheaper one. A narrow band is not worth the analysis of the other."""
        if self._band.cost <= self._usual and not self._border:
            return self._band
        sparse = Ldl(self._graph, 1 + self._border)
        return sparse if self._border or sparse.cost < self._band.cost else self._band

    def __call__(self, values: Array) -> Inverse | None:
        """For the matrix with these entries, a solver whose answer x always has bᵀx > 0.

        None, or one with negatives, if it is seen not to be positive definite.
        The next call ends its use.
        """
        return self.factor(values) if self.factorises else self._by_iteration(values)

    def _by_iteration(self, values: Array) -> Inverse | None:
        if (jacobi := _block_inverse([values[slots] for slots in self._blocks])) is None:
            return None
        matrix = with_values(self._graph.pattern, values)

        def solve(b: Array) -> Array:
            """If it takes too long, the next matrix is factorised."""
            found = truncated_cg(
                matrix.dot,
                -b,
                accuracy=_ACCURACY,
                products=_MOST_ITERATIONS,
                precondition=jacobi.dot,
            )
            spent = found.products * self._iteration_cost
            rival = self.factor if found.products >= _ANALYSIS else self._band
            self.factorises = spent >= rival.cost
            self.cost = self.factor.cost if self.factorises else max(spent, self._usual)
            return found.step

        return Inverse(solve)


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
