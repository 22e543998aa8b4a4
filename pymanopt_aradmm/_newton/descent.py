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
    here: Value, lbfgs: LBFGS, model: GaussNewton | None = None
) -> Iterator[tuple[Value, float, Progress]]:
    """Each iterate, with its distance and its progress, until no step helps.

    The steps are L-BFGS's, starting from the Gauss-Newton model whenever that is in use.
    """
    watchdog = Watchdog(_PATIENCE)
    for k in itertools.count(1):
        here, size = lbfgs.step(here, model.guess(here, lbfgs.stretch, k) if model else None)
        if k.bit_count() == 1:  # The denominators change slowly, so steps 1, 2, 4, … renew them.
            yardstick = here.yardstick()
        progress = yardstick.progress(here.point, here.gradient, here.gap)
        yield here, size, progress
        if not size or watchdog.has_stalled(progress.stationarity, here.value):
            return
