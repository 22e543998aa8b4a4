"""Sparse principal component analysis with orthonormal loadings."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from pymanopt_aradmm import terms
from pymanopt_aradmm._composite.problem import CompositeProblem
from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Array
from pymanopt_aradmm.problems import _common


def sparse_pca(data: Any, n_components: int, weight: ArrayLike) -> CompositeProblem:
    """min −‖BX‖² / 2 + weight ‖X‖₁ over X with orthonormal columns.

    Args:
        data: B, dense or sparse, of shape (samples, features). Centre it first for PCA.
        n_components: The number of columns of X.
        weight: The ℓ1 weight: a number, or an array that broadcasts to X.
    """
    data = _common.real_matrix(data, "data")
    return _common.quadratic_problem(
        _common.frames(data.shape[1], n_components, "n_components"),
        gram_product(data, -1.0),
        terms.L1(weight),
    )


def sparse_pca_from_covariance(
    covariance: Any, n_components: int, weight: ArrayLike
) -> CompositeProblem:
    """min −tr(XᵀCX) / 2 + weight ‖X‖₁, which is ``sparse_pca`` for C = BᵀB."""
    covariance = _common.symmetric_matrix(covariance, "covariance")
    return _common.quadratic_problem(
        _common.frames(covariance.shape[0], n_components, "n_components"),
        functools.partial(_product, [covariance], -1.0),
        terms.L1(weight),
    )


def gram_product(data: Any, factor: float) -> Callable[[Array], Array]:
    """x ↦ factor · BᵀBx, through BᵀB if that is cheaper and no larger than B's shape."""
    samples, features = data.shape
    if features <= samples and features**2 <= 2 * data.size:  # If sparse, its stored entries.
        gram = data.T @ data
        return (factor * (gram.toarray() if scipy.sparse.issparse(gram) else gram)).dot
    return functools.partial(_product, [data, data.T], factor)


def _product(matrices: list[Any], factor: float, x: Array) -> Array:
    for matrix in matrices[:-1]:
        x = matrix @ x
    return matrices[-1] @ (factor * x)


def make_sparse_pca_data(
    n_samples: int, n_features: int, *, unit_spectrum: bool = False, seed: _common.Seed = 0
) -> Array:
    """Centred Gaussian data with unit columns, scaled to spectral norm 1 if ``unit_spectrum``."""
    shape = (
        checks.integer(n_samples, "n_samples", least=2),
        checks.integer(n_features, "n_features"),
    )
    data = np.random.default_rng(seed).standard_normal(shape)
    data -= data.mean(axis=0)
    data /= np.linalg.norm(data, axis=0)
    return data / np.linalg.norm(data, 2) if unit_spectrum else data
