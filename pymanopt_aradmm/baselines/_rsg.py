"""The Riemannian subgradient method."""

import itertools
import math
from typing import Any

from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.residuals import relative_force
from pymanopt_aradmm._model.state import State, States
from pymanopt_aradmm._support.arrays import norm
from pymanopt_aradmm.baselines._baseline import CONVEX, FINITE, Baseline, subgradient

# The default steps settle within 1,000 iterations. A decay of 0.995 ends about 0.1% lower, but
# takes twice as many.
_DECAY = 0.99
# The first of them moves x by this share of its norm. From a far start they then double.
_FIRST_MOVE = 1e-3


class RSG(Baseline):
    """The Riemannian subgradient method (Li et al. 2021). It takes no constraints.

    It follows the full subgradient method in the authors' code (GitHub
    xiao-li-hub/Riemannian-subgradient-methods), and departs from it in these ways:

    - Its defaults are scaled to the problem, and it takes the manifold's own retraction.
    - It has no multiplier, and reports its subgradient as one. It has no exact zeros either, so
      its stationarity stays large wherever the answer lies on a kink.

    With neither setting, step k is 0.99**k times the farthest distance from the start so far, over
    the longest subgradient so far, after Ivgi, Hinder and Carmon (2023). So the steps stay short
    near an answer, and grow far from one. Where x is unbounded, none exceeds the safe step.

    Args:
        step: The first step; the safe one if only ``decay`` is given.
        decay: Step k is ``step * decay**k``, so 1 keeps it constant. If only ``step`` is given,
            it is step / √(k + 1).
    """

    _needs = CONVEX | FINITE

    def __init__(self, *, step: float | None = None, decay: float | None = None, **options: Any):
        super().__init__({"step": step, "decay": decay}, options)
        if decay is not None and decay > 1:
            raise ValueError(f"decay is {decay}, so the steps would grow. Use at most 1.")

    def _states(self, model: Model) -> States:
        step, decay = self._settings["step"], self._settings["decay"]
        first = step or model.raw_scales.step(model.raw_scales.penalty)
        # A distance between arrays is a length of steps only in the ambient metric.
        adapts = step is None and decay is None and model.geometry.ambient
        longest = first if model.geometry.has_linear_factor else math.inf
        decay = _DECAY if step is None and decay is None else decay
        x, length, steepest = model.start, 0.0, 0.0
        farthest = _FIRST_MOVE * model.raw_scales.length(x.x)
        for k in itertools.count():
            y, slope = subgradient(model, x.image)
            descent = model.descent(x, x.pullback(slope))
            if (size := norm(descent)) and adapts:
                farthest, steepest = max(farthest, norm(x.x - model.start.x)), max(steepest, size)
                first = min(farthest / steepest, longest)
            eta = first * decay**k if decay else first / math.sqrt(k + 1)
            if k:
                estimate = relative_force(model, x, size, -slope)
                yield State("RSG", x, y, -slope, estimate, length, tau=eta)
            x, length = model.move(x, -eta * descent), eta * size
