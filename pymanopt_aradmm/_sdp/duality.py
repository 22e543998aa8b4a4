"""What a factor and a multiplier prove about a program.

For any multiplier λ let S = C − Σ λₖAₖ, and let the dual value be Σ λₖbₖ, where bₖ is the lower
limit if λₖ > 0 and else the upper one. Then every feasible X has

    ⟨C, X⟩ ≥ dual value + ⟨S, X⟩ ≥ dual value + trace(X) × min(0, least eigenvalue of S).
"""

import functools
import math

import numpy as np
from scipy.sparse.linalg import lsqr

from pymanopt_aradmm._sdp.program import Program, plus_diagonal
from pymanopt_aradmm._sdp.spectrum import gershgorin
from pymanopt_aradmm._support.arrays import EPSILON, Array, inner, probe_generator

# Where nothing bounds the trace of an optimum, the bound covers this multiple of the answer's.
REACH = 1e4
# An optimum may be 0, so no value counts as less than this share of the cost of a typical entry
# times the trace.
_LEAST_VALUE = 1e-3
# A column of Y is negligible if it carries less than this share of the mean column's trace.
_NEGLIGIBLE = 1e-4
# So many eigenvectors are sought beside the columns of Y, which is also the most that Y grows by.
_DIRECTIONS = 8
# Steps of the least-squares fit of the identity by the constraints. It need not be exact.
_FIT_STEPS = 100
# An estimate of S's least eigenvalue is from above, so only this share of it is to be proved.
_PROVED = 0.7


class Pair:
    """A factor on the program's manifold, and a multiplier for its rows.

    Attributes:
        diagonal: What the constraints that the manifold holds add to Σ λₖAₖ, chosen to fit Y.
        extent: The trace, but at least 1: the size of X.
        miss: For each row, what must be added to it to meet its limits.
        violation: The largest miss, over the limit that was missed or the unit of X.
        size: What a gap is measured against.
        limits: For each row, the limit that its multiplier presses on, or 0 if that is infinite.
        slack: S.
        dual: The dual value, rounded down.
    """

    def __init__(self, program: Program, factor: Array, multiplier: Array) -> None:
        self.program, self.factor = program, factor
        self.trace, self.value = inner(factor, factor), program.value(factor)
        self.extent = max(self.trace, 1.0)
        limits = np.where(multiplier > 0, program.lower, program.upper)
        self.multiplier, self.limits = np.where(np.isfinite(limits), [multiplier, limits], 0.0)
        slack = program.cost
        if len(multiplier):
            slack = slack - program.rows.combination(self.multiplier)
        self.diagonal = np.zeros(program.n)
        if program.fixed:
            fitted = np.einsum("ir,ir->i", factor, slack @ factor)
            self.diagonal += fitted if program.fixed == "diagonal" else fitted.mean()
        self.slack = plus_diagonal(slack, -self.diagonal)
        terms = np.r_[self.multiplier * self.limits, self.diagonal]
        self.dual = math.fsum(terms) - 8 * EPSILON * float(np.abs(terms).sum())

        image = program.rows.at(factor) if len(multiplier) else multiplier
        nearest = image.clip(program.lower, program.upper)
        self.miss = nearest - image
        self.violation = float((np.abs(self.miss) / np.maximum(np.abs(nearest), 1)).max(initial=0))
        self.is_feasible = self.violation <= program.tolerance
        self.size = max(abs(self.value), _LEAST_VALUE * program.price * min(self.extent, program.n))

    def error(self, bound: float) -> float:
        """The largest of the violation, what it is worth, and the gap, each relative."""
        gap = max(abs(self.value - bound), abs(inner(self.multiplier, self.miss)))
        return max(self.violation, gap / (self.size or 1.0))

    def bound(self, least: float, trace: float) -> float:
        """On the cost of any feasible X with at most this trace, if S ⪰ least × I."""
        return self.dual + trace * least if least < 0 else self.dual

    @functools.cached_property
    def principal(self) -> tuple[Array, Array]:
        """The eigenvalues of X, descending, and the factor of X with orthogonal columns."""
        weights, rotation = np.linalg.eigh(self.factor.T @ self.factor)
        return weights[::-1], self.factor @ rotation[:, ::-1]

    @property
    def rank(self) -> int:
        """How many columns are not negligible."""
        weights = self.principal[0]
        return int(np.count_nonzero(weights > _NEGLIGIBLE * weights.mean()))

    def estimate(self, guess: Array | None = None) -> tuple[float, Array, Array]:
        """S's least eigenvalue from above, and its least eigenpairs outside the columns of Y.

        ``guess`` holds the vectors of an earlier estimate.
        """
        weights, columns = self.principal
        basis = columns[:, : self.rank] / np.sqrt(weights[: self.rank])
        start = probe_generator().standard_normal((len(basis), _DIRECTIONS)) / len(basis)
        if guess is not None:
            start[:, : guess.shape[1]] += guess
        values, vectors = self.program.spectra.least_pairs(self.slack, basis, start)
        outside = np.flatnonzero(np.square(basis.T @ vectors).sum(axis=0) < 0.5)[:_DIRECTIONS]
        return float(values[0]), values[outside], vectors[:, outside]

    def floor(self, goal: float, *, insist: bool = False) -> float:
        """A bound on S's eigenvalues from below, which allows for the rounding in forming S."""
        program = self.program
        summed = abs(program.rows).combination(np.abs(self.multiplier))
        size = gershgorin(abs(program.cost))[1] + gershgorin(summed)[1] + abs(self.diagonal).max()
        blur = (np.bincount(program.rows.table.indices).max(initial=0) + 16) * EPSILON * size
        return program.spectra.floor(self.slack, goal + blur, insist=insist) - blur

    def trace_below(self, value: float) -> float:
        """A bound on the trace of every feasible X that costs at most so much; ∞ unless S ≻ 0."""
        return max(value - self.dual, 0.0) / self._margin if self._margin > 0 else math.inf

    @functools.cached_property
    def _margin(self) -> float:
        """A positive floor under S's eigenvalues, if one can be proved."""
        if self.slack.diagonal().min() <= 0 or (least := self.estimate()[0]) <= 0:
            return 0.0
        return self.floor(_PROVED * least)


def trace_limit(program: Program) -> float:
    """A bound on the trace of every feasible X, or ∞ if the constraints show none.

    If Σ wₖAₖ ⪯ −μI with μ > 0, the trace is at most minus the dual value of w, over μ. The
    tries are the diagonal rows of one sign, the rows whose whole diagonal has one sign, and the
    nearest combination to −I.
    """
    if program.fixed:
        return float(program.n)
    rows, costless = program.rows, program.with_cost(0.0, 0.0)
    if not rows.diagonals.nnz:
        return math.inf
    signs = rows.diagonals.sign() @ np.ones(rows.n)
    caps = np.abs(np.where(signs > 0, program.upper, program.lower))
    weights = -np.sign(signs) / np.where(caps > 0, caps, 1.0)
    fitted = lsqr(rows.table.T, -1.0 * (rows.i == rows.j), iter_lim=_FIT_STEPS)[0]
    tries = weights * rows.is_signed, weights * (np.abs(signs) == rows.n), fitted
    return min(Pair(costless, np.zeros((rows.n, 1)), w).trace_below(0.0) for w in tries)
