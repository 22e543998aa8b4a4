"""The one loop that lowers the augmented Lagrangian φ."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from pymanopt_aradmm._model.residuals import Progress
from pymanopt_aradmm._newton.gauss_newton import GaussNewton
from pymanopt_aradmm._newton.lagrangian import Value
from pymanopt_aradmm._newton.lbfgs import LBFGS
from pymanopt_aradmm._newton.watchdog import Watchdog

# A descent has stalled after so many steps in which neither φ nor its gradient fell.
_PATIENCE = 250


def descend(
    here: Value, lbfgs: LBFGS, gauss_newton: GaussNewton | None = None
) -> Iterator[tuple[Value, float, Progress]]:
    """Each iterate, with its distance and its progress, until no step helps.

    The steps are Gauss-Newton's where that model is in use, and otherwise L-BFGS's.
    """
    watchdog = Watchdog(_PATIENCE)
    for k in itertools.count(1):
        found = gauss_newton.step(here, k) if gauss_newton else None
        here, size = found or lbfgs.step(here)
        if k.bit_count() == 1:  # The denominators change slowly, so steps 1, 2, 4, … renew them.
            yardstick = here.yardstick()
        progress = yardstick.progress(here.point, here.gradient, here.gap)
        yield here, size, progress
        if not size or watchdog.has_stalled(progress.stationarity, here.value):
            return
