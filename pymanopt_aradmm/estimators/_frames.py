"""Make sparse loadings exactly orthonormal, and measure the variance that they explain."""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg
from scipy.optimize import linear_sum_assignment
from scipy.sparse.linalg import LinearOperator, lsqr

from pymanopt_aradmm._support.arrays import ROUNDING, Array, norm

# Orthogonality can force an entry to 0 that the pattern allows. It then ends below this.
_FORCED_ZERO = 1e-9
_NEWTON_STEPS = 50


def orthonormalised(y: Array) -> Array:
    """A nearby matrix with orthonormal columns and all the zeros of y, by Gauss-Newton steps."""
    identity, given = np.eye(y.shape[1]), y
    for _ in range(_NEWTON_STEPS):
        y = np.where(np.abs(y) < _FORCED_ZERO, 0.0, y)
        error = identity - y.T @ y
        if norm(error) <= _FORCED_ZERO:
            return y
        y = y + _least_change(y, error)
    # No orthonormal matrix nearby has just these zeros, so it takes more.
    return np.copysign(disjoint(np.abs(given)), given)


def _least_change(y: Array, error: Array) -> Array:
    """The shortest d with the zeros of y for which yᵀd + dᵀy = error."""

    def forward(d: Array) -> Array:
        overlap = y.T @ ((y != 0) * d.reshape(y.shape))
        return (overlap + overlap.T).ravel()

    def adjoint(s: Array) -> Array:
        s = s.reshape(error.shape)
        return ((y != 0) * (y @ (s + s.T))).ravel()

    operator = LinearOperator((error.size, y.size), forward, adjoint, dtype=float)
    return lsqr(operator, error.ravel(), atol=1e-10, btol=1e-10)[0].reshape(y.shape)


def vertex(x: Array) -> Array:
    """A mask of one large entry per column of x, each in a row of its own."""
    mask = np.zeros(x.shape, bool)
    mask[linear_sum_assignment(np.abs(x), maximize=True)] = True
    return mask


def exchanged(x: Array, slope: Array, variances: Array, count: int, share: float) -> Array:
    """A mask of at most ``count`` entries, where the best zeros of x replace its weakest loadings.

    An entry is worth about λ x² of variance, and a zero would grow to ``slope`` / λ. Only ``share``
    of the exchanges that this promises are made.
    """
    worth = np.abs(np.where(x != 0, x * variances, slope)) / np.sqrt(variances)
    worth[vertex(x)] = np.inf
    order = np.argsort(-worth, axis=None, kind="stable")
    is_zero = x.ravel()[order] == 0
    entering = order[is_zero][: math.ceil(share * is_zero[:count].sum())]
    mask = np.zeros(x.shape, bool)
    mask.flat[entering] = mask.flat[order[~is_zero][: count - len(entering)]] = True
    return mask


def disjoint(y: Array) -> Array:
    """Non-negative orthonormal columns near y ≥ 0: each row keeps only its largest entry."""
    owner = y.argmax(axis=1)
    kept = np.maximum(y, 0) * (owner[:, None] == np.arange(y.shape[1]))
    if not kept.any(axis=0).all():
        corner = vertex(y)
        kept = np.where(corner.any(axis=1, keepdims=True), corner, kept)
    return kept / np.linalg.norm(kept, axis=0)


def adjusted_total(x: Array, image: Array, largest: float) -> tuple[float, Array]:
    """The adjusted variance of the columns of x in their order, and its gradient.

    ``image`` is Cx, and ``largest`` is C's largest eigenvalue. With xᵀCx = LDLᵀ, the variances are
    D = UᵀxᵀCxU for U = L⁻ᵀ, and to first order a change of U does not alter them.
    """
    ridge = ROUNDING * largest * np.eye(x.shape[1])  # For columns beyond the rank of C.
    root = np.linalg.cholesky(x.T @ image + ridge)
    inverse = scipy.linalg.lapack.dtrtri(root / root.diagonal(), lower=True)[0]
    return float(root.diagonal() @ root.diagonal()), image @ (2 * inverse.T @ inverse)


def adjusted_variances(gram: Array) -> tuple[Array, Array]:
    """An order of the components, and the variance that each adds to those before it.

    This is the adjusted variance of Zou, Hastie and Tibshirani (2006), from the covariance of the
    scores. Taking next the component that adds most makes the variances decrease.
    """
    left, order, variances = list(range(len(gram))), [], []
    rounding = ROUNDING * gram.diagonal().max()
    while left:
        order.append(left.pop(int(gram.diagonal()[left].argmax())))
        column = gram[:, order[-1]]
        variances.append(max(column[order[-1]], 0.0))
        if variances[-1] > rounding:
            gram = gram - np.outer(column, column / variances[-1])
    return np.array(order), np.array(variances)
