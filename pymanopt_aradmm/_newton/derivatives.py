"""J and the Hessian of f + ⟨u, F⟩ as matrices, in the flattened coordinates of a point.

They only shape the steps. The gradient always comes from the user's own functions.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from pymanopt_aradmm._composite.nonsmooth import stacked
from pymanopt_aradmm._geometry.charts import Chart
from pymanopt_aradmm._linalg.systems import squares_times
from pymanopt_aradmm._model.gauge import Gauge
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._newton.parts import CostHessian, MapDerivatives
from pymanopt_aradmm._newton.stencils import Stencils
from pymanopt_aradmm._support.arrays import Array, flatten

# Finding a pattern is charged as so many Jacobians, since it is wasted if the barrier then loses.
_PROBING = 8
# The magnitudes of a Hessian's entries overstate the energy of f, so they count by this share.
_CURVED = 0.1


class Derivatives:
    """The parts are f and each term's map."""

    def __init__(self, model: Model, chart: Chart) -> None:
        self._stencils = Stencils(model, chart)
        pairs = zip(model.nonsmooth.placed, model.nonsmooth.matrices(), strict=True)
        self._maps = [
            MapDerivatives(model, self._stencils, *place, given) for place, given in pairs
        ]
        self._cost = None if model.smooth.is_zero else CostHessian(model, self._stencils)
        self._parts: list[Any] = [part for part in (*self._maps, self._cost) if part]
        self.is_given = all(part.is_given for part in self._maps)
        self.jacobian = functools.lru_cache(1)(self._jacobian)

    def evaluations(self, point: Point, most: float, steps: int) -> float:
        """What J and H cost in each of so many steps; infinite if a part is seen to need ``most``.

        A part that is the same everywhere is formed once, so the steps share its cost. They also
        share that of probing.
        """
        total = 0.0
        for part in self._parts:
            sharing = steps if steps > 1 and part.is_constant else 1
            total += part.evaluations(point, most * min(sharing, steps / _PROBING)) / sharing
            if total == math.inf:
                break
        return total

    @property
    def entries(self) -> int:
        """Of the sparse Jacobians found so far. Each is a lower bound on its map's own work."""
        return sum(part.entries for part in self._maps)

    def _jacobian(self, point: Point) -> Any:
        return stacked([part.jacobian(point) for part in self._maps])

    def hessian(self, point: Point, u: Array, accuracy: float) -> Any:
        """None if it is zero. A part is kept if each row of a product holds to ``accuracy``."""
        parts = [part.hessian(point, u, accuracy) for part in self._parts]
        parts = [part for part in parts if part is not None]
        return sum(parts[1:], parts[0]) if parts else None

    def gauge(self, point: Point) -> Gauge:
        """From J at the point, and the Hessian of f that was formed last."""
        x, sizes = flatten(point.x), self._stencils.sizes(point)
        hessian = self._cost.kept.matrix if self._cost else None
        return Gauge(
            point.euclidean_gradient,
            flatten(point.image),
            own=np.abs(x),
            sizes=sizes,
            rows=lambda sizes: np.sqrt(squares_times(self.jacobian(point), sizes**2).ravel()),
            curved=0.0 if hessian is None else _CURVED * sizes @ (abs(hessian) @ sizes),
        )
