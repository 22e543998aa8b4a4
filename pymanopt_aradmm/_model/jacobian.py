"""The derivatives of the map and of ∇f at one point, through products alone."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pymanopt_aradmm._geometry.base import Geometry, close
from pymanopt_aradmm._linalg.systems import squares_times
from pymanopt_aradmm._model.point import Evaluator, Point
from pymanopt_aradmm._support.arrays import (
    NOISE,
    Array,
    Space,
    probe_generator,
    typical,
)
from pymanopt_aradmm._support.lazy import lazy

# Three steps, as shares of x. Over this one, rounding and bending each leave seven digits.
DIFFERENCE = 1e-7
# Single precision still resolves this one.
PROBE_STEP = 1e-5
# This one leaves a kink, or a point at which a derivative vanishes by chance.
WIDE_STEP = 1e-3
# The multiples of a step that are tried in turn, until one stays in the domain.
_RETREATS = 1.0, -1.0, 1e-3
# Norms are estimated from so many random probes. While some estimate is far below the median, and
# so may have cancelled by chance, more are taken, up to the square of this.
_PROBES = 4


def change(
    model: Evaluator, point: Point, step: Array, function: Callable[[Point], Array]
) -> Array:
    """The change of a function over a small step, to first order; zero where it is undefined.

    A step that a bound cuts short starts further back instead.
    """
    step, base = model.geometry.project(point.x, step), function(point).copy()
    for share in _RETREATS:
        x, move, start = point.x, share * step, base
        ahead = model.confined(model.geometry.glide(x, move))
        if model.bounds and not close(move - model.bounds.blocked(x, move), move):
            behind = model.confined(model.geometry.retract(ahead, -move))
            start = function(Point(behind, model, anchor=point)).copy()
        if np.isfinite(found := function(Point(ahead, model, anchor=point)) - start).all():
            return found / share
    return np.zeros_like(base)


def gradient_change(model: Evaluator, point: Point, step: Array) -> Array:
    return change(model, point, step, lambda near: near.gradient)


def signs(space: Space, generator: np.random.Generator) -> Array:
    """Entries of random sign whose sizes differ a little, so that no two cancel exactly."""
    sample = space.sample(generator)
    return sample / np.abs(sample) * 0.75 + sample


def random_tangent(geometry: Geometry, x: Array, generator: np.random.Generator) -> Array:
    """In a general geometry, only the manifold's own transport makes an array tangent."""
    return geometry.project(x, geometry.transport(x, x, signs(geometry.tangents, generator)))


class Jacobian:
    """J at a point. ``sizes`` holds one for each coordinate, for differences."""

    def __init__(self, model: Evaluator, point: Point, sizes: Array) -> None:
        self._model, self._point, self._sizes = model, point, sizes

    @lazy
    def matrix(self) -> Any:
        """J as it acts on ``v.reshape(matrix.shape[1], -1)``, if the user gave it."""
        is_plain = self._model.geometry.ambient and not (
            np.iscomplexobj(self._point.x) or np.iscomplexobj(self._point.image)
        )
        return self._model.nonsmooth.jacobian(self._point.x) if is_plain else None

    def push(self, v: Array) -> Array:
        """Jv."""
        if self._model.A.is_linear and self._model.geometry.ambient:
            return self._model.A.apply(v)
        t = PROBE_STEP / (np.abs(v / self._sizes).max() or 1.0)
        found = change(self._model, self._point, t * v, lambda near: near.image)
        return np.where(np.abs(found) > NOISE * np.abs(self._point.image), found / t, 0)

    def rows(self, weights: Array) -> Array:
        """Σⱼ |Jᵢⱼ|² weightsⱼ for each entry i of the image."""
        if self._model.is_direct:
            return weights
        if self.matrix is None:
            return probed(self.push, self._model.geometry.tangents, weights)
        return squares_times(self.matrix, weights).reshape(self._point.image.shape)

    def columns(self, weights: Array) -> Array:
        """Σᵢ |Jᵢⱼ|² weightsᵢ for each coordinate j."""
        if self.matrix is None:
            return probed(self._point.pullback, self._model.A.codomain, weights)
        return squares_times(self.matrix.T, weights).reshape(self._sizes.shape)


def probed(apply: Callable[[Array], Array], space: Space, weights: Array) -> Array:
    """Σⱼ |Mᵢⱼ|² weightsⱼ for each row i of a matrix M, from its products with random signs."""
    generator, root = probe_generator(), np.sqrt(weights)
    total: Any = 0.0
    for count in range(1, _PROBES**2 + 1):
        total = total + np.nan_to_num(np.abs(apply(root * signs(space, generator))) ** 2, posinf=0)
        if count >= _PROBES and not total[total * _PROBES**2 < typical(total)].any():
            break
    return total / count
