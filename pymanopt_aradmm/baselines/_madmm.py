"""The manifold ADMM."""

from pymanopt_aradmm._run.model import Model
from pymanopt_aradmm._run.state import States
from pymanopt_aradmm._support.arrays import norm
from pymanopt_aradmm.baselines._baseline import INNER_ACCURACY, NestedBaseline, admm_penalty


class MADMM(NestedBaseline):
    """The manifold ADMM (Kovnatsky, Glashoff and Bronstein 2016).

    The source leaves the solver of the x-subproblem open. Here it is gradient descent, as in the
    RADMM authors' experiments, stopped once the gradient has fallen tenfold.

    Args:
        rho: The penalty.
        step: The inner step.
        inner_iterations: The most inner steps per iteration.
    """

    def _states(self, model: Model) -> States:
        rho = self._settings["rho"] or admm_penalty(model)
        eta = self._settings["step"] or model.scales.step(rho)
        x = model.start
        y, u = model.h._split(x.image - model.starting_multiplier() / rho, 1 / rho)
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
