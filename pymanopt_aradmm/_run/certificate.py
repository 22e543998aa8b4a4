"""The certificate of every method: how far a state is from the optimality conditions.

Each residual is a norm in the equilibrated units, over a size that the problem itself gives.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymanopt_aradmm._result import KKT, Residuals
from pymanopt_aradmm._run.equilibration import equilibrate
from pymanopt_aradmm._run.jacobian import Jacobian, change, signs
from pymanopt_aradmm._run.point import Evaluator, Point
from pymanopt_aradmm._run.scales import Scales
from pymanopt_aradmm._run.state import State
from pymanopt_aradmm._support.arrays import Array, norm, probe_generator, ratio, tamed, typical

# No denominator is less than what these relative changes of x do to ∇f and to Ax. With the default
# tolerance that asks for 13 and 14 digits, near the most that rounding leaves.
_GRADIENT_FLOOR, _IMAGE_FLOOR = 1e-7, 1e-8
# Those floors cost work, and are only found for a denominator within this factor of them.
_NEAR = 1e3
# A*λ can cancel to nothing while λ does not, and so can Ax while x does not. This share of what
# went into them still counts. λ itself is only known to about eleven digits.
CANCELLATION = 1e-4
# In an exact fit λ vanishes, and this share of the slope of h stands in for it.
SLOPE_FLOOR = 1e-6
# A norm that is this many times the problem's natural size is due to an offset or a wild entry.
_INFLATED = 10.0
# A method steers by this share instead, which tells it sooner that it is getting there.
_COARSE = 0.1
# An entry of y that is this near the centre of h, relatively, is on it but for rounding.
_PINNED = 1e-11
_TINY = 1e-300


@dataclass(frozen=True)
class Yardstick:
    """The denominators near one iterate; an array holds one for each entry.

    Attributes:
        images: For each term, where its entries lie, the denominator of feasibility, and a
            larger one by which to steer.
        stiffened: The weights of the gradient in coordinates whose unit is the penalty's doing.
    """

    scales: Scales
    force: Any
    coarse_force: float
    images: list[tuple[Any, Any, Any]]
    stiffened: Array | None

    def stationarity(self, model: Evaluator, point: Point, gradient: Array) -> tuple[float, float]:
        """Over both denominators."""
        reduced = self.scales.units.reduce(gradient)
        size = model.geometry.norm(point.x, reduced)
        if isinstance(self.force, float):
            fine = size / self.force
        else:
            fine = model.geometry.norm(point.x, reduced / self.force)
        if self.stiffened is not None:
            fine = max(fine, model.geometry.norm(point.x, gradient * self.stiffened))
        return fine, min(fine, ratio(size, self.coarse_force))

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
    """Holds the equilibrated ``scales``, and measures them again when the run has moved away."""

    def __init__(self, model: Evaluator, start: Point) -> None:
        self._model = model
        sizes = model.geometry.sizes(start.x)
        self.scales = self._measure(start, np.where(sizes > 0, sizes, typical(sizes) or 1.0), None)
        self._extent = self.scales.extent
        self._noise: tuple[Point, Any] | None = None
        geometry = model.geometry
        self._varies = not (model.A.is_linear and geometry.ambient and geometry.is_rigid)

    def _measure(self, point: Point, lengths: Array, extent: Array | None) -> Scales:
        jacobian = Jacobian(self._model, point, lengths)
        units = equilibrate(self._model, point, jacobian, lengths)
        return Scales(self._model, point, jacobian, units, extent)

    def follow(self, point: Point, *, decisive: bool = False) -> bool:
        """Bring the measurements up to date with a point, and say whether the scales changed.

        A verdict on a nonlinear map is ``decisive``, and rests on measurements at the point itself:
        beside an offset, a relatively tiny move of x can change the Jacobian entirely.
        """
        old = self.scales
        if not self._varies or old.point is point:
            return False
        if (self._model.A.is_linear or not decisive) and old.hold_at(point):
            return False
        lengths = np.full(old.extent.shape, old.length(point.x) / math.sqrt(old.extent.size))
        lengths = lengths * old.units.columns
        if not self._model.A.is_linear:
            lengths = np.minimum(lengths, self._spans(point))
        self.scales = self._measure(point, lengths, self._extent)
        self._noise = None
        return True

    def _spans(self, point: Point) -> Array:
        """A size for each coordinate that owes nothing to the units met on the way."""
        return np.maximum(self._model.geometry.sizes(point.x), self._extent)

    def residuals(self, state: State, tolerance: float) -> KKT:
        """From the state's arrays alone: no method's bookkeeping is trusted."""
        model, point, multiplier = self._model, state.point, state.multiplier
        decisive = state.estimate <= tolerance
        if decisive:
            self.follow(point, decisive=True)
        pulled, gap = -point.pullback(multiplier), point.image - state.y
        gradient = model.descent(point, pulled)
        stick = self.yardstick(point, state.y, multiplier, pulled, measure=decisive)
        miss, subgradient = 0 * gap, 0.0
        if state.witness is not None:
            miss, rows = model.h._miss(state.y, -multiplier, state.witness), self.scales.units.rows
            least = SLOPE_FLOOR * np.min(stick.force) / self.scales.operator_norm
            subgradient = max(
                ratio(norm((miss * rows)[where]), max(norm((multiplier * rows)[where]), least))
                for where in model.nonsmooth.slices
            )
        parts = model.nonsmooth.parts
        stationarity = stick.stationarity(model, point, gradient)[0]
        return KKT(
            Residuals(stationarity, subgradient, stick.feasibility(gap)[0]),
            Residuals(
                model.geometry.norm(point.x, gradient),
                math.hypot(*map(norm, parts(miss, dual=True))),
                math.hypot(*map(norm, parts(gap))),
            ),
        )

    def yardstick(
        self, point: Point, y: Array, multiplier: Array, pulled: Array, *, measure: bool = True
    ) -> Yardstick:
        """``pulled`` is −A*λ. Unless it may ``measure``, it costs no gradient, and is stricter."""
        scales, units = self.scales, self.scales.units
        length = scales.length(point.x)
        gradient, pulled = units.reduce(point.gradient), units.reduce(pulled)
        force, net = max(norm(gradient), norm(pulled)), norm(gradient + pulled)
        least = max(SLOPE_FLOOR * scales.slope * scales.operator_norm, _TINY)
        cancelled = CANCELLATION * scales.operator_norm * norm(multiplier * units.rows)
        coarse = cancelled * (_COARSE / CANCELLATION)
        whole: Any = max(force, cancelled, least)
        # One large force must not hide the rest, so each coordinate then answers to its own.
        if (natural := _INFLATED * self._natural_force(point, multiplier, net, whole)) < whole:
            summed = scales.jacobian.columns(np.abs(multiplier) ** 2) ** 0.5 * units.columns
            if units.whitening is not None:
                summed = np.full(summed.shape, summed.max())
            own = np.abs(gradient) + np.abs(pulled) + CANCELLATION * summed
            whole = (math.sqrt(own.size) * own).clip(min(max(natural, least), whole), whole)
        images = self._images(point, y, length, float(np.min(whole)))
        alone, common = self._rounding(np.min(whole), point, length, measure)
        whole, stiffened = np.maximum(whole, common), None
        if (by := units.stiffening) is not None:
            # A slack row lends a coordinate no force, so there the unit of f must hold.
            own = np.abs(point.gradient) + scales.jacobian.columns(np.abs(multiplier) ** 2) ** 0.5
            own = np.maximum(math.sqrt(own.size) * own * units.columns, alone)
            stiffened = (by > 0) * units.columns / np.maximum(own, whole / np.maximum(by, 1))
        return Yardstick(scales, np.maximum(whole, alone), coarse, images, stiffened)

    def _natural_force(self, point: Point, multiplier: Array, net: float, force: float) -> float:
        """The change of ∇f over the length of x, which no offset or constraint inflates."""
        geometry, scales = self._model.geometry, self.scales
        if geometry.is_rigid:  # The net force, which the manifold bears, bends the problem too.
            if not geometry.ambient or _INFLATED * net >= force:
                return force
            return net + scales.curvature * scales.length(point.x)
        sizes, root = scales.sizes(point.x) / scales.units.columns, math.sqrt(multiplier.size)
        if not (natural := scales.curvature * norm(tamed(sizes))):
            # Then it is the typical multiplier or the typical price, whichever is less.
            held = typical(multiplier * scales.units.rows) * root * scales.operator_norm
            priced = typical(scales.units.reduce(point.gradient)) * math.sqrt(sizes.size)
            natural = min(held or priced, priced or held)
        if geometry.flat or not scales.lipschitz:
            return natural
        radius = math.sqrt(sizes.size) * sizes[~geometry.linear].min()
        return min(natural or math.inf, scales.lipschitz * radius)

    def _rounding(self, force: float, point: Point, length: float, measure: bool) -> Any:
        """What the rounding of x does to each entry of ∇f, and to them all; 0 if not measured."""
        model, scales = self._model, self.scales
        if model.smooth.is_zero:
            return 0.0, 0.0
        near = self._noise and norm(self._noise[0].x - point.x) <= 0.1 * norm(point.x)
        if measure and not near and force < _NEAR * _GRADIENT_FLOOR * scales.curvature * length:
            step = _GRADIENT_FLOOR * scales.sizes(point.x)
            step = step * signs(model.geometry.tangents, probe_generator())
            noise = np.abs(scales.units.reduce(change(model, point, step, "gradient")))
            common = min(norm(noise), typical(noise) / SLOPE_FLOOR)
            self._noise, near = (point, (math.sqrt(noise.size) * noise, common)), True
        return self._noise[1] if near and self._noise else (0.0, 0.0)

    def _images(self, point: Point, y: Array, length: float, force: float) -> list[Any]:
        model, scales, rows = self._model, self.scales, self.scales.units.rows
        possible, images, floor = scales.operator_norm * length, [], None
        image, slices = point.image / rows, model.nonsmooth.slices
        caps = self._caps(point)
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
            small, large = pair[0] * unit, pair[1] * unit
            if caps is not None:
                small = np.minimum(small, math.sqrt(y[where].size) * caps[where])
            images.append((where, small, large))
        return images

    def _caps(self, point: Point) -> Array | None:
        """What went into each entry of the image, in any units.

        Uneven columns may be due to a nonlinear map that is nearly singular here. Then one
        coordinate can inflate the size of every row.
        """
        model, scales = self._model, self.scales
        if model.A.is_linear or scales.units.steps_as_given:
            return None
        summed = scales.jacobian.rows(self._spans(point) ** 2) ** 0.5
        return np.abs(point.image) + CANCELLATION * summed + _TINY

    def _limits(self, y: Array, sizes: list[float], force: float) -> Iterator[tuple[float, float]]:
        """The most that each term's image may count for, by sizes that no offset changes."""
        model, scales, rows = self._model, self.scales, self.scales.units.rows
        if not model.geometry.has_linear_factor:  # A curved manifold has a size of its own.
            yield from [(math.inf, math.inf)] * len(sizes)
            return
        centre, y = np.broadcast_to(model.h._centre(y) / rows, y.shape), y / rows
        away = np.abs(y - centre)
        away[away <= _PINNED * np.abs(y)] = 0.0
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
                yield SLOPE_FLOOR * scales.operator_norm * scales.length(scales.point.x), limit
            else:
                yield limit, _INFLATED * limit
