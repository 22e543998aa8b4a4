"""When and how the augmented Lagrangian rivals change λ and ρ, and when they give up.

It is the rule of the ALMSSN authors' sparse PCA code, whose thresholds are absolute. Here they
apply to relative residuals, so that the units of a problem do not matter.
"""

import math
from typing import NamedTuple

from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.residuals import Progress
from pymanopt_aradmm._model.state import Halt
from pymanopt_aradmm._newton.lagrangian import Value
from pymanopt_aradmm._result import Status
from pymanopt_aradmm._support.arrays import norm

# The authors' first ρ is 3‖B‖² for f = −‖Bx‖², which is this multiple of L.
_FIRST_PENALTY = 1.5
# Subproblem k is solved to their 0.95^k, in this unit, or to the last gap if that is less.
_FIRST_ACCURACY, _TIGHTENING = 0.01, 0.95
# No subproblem is solved further than this share of the tolerance, which would certify no more.
_ENOUGH = 0.3
# As theirs, ρ grows if the gap is over this multiple of stationarity, or falls slowly and is over
# the next. Below that the subproblem is what lags, and a larger ρ would make it harder.
_GAP_LEADS, _GAP_MATTERS = 2.5, 0.04
# A run gives up once this many rounds, in which ρ can grow by nine decades, have not cut the best
# residual to this share.
_IDLE_ROUNDS, _BETTER = 100, 0.99
# A constraint that a run gives up on is missed if the gap is more than rounding can explain.
_MISSED = 1e-6


class Pace(NamedTuple):
    """The factor by which ρ grows, and the share of the last gap above which a fall is slow."""

    growth: float
    slow_fall: float


class OuterRule:
    """The multiplier and the penalty of the next subproblem. The penalty never falls."""

    def __init__(self, model: Model, rho: float | None, pace: Pace) -> None:
        self._model, self._pace, self.multiplier = model, pace, model.starting_multiplier()
        self.rho = rho or _FIRST_PENALTY * model.raw_scales.balanced_penalty
        self.progress = Progress(*[math.inf] * 4)
        self._accuracy, self._gap, self._best = _FIRST_ACCURACY, math.inf, math.inf
        self._idle_rounds = 0

    def begin(self, here: Value) -> None:
        """Review the first point of a subproblem."""
        self._yardstick = here.yardstick()
        self.review(here)

    def review(self, here: Value) -> None:
        self.progress = self._yardstick.progress(here.point, here.gradient, here.gap)

    def is_due(self) -> bool:
        """Whether the subproblem is solved well enough at the point last reviewed."""
        accuracy = min(self._accuracy, self._gap)
        return self.progress.stationarity <= max(accuracy, _ENOUGH * self._model.tolerance)

    def update(self, here: Value) -> None:
        self._give_up_if_idle(here)
        scales, progress = self._model.raw_scales, self.progress
        slow = progress.gap >= self._pace.slow_fall * self._gap
        lead = _GAP_MATTERS if slow else _GAP_LEADS
        if progress.feasibility > lead * progress.stationarity:
            floor = norm(here.multiplier) / (scales.operator_norm * scales.length(here.point.x))
            self.rho = max(self._pace.growth * self.rho, floor)
        self.multiplier, self._gap = here.multiplier, progress.gap
        self._accuracy *= _TIGHTENING

    def _give_up_if_idle(self, here: Value) -> None:
        self._idle_rounds += 1
        if self.progress.residual < _BETTER * self._best:
            self._best, self._idle_rounds = self.progress.residual, 0
        if self._idle_rounds >= _IDLE_ROUNDS:
            missed = self.progress.gap > _MISSED and not self._model.h._allows(here.point.image)
            raise Halt(Status.INFEASIBLE if missed else Status.STALLED)
