"""The Riemannian subgradient method."""

import itertools
import math
from typing import Any

from pymanopt_aradmm._run.model import Model
from pymanopt_aradmm._run.state import State, States
from pymanopt_aradmm._support.arrays import norm
from pymanopt_aradmm.baselines._baseline import Baseline, subgradient


class RSG(Baseline):
    """The Riemannian subgradient method (Li et al. 2021).

    It has no exact zeros and no multiplier. Unlike the source it reports its subgradient as one,
    so its stationarity stays large wherever the answer lies on a kink. It takes no constraints.

    Args:
        step: The first step.
        decay: Step k is ``step * decay**k``, so 1 keeps it constant. By default it is
            step / √(k + 1).
    """

    def __init__(self, *, step: float | None = None, decay: float | None = None, **options: Any):
        super().__init__({"step": step, "decay": decay}, options)
        if decay is not None and decay > 1:
            raise ValueError(f"decay is {decay}, so the steps would grow. Use at most 1.")

    def _require_fit(self, model: Model) -> None:
        super()._require_fit(model)
        self._require_finite_term(model)

    def _states(self, model: Model) -> States:
        first = self._settings["step"] or model.scales.step(model.scales.penalty)
        decay, x, length = self._settings["decay"], model.start, 0.0
        for k in itertools.count():
            y, slope = subgradient(model, x.image)
            pulled = x.pullback(slope)
            descent = model.descent(x, pulled)
            eta, size = first * decay**k if decay else first / math.sqrt(k + 1), norm(descent)
            if k:
                estimate = model.relative_force(x, size, -slope, pulled)
                yield State("RSG", x, y, -slope, estimate, length, tau=eta)
            x, length = model.move(x, -eta * descent), eta * size
