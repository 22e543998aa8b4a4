"""The low end of a symmetric matrix's spectrum: estimates from above, and bounds from below."""

import contextlib
import math
import time
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from pymanopt_aradmm._support.arrays import EPSILON, Array, norm, probe_generator

# Up to these orders, of a sparse and of a dense matrix, a full eigensolver is quicker than an
# iterative one, and too quick to overrun a deadline. The iterative one gets so many steps.
_SMALL, _SMALL_DENSE, _BLOCK_STEPS = 300, 1000, 40
# Unit vectors count as dependent along an eigenvector of their Gram matrix with less than this.
_DEPENDENT = 1e-10
# A Cholesky factor of a sparse matrix may have this many entries, which is 80 MB.
_MOST_FILL = 10**7
# The chance, over its random start, that a bound from the Lanczos method is wrong.
RISK = 1e-12
# The Lanczos method takes this many steps before its first look at the bound.
_FIRST_STEPS = 256


class Floor(NamedTuple):
    """No eigenvalue is below ``value``: for certain, or else except with probability ``RISK``."""

    value: float
    certain: bool = True


def least_pairs(matrix: Any, basis: Array, guess: Array, deadline: float) -> tuple[Array, Array]:
    """Estimates of the least eigenvalues, ascending, and of their vectors.

    ``basis`` is orthonormal and spans nearly a null space. ``guess`` starts the search beside it.
    """
    n, count, sparse = len(basis), guess.shape[1], scipy.sparse.issparse(matrix)
    if n > max(_SMALL if sparse else _SMALL_DENSE, 5 * (basis.shape[1] + count)):
        space = np.hstack([basis, _block_search(matrix, basis, guess, deadline)])
        values, mixing = _ritz(space, matrix @ space)
        return values, space @ mixing
    dense, count = matrix.toarray() if sparse else matrix, min(count, n)
    # Where eigenvalues are tied, LAPACK's search for a subset may fail or come back short.
    with contextlib.suppress(np.linalg.LinAlgError):
        values, vectors = scipy.linalg.eigh(dense, subset_by_index=(0, count - 1))
        if len(values) == count:
            return values, vectors
    values, vectors = np.linalg.eigh(dense)
    return values[:count], vectors[:, :count]


def _block_search(matrix: Any, basis: Array, guess: Array, deadline: float) -> Array:
    """Some steps of LOBPCG (Knyazev 2001), orthogonal to ``basis``.

    SciPy's has no deadline, and warns when it is cut short, which no thread can safely silence.
    """
    count = guess.shape[1]
    space = images = np.zeros((len(guess), 0))
    for _ in range(_BLOCK_STEPS):
        guess = guess - basis @ (basis.T @ guess)
        space, images = np.hstack([space, guess]), np.hstack([images, matrix @ guess])
        values, mixing = _ritz(space, images)
        values, best = values[:count], mixing[:, :count]
        if len(mixing) > count:  # The step that led to the best vectors stays beside them.
            best = np.hstack([best, best * (np.arange(len(best)) >= count)[:, None]])
        space, images = space @ best, images @ best
        guess = images[:, : len(values)] - space[:, : len(values)] * values
        if time.perf_counter() >= deadline or norm(guess) <= _DEPENDENT * norm(values):
            break
    return space[:, :count]


def _ritz(space: Array, images: Array) -> tuple[Array, Array]:
    """The Ritz values on these columns, and the mixtures of them that are the Ritz vectors."""
    gram = space.T @ space
    lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    weights, axes = np.linalg.eigh(gram / np.outer(lengths, lengths))
    kept = weights > _DEPENDENT
    whitening = axes[:, kept] / np.outer(lengths, np.sqrt(weights[kept]))
    values, vectors = np.linalg.eigh(whitening.T @ (space.T @ images) @ whitening)
    return values, whitening @ vectors


def gershgorin(matrix: Any) -> tuple[float, float]:
    """An interval that holds every eigenvalue."""
    centres, sums = matrix.diagonal(), abs(matrix) @ np.ones(matrix.shape[0])
    radii = sums * (1 + (len(sums) + 2) * EPSILON) - np.abs(centres)
    return float((centres - radii).min()), float((centres + radii).max())


def floor(matrix: Any, goal: float, deadline: float, *, insist: bool) -> Floor:
    """A lower bound on the eigenvalues, which is about ``goal`` if they all exceed that.

    If they do not, the bound is crude unless the caller will ``insist``. It is also crude after
    the deadline, a reading of ``time.perf_counter``.
    """
    low, high = gershgorin(matrix)
    if low >= goal or time.perf_counter() >= deadline:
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
        if not insist or time.perf_counter() >= deadline:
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
        while len(diagonal) < steps and time.perf_counter() < deadline:
            following = matrix @ vector
            following -= beside[-1] * previous
            diagonal.append(following @ vector)
            following -= diagonal[-1] * vector
            beside.append(norm(following))
            previous, vector = vector, following / (beside[-1] or 1.0)
        steps = len(diagonal)
        if (share := (exponent / (2 * steps - 1)) ** 2 + steps * EPSILON) >= 1:
            return low
        ritz, top = _ends(diagonal, beside[1:-1])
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


def _ends(diagonal: list[float], beside: list[float]) -> tuple[float, float]:
    """The least and the greatest eigenvalue of a tridiagonal matrix."""
    solve, last = scipy.linalg.eigvalsh_tridiagonal, len(diagonal) - 1
    with contextlib.suppress(np.linalg.LinAlgError, IndexError):  # Ties may defeat a subset.
        least, greatest = (solve(diagonal, beside, "i", (end, end))[0] for end in (0, last))
        return least, greatest
    values = solve(diagonal, beside, lapack_driver="sterf")
    return values[0], values[-1]
