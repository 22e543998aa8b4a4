"""The one choice between first-order steps and the barrier, by predicted work.

First-order steps are cheap, but nothing bounds their number. So they go first, and the barrier
takes over once they have cost about as much as its steps would.
"""

from __future__ import annotations

import contextlib
import math

from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._model.state import Objection
from pymanopt_aradmm._newton.matrix import matrix_of
from pymanopt_aradmm._support.arrays import BREAKDOWNS

# The barrier takes about so many steps, and the envelope finish at least the second count.
_NEWTON_STEPS, _FIRST_ORDER_STEPS = 25, 500
# A run that would otherwise fail may spend this multiple of its work so far on the barrier.
_LAST_TRY = 10
# The barrier is priced again whenever the work has grown by this factor.
_AGAIN = 1.4


class Choice:
    """It is asked after each first-order step, and prices the barrier as the work grows.

    ``_asked`` is the work at the last pricing, and infinite once the barrier has won.
    """

    def __init__(self, model: Model) -> None:
        self._model, self._visits = model, model.visits
        self._steps, self._asked = model.bookmark.visits / 2, 0.0

    def favours_the_barrier(self, point: Point, objection: Objection | None, ahead: bool) -> bool:
        """``ahead`` also counts the steps that the envelope finish is sure to take."""
        model = self._model
        if objection and objection.by_factor and matrix_of(model).has_barriers:
            self._asked = math.inf
        self._steps += max((model.visits - self._visits) / 2, 1)
        # A run that has been long so far is expected to go on for twice as long.
        steps = max(2 * self._steps, _FIRST_ORDER_STEPS * ahead)
        work = matrix_of(model).work(steps) if steps >= _FIRST_ORDER_STEPS / 2 else 0.0
        if work > _AGAIN * self._asked:
            self._asked = math.inf if self._is_within(point, work) else work
        self._visits = model.visits
        return self._asked == math.inf

    def can_afford(self, point: Point) -> bool:
        """Whether the barrier is favoured, or worth a last try once first-order steps stall."""
        work = matrix_of(self._model).work(_LAST_TRY * max(self._steps, _FIRST_ORDER_STEPS))
        return self._asked == math.inf or self._is_within(point, work)

    def _is_within(self, point: Point, most: float) -> bool:
        """Whether the whole barrier finish costs no more."""
        matrix, each = matrix_of(self._model), most / _NEWTON_STEPS
        with contextlib.suppress(*BREAKDOWNS):
            return matrix.has_barriers and matrix.cost(point, each, _NEWTON_STEPS) <= each
        return False
