"""When and how the finish changes λ and ρ."""

import math
from typing import Any

import numpy as np

from pymanopt_aradmm._finish.stalls import Stalls
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._model.state import Flaw, Objection
from pymanopt_aradmm._newton.lagrangian import Progress, Value
from pymanopt_aradmm._support.arrays import EPSILON, ROUNDING, Array, norm

# A cold run keeps λ = 0 and solves each ρ to this share of the gap, until the gap is _PATH_END.
# Looser solves or early dual steps fix the zeros too soon: on DPCP they end 0.5 to 0.9% higher.
PATH_ACCURACY, _PATH_GROWTH, _PATH_END = 0.003, 4.0, 0.02
# After that ρ grows by _GROWTH unless a dual step has cut the gap to _GOOD_FALL, or a few more
# like it would finish. A nonconvex term finds deeper minima the more slowly ρ grows.
_GROWTH, _NONCONVEX_GROWTH, _GOOD_FALL, _FEW = 5.0, 1.2, 0.25, 3
# Stationarity may lag this far behind the gap while dual steps halve it, but not beyond LOOSEST.
_LAG, LOOSEST = 100.0, 0.03
# Conjugate gradients on a sparse model need most of their iterations for the last digits. So there
# it lags this far until the gap is closed, and is then finished without another dual step.
_ITERATED_LAG = 1000.0
# Without a matrix for H, a constraint's subproblem costs more gradients the larger ρ is. So ρ falls
# once one has cost the first count, grows only after one within the second, and changes gently.
_DEAR, _CHEAP, _GENTLE_GROWTH = 100, 15, 2.0
# No subproblem is solved further than this share of the tolerance.
_ENOUGH = 0.3


