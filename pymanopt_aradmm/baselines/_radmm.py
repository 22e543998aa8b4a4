"""The Riemannian ADMM with Moreau smoothing."""

from typing import Any

from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.state import States
from pymanopt_aradmm._support.arrays import Array, norm
from pymanopt_aradmm.baselines._baseline import Baseline, default_penalty

# The default μρ, between the two that the authors' code uses: 1e-7 and 5e-9.
_SMOOTHING = 1e-8


class RADMM(Baseline):
    """The Riemannian ADMM (Li, Ma and Srivastava 2024): one gradient step on a smoothed problem.

    It follows the authors' code (GitHub JasonJiaxiangLi/RADMM), and departs from it in two ways:
    its defaults are scaled to the problem, and it takes the manifold's own retraction.

    Args:
        rho: The penalty.
        step: The gradient step.
        smoothing: μ, the parameter of the Moreau envelope that replaces h.
    """

    def __init__(
        self,
        *,
        rho: float | None = None,
        step: float | None = None,
        smoothing: float | None = None,
        **options: Any,
    ) -> None:
        super().__init__({"rho": rho, "step": step, "smoothing": smoothing}, options)

    def _states(self, model: Model) -> States:
        # The best of a sweep over the benchmark families. A larger ρ shortens the step; with a
        # smaller one, runs with A ≠ I do not settle.
        rho = self._settings["rho"] or default_penalty(
            model, identity=5, general=30, curvature=0.25
        )
        eta = self._settings["step"] or model.raw_scales.step(rho)
        mu = self._settings["smoothing"] or _SMOOTHING / rho
        x, u = model.start, model.first_multiplier / -rho
        z = x.image
        while True:
            step = -eta * rho * x.pullback(x.image - z + u)
            step = model.geometry.project(x.x, step - eta * x.gradient)
            x = model.move(x, step)
            y, z, u = smoothed_split(model, x.image + u, rho, mu)
            yield self._state(model, x, y, -rho * u, norm(step), rho, eta)


def smoothed_split(model: Model, b: Array, rho: float, mu: float) -> tuple[Array, Array, Array]:
    """y = prox_{(μ + 1/ρ) h}(b), z = (y + μρ b) / (1 + μρ), and b − z, which is in ∂h(y) / ρ."""
    y, remainder = model.h._split(b, mu + 1 / rho)
    rest = remainder * (1 / (1 + mu * rho))
    return y, b - rest, rest
