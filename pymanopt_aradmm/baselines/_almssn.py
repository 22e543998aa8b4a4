"""The augmented Lagrangian method with semismooth Newton steps."""

import itertools
from collections.abc import Iterator

from pymanopt_aradmm._run.model import Model
from pymanopt_aradmm._schedules.quasi_newton.lagrangian import Value
from pymanopt_aradmm._support.arrays import norm
from pymanopt_aradmm.baselines._alm import (
    AugmentedLagrangianMethod,
    generalised_hessian,
    longest_step,
)
from pymanopt_aradmm.baselines._conjugate_gradients import truncated_cg

_GRADIENT_STEPS = 3


class ALMSSN(AugmentedLagrangianMethod):
    """An augmented Lagrangian method with Newton-CG subproblems (Zhou, Bao, Ding and Zhu 2023).

    Each subproblem takes a few gradient steps, then regularised semismooth Newton steps; an
    iteration is one of those. Unlike the source, it updates λ and ρ by the rule of ARADMM's
    finish, and takes Hessian products of f by differences, each counted as a gradient.

    Args:
        rho: The first penalty.
    """

    def _steps(self, model: Model, here: Value) -> Iterator[Value]:
        safe = model.scales.step(here.lagrangian.rho)
        for k in itertools.count():
            direction = -safe * here.gradient
            if k >= _GRADIENT_STEPS:
                shift = norm(here.gradient) / model.scales.length(here.point.x)
                hessian = generalised_hessian(model, here, shift)
                radius = longest_step(model, here)
                direction = truncated_cg(hessian, here.gradient, accuracy=0.1, radius=radius)[0]
            if (found := here.lagrangian.search(here, direction)) is None:
                return
            here = found[1]
            yield here
