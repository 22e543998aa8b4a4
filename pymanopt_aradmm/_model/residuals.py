"""How far a state is from the first-order (KKT) conditions.

Each residual is a norm in the equilibrated units, over a size that the problem itself gives. They
steer the methods and must pass first, but those sizes are estimates. The verdict has the last word.
"""

import math
from typing import NamedTuple

import numpy as np

from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._model.state import State
from pymanopt_aradmm._result import KKT, Residuals
from pymanopt_aradmm._support.arrays import ROUNDING, Array, norm, ratio, scaled

# No force counts as less than what this relative change of x does to ∇f. With the default
# tolerance that asks for 13 digits, near the most that rounding leaves.
_GRADIENT_FLOOR = 1e-7
# A*λ can cancel to nothing while λ does not, and so can Ax while x does not. This share of what
# went into them still counts.
_CANCELLATION = 1e-4
# A method steers by this share instead, which tells it sooner that it is getting there.
_COARSE = 0.1


class Progress(NamedTuple):
    """Two of the relative residuals, and their coarse forms, by which a method steers.

    A coarse form has ``_COARSE`` in place of ``_CANCELLATION`` in its denominator.
    """

    stationarity: float
    feasibility: float
    coarse_stationarity: float
    coarse_feasibility: float

    @property
    def residual(self) -> float:
        return max(self.stationarity, self.feasibility)


class Yardstick:
    """The residuals' denominators near one iterate. ``pulled`` is −A*λ.

    Attributes:
        force: That of stationarity, max(‖∇f‖, ‖A*λ‖) unless both vanish.
    """

    def __init__(self, model: Model, point: Point, multiplier: Array, pulled: Array) -> None:
        scales = model.scales
        self._model, self._scales = model, scales
        length = scales.length(point.x)
        self._pull = scales.operator_norm * norm(scaled(multiplier, scales.rows))
        # Where λ vanishes the slope of h stands in, or the first ∇f if that is less: a weight
        # that f could never pay says nothing of its size.
        first = norm(scaled(model.start.gradient, scales.columns))
        steepest = min(scales.slope * scales.operator_norm, first or math.inf)
        # With no cost and no penalty the objective has no unit, so 1 serves.
        curvature = scales.curvature if scales.curvature or first or steepest else 1.0
        self.force = max(
            norm(scaled(point.gradient, scales.columns)),
            norm(scaled(pulled, scales.columns)),
            _CANCELLATION * max(self._pull, steepest),
            _GRADIENT_FLOOR * curvature * length,
            ROUNDING * first,
        )
        if model.plain:  # Its tolerance is absolute, as Pymanopt's is.
            self.force = 1.0
        # What no move of x could have put into the image is an offset.
        possible = scales.operator_norm * length
        images = np.minimum(self._by_term(point.image), 2 * possible)
        # For each term, the denominators of the residual and of its coarse form.
        self._sizes = [np.maximum(images, s * possible).tolist() for s in (_CANCELLATION, _COARSE)]

    def progress(self, point: Point, gradient: Array, gap: Array) -> Progress:
        """For a Riemannian gradient of the Lagrangian, and a gap Ax − y."""
        size = self._model.geometry.norm(point.x, scaled(gradient, self._scales.columns))
        gaps = self._by_term(gap)
        fine, coarse = (max(map(ratio, gaps, sizes)) for sizes in self._sizes)
        slope = ratio(size, max(self.force, _COARSE * self._pull))
        return Progress(ratio(size, self.force), fine, slope, min(coarse, 1.0))

    def _by_term(self, z: Array) -> list[float]:
        """Each term's norm stands alone, so that a large one hides no other."""
        z = scaled(z, 1 / self._scales.rows)
        return [norm(z[where]) for where in self._model.nonsmooth.slices]


def residuals(model: Model, state: State) -> KKT:
    """From the state's arrays alone. Only its claim that ``slope`` lies in ∂h(y) is trusted."""
    point, multiplier = state.point, state.multiplier
    pulled = -point.pullback(multiplier)
    gradient = model.descent(point, pulled)
    gap = point.image - state.y
    yardstick = Yardstick(model, point, multiplier, pulled)
    miss, subgradient = 0 * gap, 0.0
    if state.witness is not None:
        miss = model.h._miss(state.y, -multiplier, state.witness)
        least = _CANCELLATION * yardstick.force / model.scales.operator_norm
        misses, sizes = miss * model.scales.rows, multiplier * model.scales.rows
        slices = model.nonsmooth.slices
        subgradient = max(ratio(norm(misses[s]), max(norm(sizes[s]), least)) for s in slices)
    progress = yardstick.progress(point, gradient, gap)
    return KKT(
        Residuals(progress.stationarity, subgradient, progress.feasibility),
        Residuals(
            model.geometry.norm(point.x, gradient),
            math.hypot(*map(norm, model.nonsmooth.parts(miss, dual=True))),
            math.hypot(*map(norm, model.nonsmooth.parts(gap))),
        ),
    )


def relative_gap(model: Model, point: Point, gap: Array) -> float:
    """A cheap lower bound on the relative feasibility residual, given Ax − y."""
    scales = model.scales
    return norm(scaled(gap, 1 / scales.rows)) / (2 * scales.operator_norm * scales.length(point.x))


def relative_force(model: Model, point: Point, size: float, multiplier: Array) -> float:
    """Likewise for stationarity, given its norm and λ."""
    return ratio(size, Yardstick(model, point, multiplier, point.pullback(multiplier)).force)
