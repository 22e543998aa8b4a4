"""The derivatives of the map and of ∇f at one point, as far as scaling needs them."""

import functools
from typing import Any

import numpy as np
import scipy.sparse

from pymanopt_aradmm._run.point import Evaluator, Point
from pymanopt_aradmm._support.arrays import EPSILON, Array, Space, norm, probe_generator, ratio

# A difference is taken over this share of x. Single precision still resolves it.
PROBE_STEP = 1e-5
# The multiples of that step that are tried in turn, until one stays in the domain.
_RETREATS = 1.0, -1.0, 1e-3, -1e-3, 1e-6
# A smaller relative change of the image may be rounding alone.
_ROUNDING = 10 * EPSILON
# Random probes give a norm to within a factor of 8, except about once in 100,000 norms.
_PROBES = 4
# A Jacobian that is not given is formed if it has at most so many rows or columns, and entries.
_MOST_LINES, MOST_ENTRIES = 32, 2 * 10**7


def change(model: Evaluator, point: Point, step: Array, of: str, rounding: float = 0.0) -> Array:
    """The change of a point's "image" or "gradient" over a small step, to first order.

    Where the step leaves the domain, the opposite one and shorter ones are tried. A relative change
    of at most ``rounding`` counts as none.
    """
    step, base = model.geometry.project(point.x, step), getattr(point, of).copy()
    for share in _RETREATS:
        difference = getattr(model.move(point, share * step), of) - base
        if np.isfinite(difference).all():
            return np.where(np.abs(difference) > rounding * np.abs(base), difference / share, 0)
    return np.zeros_like(base)


def signs(space: Space, generator: np.random.Generator) -> Array:
    """Entries of random sign whose sizes differ a little, so that no two cancel exactly."""
    sample = space.sample(generator)
    return sample / np.abs(sample) * 0.75 + sample


class Jacobian:
    """J at a point. ``extent`` holds a length for each coordinate, for differences."""

    def __init__(self, model: Evaluator, point: Point, extent: Array) -> None:
        self._model, self._point, self._extent = model, point, extent
        self._exact = model.A.is_linear and model.geometry.ambient
        self._domain, self._codomain = model.geometry.tangents, model.A.codomain

    @functools.cached_property
    def matrix(self) -> Any:
        """J as it acts on ``v.reshape(matrix.shape[1], -1)``, if it is known or cheap."""
        if self._domain.is_complex or self._codomain.is_complex:
            return None
        height, width = self._codomain.size, self._domain.size
        matrix = self._model.A.matrix() if self._exact else None
        if matrix is not None or not self._model.geometry.flat or width * height > MOST_ENTRIES:
            return matrix
        if not self._exact and height <= _MOST_LINES:  # Pullbacks need no step.
            rows = map(self._codomain.unflatten, np.eye(height))
            return np.array([self._point.pullback(v).ravel() for v in rows])
        if width <= _MOST_LINES:
            push = self.push if self._exact else self._difference
            return np.column_stack([push(self._domain.unflatten(v)).ravel() for v in np.eye(width)])
        return None

    def push(self, v: Array) -> Array:
        """Jv."""
        if self._exact:
            return self._model.A.at(v)[0]
        if self.matrix is not None:
            return (self.matrix @ v.ravel()).reshape(self._codomain.shape)
        return self._difference(v)

    def _difference(self, v: Array) -> Array:
        t = ratio(PROBE_STEP, float(np.abs(v / self._extent).max()))
        if not norm(v):
            return self._codomain.zeros()
        return change(self._model, self._point, t * v, "image", _ROUNDING) / t

    def rows(self, weights: Array) -> Array:
        """Σⱼ |Jᵢⱼ|² weightsⱼ for each entry i of the image."""
        if self._exact and self._model.A.is_identity:
            return weights
        if self.matrix is not None:
            return _squares_times(self.matrix, weights).reshape(self._codomain.shape)
        return _probed(self.push, self._domain, weights)

    def columns(self, weights: Array) -> Array:
        """Σᵢ |Jᵢⱼ|² weightsᵢ for each coordinate j."""
        if self._exact and self._model.A.is_identity:
            return weights
        if self.matrix is not None:
            return _squares_times(self.matrix.T, weights).reshape(self._domain.shape)
        return _probed(self._point.pullback, self._codomain, weights)


def _squares_times(matrix: Any, weights: Array) -> Array:
    weights = weights.reshape(matrix.shape[1], -1)
    if scipy.sparse.issparse(matrix):
        return matrix.power(2) @ weights
    if matrix.size * 100 <= MOST_ENTRIES:
        return np.square(matrix) @ weights
    # This needs no copy of the matrix.
    return np.column_stack([np.einsum("ij,ij,j->i", matrix, matrix, w) for w in weights.T])


def _probed(apply: Any, space: Space, weights: Array) -> Array:
    generator, root = probe_generator(), np.sqrt(weights)
    squares = (np.abs(apply(root * signs(space, generator))) ** 2 for _ in range(_PROBES))
    return np.nan_to_num(sum(squares) / _PROBES, posinf=0.0)
