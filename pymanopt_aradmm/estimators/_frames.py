"""Make sparse loadings exactly orthonormal, and measure the variance that they explain."""

from __future__ import annotations

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, lsqr

from pymanopt_aradmm._geometry.partitions import disjoint
from pymanopt_aradmm._support.arrays import ROUNDING, Array, norm

# Orthogonality can force an entry to 0 that the pattern allows. It then ends below this.
_FORCED_ZERO = 1e-9
_NEWTON_STEPS = 50


def orthonormalised(y: Array) -> Array:
    """A nearby matrix with orthonormal columns and all the zeros of y, by Gauss-Newton steps."""
    given = y
    for _ in range(_NEWTON_STEPS):
        y = np.where(np.abs(y) < _FORCED_ZERO, 0.0, y)
        error = np.eye(y.shape[1]) - y.T @ y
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

    return lsqr(
        LinearOperator((error.size, y.size), forward, adjoint, dtype=float),
        error.ravel(),
        atol=1e-10,
        btol=1e-10,
    )[0].reshape(y.shape)


def adjusted_variances(x: Array, image: Array, largest: float) -> tuple[Array, Array]:
    """The variance that each column of x adds to those before it, and the gradient of their sum.

    This is the adjusted variance of Zou, Hastie and Tibshirani (2006). ``image`` is Cx, and
    ``largest`` is about C's largest eigenvalue. With xᵀCx = LDLᵀ, the variances are D = UᵀxᵀCxU for
    U = L⁻ᵀ, and to first order a change of U does not alter them. Each is too large by
    ``ROUNDING * largest``.
    """
    ridge = ROUNDING * largest * np.eye(x.shape[1])  # For columns beyond the rank of C.
    root = np.linalg.cholesky(x.T @ image + ridge)
    inverse = scipy.linalg.lapack.dtrtri(root / root.diagonal(), lower=True)[0]
    return root.diagonal() ** 2, image @ (2 * inverse.T @ inverse)


def by_variance(x: Array, image: Array) -> Array:
    """The columns of x, each next the one that adds most variance: the pivots of Cholesky."""
    return x[:, scipy.linalg.lapack.dpstrf(x.T @ image)[1] - 1]
