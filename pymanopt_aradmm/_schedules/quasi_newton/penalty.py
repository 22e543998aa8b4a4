"""When and how the finish changes λ and ρ, and when it gives up."""

import contextlib
import math
from typing import Any

import numpy as np

from pymanopt_aradmm._result import Status
from pymanopt_aradmm._run.dense_hessian import hessian_at
from pymanopt_aradmm._run.hessian import MOST_PRODUCTS
from pymanopt_aradmm._run.lagrangian import Lagrangian, Progress, Value
from pymanopt_aradmm._run.model import Model
from pymanopt_aradmm._run.point import Point
from pymanopt_aradmm._run.state import Flaw, Halt, Objection
from pymanopt_aradmm._run.verdict import way_down
from pymanopt_aradmm._support.arrays import BREAKDOWNS, EPSILON, ROUNDING, Array, norm

# A cold run keeps λ = 0 and solves each ρ to this share of the gap, until the gap is _PATH_END.
# Looser solves or early dual steps fix the zeros too soon: on DPCP they end 0.5 to 0.9% higher.
PATH_ACCURACY, _PATH_GROWTH, _PATH_END = 0.003, 4.0, 0.02
# A direct model minds no stiffness, so its path goes on to this multiple of ρ₀. After an earlier
# dual step, φ falls as parts of a graph turn away from λ, and x drifts.
_LONG_PATH = 1e6
# After that ρ grows by _GROWTH unless a dual step has cut the gap to _GOOD_FALL, or a few more
# like it would finish. A nonconvex term finds deeper minima the more slowly ρ grows.
_GROWTH, _NONCONVEX_GROWTH, _GOOD_FALL, _FEW = 5.0, 1.2, 0.25, 3
# Stationarity may lag this far behind the gap while dual steps halve it, but not beyond _LOOSEST.
_LAG, _LOOSEST = 100.0, 0.03
# Without a matrix for H, a constraint's subproblem costs more gradients the larger ρ is. So ρ falls
# once one has cost the first count, grows only after one within the second, and changes gently.
_DEAR, _CHEAP, _GENTLE_GROWTH = 100, 15, 2.0
# No subproblem is solved further than this share of the tolerance.
_ENOUGH = 0.3
# A gap has not moved if it keeps this share of its size.
_UNMOVED = 0.9
# A constraint is missed if the gap has not moved while ρ grew this much, and A*λ is at most this
# share of ‖A‖ ‖λ‖, which by Farkas' lemma leaves no feasible point within 1/share gaps of x. On a
# curved manifold or map, where the verdict is local anyway, the second share serves.
_STUCK, _FARKAS, _LOCAL_FARKAS = 500.0, 1e-10, 1e-5
# Any run gives up after enough rounds without progress for ρ to grow this much.
_HOPELESS = 1e20
_TRAPPED = (
    "The constraints cannot be met on the support that the nonconvex term has chosen, though they "
    "may be on another. Try another initial_point, or multistart."
)
_LOST = (
    "The constraints cannot be met near this point, but they are nearer to being met on the way "
    "back to the start. Try an initial_point that nearly meets them."
)
# On a linear space that way is tried at these shares of its length; elsewhere, at its end.
_SHARES = 0.7 ** np.arange(60)


