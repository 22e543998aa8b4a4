"""Two views of the same samples: their whitening, and first guesses at what they share."""

from __future__ import annotations

import numpy as np
from sklearn.preprocessing import normalize

from pymanopt_aradmm import terms
from pymanopt_aradmm._support.arrays import ROUNDING, Array
from pymanopt_aradmm.estimators import _parameters

# The correlations between the views are visited for so many features of the first at a time.
_BLOCK = 128
# So many features are tried as the seed of a pair, and each grows for so many rounds.
_SEEDS, _ROUNDS = 20, 5


class View:
    """The features that vary, centred and scaled so that ZᵀZ is their correlation matrix R.

    Z is ``samples``. ``ridge`` is by default the number of features over that of samples.
    """

    def __init__(self, X: Array, name: str, n_components: int, ridge: float | None) -> None:
        self.mean, self._varies = X.mean(axis=0), np.ptp(X, axis=0) > 0
        _parameters.require_room(n_components, name, len(X), self._varies.sum())
        self.samples = (X - self.mean)[:, self._varies]
        self._deviations = self.samples.std(axis=0, ddof=1)
        self.samples /= self._deviations * np.sqrt(len(X) - 1)
        # Without a trace of a ridge, collinear features could not be whitened.
        self._ridge = max(self._varies.sum() / len(X) if ridge is None else ridge, ROUNDING)
        left, values, self.axes = np.linalg.svd(self.samples, full_matrices=False)
        self._roots = np.sqrt(values**2 + self._ridge)
        # The whitened samples, in the coordinates of the axes.
        self.scores = left * (values / self._roots)

    def whiten(self, x: Array, power: int = -1) -> Array:
        """(R + ridge I) to half this power, times x: a multiple of x and a part of low rank."""
        outside = self._ridge ** (power / 2) if len(self.axes) < len(x) else 0.0
        return outside * x + self.axes.T @ ((self._roots**power - outside)[:, None] * (self.axes @ x))

    def frame(self, weights: Array) -> Array:
        """The nearest orthonormal columns whose whitening is about ``weights``."""
        left, _, right = np.linalg.svd(self.whiten(weights, 1), full_matrices=False)
        return left @ right

    def in_given_units(self, weights: Array) -> Array:
        given = np.zeros((len(self.mean), weights.shape[1]))
        given[self._varies] = weights / self._deviations[:, None]
        return given


def sparse_pairs(x: Array, y: Array, n_components: int, sizes: list[int]) -> tuple[Array, Array]:
    """Weights on few features of each view, whose scores covary. Each pair is taken out in turn.

    With many features the leading singular vectors of xᵀy are noise. But a feature that takes part
    in a pair has a few large correlations, which the sum of their fourth powers shows. From such
    seeds, truncated power iterations (Yuan and Zhang, 2013) collect the other features.
    """
    in_x, in_y = (terms.Cardinality(size, axis=0) for size in sizes)
    pairs = []
    for _ in range(n_components):
        blocks = (x[:, first : first + _BLOCK].T @ y for first in range(0, x.shape[1], _BLOCK))
        peaks = np.concatenate([np.einsum("ij,ij->i", s, s) for s in map(np.square, blocks)])
        scores = x[:, np.argsort(-peaks)[:_SEEDS]]
        for _ in range(_ROUNDS):
            v = normalize(in_y.prox(y.T @ scores, 1.0), axis=0)
            u = normalize(in_x.prox(x.T @ (y @ v), 1.0), axis=0)
            scores = x @ u
        best = np.sum(scores * (y @ v), axis=0).argmax()
        pairs.append((u[:, best], v[:, best]))
        x, y = _without(x, u[:, best]), _without(y, v[:, best])
    return [np.column_stack(weights) for weights in zip(*pairs)]


def _without(samples: Array, weights: Array) -> Array:
    """What is left of each feature after regression on a score."""
    score = normalize((samples @ weights)[None])
    return samples - score.T @ (score @ samples)
