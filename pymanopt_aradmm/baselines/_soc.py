"""The splitting method for orthogonality constraints."""

from typing import ClassVar

import numpy as np
import scipy.linalg
from pymanopt.manifolds import Oblique, Sphere, Stiefel

from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.state import States
from pymanopt_aradmm._support.arrays import Array, norm
from pymanopt_aradmm.baselines._baseline import (
    CONVEX,
    INNER_ACCURACY,
    LINEAR,
    Needs,
    NestedBaseline,
    default_penalty,
    subgradient,
)


class SOC(NestedBaseline):
    """Splitting of orthogonality constraints (Lai and Osher 2014), on Stiefel, Sphere or Oblique.

    It rests on the RADMM authors' version (GitHub JasonJiaxiangLi/RADMM), which does not solve
    the subproblem exactly: it takes proximal gradient steps, or for A ≠ I subgradient steps, which
    give no exact zeros. It departs from that version in these ways:

    - The inner loop stops once its steps have shrunk tenfold, not at a fixed size.
    - Its defaults are scaled to the problem.

    Args:
        rho: The penalty.
        step: The inner step. By default subgradient steps shrink within each subproblem.
        inner_iterations: The most inner steps per iteration.
    """

    _needs: ClassVar[Needs] = {
        **CONVEX,
        **LINEAR,
        "a Stiefel, Sphere or Oblique manifold": lambda model: isinstance(
            model.geometry.manifold, Stiefel | Sphere | Oblique
        ),
        "the Euclidean gradient, off the manifold too": lambda model: not model.smooth.riemannian,
        "a term with no constraint": lambda model: model.A.is_identity or model.nonsmooth.is_finite,
    }

    def _states(self, model: Model) -> States:
        # The subproblem leaves the manifold, where f may be concave, so ρ must stay well above L.
        rho = (
            self._settings["rho"]
            or default_penalty(model, identity=10, general=10, curvature=2)
            * model.raw_scales.operator_norm**2
        )
        given, safe = self._settings["step"], 1 / (model.raw_scales.lipschitz + rho)
        x = z = model.start
        u = np.zeros_like(x.x)
        while True:
            centre, first = x.x - u, 0.0
            for j in range(self._settings["inner_iterations"]):
                force = z.gradient + rho * (z.x - centre)
                if model.A.is_identity:
                    eta = given or safe
                    y, remainder = model.h._split(z.x - eta * force, eta)
                    moved, slope = y, remainder / eta
                else:
                    eta = given or safe / (j + 2)
                    y, slope = subgradient(model, z.image)
                    moved = z.x - eta * (force + z.pullback(slope))
                speed, z = norm(moved - z.x) / eta, model.at(moved)
                first = first or speed
                if speed <= INNER_ACCURACY * first:
                    break
            previous, x = x, model.at(_nearest(model, z.x + u))
            u = u + z.x - x.x
            yield self._state(model, x, y, -slope, norm(x.x - previous.x), rho, eta)


def _nearest(model: Model, a: Array) -> Array:
    if isinstance(model.geometry.manifold, Stiefel):
        return scipy.linalg.polar(a)[0]
    return a / np.linalg.norm(a, axis=0 if isinstance(model.geometry.manifold, Oblique) else None)