class Penalty:
    """The multiplier (None while it is held at 0) and the penalty of the next subproblem.

    Attributes:
        share: Each row's penalty, as a share of ρ.
    """

    def __init__(self, model: Model, multiplier: Array | None, rho: float) -> None:
        self._model, self.multiplier, self.rho, self.gamma = model, multiplier, rho, 0.0
        self.share: Any = 1.0
        self._first = rho
        self._goal = max(model.tolerance, ROUNDING)
        self._spent = self._spent_before = 0
        self._violation: Array | None = None
        self._best, self._lag, self._path_end = math.inf, _LAG, _PATH_END
        # The growth that the rounds allow since the residual last fell, and since the gap moved.
        self._idle = self._stuck = 1.0

    def spend(self, gradients: int) -> None:
        """Count the cost of a step; 0 stands for one with a matrix, which minds no stiffness."""
        model = self._model
        counts = gradients and model.h._is_constraint and model.h.convex and not model.is_small
        self._spent = self._spent + gradients if counts and self.multiplier is not None else 0

    @property
    def is_overdue(self) -> bool:
        return self._spent >= _DEAR * self._stuck

    @property
    def _growth(self) -> float:
        if self._spent:
            return _GENTLE_GROWTH
        return _GROWTH if self._model.h.convex else _NONCONVEX_GROWTH

    def is_due(self, progress: Progress) -> bool:
        """Whether the subproblem is solved well enough; better, while the gap does not move."""
        accuracy = PATH_ACCURACY * progress.gap
        if self.multiplier is not None:
            accuracy = min((1.0 if self._spent else self._lag) * progress.gap, _LOOSEST)
        if self._stuck > 1:
            accuracy = min(accuracy, progress.gap / self._stuck)
        enough = _ENOUGH * min(self._model.tolerance, progress.feasibility)
        return progress.slope <= accuracy or progress.stationarity <= enough

    def answer(self, objection: Objection, here: Value, progress: Progress) -> None:
        """The residuals passed too soon."""
        if objection.flaw is Flaw.SADDLE:
            self.multiplier, self.rho = here.multiplier, max(self.rho, objection.rho)
            self._violation, self._best, self.share = None, math.inf, 1.0
            return
        if objection.flaw is Flaw.GAP:
            self._goal = max(min(self._goal, progress.feasibility / _GROWTH), ROUNDING * EPSILON)
            progress = progress._replace(slope=0.0)  # It is the gap that needs the next round.
        rho = self.rho
        self.update(here, progress, by_row=False)
        if objection.flaw is Flaw.DECREASE:  # The gap is fine. A softer penalty frees the steps.
            self.rho = rho / self._growth

    def update(
        self, here: Value, progress: Progress, *, by_row: bool, direct: bool = False
    ) -> Point:
        """Take the dual step and change the penalties. Returns the point to go on from."""
        point = self._update(here, progress, by_row, direct)
        self._spent, self._spent_before = 0, self._spent
        return point

    def _update(self, here: Value, progress: Progress, by_row: bool, direct: bool) -> Point:
        rows, violation, last = here.lagrangian.units.rows, here.violation, self._violation
        before = math.inf if last is None else norm(last / rows)
        fall, self._violation = norm(violation / rows) / (before or math.inf), violation
        overdue, cheap = self.is_overdue, max(self._spent, self._spent_before) <= _CHEAP
        balanced = progress.stationarity <= progress.feasibility and not overdue
        met = progress.feasibility <= self._goal  # If such a gap stays, it is rounding.
        solved = balanced or (self.is_due(progress) and not (met and fall > 0.5))
        if nearer := self._give_up_if_hopeless(here, progress, fall):
            self.multiplier, self._stuck, self._violation = 0 * violation, 1.0, None
            return nearer
        natural = self._model.certificate.scales.penalty
        least = min(self.rho, self._first, natural)
        kink = not (solved or overdue) and (progress.slope > PATH_ACCURACY or self.rho == least)
        if kink and self.gamma and self._path_end and not self._model.A.is_linear:
            # λ has put it there, as it does where eigenvalues meet. The penalty alone is smooth.
            self.multiplier, self.gamma, self._path_end = None, 0.0, 0.0
            return here.point
        stays = direct and self.rho < _LONG_PATH * natural and progress.feasibility > self._goal
        if self.multiplier is None and (stays or progress.gap > self._path_end):
            self.rho *= _PATH_GROWTH if progress.feasibility > self._goal else 1 / _GROWTH
            return here.point
        if fall > 0.5 and self.gamma:
            self._lag = max(self._lag / 10, 1.0)
        self.multiplier, self.gamma = here.multiplier, self.rho
        if self._stuck > _GROWTH**2 and not self._model.h.convex:
            self.multiplier = 2 * self.multiplier  # Only a larger λ/ρ can change the support.
        if not solved:  # Both the work and the rounding that hides a way down grow with ρ.
            self.rho = max(self.rho / self._growth, 0.0 if met else least)
        elif not (cheap or self._stuck > 1):
            pass
        elif fall > _GOOD_FALL and progress.feasibility * fall**_FEW > self._goal:
            self.rho *= self._growth
            if by_row and last is not None:
                self._spare(np.abs(violation) <= _GOOD_FALL * np.abs(last), np.abs(last) > 0)
        return here.point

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

    def _give_up_if_hopeless(self, here: Value, progress: Progress, fall: float) -> Point | None:
        """Returns a point that is nearer to feasible, if the gap only rests on a saddle."""
        model = self._model
        self._idle *= self._growth
        if progress.residual < _UNMOVED * self._best or fall < 1 / _GROWTH < progress.gap:
            self._best, self._idle = progress.residual, 1.0
        unmoved = _UNMOVED < fall < 1 / _UNMOVED and progress.feasibility > model.tolerance
        missed = unmoved and not model.h._allows(here.point.image)
        self._stuck = self._stuck * self._growth if missed else 1.0
        if self._stuck >= _STUCK and self._no_step_closes_the_gap(here):
            if not model.h.convex:
                raise Halt(Status.STALLED, _TRAPPED)
            return _nearer_to_feasible(here)
        if self._idle >= _HOPELESS or model.tolerance < progress.residual < 100 * EPSILON:
            raise Halt(Status.STALLED)
        return None

    def _no_step_closes_the_gap(self, here: Value) -> bool:
        model, x, scales = self._model, here.point.x, self._model.certificate.scales
        rows, size = scales.units.rows, scales.operator_norm
        pull = norm(scales.units.reduce(model.geometry.project(x, here.pulled)))
        force, reach = norm(here.multiplier * rows), norm(here.violation / rows) / scales.length(x)
        if not model.is_convex:
            return pull <= _LOCAL_FARKAS * max(size, reach) * force
        # Far from the origin, λ has fewer digits.
        rounding = 10 * EPSILON * size * scales.reach / norm(here.violation / rows)
        return pull <= min(max(_FARKAS, rounding), 1e3 * _FARKAS) * size * force


def _nearer_to_feasible(here: Value) -> Point:
    """The violation is stationary here. Find a way down from it, or end the run.

    With λ = 0 and a huge ρ, φ is the violation alone, so the verdict's questions apply to it.
    """
    model, units = here.lagrangian.model, here.lagrangian.units
    violation = Lagrangian(model, None, here.lagrangian.rho / ROUNDING, units)
    there = violation.at(here.point)
    gain = _LOCAL_FARKAS * abs(there.value)
    if not model.is_convex and (lower := way_down(hessian_at(there, MOST_PRODUCTS), gain)):
        return lower
    if not model.A.is_linear:  # A map can be flat all round a point, as a saturated one is.
        for share in _SHARES if model.geometry.flat else [1.0]:
            with contextlib.suppress(*BREAKDOWNS):
                between = model.at((1 - share) * here.point.x + share * model.start.x)
                if violation.at(between).discount < _UNMOVED**2 * there.discount:
                    raise Halt(Status.STALLED, _LOST)
    raise Halt(Status.INFEASIBLE)
