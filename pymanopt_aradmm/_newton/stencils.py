"""Where a run may take differences: how far each coordinate moves, and inside which bounds."""

from __future__ import annotations

from typing import Any

import numpy as np

from pymanopt_aradmm._geometry.charts import Chart
from pymanopt_aradmm._maps.differences import Stencil
from pymanopt_aradmm._model.bounds import confined
from pymanopt_aradmm._model.jacobian import PROBE_STEP
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._support.arrays import Array, flatten, probe_generator, typical

# Patterns are probed with steps of this share of x, from a point one such step away. There no
# derivative vanishes by chance.
_WIDE_STEP = 1e-3


class Stencils:
    def __init__(self, model: Model, chart: Chart) -> None:
        self._model, self._chart = model, chart
        self._latest: tuple[Point | None, Any] = (None, None)

    def sizes(self, point: Point) -> Array:
        """How far each coordinate may be expected to move."""
        if point is not self._latest[0]:
            self._latest = point, self._sizes(point)
        return self._latest[1]

    def _sizes(self, point: Point) -> Array:
        """Equilibration can make a linear coordinate small, but not larger than its like."""
        model, own = self._model, self._chart.sizes(flatten(point.x))
        if model.geometry.tangents != model.geometry.space or model.geometry.space.is_complex:
            return own
        spans, least = model.spans(point.x).ravel(), model.certificate.scales.sizes(0 * point.x)
        most = np.maximum(own, typical(least)) if point.x.any() else typical(spans)
        return np.where(model.geometry.linear, np.minimum(spans, most), own)

    def at(self, point: Point, *, wide: bool = False) -> Stencil:
        """A ``wide`` one is for patterns."""
        share = _WIDE_STEP if wide else PROBE_STEP
        model, shaped = self._model, self._model.geometry.space.unflatten
        steps = share * self.sizes(point)

        def confine(x: Array) -> Array:
            model.check_budgets()
            return flatten(confined(model.bounds, shaped(x)))

        # Within a simplex or a ball, no coordinate can move alone unless all have some room.
        coupled = [bound for bound in model.bounds if not bound.term.separable]
        base = flatten(confined(coupled, point.x, min(share / _WIDE_STEP, 1.0)))
        if apart := [bound for bound in model.bounds if bound.term.separable]:
            ahead, behind = (
                flatten(confined(apart, shaped(base + 2 * s))) - base for s in (steps, -steps)
            )
            steps = np.where(ahead >= -behind / 2, ahead, behind) / 2
        if wide:
            base = confine(base + steps * probe_generator().uniform(0.5, 1, len(base)))
        return Stencil(base, steps, confine)
