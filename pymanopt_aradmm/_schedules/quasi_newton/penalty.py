"""When and how the quasi-Newton finish changes λ and ρ, and when it gives up."""

import math

from pymanopt_aradmm._result import Status
from pymanopt_aradmm._run.model import Model
from pymanopt_aradmm._run.state import Halt
from pymanopt_aradmm._schedules.quasi_newton.lagrangian import Progress, Value
from pymanopt_aradmm._support.arrays import EPSILON, Array, norm

import os
E = lambda k, d: float(os.environ.get(k, d))
# A cold run keeps λ = 0 and solves each ρ accurately, until feasibility reaches _PATH_END. Early
# dual steps would fix the zero pattern too soon: on DPCP they end 0.5 to 0.9% higher.
_PATH_ACCURACY, _PATH_GROWTH, _PATH_END = E("PA",0.003), E("PG",4.0), E("PE",0.02)
# For a nonconvex term the path is graduated nonconvexity, which must be slow.
_NONCONVEX_GROWTH = E("NG",1.5)
# After that ρ grows by _GROWTH unless a dual step has cut feasibility to _GOOD_FALL.
_GROWTH, _GOOD_FALL = E("GR",5.0), E("GF",0.25)
_LAG = E("AC", 100)
# No subproblem is solved further than this share of the tolerance.
_ENOUGH = 0.3
# A gap has not moved if it keeps this share of its size.
_UNMOVED = 0.9
# A constraint is missed if the gap has not moved for this many rounds, and A*λ is at most this
# share of ‖A‖ ‖λ‖, which by Farkas' lemma leaves no feasible point within 1/share gaps of x. On a
# curved manifold or map, where the verdict is local anyway, the second share serves.
_ROUNDS_IF_INFEASIBLE, _FARKAS, _LOCAL_FARKAS = 4, 1e-10, 1e-5
# Rounds without movement before any run gives up: enough for ρ to grow by eighteen decades.
_ROUNDS_IF_STALLED = 30
_TRAPPED = (
    "The constraints cannot be met on the support that the nonconvex term has chosen, though they "
    "may be on another. Try another initial_point, or multistart."
)


class Penalty:
    """The multiplier (None while it is held at 0) and the penalty of the next subproblem."""

    def __init__(self, model: Model, multiplier: Array | None, rho: float) -> None:
        self._model, self.multiplier, self.rho, self.gamma = model, multiplier, rho, 0.0
        self._violation: Array | None = None
        self._best, self._lag = math.inf, _LAG
        self._idle_rounds = self._unmoved_rounds = 0

    def is_due(self, progress: Progress) -> bool:
        """Whether the subproblem is solved well enough; better, while the gap does not move."""
        accuracy = _PATH_ACCURACY * progress.gap
        if self.multiplier is not None:
            accuracy = min(self._lag * progress.gap, E("CAP", 0.03))
        if self._unmoved_rounds:
            accuracy = min(accuracy, 0.3**self._unmoved_rounds * progress.gap)
        enough = _ENOUGH * min(self._model.tolerance, progress.feasibility)
        return progress.slope <= accuracy or progress.stationarity <= enough

    def update(self, here: Value, progress: Progress) -> None:
        rows, violation = here.lagrangian.units.rows, here.violation
        before = math.inf if self._violation is None else norm(self._violation / rows)
        fall, self._violation = norm(violation / rows) / (before or math.inf), violation
        solved = self.is_due(progress) or progress.stationarity <= progress.feasibility
        self._give_up_if_hopeless(here, progress, fall)
        if self.multiplier is None and progress.gap > _PATH_END:
            self.rho *= _PATH_GROWTH if self._model.h._convex else _NONCONVEX_GROWTH
            return
        if fall > 0.5 and self.gamma:
            self._lag = max(self._lag / 10, 1.0)
        self.multiplier, self.gamma = here.multiplier, self.rho
        if not solved:
            self.rho /= _GROWTH  # Rounding, which grows with ρ, hid the way down.
        elif fall > _GOOD_FALL and progress.feasibility * min(fall, 1) ** E("LK",3) > self._model.tolerance:
            self.rho *= _GROWTH if self._model.h._convex else E("ND", 2.0)

    def _give_up_if_hopeless(self, here: Value, progress: Progress, fall: float) -> None:
        model = self._model
        self._idle_rounds += 1
        if progress.residual < _UNMOVED * self._best or fall < 1 / _GROWTH < progress.gap:
            self._best, self._idle_rounds = progress.residual, 0
        unmoved = _UNMOVED < fall < 1 / _UNMOVED and progress.feasibility > model.tolerance
        missed = unmoved and not model.h._allows(here.point.image)
        self._unmoved_rounds = self._unmoved_rounds + 1 if missed else 0
        if self._unmoved_rounds >= _ROUNDS_IF_INFEASIBLE and self._no_step_closes_the_gap(here):
            raise Halt(Status.INFEASIBLE) if model.h._convex else Halt(Status.STALLED, _TRAPPED)
        if self._idle_rounds >= _ROUNDS_IF_STALLED:
            raise Halt(Status.STALLED)

    def _no_step_closes_the_gap(self, here: Value) -> bool:
        model, x, scales = self._model, here.point.x, self._model.certificate.scales
        rows = scales.units.rows
        pull = norm(scales.units.reduce(model.geometry.project(x, here.pulled)))
        slope = max(scales.operator_norm, norm(here.violation / rows) / scales.length(x))
        if model.geometry.flat and model.A.is_linear and model.h._convex:
            rounding = 10 * EPSILON * scales.length(x) / norm(here.violation / rows)
            share = min(max(_FARKAS, rounding * scales.operator_norm), 1e3 * _FARKAS)
            return pull <= share * scales.operator_norm * norm(here.multiplier * rows)
        return pull <= _LOCAL_FARKAS * slope * norm(here.multiplier * rows)
