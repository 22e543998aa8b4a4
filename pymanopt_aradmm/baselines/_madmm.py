"""The manifold ADMM."""

from typing import Any

from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.state import States
from pymanopt_aradmm._support.arrays import norm
from pymanopt_aradmm.baselines._baseline import INNER_ACCURACY, NestedBaseline, default_penalty


class MADMM(NestedBaseline):
    """The manifold ADMM (Kovnatsky, Glashoff and Bronstein 2016).

    It departs from the authors' code (GitHub skovnats/madmm) in these ways:

    - They take a few trust-region steps on the x-subproblem. It takes gradient steps of a fixed
      length, as the RADMM authors' version does, and stops once the gradient has fallen tenfold.
    - It starts with a prox, where they set y = x.
    - Its defaults are scaled to the problem.

    Args:
        rho: The penalty.
        step: The inner step.
        inner_iterations: The most inner steps per iteration.
    """

    def __init__(
        self,
        *,
        rho: float | None = None,
        step: float | None = None,
        inner_iterations: int = 2,  # A dual step gains more than a third inner step.
        **options: Any,
    ) -> None:
        super().__init__(rho=rho, step=step, inner_iterations=inner_iterations, **options)

    def _states(self, model: Model) -> States:
        # The best of a sweep over the benchmark families, at equal numbers of gradients.
        rho = self._settings["rho"] or default_penalty(model, identity=5, general=30, curvature=0.5)
        eta = self._settings["step"] or model.raw_scales.step(rho)
        x = model.start
        y, u = model.h._split(x.image - model.first_multiplier / rho, 1 / rho)
        while True:
            previous, target, first = x, y - u, 0.0
            for _ in range(self._settings["inner_iterations"]):
                descent = model.descent(x, rho * x.pullback(x.image - target))
                size = norm(descent)
                first = first or size
                if size <= INNER_ACCURACY * first:
                    break
                x = model.move(x, -eta * descent)
            y, u = model.h._split(x.image + u, 1 / rho)
            yield self._state(model, x, y, -rho * u, norm(x.x - previous.x), rho, eta)
