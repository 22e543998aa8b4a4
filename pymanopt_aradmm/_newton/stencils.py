"""Where a run may take differences: how far each coordinate moves, and inside which bounds."""

from __future__ import annotations

from typing import Any

import numpy as np

from pymanopt_aradmm._geometry.charts import Chart
from pymanopt_aradmm._maps.differences import Stencil
from pymanopt_aradmm._model.jacobian import WIDE_STEP
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._support.arrays import Array, flatten, probe_generator


class Stencils:
    def __init__(self, model: Model, chart: Chart) -> None:
        self._model, self._chart = model, chart
        geometry = model.geometry
        # The scales know the sizes of real linear coordinates better than the chart does.
        is_real = geometry.tangents == geometry.space and not geometry.space.is_complex
        self._linear: Any = is_real and geometry.linear

    def sizes(self, point: Point) -> Array:
        """Of the flattened coordinates."""
        own = self._chart.sizes(flatten(point.x))
        known = self._model.scales.sizes(point.x).ravel() if np.any(self._linear) else own
        return np.where(self._linear, known, own)

    def at(self, point: Point, share: float) -> Stencil:
        """Its steps are this share of x. A wide one is for patterns, and starts a step away."""
        base, steps = flatten(point.x), share * self.sizes(point)
        if bounds := self._model.bounds:
            # Within a simplex or a ball, no coordinate can move alone unless all have some room.
            if bounds.coupled.any():
                base = bounds.confined(base, bounds.coupled * share / WIDE_STEP)
            ahead, behind = (bounds.confined(base + 2 * s) - base for s in (steps, -steps))
            apart = bounds.places[bounds.coupled == 0]
            steps[apart] = np.where(ahead >= -behind / 2, ahead, behind)[apart] / 2
        if share >= WIDE_STEP:
            base = self._confine(base + steps * probe_generator().uniform(0.5, 1, len(base)))
        return Stencil(base, steps, self._confine)

    def _confine(self, x: Array) -> Array:
        self._model.check_budgets()
        return self._model.confined(x)
