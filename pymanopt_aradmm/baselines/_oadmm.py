"""The ADMM for orthogonality constraints with a growing penalty."""

import itertools
from typing import Any

from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.state import States
from pymanopt_aradmm._support.arrays import inner, norm
from pymanopt_aradmm.baselines._baseline import Baseline, default_penalty
from pymanopt_aradmm.baselines._radmm import smoothed_split

# The line search tries this multiple of the safe step, then the safe step, then half of it.
_BOLDNESS = 2.0
# This admits steps up to 1.2 over the curvature. Beyond 1.3, over-relaxed dual steps oscillate.
_DECREASE = 0.4


class OADMM(Baseline):
    """The retraction variant of OADMM (Yuan 2024): RADMM with a growing penalty and a line search.

    It follows the abstracts of arXiv 2405.15129 and a second-hand summary of the steps, so its
    results say little about Yuan's own code. It is known to differ in these ways:

    - It has no Barzilai-Borwein step, which the source's first version names. Its line search
      tries three fixed multiples of the safe step.
    - The source's objective may have a concave part and a weakly convex term; here h is convex.
    - The defaults are ours, not Yuan's, except that ``xi`` is from ARADMM's paper. The first
      penalty is scaled to the problem.

    Args:
        rho: The first penalty; at step k it is rho · (1 + xi · k^(1/3)).
        xi: The growth of the penalty.
        smoothing: The Moreau parameter times the penalty, which stays constant.
        relaxation: The dual step over the penalty.
    """

    def __init__(
        self,
        *,
        rho: float | None = None,
        xi: float = 0.1,
        smoothing: float = 1e-6,
        relaxation: float = 1.1,
        **options: Any,
    ) -> None:
        settings = {"rho": rho, "xi": xi, "smoothing": smoothing, "relaxation": relaxation}
        super().__init__(settings, options)

    def _states(self, model: Model) -> States:
        # The best of a sweep over the benchmark families; lower than RADMM's, since this ρ grows.
        first = self._settings["rho"] or default_penalty(
            model, identity=3, general=15, curvature=0.25
        )
        x, dual = model.start, -model.first_multiplier
        z = x.image
        for k in itertools.count():
            rho = first * (1 + self._settings["xi"] * k ** (1 / 3))
            u = dual * (1 / rho)
            target = z - u
            miss = x.image - target
            descent = model.descent(x, rho * x.pullback(miss))
            value, size = x.cost + rho / 2 * inner(miss, miss), norm(descent)
            safe = model.raw_scales.step(rho)
            for eta in (_BOLDNESS * safe, safe, safe / 2):
                moved = model.move(x, -eta * descent)
                reached = moved.cost + rho / 2 * norm(moved.image - target) ** 2
                if reached <= value - _DECREASE * eta * size**2:
                    break
            x = moved
            y, z, rest = smoothed_split(model, x.image + u, rho, self._settings["smoothing"] / rho)
            dual = dual + self._settings["relaxation"] * rho * (x.image - z)
            yield self._state(model, x, y, -rho * rest, eta * size, rho, eta)
