"""The outer loop of the two augmented Lagrangian methods: how λ and ρ change, and when it gives up.

The rule is that of the ALMSSN authors' sparse PCA code, whose thresholds are absolute. Here they
apply to relative residuals, so that the units of a problem do not matter.
"""

import abc
import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.residuals import Progress
from pymanopt_aradmm._model.state import Halt, States
from pymanopt_aradmm._newton.lagrangian import Lagrangian, Value
from pymanopt_aradmm._result import Status
from pymanopt_aradmm._support.arrays import norm
from pymanopt_aradmm.baselines._baseline import CONVEX, LINEAR, PIECEWISE_LINEAR, Baseline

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


class AugmentedLagrangianMethod(Baseline):
    """A subclass supplies the steps on a subproblem, and the pace of the penalty.

    Attributes:
        _growth: The factor by which ρ grows. It never falls.
        _slow_fall: The share of the last gap above which the gap has fallen slowly.
    """

    _needs = CONVEX | LINEAR | PIECEWISE_LINEAR
    _growth, _slow_fall = 1.25, 0.99  # The authors'.

    def __init__(self, *, rho: float | None = None, **options: Any) -> None:
        super().__init__({"rho": rho}, options)

    @abc.abstractmethod
    def _steps(self, here: Value, progress: Callable[[Value], Progress]) -> Iterator[Value]:
        """Iterates on one subproblem, for as long as a step helps."""

    def _states(self, model: Model) -> States:
        scales = model.raw_scales
        rho = self._settings["rho"] or _FIRST_PENALTY * scales.balanced_penalty
        here = Lagrangian(model, scales, model.first_multiplier, rho).at(model.start)
        gap = best = math.inf
        best_round = -1
        for k in itertools.count():
            accuracy = min(_FIRST_ACCURACY * _TIGHTENING**k, gap)
            here, progress = yield from self._solve(here, max(accuracy, _ENOUGH * model.tolerance))
            if progress.residual < _BETTER * best:
                best, best_round = progress.residual, k
            elif k - best_round >= _IDLE_ROUNDS:
                missed = progress.coarse_feasibility > _MISSED and not model.h._allows(
                    here.point.image
                )
                raise Halt(Status.INFEASIBLE if missed else Status.STALLED)
            lead = (
                _GAP_MATTERS if progress.coarse_feasibility >= self._slow_fall * gap else _GAP_LEADS
            )
            if progress.feasibility > lead * progress.stationarity:
                floor = norm(here.multiplier) / (scales.operator_norm * scales.length(here.point.x))
                rho = max(self._growth * rho, floor)
            here = Lagrangian(model, scales, here.multiplier, rho).at(here.point)
            gap = progress.coarse_feasibility

    def _solve(self, here: Value, accuracy: float) -> States:
        """At least one state of a subproblem. Returns the last point, and the progress there."""
        yardstick = here.yardstick()

        @functools.lru_cache(1)
        def progress(there: Value) -> Progress:
            return yardstick.progress(there.point, there.gradient, there.gap)

        steps = self._steps(here, progress)
        for there in itertools.chain([next(steps, here)], steps):
            size, here = norm(there.point.x - here.point.x), there
            yield here.state(str(self), progress(here).residual, size)
            if progress(here).stationarity <= accuracy:
                break
        return here, progress(here)
