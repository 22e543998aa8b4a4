"""The augmented Lagrangian method with a semismooth trust region."""

from collections.abc import Iterator

from pymanopt_aradmm._run.model import Model
from pymanopt_aradmm._schedules.quasi_newton.lagrangian import Value
from pymanopt_aradmm._support.arrays import EPSILON, norm
from pymanopt_aradmm.baselines._alm import (
    AugmentedLagrangianMethod,
    generalised_hessian,
    longest_step,
)
from pymanopt_aradmm.baselines._conjugate_gradients import truncated_cg

# The first radius, in safe gradient steps.
_FIRST_RADIUS = 100.0


class ALMSRTR(AugmentedLagrangianMethod):
    """An augmented Lagrangian method with trust-region subproblems (Zhang et al. 2024).

    An iteration is one accepted step. It departs from its source as ``ALMSSN`` does: in the rule
    for λ and ρ, and in taking Hessian products of f by differences.

    Args:
        rho: The first penalty.
    """

    def _steps(self, model: Model, here: Value) -> Iterator[Value]:
        lagrangian = here.lagrangian
        radius = _FIRST_RADIUS * model.scales.step(lagrangian.rho) * norm(here.gradient)
        while radius > EPSILON * norm(here.point.x):
            radius = min(radius, longest_step(model, here))
            hessian = generalised_hessian(model, here)
            step, predicted = truncated_cg(hessian, here.gradient, accuracy=0.1, radius=radius)
            if not predicted < 0:
                return
            there = lagrangian.at(model.move(here.point, step))
            noise = 100 * EPSILON * here.magnitude()
            agreement = (there.value - here.value - noise) / (predicted - noise)
            if not agreement >= 0.25:
                radius = norm(step) / 4
            elif agreement > 0.75:
                radius = max(radius, 2 * norm(step))
            if agreement > 0.1:
                here = there
                yield here
