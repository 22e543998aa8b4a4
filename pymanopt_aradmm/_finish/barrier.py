"""The barrier finish: Newton steps on f + h_μ(F), while μ falls and the constraints' weights rise.

It settles all kinks at once, in tens of steps.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Generator

import numpy as np

from pymanopt_aradmm._finish.crossover import Crossover
from pymanopt_aradmm._finish.first_barrier import MARGIN, Start, first_barrier
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._model.state import Flaw, Halt, State
from pymanopt_aradmm._newton.damped import DampedNewton, Step
from pymanopt_aradmm._newton.expansion import Expansion
from pymanopt_aradmm._newton.smoothing import Smoothing
from pymanopt_aradmm._result import Status
from pymanopt_aradmm._support.arrays import BREAKDOWNS, EPSILON, ROUNDING, Array, flatten, norm

# μ falls by this factor at a central point, and by its square after an easy step.
_FALL = 0.2
# An equation's weight falls at most as this power of μ, and stays this multiple of what it bears.
_SOFTENING, _RESERVE = 0.35, 30.0
# The weight of a constraint that a central point still violates grows by this factor.
_RAISE = 10.0
# While weights rise, the duality gap stays at least this share of what the violations cost.
_LEAST_GAP = 0.01
# The constraints cannot be met once their violation costs this many times all else. By Farkas'
# lemma, linear ones then have no solution within as many lengths of x.
_INFEASIBLE = 1e10
# The first guesses were too small once the cost has fallen by this many first duality gaps, and x
# has grown by the second factor. The finish then begins again from there.
_OUTGROWN, _GROWN = 10.0, 3.0
# Below this fraction of the rounding of φ, a lower duality gap no longer helps any residual.
_LOWEST = 1e4
# It gives up after so many steps without a lower μ, and after the second count if the duality gap
# is small enough already.
_PATIENCE, _LAST_PATIENCE = 100, 12


def barrier_finish(model: Model, start: Start) -> Generator[State, None, State | None]:
    """It returns its last state if it can get no further."""
    state = None
    with contextlib.suppress(*BREAKDOWNS):
        rounds, crossover = _Rounds(model, start), Crossover(model)
        while rounds.is_hopeful and (step := rounds.newton.step(before := rounds.here)):
            rounds.follow(step)
            yield (state := crossover.state(rounds.here, before))
            state.expansion = None  # The driver keeps some states, and has no more use for it.
            if objection := state.objection:
                if objection.flaw is Flaw.ABOVE_START:
                    break
                if objection.lower:
                    rounds.here = Expansion(model, rounds.smoothing, objection.lower)
    return state


class _Rounds:
    """The subproblem in hand, and the rules that change it after a step."""

    def __init__(self, model: Model, start: Start) -> None:
        self._model = model
        self._begin(start)

    def _begin(self, start: Start) -> None:
        self.smoothing, point = first_barrier(self._model, start)
        self.newton, self.here = DampedNewton(), Expansion(self._model, self.smoothing, point)
        self._extent, self._first_gap = norm(self.here.sizes), self.smoothing.gap
        self._gained, self._age, self._lowest = 0.0, 0, math.inf

    @property
    def _is_closed(self) -> bool:
        return self.smoothing.gap <= self._model.tolerance * self.here.cost_size / _RAISE

    @property
    def is_hopeful(self) -> bool:
        rounding = max(self.here.noise / _LOWEST, EPSILON**2 * self._first_gap)
        patience = _LAST_PATIENCE if self._is_closed else _PATIENCE
        return self._age <= patience and self.smoothing.gap > rounding

    def follow(self, step: Step) -> None:
        smoothing, point, model = self.smoothing, step.point, self._model
        self._gained += step.gain
        if self._gained > _OUTGROWN * self._first_gap and norm(point.x) > _GROWN * self._extent:
            self._begin(Start(point))
            return
        # The decrement over μ says how far the point is from the central path.
        radius = smoothing.mu * math.sqrt(smoothing.count)
        if self._is_closed:
            radius = min(radius, _RAISE * smoothing.mu + self.here.noise)
        central = step.left < radius
        if central and step.is_damped and step.decrement < smoothing.mu:
            point = self.here.way_down(smoothing.mu) or point
            central = point is step.point
        if not self._raise_the_weights(point, central) and central:
            easy = step.share == 1 and step.decrement < radius
            _lower(smoothing, flatten(point.image), _FALL**2 if easy else _FALL)
        self._age = 0 if smoothing.mu < self._lowest else self._age + 1
        self._lowest = min(self._lowest, smoothing.mu)
        self.here = Expansion(model, smoothing, point)

    def _raise_the_weights(self, point: Point, central: bool) -> bool:
        """Whether any rose.

        On a set with no interior the barrier itself pushes x outside, but at a cost of no more
        than the duality gap. A weight that rose for that would never stop.
        """
        smoothing = self.smoothing
        costs = smoothing.violations(flatten(point.image), ROUNDING * self.here.sums)
        if (violation := sum(map(np.sum, costs))) <= smoothing.gap:
            return False
        if violation > _INFEASIBLE * self.here.pull:
            if central and violation > _INFEASIBLE * smoothing.gap:
                raise Halt(Status.INFEASIBLE)
            return False
        pressed = False
        for piece, cost in zip(smoothing.constraints, costs, strict=True):
            needed = MARGIN * piece.load() * (cost > 2 * smoothing.mu)
            piece.weight = piece.weight * np.where(needed > 1, _RAISE if central else needed, 1.0)
            pressed |= needed.max() > 1
        if pressed:
            smoothing.mu = max(smoothing.mu, _LEAST_GAP * violation / smoothing.count)
        return pressed


def _lower(smoothing: Smoothing, z: Array, fall: float) -> None:
    """Lower μ, and take the dual step of each equation and each envelope."""
    for piece in smoothing.constraints:
        if piece.is_equality:
            piece.weight = piece.weight * np.clip(
                _RESERVE * piece.load().max(), fall**_SOFTENING, 1
            )
            piece.anchor, piece.multiplier = piece.anchor + piece.multiplier, 0 * piece.multiplier
    for envelope in smoothing.envelopes:
        slope = envelope.slope(smoothing.argument(envelope, z))
        if norm(slope - envelope.shift) * norm(slope) > envelope.weight * smoothing.gap:
            envelope.weight /= _FALL
        envelope.shift = slope
    smoothing.mu *= fall
