"""The low end of a symmetric matrix's spectrum: estimates from above, and bounds from below."""

import math
import time
import warnings
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import lobpcg

from pymanopt_aradmm._support.arrays import EPSILON, Array, norm, probe_generator

# Up to this order a full eigensolver is quicker than an iterative one, which gets so many steps.
_SMALL, _BLOCK_STEPS = 300, 40
# A Cholesky factor of a sparse matrix may have this many entries, which is 80 MB.
_MOST_FILL = 10**7
# The chance, over its random start, that a bound from the Lanczos method is wrong.
RISK = 1e-12
# The Lanczos method takes this many steps before its first look at the clock.
_FIRST_STEPS = 256


class Floor(NamedTuple):
    """No eigenvalue is below ``value``: for certain, or else except with probability ``RISK``."""

    value: float
    certain: bool = True


def least_pairs(matrix: Any, basis: Array, guess: Array) -> tuple[Array, Array]:
    """Estimates of the least eigenvalues, ascending, and of their vectors.

    ``basis`` is orthonormal and spans nearly a null space. ``guess`` starts the search beside it.
    """
    n, count = len(basis), basis.shape[1] + guess.shape[1]
    if not scipy.sparse.issparse(matrix) or n <= max(_SMALL, 5 * count):
        dense = matrix.toarray() if scipy.sparse.issparse(matrix) else matrix
        return scipy.linalg.eigh(dense, subset_by_index=(0, min(guess.shape[1], n) - 1))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It is not meant to converge.
        constraints = basis if basis.size else None
        found = lobpcg(
            matrix, guess.copy(), Y=constraints, largest=False, tol=EPSILON, maxiter=_BLOCK_STEPS
        )[1]
    space = np.linalg.qr(np.hstack([basis, found]))[0]
    values, vectors = np.linalg.eigh(space.T @ (matrix @ space))
    return values, space @ vectors


def gershgorin(matrix: Any) -> tuple[float, float]:
    """An interval that holds every eigenvalue."""
    centres, sums = matrix.diagonal(), abs(matrix) @ np.ones(matrix.shape[0])
    radii = sums * (1 + (len(sums) + 2) * EPSILON) - np.abs(centres)
    return float((centres - radii).min()), float((centres + radii).max())


def floor(matrix: Any, goal: float, deadline: float, *, insist: bool) -> Floor:
    """A lower bound on the eigenvalues, which is about ``goal`` if they all exceed that.

    If they do not, the bound is crude unless the caller will ``insist``. After the deadline, a
    reading of ``time.perf_counter``, only a little more work is done.
    """
    low, high = gershgorin(matrix)
    if low >= goal:
        return Floor(low)
    if scipy.sparse.issparse(matrix):
        order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
        matrix = matrix[order][:, order]
        entries = matrix.tocoo()
        if (np.abs(entries.row - entries.col).max(initial=0) + 1) * len(order) > _MOST_FILL:
            found = _by_lanczos(matrix, goal, low, deadline, insist)
            return Floor(found, certain=False) if found > low else Floor(low)
    while goal > low:
        if (error := _cholesky_error(matrix, goal)) < math.inf:
            return Floor(max(goal - error, low))
        if not insist:
            break
        goal -= abs(goal) + matrix.shape[0] * EPSILON * (high - low)
    return Floor(low)


def _cholesky_error(matrix: Any, shift: float) -> float:
    """How far matrix − shift I can be from positive semidefinite; ∞ if it has no Cholesky factor.

    A factor R that was computed with sums of at most w terms is exact for a matrix that differs
    by at most (w + 1) ε |R|ᵀ|R|. No entry of |R|ᵀ|R| exceeds the largest on the diagonal.
    """
    n = matrix.shape[0]
    if scipy.sparse.issparse(matrix):
        entries = scipy.sparse.tril(matrix, format="coo")
        width = int((entries.row - entries.col).max(initial=0)) + 1
        band = np.zeros((width, n), order="F")
        band[entries.row - entries.col, entries.col] = entries.data
        band[0] -= shift
        failed = lapack.dpbtrf(band, lower=True, overwrite_ab=True)[1]
    else:
        width, failed = n, lapack.dpotrf(matrix - shift * np.eye(n), overwrite_a=True)[1]
    if failed:
        return math.inf
    diagonal = matrix.diagonal() - shift
    return (width + 2) * EPSILON * min(diagonal.sum(), 2 * width * diagonal.max())


def _by_lanczos(matrix: Any, goal: float, low: float, deadline: float, insist: bool) -> float:
    """The least Ritz value, less the most by which it can be off.

    After k steps from a random start, the error exceeds the share e of the spectrum's width with
    probability at most 1.648 √n exp(−(2k − 1)√e), however the eigenvalues cluster (Kuczyński and
    Woźniakowski 1992). The top of the spectrum is bounded in the same way, given the floor ``low``.
    """
    n, steps = matrix.shape[0], _FIRST_STEPS
    exponent = math.log(2 * 1.648 * math.sqrt(n) / RISK)
    vector, previous = probe_generator().standard_normal(n), np.zeros(n)
    vector /= norm(vector)
    diagonal: list[float] = []
    beside = [0.0]
    while True:
        while len(diagonal) < steps:
            following = matrix @ vector
            following -= beside[-1] * previous
            diagonal.append(following @ vector)
            following -= diagonal[-1] * vector
            beside.append(norm(following))
            previous, vector = vector, following / (beside[-1] or 1.0)
        ritz, top = (
            scipy.linalg.eigvalsh_tridiagonal(diagonal, beside[1:-1], "i", (end, end))[0]
            for end in (0, steps - 1)
        )
        share = (exponent / (2 * steps - 1)) ** 2 + steps * EPSILON
        high = top + (top - low) * share / (1 - share)
        bound = ritz - (high - ritz) * share / (1 - share)
        if ritz < goal and insist:
            goal = ritz - abs(ritz)
        if not bound < goal < ritz or time.perf_counter() >= deadline:
            return bound
        needed = exponent / 2 * math.sqrt((high - goal) / (ritz - goal))
        if needed**3 * EPSILON > exponent**2:  # Rounding would outweigh it.
            return bound
        steps = math.ceil(min(1.5 * steps, 1.02 * max(needed, steps)))
