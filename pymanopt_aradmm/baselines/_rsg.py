"""The Riemannian subgradient method."""

import itertools
import math
from typing import Any

from pymanopt.manifolds import Oblique, Sphere, Stiefel

from pymanopt_aradmm._run.model import Model
from pymanopt_aradmm._run.state import State, States
from pymanopt_aradmm._support.arrays import norm
from pymanopt_aradmm.baselines._baseline import Baseline, subgradient

# The best of a sweep over the benchmark families: steps that start at this multiple of the safe
# one, which carries them past poor minima, and settle within 1,000 iterations. A decay of 0.995
# ends about 0.1% lower, but takes twice as many.
_BOLDNESS, _DECAY = 30.0, 0.99


class RSG(Baseline):
    """The Riemannian subgradient method (Li et al. 2021). It takes no constraints.

    It follows the full subgradient method in the authors' code (GitHub
    xiao-li-hub/Riemannian-subgradient-methods), and departs from it in these ways:

    - Its defaults are scaled to the problem, and it takes the manifold's own retraction.
    - It has no multiplier, and reports its subgradient as one. It has no exact zeros either, so
      its stationarity stays large wherever the answer lies on a kink.

    With neither setting, steps shrink by 0.99 each. They start from the safe gradient step, or in
    a cold run on Stiefel, Sphere or Oblique from 30 times that.

    Args:
        step: The first step; the safe one if only ``decay`` is given.
        decay: Step k is ``step * decay**k``, so 1 keeps it constant. If only ``step`` is given,
            it is step / √(k + 1).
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
        if self._settings["step"] is None and decay is None:
            decay = _DECAY
            # Bold steps would diverge where x is unbounded, and would throw away a warm start.
            bounded = isinstance(model.geometry.manifold, Stiefel | Sphere | Oblique)
            if bounded and model.initial_multiplier is None:
                first *= _BOLDNESS
        for k in itertools.count():
            y, slope = subgradient(model, x.image)
            pulled = x.pullback(slope)
            descent = model.descent(x, pulled)
            eta, size = first * decay**k if decay else first / math.sqrt(k + 1), norm(descent)
            if k:
                estimate = model.relative_force(x, size, -slope, pulled)
                yield State("RSG", x, y, -slope, estimate, length, tau=eta)
            x, length = model.move(x, -eta * descent), eta * size
