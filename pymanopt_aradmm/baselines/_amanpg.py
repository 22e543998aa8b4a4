"""The accelerated manifold proximal gradient method."""

import itertools
import math
from typing import Any, ClassVar

from pymanopt.manifolds import Stiefel

from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._model.state import States
from pymanopt_aradmm._support.arrays import inner, norm
from pymanopt_aradmm.baselines._baseline import (
    CONVEX,
    DECREASE,
    FINITE,
    LINEAR,
    PIECEWISE_LINEAR,
    Baseline,
    Needs,
)
from pymanopt_aradmm.baselines._tangent_prox import TangentProx

# A plain ManPG step checks the momentum this often, which bounds what a bad one can waste.
_SAFEGUARD_INTERVAL = 5
_HALVINGS = 5


class AManPG(Baseline):
    """Accelerated ManPG (Chen, Ma, So and Zhang 2020; Huang and Wei 2022), for A = I on Stiefel.

    It departs from Huang's code (GitHub whuang08/ROPTLIB) in these ways:

    - The momentum uses the tangent projection in place of the inverse retraction.
    - The subproblem is solved to a relative accuracy.
    - It has neither the optional diagonal weights nor the adaptive step.
    - Its default step is 1 / (L + ρ₀), not 1 / L, with ρ₀ the stiffness of h at the start.

    Args:
        step: The proximal step.
    """

    _needs: ClassVar[Needs] = {
        **CONVEX,
        **LINEAR,
        "A = I": lambda model: model.A.is_identity,
        "a Stiefel manifold with k = 1": lambda model: (
            isinstance(model.geometry.manifold, Stiefel) and model.start.x.ndim == 2
        ),
        **PIECEWISE_LINEAR,
        **FINITE,
    }

    def __init__(self, *, step: float | None = None, **options: Any) -> None:
        super().__init__({"step": step}, options)

    def _states(self, model: Model) -> States:
        t = self._settings["step"] or model.raw_scales.step(model.raw_scales.penalty)
        prox, guard = TangentProx(model, t), TangentProx(model, t)
        x = ahead = anchor = model.start
        theta = 1.0
        for k in itertools.count():
            if k % _SAFEGUARD_INTERVAL == 0:
                fallback = _descend(model, anchor, guard)
                if model.objective(fallback) < model.objective(x):
                    x, ahead, theta = fallback, fallback, 1.0
                anchor = x
            d, y, multiplier = prox(ahead)
            yield self._state(model, ahead, y, multiplier, norm(d), 1 / t, t)
            previous, x = x, model.move(ahead, d)
            old, theta = theta, (1 + math.sqrt(1 + 4 * theta**2)) / 2
            ahead = model.move(x, (old - 1) / theta * model.geometry.project(x.x, x.x - previous.x))


def _descend(model: Model, point: Point, prox: TangentProx) -> Point:
    """One step of plain ManPG, with its line search."""
    d, value = prox(point)[0], model.objective(point)
    gain = DECREASE * inner(d, d) / prox.t
    for halvings in range(_HALVINGS):
        moved = model.move(point, d / 2**halvings)
        if model.objective(moved) <= value - gain / 2**halvings:
            break
    return moved
