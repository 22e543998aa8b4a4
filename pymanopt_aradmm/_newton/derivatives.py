"""J and the Hessian of f + ⟨u, F⟩ as matrices, in the flattened coordinates of a point.

They only shape the steps. The gradient always comes from the user's own functions.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse

from pymanopt_aradmm._composite.nonsmooth import stacked
from pymanopt_aradmm._geometry.charts import Chart
from pymanopt_aradmm._model.jacobian import squares_times
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._newton.parts import CostHessian, MapDerivatives
from pymanopt_aradmm._newton.stencils import Stencils
from pymanopt_aradmm._support.arrays import Array, flatten, typical

# Finding a pattern costs about as much as so many Jacobians.
_PROBING = 4
# The magnitudes of a Hessian's entries overstate its work, so they count by this share.
_CURVED = 0.1


class Derivatives:
    """The parts are f and each term's map. ``sizes`` gives those of a point's coordinates."""

    def __init__(self, model: Model, chart: Chart) -> None:
        stencils = Stencils(model, chart)
        self.sizes = stencils.sizes
        nonsmooth = model.nonsmooth
        matrices = [nonsmooth.blocks[0].map.matrix()]  # It may stay dense if it is the whole of J.
        if len(nonsmooth.blocks) > 1 or not _is_real_array(model, matrices[0]):
            matrices = nonsmooth.matrices()
        each = zip(nonsmooth.blocks, nonsmooth.slices, nonsmooth.units, matrices, strict=True)
        self._maps = [MapDerivatives(model, stencils, *parts) for parts in each]
        self._cost = None if model.smooth.is_zero else CostHessian(model, stencils)
        self._squares: Any = None
        self._latest: Point | None = None
        self._stacked: tuple[list[Any], Any] = ([], None)
        self.is_given = all(part.is_given for part in self._maps)

    def evaluations(self, point: Point, most: float, steps: int) -> float:
        """What J and H cost in each of so many steps; infinite if a part is seen to need ``most``.

        A part that is the same everywhere is formed once, so the steps share its cost. They also
        share that of probing.
        """
        total = 0.0
        for part in filter(None, [*self._maps, self._cost]):
            sharing = steps if steps > 1 and part.is_constant else 1
            limit = most * min(sharing, steps / _PROBING)
            total += part.evaluations(point, limit) / sharing if total < math.inf else 0.0
        return total

    @property
    def entries(self) -> int:
        """Of the sparse Jacobians found so far. Each is a lower bound on its map's own work."""
        return sum(part.entries for part in self._maps)

    def jacobian(self, point: Point) -> Any:
        """It is the same object for as long as it has the same entries."""
        if point is self._latest:
            return self._stacked[1]
        self._latest = point
        parts = [part.jacobian(point) for part in self._maps]
        before = self._stacked[0]
        if not before or any(new is not old for new, old in zip(parts, before, strict=True)):
            self._stacked, self._squares = (parts, stacked(parts)), None
        return self._stacked[1]

    def hessian(self, point: Point, u: Array, accuracy: float) -> Any:
        """None if it is zero. A part is kept if each row of a product holds to ``accuracy``."""
        parts = [part.hessian(point, u[part.rows], accuracy) for part in self._maps]
        parts += [self._cost and self._cost.hessian(point, accuracy)]
        parts = [part for part in parts if part is not None]
        return sum(parts[1:], parts[0]) if parts else None

    def reach(self, point: Point) -> Array:
        """How far each row moves when x moves by its own size."""
        reach = np.sqrt(self._squares_times(point, self.sizes(point) ** 2))
        return reach if reach.all() else np.where(reach > 0, reach, typical(reach) or 1.0)

    def sums(self, point: Point) -> Array:
        """About what each row adds up."""
        x = flatten(point.x)
        return np.sqrt(self._squares_times(point, x * x)) + np.abs(flatten(point.image))

    def _squares_times(self, point: Point, v: Array) -> Array:
        jacobian = self.jacobian(point)
        if not scipy.sparse.issparse(jacobian):
            return squares_times(jacobian, v).ravel()
        if self._squares is None:
            parts = jacobian.data**2, jacobian.indices, jacobian.indptr
            self._squares = scipy.sparse.csr_array(parts, jacobian.shape)
        return self._squares @ v

    def work(self, point: Point) -> float:
        """About what f changes by under such a move."""
        sizes, hessian = self.sizes(point), self._cost.hessian(point, 1.0) if self._cost else None
        curved = 0.0 if hessian is None else _CURVED * sizes @ (abs(hessian) @ sizes)
        return np.abs(point.euclidean_gradient) @ sizes + curved


def _is_real_array(model: Model, matrix: Any) -> bool:
    is_complex = model.geometry.space.is_complex or model.A.codomain.is_complex
    return (
        isinstance(matrix, np.ndarray)
        and model.nonsmooth.blocks[0].factor is None
        and not is_complex
    )
