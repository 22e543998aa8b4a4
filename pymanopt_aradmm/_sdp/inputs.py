"""Check the arguments of ``solve_sdp``, and turn its matrices into forms."""

from typing import Any

import numpy as np
import scipy.sparse

from pymanopt_aradmm._sdp.forms import Forms
from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Array

_ROWS = "Give each constraint one row, A.reshape(1, -1), and stack the rows."


def read(cost: Any, constraints: Any, lower: Any, upper: Any) -> tuple[Forms, Forms, Array, Array]:
    """The cost as one form, the constraints as forms, and one pair of limits per constraint."""
    cost = _real(cost, "cost")
    if cost.ndim != 2 or cost.shape[0] != cost.shape[1] or not cost.shape[0]:
        raise ValueError(f"cost has shape {cost.shape}. Pass a square matrix, shaped like X.")
    n = int(cost.shape[0])
    if isinstance(constraints, list | tuple) and any(map(scipy.sparse.issparse, constraints)):
        raise TypeError(f"constraints is a list of sparse matrices, not one matrix. {_ROWS}")
    constraints = _real(constraints, "constraints")
    if constraints.ndim not in (1, 2) or constraints.shape[-1] != n * n:
        raise ValueError(
            f"constraints has shape {constraints.shape}, but it multiplies X.ravel(), so it needs "
            f"{n}² = {n * n} columns. {_ROWS}"
        )
    c, a = scipy.sparse.coo_array(cost), scipy.sparse.coo_array(constraints.reshape(-1, n * n))
    count = a.shape[0]
    lower, upper = _limits(lower, "lower", count, -np.inf), _limits(upper, "upper", count, np.inf)
    for k in np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf)):
        raise ValueError(
            f"Row {k} has lower = {lower[k]:g} and upper = {upper[k]:g}, with no number between "
            "them. Use lower ≤ upper, with -inf for no lower limit and inf for no upper one."
        )
    objective = Forms.of(n, 1, np.zeros(c.nnz, int), c.row.astype(np.int64) * n + c.col, c.data)
    return objective, Forms.of(n, count, a.row, a.col, a.data), lower, upper


def _real(value: Any, name: str) -> Any:
    if scipy.sparse.issparse(value):
        matrix = scipy.sparse.coo_array(value, copy=True)
        matrix.data = checks.finite_array(matrix.data, name)
    else:
        matrix = checks.finite_array(value, name)
    if matrix.dtype.kind == "c":
        raise ValueError(
            f"{name} is complex, but X is real. Write each Hermitian matrix A + iB as the real "
            "one [[A, -B], [B, A]]."
        )
    return matrix


def _limits(value: Any, name: str, count: int, none: float) -> Array:
    limits = checks.numeric_array(none if value is None else value, name)
    if np.iscomplexobj(limits) or np.isnan(limits).any():
        raise ValueError(f"{name} is complex or contains NaN. Use real limits, and ±inf for none.")
    if limits.shape not in ((), (1,), (count,)):
        raise ValueError(
            f"{name} has shape {limits.shape}, but constraints has {count} rows. Pass one number "
            "per row, or one for all."
        )
    return np.broadcast_to(limits, count)
