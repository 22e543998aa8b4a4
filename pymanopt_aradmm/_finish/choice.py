"""The one choice between first-order steps and the barrier, by predicted work.

First-order steps are cheap, but nothing bounds their number. So they go first, and the barrier
takes over once those still to come are expected to cost more than its steps would.
"""

from __future__ import annotations

import contextlib
import math

from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._model.state import Objection, State
from pymanopt_aradmm._newton.matrix import matrix_of
from pymanopt_aradmm._support.arrays import BREAKDOWNS, ratio

# The barrier takes about so many steps, and the envelope finish at least the second count.
_NEWTON_STEPS, _FIRST_ORDER_STEPS = 30, 800
# A run that would otherwise fail may spend this multiple of its work so far on the barrier.
_LAST_TRY = 10
# The barrier is priced again once the work has reached its last price, or grown by this factor.
_AGAIN = 1.4
# However slow it is, a run is expected to go on for at most this multiple of its length so far.
_LONGEST = 4.0


class Choice:
    """It is told of each first-order step, and prices the barrier as the expected work grows.

    Attributes:
        ahead: The envelope finish is next, and has all its steps still to take.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self.ahead = False
        self._has_won = False
        # The expected first-order work at which the barrier is priced next.
        self._due = 0.0
        # Under a maximum the barrier may crawl along a concave valley, so no stall hastens it.
        self._longest = _LONGEST if model.A.is_linear or model.h.separable else 1.0
        # The least residual after each step so far. Those of a run's earlier pieces count too.
        self._lowest = [1.0] * (1 + model.bookmark.visits // 2)

    def after_step(self, state: State, objection: Objection | None) -> bool:
        """Whether first-order steps should now give way."""
        self._lowest.append(max(min(self._lowest[-1], state.estimate), self._model.tolerance))
        if objection and objection.by_factor:
            self._has_won = matrix_of(self._model).has_barriers
        return self.favours_the_barrier(state.point)

    def favours_the_barrier(self, point: Point) -> bool:
        share = self._share_left()
        steps = max(share * len(self._lowest), _FIRST_ORDER_STEPS if self.ahead else 0)
        if self._has_won or steps < _FIRST_ORDER_STEPS / 2:
            return self._has_won
        work = matrix_of(self._model).work(steps) + share * matrix_of(self._model).spent
        if work > self._due:
            price = self._price(point, work)
            self._has_won = price <= work
            self._due = min(price, _AGAIN * work)
        return self._has_won

    def _share_left(self) -> float:
        """Per step so far, if the residual goes on falling as it did in the second half of them."""
        now, halfway = self._lowest[-1], self._lowest[len(self._lowest) // 2]
        share = ratio(math.log(now / self._model.tolerance), 2 * math.log(halfway / now))
        return min(max(share, 0.5), self._longest)

    def can_afford(self, point: Point) -> bool:
        """Whether the barrier is favoured, or worth a last try once first-order steps stall."""
        work = matrix_of(self._model).work(_LAST_TRY * max(len(self._lowest), _FIRST_ORDER_STEPS))
        return self._has_won or self._price(point, work) <= work

    def _price(self, point: Point, most: float) -> float:
        """Of the whole barrier finish. Above ``most`` it is only a lower bound."""
        with contextlib.suppress(*BREAKDOWNS):
            if (matrix := matrix_of(self._model)).has_barriers:
                return _NEWTON_STEPS * matrix.cost(point, most / _NEWTON_STEPS, _NEWTON_STEPS)
        return math.inf
