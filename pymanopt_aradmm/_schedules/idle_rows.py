"""The way out of a partition's saddles, which lie where a row is zero and has no slope.

That is common: a graph in several pieces gives f no slope into a piece that no column touches. Only
curvature tells whether a column gains by spreading there, and only along directions ≥ 0. The
verdict's eigenvectors have both signs, so here the power method is projected on that cone.
"""

import math
from collections.abc import Callable

import numpy as np

from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._newton.hessian import DIFFERENCE, MOST_PRODUCTS
from pymanopt_aradmm._support.arrays import ROUNDING, Array, norm, probe_generator

# The tangents of the angles by which a column is turned towards a direction, longest first.
_TURNS = 4.0 ** -np.arange(6)


def into_idle_rows(
    model: Model, point: Point, weight: Array, value: Callable[[Point], float]
) -> Point | None:
    """A point of the set near this stationary one at which ``value`` is lower, if one is found."""
    x, gradient = point.x, point.gradient + weight
    size = norm(gradient)
    idle = ~x.any(axis=1, keepdims=True) & (gradient <= model.tolerance * size / math.sqrt(x.size))
    if not idle.any():
        return None
    goal = value(point) - model.tolerance * size / 100 - ROUNDING * abs(point.cost)
    directions, curvatures = _least_curved(model, point, idle, np.sum(x * gradient, axis=0))
    for column in np.argsort(curvatures)[: np.sum(curvatures < 0)]:
        for turn in _TURNS:
            moved = x.copy()
            moved[:, column] = (x + turn * directions)[:, column] / math.hypot(1, turn)
            if value(there := model.at(moved)) < goal:
                return there
    return None


def _least_curved(model: Model, point: Point, idle: Array, radial: Array) -> tuple[Array, Array]:
    """For each column a unit vector ≥ 0 on its idle entries, and the curvature along it."""
    v = target = _units(idle * probe_generator().random(idle.shape))
    lowest, found, largest = np.zeros(len(radial)), v.copy(), 0.0
    for _ in range(MOST_PRODUCTS):
        # Overlapping columns leave the manifold by the square of this step, which is rounding.
        change = model.at(point.x + DIFFERENCE * v).gradient - point.gradient
        product = idle * (change / DIFFERENCE - radial * v)
        curvatures = np.sum(v * product, axis=0)
        lower = curvatures < lowest
        lowest[lower], found[:, lower] = curvatures[lower], v[:, lower]
        largest = max(largest, float(np.linalg.norm(product, axis=0).max()))
        if not 0 < largest < math.inf:
            break
        before, target = target, _units(v - (product - curvatures * v) / (2 * largest))
        if norm(target - v) <= math.sqrt(DIFFERENCE):
            break
        v = _units(target + (target - before) * (np.sum((target - before) * (target - v), 0) > 0))
    return found, lowest


def _units(v: Array) -> Array:
    """The positive part of each column, with norm 1 unless it vanishes."""
    v = v.clip(min=0)
    return v / np.maximum(np.linalg.norm(v, axis=0), ROUNDING)
