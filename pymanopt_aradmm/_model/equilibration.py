"""The units in which a problem is well scaled: of each row of the map, and of each coordinate.

Nothing is converted. A row's unit weights its penalty, the coordinates' units precondition the
steps, and the certificate takes its norms in both. So every array stays in the user's units.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from pymanopt_aradmm._model.jacobian import (
    MOST_ENTRIES,
    PROBE_STEP,
    Jacobian,
    gradient_change,
    signs,
)
from pymanopt_aradmm._model.point import Evaluator, Point
from pymanopt_aradmm._support.arrays import (
    ROUNDING,
    Array,
    norm,
    probe_generator,
    typical,
    winsorised,
)

# Sizes within this factor of the typical one are left alone, so that good data keeps its minima.
_BAND = 8.0
# A row whose penalty weighs less than the others is scaled up only beyond this factor.
_LIGHT = 30.0
# Sweeps end once no squared size changes by this factor. Each halves the decades that are left.
_SETTLED, _MOST_SWEEPS = 2.0, 20
# A column's share of the rows has risen if it has grown by this factor.
_RISE = 1.5
# A probe's length is at least this share of x, and one lost in rounding grows by its inverse. A
# probe that is to shrink below the second share is taken again.
_LEAST_PROBE, _OVERLONG = 1e-6, 1e-3
# Columns are whitened if their condition number is above the first. Beyond the second they count
# as dependent, since rounding has taken the digits that the tolerance needs.
_COLLINEAR, _DEPENDENT = 30.0, 1e11
_MOST_TO_WHITEN = 500


@dataclass(frozen=True)
class Units:
    """In these units the image is z / rows, and a step is ``expand`` of its coordinates.

    Attributes:
        whitening: The indices of some coordinates, and a matrix that decorrelates them.
    """

    rows: Any = 1.0
    columns: Any = 1.0
    whitening: tuple[Array, Array] | None = None

    @property
    def steps_as_given(self) -> bool:
        return isinstance(self.columns, float) and self.whitening is None

    @property
    def as_given(self) -> bool:
        return isinstance(self.rows, float) and self.steps_as_given

    def reduce(self, gradient: Array) -> Array:
        """A gradient in these units."""
        if self.steps_as_given:
            return gradient
        reduced = gradient * self.columns
        if self.whitening is not None:
            where, matrix = self.whitening
            reduced.flat[where] = reduced.flat[where] @ matrix
        return reduced

    def expand(self, step: Array) -> Array:
        """A step that is given in these units, in the user's."""
        if self.whitening is not None:
            (where, matrix), step = self.whitening, step.copy()
            step.flat[where] = matrix @ step.flat[where]
        return step if self.steps_as_given else step * self.columns

    def remark(self) -> str:
        """What is badly scaled, for the message of a run that failed."""
        found = [
            f"{name} differ in size by {sizes.max() / sizes.min():.0e} (the largest is number "
            f"{sizes.argmax()}, the smallest number {sizes.argmin()})"
            for name, sizes in (("the map's rows", self.rows), ("the columns", 1 / self.columns))
            if np.ndim(sizes)
        ]
        if self.whitening is not None:
            found.append("the columns are nearly collinear")
        cure = ". Centre and standardise the data."
        return f" A likely cause: {', and '.join(found)}{cure}" if found else ""


def slope_and_spread(h: Any, z: Array, rows: Any) -> tuple[float, float]:
    """h(z) / ‖z‖ and ‖z‖, with z measured from the centre of h and no wild entry counted."""
    centre = h._centre(z)
    away = (z - centre) / rows
    if np.any(centre):
        limit = np.maximum(np.abs(z / rows), winsorised(np.abs(centre / rows)).max())
        if (np.abs(away) > 2 * limit).any():
            away = np.where(np.abs(away) > 2 * limit, 0, away)
            z = centre + away * rows
    value, spread = h._height(z), norm(away)
    if not (0 < value < np.inf and spread):
        return 0.0, 0.0
    if np.ndim(slopes := h._slopes(z.shape) * rows) and np.any(slopes):  # Nor a wild weight.
        slopes = np.broadcast_to(slopes, z.shape)
        value *= norm(winsorised(slopes)) / norm(slopes)
    return value / spread, spread


