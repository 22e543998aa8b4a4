"""Read samples as they come: dense, sparse, masked or in Dask chunks, and far from the origin."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse

from pymanopt_aradmm._support.arrays import Array

# A sparse column fuller than this is centred entry by entry, which at most doubles its storage. An
# emptier one has a mean below its standard deviation, so subtracting that later cancels nothing.
_FULL = 0.5
_MASKED = (
    "{} has masked entries, and missing values are not supported. Drop those samples, or fill the "
    "entries."
)


def is_dask_array(value: Any) -> bool:
    return type(value).__module__.startswith("dask.array")


def unmasked(value: Any, name: str = "X") -> Any:
    """``value`` in memory, unless it has masked entries, which scikit-learn reads as numbers."""
    if is_dask_array(value):
        return dense_chunks(value, name).compute()
    if any(map(np.ma.is_masked, value if isinstance(value, list | tuple) else [value])):
        raise ValueError(_MASKED.format(name))
    return value


def dense(value: Any, name: str = "X") -> Any:
    """Like ``unmasked``, and a sparse matrix becomes an array."""
    return value.toarray() if scipy.sparse.issparse(value) else unmasked(value, name)


def dense_chunks(value: Any, name: str = "X") -> Any:
    """A Dask array whose chunks become plain NumPy arrays as they are computed."""

    # This calls nothing of ours. A worker would import Pymanopt for it, and so PyTorch and JAX.
    def plain(chunk: Any) -> np.ndarray:
        if np.ma.is_masked(chunk):
            raise ValueError(_MASKED.format(name))
        return np.asarray(chunk.todense() if hasattr(chunk, "todense") else chunk)

    return value.map_blocks(plain, meta=np.empty((0,) * value.ndim, value.dtype))


def shifted(X: Any, mean: Array) -> tuple[Any, Array]:
    """A new matrix, sparse if X is, and the part of ``mean`` still to be subtracted from it."""
    if not scipy.sparse.issparse(X):
        return np.subtract(X, mean, order="C"), np.zeros_like(mean)
    X = scipy.sparse.csr_array(X)
    full = np.bincount(X.indices[X.data != 0], minlength=X.shape[1]) > _FULL * X.shape[0]
    ones = scipy.sparse.csr_array(np.ones((X.shape[0], 1)))
    return X - ones @ scipy.sparse.csr_array((mean * full)[None]), mean * ~full
