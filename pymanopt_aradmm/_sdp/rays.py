"""Proofs that a program is infeasible or unbounded, which hold in any units.

A ray lies on the edge of its cone as a rule, so none is exact in floating point. Each sum in a
proof may miss by the share ``BLUR`` of its own terms. So no large entry excuses a small one, and an
answer that is merely far away never passes for none.
"""

import math
from collections.abc import Iterable

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, lsqr

from pymanopt_aradmm._sdp.duality import REACH, Pair
from pymanopt_aradmm._sdp.program import Program, plus_diagonal
from pymanopt_aradmm._support.arrays import EPSILON, Array, inner, norm

BLUR = 1e-12
# An iterate is a ray plus what stays bounded. Parts below these shares of the largest are cut off.
_CUTS = 0.0, 1e-12, 1e-9, 1e-6, 1e-3
# A negative eigenvalue of S may use up this share of the dual value. The rest is left to rounding.
_SPENT = 0.95
# A direction is corrected at most so often, each time by at most so many steps of least squares.
_CORRECTIONS, _FIT_STEPS = 60, 100


def _supports(sizes: Array) -> Iterable[Array]:
    """The distinct guesses at which entries belong to the ray."""
    guesses = (sizes > share * sizes.max(initial=0) for share in _CUTS)
    return {kept.sum(): kept for kept in guesses}.values()


def proof_of_no_point(pair: Pair, limit: float) -> Pair | None:
    """A pair with no cost and a positive lower bound, so that nothing is feasible (Farkas' lemma).

    ``limit`` bounds the trace of every feasible X, and may be infinite.
    """
    costless, trace = pair.program.with_cost(0.0, 0.0), min(limit, REACH * pair.extent)
    for weights in (pair.miss, pair.multiplier):
        ray = Pair(costless, pair.factor, weights / (norm(weights) or 1.0))
        # The columns of Y already show most failures, at no cost.
        seen = inner(pair.factor, ray.slack @ pair.factor) / (pair.trace or 1.0)
        if ray.bound(seen, trace) <= 0 or ray.bound(ray.estimate()[0], 2 * trace) <= 0:
            continue
        goal = -_SPENT * ray.dual / limit if limit else -math.inf
        if limit < math.inf and ray.bound(ray.floor(goal), limit) > 0:
            return ray
        if not costless.fixed and (exact := _exact_ray(ray)):
            return exact
    return None


def _exact_ray(pair: Pair) -> Pair | None:
    """One with S ⪰ 0 and a positive dual value, from a costless pair that is nearly so."""
    for kept in _supports(np.abs(pair.multiplier)):
        ray = Pair(pair.program, pair.factor, pair.multiplier * kept)
        if ray.dual <= BLUR * inner(np.abs(ray.multiplier), np.abs(ray.limits)):
            continue
        terms = abs(pair.program.rows).combination(np.abs(ray.multiplier))
        slack = scipy.sparse.csr_array(ray.slack * (abs(ray.slack) > BLUR * terms))
        sizes = terms.diagonal()
        if (abs(slack) @ (sizes == 0)).any():  # A zero on the diagonal needs a zero row.
            continue
        scale = scipy.sparse.diags_array(np.where(sizes > 0, sizes, 1.0) ** -0.5)
        slack = plus_diagonal(scale @ slack @ scale, np.full(pair.program.n, BLUR))
        slack = slack if scipy.sparse.issparse(ray.slack) else slack.toarray()
        if pair.program.spectra.floor(slack, 0.0) >= -BLUR:
            return ray
    return None


def falls_for_ever(pair: Pair) -> bool:
    """Whether a direction near X lowers the cost, and can be added to a feasible X without end."""
    program = pair.program
    factor = _corrected(program, pair.factor / norm(pair.factor))
    for kept in _supports(np.square(factor).sum(axis=1, keepdims=True)):
        ray = _corrected(program, factor * kept)
        sizes = np.linalg.norm(ray, axis=1, keepdims=True)
        exact = (np.abs(barred(program, ray)) <= BLUR * abs(program.rows).at(sizes)).all()
        # A factor is known only to the root of the error in its square.
        if exact and program.value(ray) < -(BLUR**0.5) * inner(sizes, abs(program.cost) @ sizes):
            return True
    return False


def barred(program: Program, factor: Array) -> Array:
    """For each row, how fast it runs into a limit in the direction YYᵀ."""
    image = program.rows.at(factor)
    return image * np.isfinite(np.where(image > 0, program.upper, program.lower))


def _corrected(program: Program, factor: Array) -> Array:
    """Gauss–Newton steps towards a direction that no row bars. A run gets there only slowly.

    Zero rows of the factor stay zero.
    """
    rows, held = program.rows, np.zeros(len(program.rows), bool)
    moves = factor.any(axis=1, keepdims=True)

    def forward(flat: Array) -> Array:
        size = norm(flat) or 1.0
        step = moves * flat.reshape(factor.shape) / size
        return held * (rows.at(factor + step) - rows.at(factor - step)) * size / 2

    def backward(weights: Array) -> Array:
        return (moves * (rows.combination(2 * held * weights) @ factor)).ravel()

    jacobian = LinearOperator((len(rows), factor.size), forward, backward, dtype=float)
    for _ in range(_CORRECTIONS):
        excess = barred(program, factor)
        if norm(excess) <= EPSILON or program.value(factor) >= 0 or program.spectra.is_late:
            break
        held |= excess != 0
        step = lsqr(jacobian, held * rows.at(factor), conlim=0, iter_lim=_FIT_STEPS)[0]
        factor = factor - step.reshape(factor.shape)
        factor /= norm(factor) or 1.0
    return factor
