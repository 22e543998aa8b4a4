"""The KKT residuals of every method: how far a state is from the first-order conditions.

Each residual is a norm in the equilibrated units, over a size that the problem itself gives.
They steer the methods and must pass first. The verdict has the last word.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymanopt_aradmm._model.equilibration import Units, equilibrate
from pymanopt_aradmm._model.jacobian import Jacobian
from pymanopt_aradmm._model.point import Evaluator, Point
from pymanopt_aradmm._model.scales import Scales
from pymanopt_aradmm._model.state import State
from pymanopt_aradmm._result import KKT, Residuals
from pymanopt_aradmm._support.arrays import ROUNDING, Array, norm, ratio, typical

# No denominator is less than what these relative changes of x do to ∇f and to Ax. With the default
# tolerance that asks for 13 and 14 digits, near the most that rounding leaves.
_GRADIENT_FLOOR, _IMAGE_FLOOR = 1e-7, 1e-8
# The second floor costs work, and is only found for a denominator within this factor of it.
_NEAR = 1e3
# A*λ can cancel to nothing while λ does not, and so can Ax while x does not. This share of what
# went into them still counts. Where λ vanishes, this share of the slope of h stands in, or of
# the first ∇f if that is less: a weight that f could never pay says nothing of its size.
CANCELLATION = 1e-4
# A norm that is this many times the problem's natural size is due to an offset or a wild entry.
_INFLATED = 10.0
# A method steers by this share instead, which tells it sooner that it is getting there.
_COARSE = 0.1
_TINY = 1e-300


@dataclass(frozen=True)
class Yardstick:
    """The denominators near one iterate; an array holds one for each entry.

    Attributes:
        images: For each term, where its entries lie, the denominator of feasibility, and a
            larger one by which to steer.
    """

    scales: Scales
    force: float
    coarse_force: float
    images: list[tuple[Any, Any, Any]]

    def stationarity(self, model: Evaluator, point: Point, gradient: Array) -> tuple[float, float]:
        """Over both denominators."""
        size = model.geometry.norm(point.x, self.scales.units.reduce(gradient))
        return size / self.force, size / max(self.force, self.coarse_force)

    def feasibility(self, gap: Array) -> tuple[float, float]:
        """Over both denominators. Each term stands alone, so that a large one hides no other."""
        fine = coarse = 0.0
        for where, small, large in self.images:
            if isinstance(small, float):
                size = norm(gap[where])
                fine, coarse = max(size / small, fine), max(size / large, coarse)
            else:
                part = gap[where]
                fine, coarse = max(norm(part / small), fine), max(norm(part / large), coarse)
        return fine, coarse


class Certificate:
    """Holds the equilibrated ``scales``, and measures them again when the run has moved away.

    ``units`` are for a problem that has been equilibrated already.
    """

    def __init__(self, model: Evaluator, start: Point, units: Units | None = None) -> None:
        self._model, self._units = model, units
        sizes = model.geometry.sizes(start.x)
        sizes = sizes * (sizes > ROUNDING * sizes.max())  # What rounding left of a zero is no unit.
        self.scales = self._measure(start, np.where(sizes > 0, sizes, typical(sizes) or 1.0), None)
        self._extent = self.scales.extent
        self._start = start
        geometry = model.geometry
        self._varies = not (model.A.is_linear and geometry.ambient and geometry.is_rigid)

    def _measure(self, point: Point, lengths: Array, extent: Array | None) -> Scales:
        jacobian = Jacobian(self._model, point, lengths)
        units = self._units or equilibrate(self._model, point, jacobian, lengths)
        # Where a map's derivative vanishes, so would a unit. Newton steps need none to follow f.
        if self._model.is_small or not self._model.A.is_linear:
            self._units = units
        return Scales(self._model, point, jacobian, units, extent)

    def settle(self, point: Point) -> None:
        """Choose the units once more and for good, at a point that is near the answer."""
        jacobian = Jacobian(self._model, point, self.scales.sizes(point.x))
        self._units = equilibrate(
            self._model, point, jacobian, self.scales.sizes(point.x), arrived=True
        )
        self.scales = Scales(self._model, point, jacobian, self._units, self._extent)

    def follow(self, point: Point, *, decisive: bool = False) -> bool:
        """Bring the measurements up to date with a point, and say whether the scales changed.

        A verdict on a nonlinear map is ``decisive``, and rests on measurements at the point itself:
        beside an offset, a relatively tiny move of x can change the Jacobian entirely.
        """
        old, geometry = self.scales, self._model.geometry
        if not self._varies or old.point is point:
            return False
        if (self._model.A.is_linear or not decisive) and old.hold_at(point):
            return False
        lengths = np.full(old.extent.shape, old.length(point.x) / math.sqrt(old.extent.size))
        lengths = lengths * old.units.columns
        if not self._model.A.is_linear:
            lengths = np.minimum(lengths, np.maximum(geometry.sizes(point.x), self._extent))
        self.scales = self._measure(point, lengths, self._extent)
        return True

    def residuals(self, state: State, tolerance: float) -> KKT:
        """From the state's arrays alone: no method's bookkeeping is trusted."""
        model, point, multiplier = self._model, state.point, state.multiplier
        decisive = state.estimate <= tolerance
        if decisive:
            self.follow(point, decisive=True)
        pulled, gap = -point.pullback(multiplier), point.image - state.y
        gradient = model.descent(point, pulled)
        yardstick = self.yardstick(point, state.y, multiplier, pulled)
        miss, subgradient = 0 * gap, 0.0
        if state.witness is not None:
            miss, rows = model.h._miss(state.y, -multiplier, state.witness), self.scales.units.rows
            least = CANCELLATION * yardstick.force / self.scales.operator_norm
            subgradient = max(
                ratio(norm((miss * rows)[where]), max(norm((multiplier * rows)[where]), least))
                for where in model.nonsmooth.slices
            )
        parts = model.nonsmooth.parts
        stationarity = yardstick.stationarity(model, point, gradient)[0]
        return KKT(
            Residuals(stationarity, subgradient, yardstick.feasibility(gap)[0]),
            Residuals(
                model.geometry.norm(point.x, gradient),
                math.hypot(*map(norm, parts(miss, dual=True))),
                math.hypot(*map(norm, parts(gap))),
            ),
        )

    def yardstick(self, point: Point, y: Array, multiplier: Array, pulled: Array) -> Yardstick:
        """``pulled`` is −A*λ."""
        scales, units = self.scales, self.scales.units
        length, pull = scales.length(point.x), scales.operator_norm * norm(multiplier * units.rows)
        first = norm(units.reduce(self._start.gradient))
        force = max(
            norm(units.reduce(point.gradient)),
            norm(units.reduce(pulled)),
            CANCELLATION * max(pull, min(scales.slope * scales.operator_norm, first or math.inf)),
            _TINY,
        )
        images = self._images(point, y, length, force)
        # With no cost and no penalty the objective has no unit, and λ ends at zero.
        curvature = scales.curvature or float(not (first or scales.slope))
        force = max(force, _GRADIENT_FLOOR * curvature * length, ROUNDING * first)
        return Yardstick(scales, force, _COARSE * pull, images)

    def _images(self, point: Point, y: Array, length: float, force: float) -> list[Any]:
        model, scales, rows = self._model, self.scales, self.scales.units.rows
        possible, images, floor = scales.operator_norm * length, [], None
        image, slices = point.image / rows, model.nonsmooth.slices
        # What no move of x could have put into the image is an offset.
        sizes = [min(norm(image[where]), 2 * possible) for where in slices]
        for where, size, limits in zip(slices, sizes, self._limits(y, sizes, force), strict=True):
            pair: list[Any] = [
                min(max(size, share * possible), limit)
                for share, limit in zip((CANCELLATION, _COARSE), limits, strict=True)
            ]
            if pair[0] < _NEAR * _IMAGE_FLOOR * max(possible, size):
                if floor is None:
                    summed = scales.jacobian.rows(scales.sizes(point.x) ** 2) ** 0.5
                    floor = _IMAGE_FLOOR * (summed / rows + np.abs(image)) + _TINY
                least = math.sqrt(y[where].size) * floor[where]
                pair = [np.maximum(pair[0], least), np.maximum(pair[1], CANCELLATION * least)]
            unit = rows[where] if np.ndim(rows) else rows
            images.append((where, pair[0] * unit, pair[1] * unit))
        return images

    def _limits(self, y: Array, sizes: list[float], force: float) -> Iterator[tuple[float, float]]:
        """The most that each term's image may count for, by sizes that no offset changes."""
        model, scales, rows = self._model, self.scales, self.scales.units.rows
        if not model.geometry.has_linear_factor:  # A curved manifold has a size of its own.
            yield from [(math.inf, math.inf)] * len(sizes)
            return
        centre, y = np.broadcast_to(model.h._centre(y) / rows, y.shape), y / rows
        away = np.abs(y - centre)
        away[away <= 10 * ROUNDING * np.abs(y)] = 0.0
        # A gap also matters by the force that closing it would make.
        by_force = scales.operator_norm * force / scales.curvature if scales.curvature else math.inf
        for where, size in zip(model.nonsmooth.slices, sizes, strict=True):
            root, spread = math.sqrt(y[where].size), typical(away[where]) or typical(away)
            if size < _INFLATED * root * typical(data := centre[where]):
                # The free entries may all be wild, so the spread of the data counts too.
                spread = min(spread, typical(data - np.median(data.real)) or spread)
            limit = _INFLATED * min(root * spread or math.inf, by_force)
            # With no such size, as in an exact fit, only rounding is left.
            if limit == math.inf and model.A.is_linear:
                yield 0.0, 0.0 if model.smooth.is_zero else limit
            elif limit == math.inf:  # A user's function may lose a few more digits.
                yield (
                    100 * _IMAGE_FLOOR * scales.operator_norm * scales.length(scales.point.x),
                    limit,
                )
            else:
                yield limit, _INFLATED * limit
