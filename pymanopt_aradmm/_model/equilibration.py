"""The units in which a problem is well scaled: of each row of the map, and of each coordinate.

Nothing is converted. A row's unit weights its penalty, the coordinates' units precondition the
first-order steps, and the residuals are norms in both. So every array stays in the user's units.
"""

from typing import Any, NamedTuple

import numpy as np

from pymanopt_aradmm._model.jacobian import PROBE_STEP, Jacobian, gradient_change, probed
from pymanopt_aradmm._model.point import Evaluator, Point
from pymanopt_aradmm._support.arrays import (
    ROUNDING,
    Array,
    filled,
    norm,
    typical,
    winsorised,
)

# Sizes within this factor of the typical one are left alone, so that good data keeps its minima.
_BAND = 8.0
# Each sweep halves the decades that are left. A column with a row to itself would drift for ever.
_SWEEPS = 4


class Units(NamedTuple):
    """In these units the image is z / rows, a step is v / columns, and a gradient g · columns."""

    rows: Any = 1.0
    columns: Any = 1.0


def slope_and_spread(h: Any, z: Array, rows: Any, possible: float) -> tuple[float, float]:
    """h(z) / ‖z‖ and ‖z‖, with z measured from the centre of h.

    A wild entry does not count if it is also beyond the ``possible`` change of the image.
    """
    centre = h._centre(z) + 0 * z
    away = (z - centre) / rows
    wild = np.abs(away) > np.maximum(winsorised(np.abs(away)), possible)
    value = h._penalty(np.where(wild, centre, z)) - h._penalty(centre)
    spread = norm(away * ~wild)
    if not (0 < value < np.inf and spread):
        return 0.0, 0.0
    slopes = h._slopes(z.shape) * rows
    if np.ndim(slopes) and np.any(slopes):  # Nor does a wild weight.
        value *= norm(winsorised(slopes)) / norm(slopes)
    return value / spread, spread


def equilibrate(model: Evaluator, point: Point, jacobian: Jacobian, sizes: Array) -> Units:
    """Rows get unit norm, and columns a unit diagonal of ∇²f + ρJᵀJ, in turns (Ruiz 2001)."""
    if model.is_direct and model.geometry.is_rigid:
        return Units()
    slopes = np.zeros(point.image.shape) + model.h._slopes(point.image.shape)

    def row_norms(squares: Any) -> Any:
        return filled(
            np.sqrt(model.h._pool(jacobian.rows(np.ones(sizes.shape) / squares)) + 0 * slopes)
        )

    if model.geometry.is_rigid:
        return Units(_row_units(row_norms(1.0), slopes))
    curvatures = 0 * sizes if model.smooth.is_zero else _curvatures(model, point, sizes)
    # If f has no curvature, the weights of h tell the rows' units.
    squares = curvatures if curvatures.any() else jacobian.columns(filled(slopes) ** 2)
    squares = filled(model.geometry.pool(squares))
    for _ in range(_SWEEPS):
        rows = row_norms(squares)
        added = model.geometry.pool(_added(jacobian, np.ones(slopes.shape) / rows**2, squares))
        slope, spread = slope_and_spread(model.h, point.image, rows, norm(point.image / rows))
        rho = slope / spread if slope else typical(curvatures / filled(added)) or 1.0
        before, squares = squares, filled(curvatures + rho * added)
        if _within(squares / before, _BAND):
            break
    columns = _banded(squares**-0.5)
    return Units(_row_units(row_norms(columns**-2), slopes), columns)


def _added(jacobian: Jacobian, weights: Array, squares: Array) -> Array:
    """The diagonal of JᵀWJ. A row of heavy columns alone, such as a bound, tells no unit."""
    added = jacobian.columns(weights)
    fair = typical(added / squares) * squares
    if not (heavy := added > _BAND * fair).any():
        return added
    shared = jacobian.columns(weights * (jacobian.rows(1.0 - heavy) > 0))
    return np.where(heavy, np.maximum(shared, fair), added)


def _within(sizes: Any, factor: float) -> bool:
    middle = typical(sizes)
    return bool(middle / factor <= np.min(sizes) and np.max(sizes) <= middle * factor)


def _banded(sizes: Any) -> Any:
    return 1.0 if _within(sizes, _BAND) else sizes / typical(sizes)


def _row_units(norms: Array, slopes: Array) -> Any:
    """Rows whose penalties weigh about the same keep their proportions, whatever their norms."""
    if _within(norms, _BAND):
        return 1.0
    even = (typical(slopes * norms) / filled(slopes)).clip(norms / _BAND, norms * _BAND**2 / 2)
    return _banded(np.where(slopes > 0, even, norms))


def _curvatures(model: Evaluator, point: Point, sizes: Array) -> Array:
    """About the diagonal of ∇²f, and 0 where f is linear.

    Random probes give the norms of its rows, by which it is rescaled in turns on both sides
    (Bradley and Murray 2011).
    """
    geometry, force = model.geometry, np.abs(point.gradient)
    # The first probes are even, unless the sizes say otherwise.
    lengths = 0 * sizes + (typical(sizes) if _within(sizes, _BAND**2) else sizes)
    for _ in range(2 * _SWEEPS):
        step = PROBE_STEP * lengths
        rises = probed(lambda v: gradient_change(model, point, v), geometry.tangents, step**2)
        seen = geometry.pool(np.where(rises > (ROUNDING * force) ** 2, rises, 0.0)) ** 0.5 / step
        # Each coordinate is given the length over which f changes as much as along the others.
        root = np.sqrt(seen)
        energy = max(typical(force[root > 0] / root[root > 0]), typical(sizes * root))
        # Where no curvature shows, the probe may be too short to change the force. It grows.
        longer = np.clip(energy**2 / filled(force), lengths, lengths / PROBE_STEP)
        wanted = np.where(root > 0, np.maximum(energy / root, PROBE_STEP * sizes), longer)
        if not root.any() or _within((wanted / lengths)[root > 0], _BAND / 2):
            break
        lengths = wanted
    return seen + np.where(geometry.linear, 0.0, geometry.pool(force**2) ** 0.5 / sizes)