class Penalty:
    """The multiplier (None while it is held at 0) and the penalty of the next subproblem.

    Attributes:
        share: Each row's penalty, as a share of ρ.
        is_iterated: Conjugate gradients solve the steps' Gauss-Newton model.
    """

    def __init__(self, model: Model, multiplier: Array | None, rho: float) -> None:
        self._model, self.multiplier, self.rho, self.gamma = model, multiplier, rho, 0.0
        self.share: Any = 1.0
        self._first, self.is_iterated = rho, False
        self._goal = max(model.tolerance, ROUNDING)
        self._spent = self._spent_before = self._saddles = 0
        self._violation: Array | None = None
        self._stalls, self._lag, self._path_end = Stalls(), _LAG, _PATH_END

    def spend(self, gradients: int) -> None:
        """Count the cost of a step; 0 stands for one with a matrix, which minds no stiffness."""
        model = self._model
        counts = gradients and model.h._is_constraint and model.h.convex and not model.is_small
        self._spent = self._spent + gradients if counts and self.multiplier is not None else 0

    @property
    def is_overdue(self) -> bool:
        return self._spent >= _DEAR * self._stalls.stuck

    @property
    def _growth(self) -> float:
        if self._spent:
            return _GENTLE_GROWTH
        return _GROWTH if self._model.h.convex else _NONCONVEX_GROWTH

    def is_due(self, progress: Progress) -> bool:
        """Whether the subproblem is solved well enough; better, while the gap does not move."""
        accuracy, lag = PATH_ACCURACY * progress.gap, 1.0 if self._spent else self._lag
        if self.is_iterated:
            lag = _ITERATED_LAG * (progress.feasibility > self._goal)
        if self.multiplier is not None:
            accuracy = min(lag * progress.gap, LOOSEST)
        if self._stalls.stuck > 1:
            accuracy = min(accuracy, progress.gap / self._stalls.stuck)
        enough = _ENOUGH * min(self._model.tolerance, progress.feasibility)
        return progress.slope <= accuracy or progress.stationarity <= enough

    def answer(self, objection: Objection, here: Value, progress: Progress) -> None:
        """The residuals passed too soon."""
        if objection.flaw is Flaw.SADDLE:
            self.multiplier, self.rho = here.multiplier, max(self.rho, objection.rho)
            if self._model.h.convex:  # ρ may have grown while x stood still, and would now hold it.
                self._model.certificate.follow(objection.lower)
                self._saddles += 1
                soft = self._model.certificate.scales.balanced_penalty * _GROWTH**self._saddles
                self.rho = min(self.rho, soft)
            self._violation, self.share = None, 1.0
            self._stalls.forget_the_residual()
            return
        if objection.flaw is Flaw.GAP:
            self._goal = max(min(self._goal, progress.feasibility / _GROWTH), ROUNDING * EPSILON)
            progress = progress._replace(slope=0.0)  # It is the gap that needs the next round.
        elif objection.lower and self.rho <= self._model.certificate.scales.stiffness:
            gain = here.value - here.lagrangian.at(objection.lower).value
            if gain > ROUNDING * here.magnitude():  # The subproblem is simply not solved yet.
                return
        rho = self.rho
        self.update(here, progress, by_row=False)
        if objection.flaw is Flaw.DECREASE:  # The gap is fine. A softer penalty frees the steps.
            self.rho = max(rho / self._growth, min(rho, self._model.certificate.scales.stiffness))

    def update(self, here: Value, progress: Progress, *, by_row: bool) -> Point:
        """Take the dual step and change the penalties. Returns the point to go on from."""
        rows, last, point = here.lagrangian.units.rows, self._violation, here.point
        before = math.inf if last is None else norm(last / rows)
        fall, self._violation = norm(here.violation / rows) / (before or math.inf), here.violation
        natural = self._model.certificate.scales.penalty
        solved = self._is_solved(progress, fall)
        met = progress.feasibility <= self._goal
        floor = min(self.rho, self._model.certificate.scales.stiffness)
        least = max(floor, min(self.rho, self._first, natural))
        if nearer := self._stalls.review(here, progress, fall, self._growth):
            self.multiplier, self._violation, point = 0 * here.violation, None, nearer
        elif not solved and self._is_on_a_kink(progress, least):
            self.multiplier, self.gamma, self._path_end = None, 0.0, 0.0
        elif self.multiplier is None and progress.gap > self._path_end:
            self.rho *= 1 / _GROWTH if met else _PATH_GROWTH
        else:
            self._take_the_dual_step(here, fall)
            if not solved:  # Both the work and the rounding that hides a way down grow with ρ.
                self.rho = max(self.rho / self._growth, floor if met else least)
            elif self._is_too_soft(progress, fall):
                self.rho *= self._growth
                if by_row and last is not None:
                    self._spare(np.abs(here.violation) <= _GOOD_FALL * np.abs(last), last != 0)
        self._spent, self._spent_before = 0, self._spent
        return point

    def _is_solved(self, progress: Progress, fall: float) -> bool:
        if progress.stationarity <= progress.feasibility and not self.is_overdue:
            return True
        is_rounding = progress.feasibility <= self._goal and fall > 0.5
        return self.is_due(progress) and not is_rounding

    def _is_on_a_kink(self, progress: Progress, least: float) -> bool:
        """λ can put x on a kink of the map, as where eigenvalues meet. With λ = 0, φ is smooth."""
        if self._model.A.is_linear or self.is_overdue or not (self.gamma and self._path_end):
            return False
        return progress.slope > PATH_ACCURACY or self.rho == least

    def _take_the_dual_step(self, here: Value, fall: float) -> None:
        if fall > 0.5 and self.gamma:
            self._lag = max(self._lag / 10, 1.0)
        self.multiplier, self.gamma = here.multiplier, self.rho
        if self._stalls.stuck > _GROWTH**2 and not self._model.h.convex:
            self.multiplier = 2 * self.multiplier  # Only a larger λ/ρ can change the support.

    def _is_too_soft(self, progress: Progress, fall: float) -> bool:
        affordable = max(self._spent, self._spent_before) <= _CHEAP or self._stalls.stuck > 1
        return affordable and fall > _GOOD_FALL and progress.feasibility * fall**_FEW > self._goal

    def _spare(self, closing: Array, binding: Array) -> None:
        """A constraint whose own gap closes fast keeps its penalty while the others' grows."""
        model, spared = self._model, np.zeros(closing.shape)
        for block, rows in zip(model.nonsmooth.blocks, model.nonsmooth.slices, strict=True):
            if block.term._is_constraint and block.term.separable and model.is_real:
                spared[rows] = (closing & binding)[rows]
        if model.h.separable and (spared.any() or np.ndim(self.share)):
            self.share = np.where(
                spared, self.share / self._growth, np.minimum(self.share * self._growth, 1)
            )
