"""Solve with sparse symmetric matrices of one pattern, in the way that costs least."""

from functools import cached_property
from typing import Any

from pymanopt_aradmm._linalg.costs import CALL, SPARSE
from pymanopt_aradmm._linalg.factors import Inverse, Ldl
from pymanopt_aradmm._support.arrays import Array, with_values
from pymanopt_aradmm._support.krylov import truncated_cg

# A Newton step gains little from more accuracy than this, or from more iterations.
_ACCURACY, _USUAL_ITERATIONS, _MOST_ITERATIONS = 0.2, 20, 1000
# To find the cost of a sparse factor takes about as long as this many iterations.
_ANALYSIS = 100


class SparseSolver:
    """Conjugate gradients, until they cost more than a factorisation would have.

    Args:
        pattern: A CSR matrix of ones, symmetric, with sorted indices and a full diagonal.
        border: The number of dense columns beside each matrix. With any, only ``factor`` serves.

    Attributes:
        cost: That of one matrix, in the way now in use.
    """

    def __init__(self, pattern: Any, border: int) -> None:
        self._pattern, self._border = pattern, border
        self._iteration_cost = 2 * CALL + SPARSE * (pattern.nnz + 8 * pattern.shape[0])
        self.cost, self._factorises = _USUAL_ITERATIONS * self._iteration_cost, False

    @cached_property
    def factor(self) -> Ldl:
        return Ldl(self._pattern, 1 + self._border)

    def __call__(self, values: Array) -> Inverse | None:
        """For the matrix with these entries, a solver whose answer x always has bᵀx > 0.

        None, or one with negatives, if it is seen not to be positive definite.
        The next call ends its use.
        """
        if self._factorises:
            return self.factor(values)
        diagonal = (matrix := with_values(self._pattern, values)).diagonal()

        def solve(b: Array) -> Array:
            """If it takes too long, the next matrix is factorised."""
            found = truncated_cg(
                matrix.dot,
                -b,
                accuracy=_ACCURACY,
                products=_MOST_ITERATIONS,
                precondition=lambda v: v / diagonal,
            )
            self.cost = max(found.products, _USUAL_ITERATIONS) * self._iteration_cost
            if (
                found.products >= _ANALYSIS or "factor" in vars(self)
            ) and self.cost >= self.factor.cost:
                self.cost, self._factorises = self.factor.cost, True
            return found.step

        return Inverse(solve) if (diagonal > 0).all() else None
