"""What the dense and the sparse system for K = H + JᵀWJ on a tangent space have in common.

A system is built once for the patterns of J and H, and tells its ``cost``. Then ``form`` gives K at
many points. J is a CSR matrix, or a dense one that acts on ``v.reshape(J.shape[1], -1)``.
H is sparse, or None for zero.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from pymanopt_aradmm._geometry.charts import Tangents
from pymanopt_aradmm._linalg.factors import Solve
from pymanopt_aradmm._linalg.weights import Groups
from pymanopt_aradmm._support.arrays import Array, by_rows, with_values

# From a diagonal in the coordinates of x, the solver of K plus it; None unless that is positive
# definite. A solver takes a gradient and gives a step. The next call ends its use.
Shifted = Callable[[Array], Solve | None]

# A dense J is squared in chunks of about so many entries, so that no copy of it is ever made.
_CHUNK = 200_000


def push(jacobian: Any, v: Array) -> Array:
    """Jv."""
    return (jacobian @ v.reshape(jacobian.shape[1], -1)).ravel()


def pull(jacobian: Any, u: Array) -> Array:
    """Jᵀu."""
    return (jacobian.T @ u.reshape(jacobian.shape[0], -1)).ravel()


def squares_times(jacobian: Any, v: Array) -> Array:
    """Like Jv, with each entry of J squared."""
    v = v.reshape(jacobian.shape[1], -1)
    if scipy.sparse.issparse(jacobian):
        return with_values(jacobian, jacobian.data**2) @ v
    chunks = np.array_split(jacobian, 1 + jacobian.size // _CHUNK)
    return np.vstack([np.square(rows) @ v for rows in chunks])


def members(groups: Groups, values: Array) -> Any:
    """The matrix that sums values · z over each group."""
    return by_rows(values, groups.labels, np.arange(len(values) + 1), groups.count).T


def on_tangents(tangents: Tangents, solve: Solve | None) -> Solve | None:
    return None if solve is None else lambda b: tangents.back @ solve(tangents.basis @ b)


def reduced_diagonal(tangents: Tangents, diagonal: Array) -> Array:
    """Positive also where a basis vector is zero."""
    parts = [
        np.einsum("cda,cda,ca->cd", each.basis, each.basis, diagonal[each.coordinates]).ravel()
        for each in tangents.cells
    ]
    return np.concatenate(parts) + np.finfo(float).tiny
