"""The low end of a symmetric matrix's spectrum: estimates from above, and bounds from below."""

import contextlib
import math
import time
from dataclasses import dataclass
from typing import Any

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


@dataclass
class Spectra:
    """The eigenvalue problems of one solve.

    Attributes:
        deadline: A reading of ``time.perf_counter``, after which each answer is crude, but true.
        is_certain: No bound so far rests on the Lanczos method's random start.
    """

    deadline: float
    is_certain: bool = True

    @property
    def is_late(self) -> bool:
        return time.perf_counter() >= self.deadline

    def least_pairs(self, matrix: Any, basis: Array, guess: Array) -> tuple[Array, Array]:
        """Estimates of the least eigenvalues, ascending, and of their vectors.

        ``basis`` is orthonormal and spans nearly a null space. ``guess`` starts a search beside it.
        """
        n, count, sparse = len(basis), guess.shape[1], scipy.sparse.issparse(matrix)
        if n <= max(_SMALL if sparse else _SMALL_DENSE, 5 * (basis.shape[1] + count)):
            # LAPACK's search for a subset may fail or come back short where eigenvalues are tied.
            values, vectors = np.linalg.eigh(matrix.toarray() if sparse else matrix)
            return values[:count], vectors[:, :count]
        space = np.hstack([basis, self._block_search(matrix, basis, guess)])
        values, mixing = _ritz(space, matrix @ space)
        return values, space @ mixing

    def _block_search(self, matrix: Any, basis: Array, guess: Array) -> Array:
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
            if self.is_late or norm(guess) <= _DEPENDENT * norm(values):
                break
        return space[:, :count]

    def floor(self, matrix: Any, goal: float, *, insist: bool = False) -> float:
        """A lower bound on the eigenvalues, which is about ``goal`` if they all exceed that.

        If they do not, the bound is crude unless the caller will ``insist``.
        """
        low, high = gershgorin(matrix)
        if low >= goal or self.is_late:
            return low
        width = n = matrix.shape[0]
        if scipy.sparse.issparse(matrix):
            order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
            matrix = matrix[order][:, order].tocoo()
            width = int(np.abs(matrix.row - matrix.col).max(initial=0)) + 1
            if width * n > _MOST_FILL:
                self.is_certain = False
                return max(low, self._by_lanczos(matrix.tocsr(), goal, low, insist))
        while not _is_definite(matrix, goal, width):
            goal -= abs(goal) + n * EPSILON * (high - low)
            if not (insist and goal > low) or self.is_late:
                return low
        # A factor R that was computed with sums of at most w terms is exact for a matrix that
        # differs by at most (w + 1) ε |R|ᵀ|R|, in which no entry exceeds the diagonal's largest.
        diagonal = matrix.diagonal() - goal
        error = (width + 2) * EPSILON * min(diagonal.sum(), 2 * width * diagonal.max())
        return max(low, goal - error)

    def _by_lanczos(self, matrix: Any, goal: float, low: float, insist: bool) -> float:
        """The least Ritz value, less the most by which it can be off.

        After k steps from a random start, the error exceeds the share e of the spectrum's width
        with probability at most 1.648 √n exp(−(2k − 1)√e), however the eigenvalues cluster
        (Kuczyński and Woźniakowski 1992). The top is bounded likewise, given the floor ``low``.
        """
        n, steps = matrix.shape[0], _FIRST_STEPS
        exponent = math.log(2 * 1.648 * math.sqrt(n) / RISK)
        vector, previous = probe_generator().standard_normal(n), np.zeros(n)
        vector /= norm(vector)
        diagonal: list[float] = []
        beside = [0.0]
        while True:
            while len(diagonal) < steps and not self.is_late:
                following = matrix @ vector - beside[-1] * previous
                diagonal.append(following @ vector)
                following -= diagonal[-1] * vector
                beside.append(norm(following))
                previous, vector = vector, following / (beside[-1] or 1.0)
            if (share := (exponent / (2 * len(diagonal) - 1)) ** 2 + steps * EPSILON) >= 1:
                return low
            ritz, top = _ends(diagonal, beside[1:-1])
            high = top + (top - low) * share / (1 - share)
            bound = ritz - (high - ritz) * share / (1 - share)
            if ritz < goal and insist:
                goal = ritz - abs(ritz)
            if not bound < goal < ritz or self.is_late:
                return bound
            needed = exponent / 2 * math.sqrt((high - goal) / (ritz - goal))
            if needed**3 * EPSILON > exponent**2:  # Rounding would outweigh it.
                return bound
            steps = math.ceil(min(1.5 * steps, 1.02 * max(needed, steps)))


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


def _is_definite(matrix: Any, shift: float, width: int) -> bool:
    """Whether matrix − shift I has a Cholesky factor. A sparse one is a band of this width."""
    if not scipy.sparse.issparse(matrix):
        return not lapack.dpotrf(matrix - shift * np.eye(width), overwrite_a=True)[1]
    lower, band = scipy.sparse.tril(matrix), np.zeros((width, matrix.shape[0]), order="F")
    band[lower.row - lower.col, lower.col] = lower.data
    band[0] -= shift
    return not lapack.dpbtrf(band, lower=True, overwrite_ab=True)[1]


def _ends(diagonal: list[float], beside: list[float]) -> tuple[float, float]:
    """The least and the greatest eigenvalue of a tridiagonal matrix."""
    solve, last = scipy.linalg.eigvalsh_tridiagonal, len(diagonal) - 1
    with contextlib.suppress(np.linalg.LinAlgError, IndexError):  # Ties may defeat a subset.
        least, greatest = (solve(diagonal, beside, "i", (end, end))[0] for end in (0, last))
        return least, greatest
    values = solve(diagonal, beside, lapack_driver="sterf")
    return values[0], values[-1]
