"""One of two views of the same samples, and its whitening."""

from __future__ import annotations

import numpy as np

from pymanopt_aradmm._support.arrays import ROUNDING, Array
from pymanopt_aradmm.estimators import _parameters


class View:
    """The features that vary, as ``samples`` Z for which ZᵀZ is their correlation matrix R.

    The rows of ``axes`` are the eigenvectors of R that the samples span, and ``scores`` are the
    whitened samples along them. So no array is larger than the data.
    """

    def __init__(self, X: Array, name: str, n_components: int, ridge: float | None) -> None:
        self._varies = np.ptp(X, axis=0) > 0
        features = self._varies.sum()
        _parameters.require_room(n_components, name, len(X), features)
        self._deviations = X.std(axis=0, ddof=1)[self._varies]
        self.samples = (
            (X - X.mean(axis=0))[:, self._varies] / self._deviations / (len(X) - 1) ** 0.5
        )
        # Without a trace of a ridge, collinear features could not be whitened.
        self._ridge = max(features / (features + len(X)) if ridge is None else ridge, ROUNDING)
        left, values, self.axes = np.linalg.svd(self.samples, full_matrices=False)
        self._roots = np.sqrt(values**2 + self._ridge)
        self.scores = left * (values / self._roots)

    def whiten(self, x: Array, power: int = -1) -> Array:
        """(R + ridge I) to half this power, times x: a multiple of x and a part of low rank."""
        outside = self._ridge ** (power / 2) if len(self.axes) < len(x) else 0.0
        inside = (self._roots**power - outside) * (self.axes @ x).T
        return outside * x + (inside @ self.axes).T

    def in_given_units(self, weights: Array) -> Array:
        """Weights for the features as they were given, the constant ones included."""
        given = np.zeros((len(self._varies), weights.shape[1]))
        given[self._varies] = weights / self._deviations[:, None]
        return given