def equilibrate(
    model: Evaluator, point: Point, jacobian: Jacobian, extent: Array, *, arrived: bool = False
) -> Units:
    """Rows get unit norm, and columns a unit diagonal of ∇²f + ρJᵀJ, in turns.

    Once x has ``arrived`` near the answer, no coordinate's unit is beyond the largest entry of x.
    """
    geometry, even = model.geometry, np.ones(model.geometry.tangents.shape)
    if geometry.is_rigid and geometry.ambient and model.A.is_identity:
        return Units()
    slopes = np.broadcast_to(model.h._slopes(point.image.shape), point.image.shape)
    if geometry.is_rigid:
        return Units(_row_units(model, _row_sizes(model, jacobian, even), slopes))
    first = curvatures = _curvatures(model, point, extent)
    if not curvatures.any():  # The weights of h tell the rows' units, if it has any.
        weights = np.where(slopes > 0, slopes, typical(slopes) or 1.0) ** 2
        first = geometry.pool(jacobian.columns(weights))
    squares, weights = _diagonal(model, point, jacobian, curvatures, first)
    columns = np.sqrt(_inverse(np.where(squares > 0, squares, typical(squares) or 1.0)))
    if arrived and (sizes := geometry.sizes(point.x)).any():
        columns = np.minimum(columns, sizes.max() / typical(sizes / columns))
    columns = _banded(columns)
    return Units(
        _row_units(model, _row_sizes(model, jacobian, even / columns**2), slopes),
        columns,
        _whitening(model, jacobian.matrix, weights, curvatures, columns),
    )


def _row_sizes(model: Evaluator, jacobian: Jacobian, squares: Array) -> Any:
    sizes = np.sqrt(model.h._pool(jacobian.rows(_inverse(squares))))
    return np.where(sizes > 0, sizes, typical(sizes) or 1.0)


def _diagonal(
    model: Evaluator, point: Point, jacobian: Jacobian, curvatures: Array, first: Array
) -> tuple[Array, Array]:
    """The diagonal of ∇²f + JᵀWJ, from a first guess, and the penalties W of the rows."""
    pool, ones = model.geometry.pool, np.ones(point.image.shape)

    def penalty(squares: Array) -> tuple[Array, float, Array]:
        """The weights of the rows, ρ, and the diagonal of the weighted JᵀJ."""
        rows = _row_sizes(model, jacobian, squares)
        added = pool(jacobian.columns(weights := ones / rows**2))
        fair = typical(added * _inverse(squares)) * squares
        # A row in which only heavy columns appear, such as a bound, says nothing of their unit.
        if (heavy := (added > _SETTLED * fair) & (squares > 0)).any():
            shared = pool(jacobian.columns(weights * (jacobian.rows(1.0 - heavy) > 0)))
            added = np.where(heavy, np.maximum(shared, fair), added)
        slope, spread = slope_and_spread(model.h, point.image, rows)
        rho = slope / spread if slope else typical(curvatures * _inverse(added)) or 1.0
        return weights, rho, added

    squares = first
    loads: list[Array] = []  # Each column's share of the rows, in the first sweep and the latest.
    # A column with few rows, such as a leaf of a graph, shrinks for ever and gains no share by it.
    # So each is held near the size at which its share last rose.
    best, floor = np.zeros(first.shape), np.zeros(first.shape)
    for _ in range(_MOST_SWEEPS):
        weights, rho, added = penalty(squares)
        loads[1:] = [load := added * _inverse(squares)]
        rose = load > _RISE * best
        best, floor = (
            np.where(rose, load, best),
            np.where(rose, squares / (typical(squares) or 1), floor),
        )
        previous, squares = squares, curvatures + rho * added
        settled = _within(squares * _inverse(previous), _SETTLED) and previous[squares > 0].all()
        if settled or (_within(squares, _BAND**2) and _within(previous, _BAND**2)):
            break
    # A column that has a row almost to itself grows with that row's weight, to no one's good. So
    # none may outgrow the rest by more than another's share of the rows has risen.
    gain = max((loads[-1] * _inverse(loads[0])).max(), 1.0)
    ceiling = first * (_BAND * gain * typical(squares * _inverse(first)))
    overgrown = (squares > _BAND * ceiling) & (first > 0)
    starved = (_BAND * squares < (floor := floor * typical(squares))) & (curvatures == 0)
    if overgrown.any() or starved.any():
        squares = np.where(overgrown, ceiling, np.where(starved, floor, squares))
        weights, rho, _ = penalty(squares)
    return squares, rho * weights


def _inverse(values: Array) -> Array:
    return np.divide(1.0, values, out=np.zeros(values.shape), where=values > 0)


