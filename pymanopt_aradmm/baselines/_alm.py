"""The outer loop and the generalised Hessian of the two augmented Lagrangian methods."""

import abc
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.state import States
from pymanopt_aradmm._newton.lagrangian import Lagrangian, Value
from pymanopt_aradmm._support.arrays import Array, norm
from pymanopt_aradmm.baselines._baseline import CONVEX, LINEAR, PIECEWISE_LINEAR, Baseline
from pymanopt_aradmm.baselines._outer_rule import OuterRule, Pace

# Conjugate gradients cut a Newton system's residual to this share; the active set soon changes.
NEWTON_ACCURACY = 0.1
# The finite-difference step, relative to the norm of x.
_PROBE_STEP = 1e-7


class AugmentedLagrangianMethod(Baseline):
    _needs = CONVEX | LINEAR | PIECEWISE_LINEAR
    _pace: Pace

    def __init__(self, *, rho: float | None = None, **options: Any) -> None:
        super().__init__({"rho": rho}, options)

    @abc.abstractmethod
    def _steps(self, model: Model, here: Value, rule: OuterRule) -> Iterator[Value]:
        """Iterates on one subproblem, for as long as a step helps. ``rule`` reviews each."""

    def _states(self, model: Model) -> States:
        point, rule = model.start, OuterRule(model, self._settings["rho"], self._pace)
        while True:
            here = Lagrangian(model, model.raw_scales, rule.multiplier, rule.rho).at(point)
            rule.begin(here)
            steps = self._steps(model, here, rule)
            for there in itertools.chain([next(steps, here)], steps):
                size, here = norm(there.point.x - here.point.x), there
                rule.review(here)
                yield here.state(str(self), rule.progress.residual, size)
                if rule.is_due():
                    break
            rule.update(here)
            point = here.point


def longest_step(model: Model, here: Value) -> float:
    return np.inf if model.geometry.flat else model.raw_scales.length(here.point.x)


def generalised_hessian(model: Model, here: Value, shift: float = 0.0) -> Callable[[Array], Array]:
    """v ↦ (H + shift) v: exact in h, and by a finite difference in f and the manifold."""
    point = here.point
    free = model.h.prox_derivative(here.argument, 1 / here.rho)(np.ones(here.y.shape))
    stiffness = here.rho * (1 - free)  # The term is entrywise, so its derivative is diagonal.
    reach = _PROBE_STEP * model.raw_scales.length(point.x)

    def product(v: Array) -> Array:
        t = reach / norm(v)
        smooth = (model.descent(model.move(point, t * v), here.pulled) - here.gradient) / t
        total = smooth + point.pullback(stiffness * model.A.at(v)[0]) + shift * v
        return model.geometry.project(point.x, total)

    return product
