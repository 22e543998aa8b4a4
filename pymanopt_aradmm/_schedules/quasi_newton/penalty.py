"""When and how the quasi-Newton finish changes λ and ρ, and when it gives up."""

import math

from pymanopt_aradmm._result import Status
from pymanopt_aradmm._run.model import Model
from pymanopt_aradmm._run.state import Halt
from pymanopt_aradmm._schedules.quasi_newton.lagrangian import Progress, Value
from pymanopt_aradmm._support.arrays import Array

# A cold run keeps λ = 0 and solves each ρ accurately, until feasibility reaches _PATH_END. Early
# dual steps would fix the zero pattern too soon: on DPCP they end 0.5 to 0.9% higher.
_PATH_ACCURACY, _PATH_GROWTH, _PATH_END = 0.003, 4.0, 0.003
# After that ρ grows by _GROWTH unless a dual step has cut feasibility to _GOOD_FALL.
_GROWTH, _GOOD_FALL = 5.0, 0.25
# No subproblem is solved further than this share of the tolerance.
_ENOUGH = 0.3
# Relative to the ρ that matches the curvature of f and h: from where the penalty dominates, and
# from where λ̄ = λ − ρ(Ax − y) is mostly rounding.
_DOMINANT, _LARGEST = 1e3, 1e10
# A residual has not moved if it keeps this share of its size.
_UNMOVED = 0.9
# Rounds without movement before a constraint counts as missed, and before any run gives up.
_ROUNDS_IF_INFEASIBLE, _ROUNDS_IF_STALLED = 6, 25


class Penalty:
    """The multiplier (None while it is held at 0) and the penalty of the next subproblem."""

    def __init__(self, model: Model, multiplier: Array | None, rho: float) -> None:
        self._model, self.multiplier, self.rho, self.gamma = model, multiplier, rho, 0.0
        self._natural = model.scales.balanced_penalty
        self._gap = self._best = math.inf
        self._idle_rounds = self._infeasible_rounds = 0

    def is_due(self, progress: Progress) -> bool:
        """Whether the subproblem is solved well enough."""
        accuracy = _PATH_ACCURACY if self.multiplier is None else 1.0
        enough = _ENOUGH * min(self._model.tolerance, progress.gap)
        return progress.stationarity <= max(accuracy * progress.gap, enough)

    def update(self, here: Value) -> None:
        progress = here.progress()
        solved = self.is_due(progress) or progress.stationarity <= progress.gap
        self._give_up_if_hopeless(here, progress, solved)
        if self.multiplier is None and progress.gap > _PATH_END:
            self.rho *= _PATH_GROWTH
        else:
            self.multiplier, self.gamma = here.multiplier(), self.rho
            if solved and progress.gap > _GOOD_FALL * self._gap:
                self.rho *= _GROWTH
        self.rho = min(self.rho, _LARGEST * self._natural)
        self._gap = progress.gap

    def _give_up_if_hopeless(self, here: Value, progress: Progress, solved: bool) -> None:
        residual = max(progress.stationarity, progress.gap)
        dominant = self.rho > _DOMINANT * self._natural
        if residual < _UNMOVED * self._best:
            self._best, self._idle_rounds = residual, 0
        elif dominant or not solved:
            self._idle_rounds += 1
        missed = (
            dominant
            and progress.gap > max(progress.stationarity, _UNMOVED * self._gap)
            and not self._model.h._allows(here.point.image)
        )
        self._infeasible_rounds = self._infeasible_rounds + 1 if missed else 0
        if self._infeasible_rounds >= _ROUNDS_IF_INFEASIBLE:
            raise Halt(Status.INFEASIBLE)
        if self._idle_rounds >= _ROUNDS_IF_STALLED:
            raise Halt(Status.STALLED)
