"""A covariance matrix, held in whichever form its data allow without becoming dense or huge."""

from __future__ import annotations

import inspect
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from pymanopt_aradmm._support.arrays import ROUNDING, Array
from pymanopt_aradmm.estimators import _inputs
from pymanopt_aradmm.estimators._frames import adjusted_variances
from pymanopt_aradmm.problems._common import symmetric_matrix

# Up to this order the matrix is small enough to form and to decompose in full.
_SMALL = 500
# Correlations printed to three digits can have an eigenvalue this far below 0, relatively.
_INDEFINITE = 1e-3


@dataclass(frozen=True)
class Covariance:
    """Either ``matrix``, or BᵀB for B = ``factor`` − 1 · ``offset``ᵀ."""

    matrix: Array | None = None
    factor: Any = None
    offset: Any = None

    @cached_property
    def variances(self) -> Array:
        if self.matrix is not None:
            return self.matrix.diagonal()
        return (self.factor**2).sum(axis=0) - self.factor.shape[0] * self.offset**2

    def __matmul__(self, x: Array) -> Array:
        if self.matrix is not None:
            return self.matrix @ x
        # The scores sum to zero, so the offset's part of Bᵀ adds nothing.
        return self.factor.T @ (self.factor @ x - self.offset @ x)

    def explained(self, x: Array) -> tuple[Array, Array]:
        """The variance that each column of x adds to those before it, and its share of all."""
        total = self.variances.sum()
        variances = (adjusted_variances(x, self @ x, total)[0] - ROUNDING * total).clip(0)
        return variances, variances / total

    def restricted(self, kept: Array) -> Covariance:
        """The covariance of the features that a mask keeps."""
        if kept.all():
            return self
        if self.matrix is not None:
            return Covariance(self.matrix[np.ix_(kept, kept)])
        return Covariance(factor=self.factor[:, np.flatnonzero(kept)], offset=self.offset[kept])

    def formed(self) -> Covariance:
        shift = self.factor.shape[0] * np.outer(self.offset, self.offset)
        return Covariance(self.factor.T @ self.factor - shift)

    def principal_axes(self, count: int, generator: np.random.RandomState) -> Array:
        """The leading eigenvectors, as columns."""
        n = len(self.variances)
        if self.matrix is not None:
            # SciPy's eigh can return too few of a subset, or fail, if eigenvalues are tied.
            return np.linalg.eigh(self.matrix)[1][:, : -count - 1 : -1].copy()
        if not scipy.sparse.issparse(self.factor):
            return np.linalg.svd(self.factor, full_matrices=False)[2][:count].T
        if n <= max(_SMALL, 2 * count):
            return self.formed().principal_axes(count, generator)
        # Lanczos's method draws a new vector whenever its space is invariant.
        options: dict[str, Any] = {"which": "LA", "v0": generator.standard_normal(n)}
        if "rng" in inspect.signature(eigsh).parameters:  # An older SciPy cannot seed those draws.
            options["rng"] = generator.randint(2**31 - 1)
        values, vectors = eigsh(
            LinearOperator((n, n), self.__matmul__, dtype=float), count, **options
        )
        return vectors[:, np.argsort(-values)]


def from_samples(X: Any) -> tuple[Covariance, Array, Array]:
    """The covariance of dense or sparse samples, their mean, and which features vary."""
    samples, features = X.shape
    root = np.sqrt(samples - 1)
    if scipy.sparse.issparse(X):
        X = scipy.sparse.csr_array(X, copy=True)
        X.sum_duplicates()
        varies = (X.max(axis=0) - X.min(axis=0)).toarray().ravel() > 0
    else:
        varies = np.ptp(X, axis=0) > 0
    mean = X.mean(axis=0)
    factor, offset = _inputs.shifted(X, mean)
    left = factor.mean(axis=0)  # Far from the origin, the first mean is off by its rounding.
    mean += left - offset
    if not scipy.sparse.issparse(X):
        factor -= left
        left = np.zeros(features)
    factor /= root
    covariance = Covariance(factor=factor, offset=left / root)
    cheaper = features <= samples and features**2 <= 2 * X.size  # A sparse X's size is its nnz.
    return covariance.formed() if cheaper else covariance, mean, varies


def from_dask(X: Any) -> tuple[Covariance, Array, Array, int]:
    """Likewise, with the number of samples, in two passes that hold a few chunks at a time."""
    import dask

    if X.ndim != 2 or X.dtype.kind not in "biuf":
        raise ValueError(f"X is a {X.ndim}-D Dask array of {X.dtype}. Pass a real matrix.")
    X = _inputs.dense_chunks(X).astype(float)
    if np.isnan(X.shape).any():
        X = X.copy().compute_chunk_sizes()
    if (samples := X.shape[0]) < 2:
        raise ValueError(f"X has {samples} sample(s), but a covariance needs at least 2.")
    X = X.rechunk({1: -1})
    mean, highest, lowest = dask.compute(X.mean(axis=0), X.max(axis=0), X.min(axis=0))
    if not np.isfinite(mean).all():
        raise ValueError("X contains NaN or infinity. Remove or fill those entries.")
    centred = X - mean
    matrix = (centred.T @ centred).compute() / (samples - 1)
    return Covariance(matrix), mean, highest > lowest, samples


def from_matrix(X: Array) -> tuple[Covariance, Array, Array]:
    """Likewise for a given matrix, less the negative part that rounding or missing data leave."""
    matrix = symmetric_matrix(X, "X, a precomputed covariance,")
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -_INDEFINITE * values[-1]:
        fault = f"X is no covariance: it has the negative eigenvalue {values[0]:.3g}."
        cure = "To pass samples, leave covariance=None."
        if matrix.trace() <= 0:
            raise ValueError(f"{fault} {cure}")
        warnings.warn(f"{fault} The nearest covariance is used instead. {cure}", stacklevel=5)
    negative = (vectors * np.minimum(values, 0)) @ vectors.T
    return Covariance(matrix - negative), np.zeros(len(matrix)), matrix.diagonal() > 0
