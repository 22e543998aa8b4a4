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
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._newton.parts import CostHessian, MapDerivatives
from pymanopt_aradmm._newton.stencils import Stencils
from pymanopt_aradmm._support.arrays import Array, filled, flatten

# Finding a pattern is charged as so many Jacobians, since it is wasted if the barrier then loses.
_PROBING = 8
# The magnitudes of a Hessian's entries overstate its work, so they count by this share.
_CURVED = 0.1


class Derivatives:
    """The parts are f and each term's map. ``sizes`` gives those of a point's coordinates."""

    def __init__(self, model: Model, chart: Chart) -> None:
        stencils = Stencils(model, chart)
        self.sizes = stencils.sizes
        pairs = zip(model.nonsmooth.placed, model.nonsmooth.matrices(), strict=True)
        self._maps = [MapDerivatives(model, stencils, *place, given) for place, given in pairs]
        self._cost: list[Any] = [] if model.smooth.is_zero else [CostHessian(model, stencils)]
        self.is_given = all(part.is_given for part in self._maps)
        self.jacobian = functools.lru_cache(1)(self._jacobian)

    def evaluations(self, point: Point, most: float, steps: int) -> float:
        """What J and H cost in each of so many steps; infinite if a part is seen to need ``most``.

        A part that is the same everywhere is formed once, so the steps share its cost. They also
        share that of probing.
        """
        total = 0.0
        for part in (*self._maps, *self._cost):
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
        parts = [part.hessian(point, u, accuracy) for part in (*self._maps, *self._cost)]
        parts = [part for part in parts if part is not None]
        return sum(parts[1:], parts[0]) if parts else None

    def rows(self, point: Point, sizes: Array) -> Array:
        """The norm of each row of J, with its columns multiplied by these sizes."""
        return np.sqrt(squares_times(self.jacobian(point), flatten(sizes) ** 2).ravel())

    def work(self, point: Point, sizes: Array) -> float:
        """About what f changes by under a move of these sizes. Its latest Hessian serves."""
        hessians = (part.kept.matrix for part in self._cost)
        curved = sum(sizes @ (abs(each) @ sizes) for each in hessians if each is not None)
        return np.abs(point.euclidean_gradient) @ sizes + _CURVED * curved

    def reach(self, point: Point) -> Array:
        """How far each row moves when x moves by its own size."""
        return filled(self.rows(point, self.sizes(point)))
