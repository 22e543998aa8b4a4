"""When and how the quasi-Newton finish changes λ and ρ, and when it gives up."""

import contextlib
import math

import numpy as np

from pymanopt_aradmm._result import Status
from pymanopt_aradmm._run.model import Model
from pymanopt_aradmm._run.state import Halt
from pymanopt_aradmm._schedules.quasi_newton.lagrangian import Lagrangian, Progress, Value
from pymanopt_aradmm._support.arrays import BREAKDOWNS, EPSILON, Array, norm

# A cold run keeps λ = 0 and solves each ρ to this share of the gap, until the gap is _PATH_END.
# Looser solves or early dual steps fix the zeros too soon: on DPCP they end 0.5 to 0.9% higher.
PATH_ACCURACY, _PATH_GROWTH, _PATH_END = 0.003, 4.0, 0.02
# After that ρ grows by _GROWTH unless a dual step has cut the gap to _GOOD_FALL, or a few more
# like it would finish. A nonconvex term finds deeper minima the more slowly ρ grows.
_GROWTH, _NONCONVEX_GROWTH, _GOOD_FALL, _FEW = 5.0, 1.2, 0.25, 3
# Stationarity may lag this far behind the gap while dual steps halve it, but not beyond _LOOSEST.
_LAG, _LOOSEST = 100.0, 0.03
# No subproblem is solved further than this share of the tolerance.
_ENOUGH = 0.3
# No larger ρ closes a gap below the first. Below the second a residual is rounding alone, and a
# smaller ρ would only let the point drift off.
_ROUNDING, _EXHAUSTED = 1e-12, 100 * EPSILON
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
_SADDLE = (
    "The nonlinear_map is flat here, but the constraints are nearer to being met on the way back "
    "to the start. Try an initial_point that nearly meets them."
)
# On a linear space that way is tried at these shares of its length; elsewhere, at its end.
_SHARES = 0.7 ** np.arange(60)


class Penalty:
    """The multiplier (None while it is held at 0) and the penalty of the next subproblem."""

    def __init__(self, model: Model, multiplier: Array | None, rho: float) -> None:
        self._model, self.multiplier, self.rho, self.gamma = model, multiplier, rho, 0.0
        self._growth = _GROWTH if model.h._convex else _NONCONVEX_GROWTH
        self._violation: Array | None = None
        self._best, self._lag = math.inf, _LAG
        # The growth that the rounds allow since the residual last fell, and since the gap moved.
        self._idle = self._stuck = 1.0

    def is_due(self, progress: Progress) -> bool:
        """Whether the subproblem is solved well enough; better, while the gap does not move."""
        accuracy = PATH_ACCURACY * progress.gap
        if self.multiplier is not None:
            accuracy = min(self._lag * progress.gap, _LOOSEST)
        if self._stuck > 1:
            accuracy = min(accuracy, progress.gap / self._stuck)
        enough = _ENOUGH * min(self._model.tolerance, progress.feasibility)
        return progress.slope <= accuracy or progress.stationarity <= enough

    def update(self, here: Value, progress: Progress) -> None:
        rows, violation = here.lagrangian.units.rows, here.violation
        before = math.inf if self._violation is None else norm(self._violation / rows)
        fall, self._violation = norm(violation / rows) / (before or math.inf), violation
        solved = self.is_due(progress) or progress.stationarity <= progress.feasibility
        self._give_up_if_hopeless(here, progress, fall)
        if self.multiplier is None and progress.gap > _PATH_END:
            self.rho *= _PATH_GROWTH
            return
        if fall > 0.5 and self.gamma:
            self._lag = max(self._lag / 10, 1.0)
        self.multiplier, self.gamma = here.multiplier, self.rho
        goal = max(self._model.tolerance, _ROUNDING)
        if not solved:
            self.rho /= self._growth  # Rounding, which grows with ρ, hid the way down.
        elif fall > _GOOD_FALL and progress.feasibility * fall**_FEW > goal:
            self.rho *= self._growth

    def _give_up_if_hopeless(self, here: Value, progress: Progress, fall: float) -> None:
        model = self._model
        self._idle *= self._growth
        if progress.residual < _UNMOVED * self._best or fall < 1 / _GROWTH < progress.gap:
            self._best, self._idle = progress.residual, 1.0
        unmoved = _UNMOVED < fall < 1 / _UNMOVED and progress.feasibility > model.tolerance
        missed = unmoved and not model.h._allows(here.point.image)
        self._stuck = self._stuck * self._growth if missed else 1.0
        if self._stuck >= _STUCK and self._no_step_closes_the_gap(here):
            if not model.h._convex:
                raise Halt(Status.STALLED, _TRAPPED)
            raise Halt(Status.STALLED, _SADDLE) if _is_bettered(here) else Halt(Status.INFEASIBLE)
        if self._idle >= _HOPELESS or model.tolerance < progress.residual < _EXHAUSTED:
            raise Halt(Status.STALLED)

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


def _is_bettered(here: Value) -> bool:
    """Whether the gap is smaller between x and the start. A zero slope may be a saddle's."""
    lagrangian, x = here.lagrangian, here.point.x
    model, rows = lagrangian.model, lagrangian.units.rows
    if model.A.is_linear:
        return False
    unshifted = Lagrangian(model, None, lagrangian.rho, lagrangian.units)
    goal = _UNMOVED * norm(here.violation / rows)
    for share in _SHARES if model.geometry.flat else [1.0]:
        with contextlib.suppress(*BREAKDOWNS):
            there = unshifted.at(model.at((1 - share) * x + share * model.start.x))
            if norm(there.violation / rows) < goal:
                return True
    return False
