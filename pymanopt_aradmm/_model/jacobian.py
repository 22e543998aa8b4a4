"""The derivatives of the map and of ∇f at one point, as far as scaling needs them."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from pymanopt_aradmm._geometry.base import close
from pymanopt_aradmm._model.point import Evaluator, Point
from pymanopt_aradmm._support.arrays import (
    EPSILON,
    Array,
    Space,
    norm,
    probe_generator,
    ratio,
    typical,
)

# A difference is taken over this share of x. Single precision still resolves it.
PROBE_STEP = 1e-5
# The multiples of that step that are tried in turn, until one stays in the domain.
_RETREATS = 1.0, -1.0, 1e-3, -1e-3, 1e-6
# Norms are estimated from so many random probes. One that looks small may only have cancelled by
# chance, as in a graph one in fifty does, so then up to the second count are taken.
_PROBES, _MOST_PROBES = 4, 16
# A Jacobian that is not given is formed if it has at most so many rows or columns, and entries.
_MOST_LINES, MOST_ENTRIES = 32, 2 * 10**7


def changes(
    model: Evaluator, point: Point, step: Array, *functions: Callable[[Point], Array]
) -> list[Array]:
    """The change of each function over a small step, to first order.

    A step that a bound cuts short starts further back instead. Where one leaves the domain, the
    opposite one and shorter ones are tried.
    """
    step, bases = model.geometry.project(point.x, step), [each(point).copy() for each in functions]
    for share in _RETREATS:
        ahead, starts = model.at(model.geometry.glide(point.x, share * step)), bases
        if model.bounds and not close(model.allowed(point.x, share * step), share * step):
            behind = model.move(ahead, -share * step)
            starts = [each(behind).copy() for each in functions]
            ahead = point if np.array_equal(ahead.x, point.x) else ahead
        found = [(each(ahead) - base) / share for each, base in zip(functions, starts, strict=True)]
        if all(np.isfinite(difference).all() for difference in found):
            return found
    return [np.zeros_like(base) for base in bases]


def gradient_change(model: Evaluator, point: Point, step: Array) -> Array:
    return changes(model, point, step, lambda near: near.gradient)[0]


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
        if self._model.geometry.ambient and (sparse := self._given()) is not None:
            compact = sparse.copy()
            compact.eliminate_zeros()
            compact.sum_duplicates()  # Or SciPy would, in arrays that a transpose shares.
            return compact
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

    def _given(self) -> Any:
        """J, if there is a ``RowMap`` and all other maps are matrices."""
        nonsmooth = self._model.nonsmooth
        return nonsmooth.jacobian(self._point.x) if nonsmooth.has_rows else None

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
        change = changes(self._model, self._point, t * v, lambda near: near.image)[0]
        return np.where(np.abs(change) > 10 * EPSILON * np.abs(self._point.image), change / t, 0)

    def rows(self, weights: Array) -> Array:
        """Σⱼ |Jᵢⱼ|² weightsⱼ for each entry i of the image."""
        if self._exact and self._model.A.is_identity:
            return weights
        if self.matrix is not None:
            return squares_times(self.matrix, weights).reshape(self._codomain.shape)
        return _probed(self.push, self._domain, weights)

    def columns(self, weights: Array) -> Array:
        """Σᵢ |Jᵢⱼ|² weightsᵢ for each coordinate j."""
        if self._exact and self._model.A.is_identity:
            return weights
        if self.matrix is not None:
            return squares_times(self.matrix.T, weights).reshape(self._domain.shape)
        return _probed(self._point.pullback, self._codomain, weights)


def squares_times(matrix: Any, weights: Array) -> Array:
    weights = weights.reshape(matrix.shape[1], -1)
    if scipy.sparse.issparse(matrix):
        return matrix.power(2) @ weights
    if matrix.size * 100 <= MOST_ENTRIES:
        return np.square(matrix) @ weights
    # This needs no copy of the matrix.
    return np.column_stack([np.einsum("ij,ij,j->i", matrix, matrix, w) for w in weights.T])


def _probed(apply: Any, space: Space, weights: Array) -> Array:
    generator, root = probe_generator(), np.sqrt(weights)
    total: Any = 0.0
    for count in range(1, _MOST_PROBES + 1):
        total = total + np.nan_to_num(np.abs(apply(root * signs(space, generator))) ** 2, posinf=0)
        if count >= _PROBES and not total[total * _MOST_PROBES < typical(total)].any():
            break
    return total / count