def _within(sizes: Array, factor: float) -> bool:
    middle, sizes = typical(sizes), sizes[sizes > 0]
    return not middle or bool(middle / factor <= sizes.min() and sizes.max() <= middle * factor)


def _banded(sizes: Array) -> Any:
    return 1.0 if _within(sizes, _BAND) else sizes / typical(sizes)


def _row_units(model: Evaluator, norms: Any, slopes: Array) -> Any:
    """Rows whose penalties weigh about the same keep their proportions, whatever their norms."""
    if _within(np.asarray(norms), _BAND):
        return 1.0
    units = np.array(np.broadcast_to(norms, slopes.shape))
    for where in model.nonsmooth.slices:
        own, sizes = slopes[where], units[where]
        even = typical(own * sizes) * _inverse(own)
        units[where] = np.where(own > 0, even.clip(sizes / _BAND, sizes * _LIGHT), sizes)
    return _banded(units)


def _curvatures(model: Evaluator, point: Point, extent: Array) -> Array:
    """About the diagonal of ∇²f, and 0 where f is linear.

    Random probes give the norms of its rows, by which it is rescaled in turns on both sides
    (Ruiz 2001; Bradley and Murray 2011).
    """
    geometry, x = model.geometry, point.x
    if model.smooth.is_zero:
        return np.zeros(geometry.tangents.shape)
    force, sizes = np.abs(point.gradient), geometry.sizes(x)
    # The first probes are even, unless the extent says otherwise.
    lengths = extent if not _within(extent, _BAND**2) else np.full(force.shape, typical(extent))
    for sweep in range(_MOST_SWEEPS // 2):
        generator, step = probe_generator(), PROBE_STEP * lengths
        probes = (step * signs(geometry.tangents, generator) for _ in range(2))
        rise = np.hypot(*(np.abs(gradient_change(model, point, v)) for v in probes))
        seen = geometry.pool(np.where(rise > ROUNDING * force, rise, 0.0) ** 2) ** 0.5 / step
        lost = (seen == 0) & (force > 0)
        if not seen.any() and (sweep or not lost.any()):
            break
        # Each coordinate is given the length over which f changes as much as along the others.
        root = np.sqrt(seen)
        energy = max(typical(force * _inverse(root)), typical(sizes * root))
        wanted = (energy or typical(lengths * root)) * _inverse(root)
        wanted = np.maximum(wanted, _LEAST_PROBE * sizes)
        steady = _within(wanted / lengths, _BAND / 2) and typical(wanted / lengths) > _OVERLONG
        if steady and (sweep or not lost.any()):
            break
        longer = lengths * np.where(lost & (sweep == 0), 1 / _LEAST_PROBE, 1.0)
        lengths = np.where(seen > 0, wanted, longer)
    bending = np.where(geometry.linear, 0.0, geometry.pool(force**2) ** 0.5 * _inverse(sizes))
    return seen + bending


def _whitening(
    model: Evaluator, matrix: Any, weights: Array, curvatures: Array, columns: Any
) -> tuple[Array, Array] | None:
    """From a QR factorisation, since the Gram matrix loses the digits."""
    where = np.flatnonzero(np.broadcast_to(model.geometry.free, curvatures.shape))
    if matrix is None or model.A.is_identity or not 1 < len(where) <= _MOST_TO_WHITEN:
        return None
    if weights.size * len(where) > MOST_ENTRIES:
        return None
    if (copies := curvatures.size // matrix.shape[1]) > 1:
        matrix = scipy.sparse.kron(matrix, scipy.sparse.eye_array(copies), format="csr")
    dense = matrix[:, where].toarray() if scipy.sparse.issparse(matrix) else matrix[:, where]
    stacked = np.vstack([dense, np.diag(np.sqrt(curvatures.flat[where]))])
    stacked[: len(dense)] *= np.sqrt(weights.reshape(-1, 1))
    stacked *= np.broadcast_to(columns, curvatures.shape).flat[where]
    squares = np.linalg.eigvalsh(stacked.T @ stacked)
    if squares[0] * _COLLINEAR**2 >= squares[-1]:
        return None
    _, values, axes = np.linalg.svd(np.linalg.qr(stacked, mode="r"))
    gains = values[0] / np.where(values * _DEPENDENT > values[0], values, values[0])
    return (where, axes.T * gains) if gains.max() > _COLLINEAR else None
