"""A sparse factor with a few dense columns beside it, by Woodbury's identity."""

from typing import Any

import numpy as np

from pymanopt_aradmm._linalg.factors import Inverse, Solve
from pymanopt_aradmm._support.arrays import Array

# K may be nearly singular, so a solution is refined so many times.
_REFINEMENTS = 2


def bordered(inverse: Inverse, matrix: Any, columns: Array, softness: Array) -> Solve | None:
    """A solver of K + U diag(1 / softness) Uᵀ; None unless that is positive definite.

    A softness of 0 keeps the solution orthogonal to its column. K itself may be indefinite: by
    Haynsworth's formula, the signs of the small complement's eigenvalues settle the whole's.
    """
    solved = np.array([inverse.solve(column) for column in columns.T]).reshape(columns.T.shape)
    complement = solved @ columns + np.diag(softness)
    unit = (np.abs(complement.diagonal() - softness) + np.abs(softness)) ** -0.5
    if not np.isfinite(complement := complement * unit * unit[:, None]).all():
        return None
    values, axes = np.linalg.eigh(complement)
    if inverse.negatives + np.sum(values > 0) != np.sum(softness >= 0):
        return None
    axes *= unit[:, None]

    def solve(b: Array) -> Array:
        x, forces = np.zeros(len(b)), np.zeros(len(softness))
        for _ in range(1 + _REFINEMENTS):
            free = inverse.solve(b - matrix @ x - columns @ forces)
            change = axes @ (((x + free) @ columns - softness * forces) @ axes / values)
            x, forces = x + free - change @ solved, forces + change
        return x

    return solve
