"""The semismooth Newton step of the two augmented Lagrangian methods."""

import numpy as np

from pymanopt_aradmm._model.jacobian import DIFFERENCE
from pymanopt_aradmm._newton.lagrangian import Value
from pymanopt_aradmm._support.arrays import Array, norm
from pymanopt_aradmm._support.krylov import Solution, truncated_cg

# Conjugate gradients cut a Newton system's residual to this share; the active set soon changes.
_ACCURACY = 0.1


def longest_step(here: Value) -> float:
    return np.inf if here.model.geometry.flat else here.scales.length(here.point.x)


def newton_step(here: Value, radius: float, shift: float = 0.0) -> Solution:
    """For H + shift, where H is exact in h, and a finite difference in f and the manifold."""
    model, point = here.model, here.point
    free = model.h.prox_derivative(here.argument, 1 / here.rho)(np.ones(here.y.shape))
    stiffness = here.rho * (1 - free)  # The term is entrywise, so its derivative is diagonal.
    reach = DIFFERENCE * here.scales.length(point.x)

    def product(v: Array) -> Array:
        t = reach / norm(v)
        smooth = (model.descent(model.move(point, t * v), here.pulled) - here.gradient) / t
        total = smooth + point.pullback(stiffness * model.A.apply(v)) + shift * v
        return model.geometry.project(point.x, total)

    return truncated_cg(product, here.gradient, accuracy=_ACCURACY, radius=radius)
