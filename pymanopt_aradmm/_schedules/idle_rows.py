"""The way out of a partition's saddles, which lie where a row is zero and has no slope.

That is common: a graph in several pieces gives f no slope into a piece that no column touches. Only
curvature tells whether a column gains by spreading there, and only along directions ≥ 0.
"""

import math
from collections.abc import Callable

import numpy as np

from pymanopt_aradmm._model.jacobian import DIFFERENCE
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._newton.hessian import MOST_PRODUCTS
from pymanopt_aradmm._support.arrays import ROUNDING, Array, norm, probe_generator
from pymanopt_aradmm._verdict.saddles import least_in_cone

# The tangents of the angles by which a column is turned towards a direction, longest first.
_TURNS = 4.0 ** -np.arange(6)


def into_idle_rows(
    model: Model, point: Point, weight: Array, value: Callable[[Point], float]
) -> Point | None:
    """A point of the set near this stationary one at which ``value`` is lower, if one is found."""
    x, gradient = point.x, point.gradient + weight
    least = model.tolerance * norm(gradient) / math.sqrt(x.size)
    if not (idle := ~x.any(axis=1, keepdims=True) & (gradient <= least)).any():
        return None
    radial, direction = np.sum(x * gradient, axis=0), np.zeros(x.shape)

    def bend(v: Array) -> tuple[float, Array]:
        """Overlapping columns leave the manifold by the square of this step, which is rounding."""
        direction[idle] = v
        change = model.at(x + DIFFERENCE * direction).gradient - point.gradient
        product = (change / DIFFERENCE - radial * direction)[idle]
        return v @ product, product

    start = probe_generator().random(idle.sum())
    direction[idle] = least_in_cone(bend, start, norm(gradient) or 1.0, MOST_PRODUCTS, False)[0]
    column = np.argmax(lengths := np.linalg.norm(direction, axis=0))
    for turn in _TURNS:
        moved = x.copy()
        moved[:, column] = (x + turn * direction / lengths[column])[:, column] / math.hypot(1, turn)
        if value(there := model.at(moved)) < value(point) - least - ROUNDING * abs(point.cost):
            return there
    return None
