"""The one loop that lowers the augmented Lagrangian φ."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from pymanopt_aradmm._model.residuals import Progress
from pymanopt_aradmm._model.state import State
from pymanopt_aradmm._newton.gauss_newton import GaussNewton
from pymanopt_aradmm._newton.lagrangian import Value
from pymanopt_aradmm._newton.lbfgs import LBFGS
from pymanopt_aradmm._newton.watchdog import Watchdog

# A descent has stalled after so many steps in which neither φ nor its gradient fell.
_PATIENCE = 250


class Stepper:
    """It keeps what the steps have learnt of the curvature, from one φ to the next.

    Args:
        phase: The name of the steps, for the log.
        with_gauss_newton: Take such steps in place of L-BFGS's, once they are worth their cost.
    """

    def __init__(self, start: Value, phase: str, *, with_gauss_newton: bool = False) -> None:
        self._phase, self._lbfgs = phase, LBFGS(start)
        self._gauss_newton = GaussNewton(start.model) if with_gauss_newton else None

    def descend(self, here: Value) -> Iterator[tuple[Value, Progress, State]]:
        """Each iterate, until no step helps."""
        watchdog = Watchdog(_PATIENCE)
        for k in itertools.count(1):
            found = self._gauss_newton.step(here, k) if self._gauss_newton else None
            here, size = found or self._lbfgs.step(here)
            if k.bit_count() == 1:  # Steps 1, 2, 4, … measure the slowly changing denominators.
                yardstick = here.yardstick()
            progress = yardstick.progress(here.point, here.gradient, here.gap)
            state = here.state(self._phase, progress.residual, size, self._lbfgs.scale, gamma=0.0)
            yield here, progress, state
            if not size or watchdog.has_stalled(progress.stationarity, here.value):
                return
