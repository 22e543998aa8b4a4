"""The augmented Lagrangian method with a semismooth trust region."""

from collections.abc import Callable, Iterator

from pymanopt_aradmm._model.residuals import Progress
from pymanopt_aradmm._newton.lagrangian import Value
from pymanopt_aradmm._support.arrays import EPSILON, norm
from pymanopt_aradmm.baselines._alm import AugmentedLagrangianMethod
from pymanopt_aradmm.baselines._semismooth import longest_step, newton_step

# The first radius, in safe gradient steps.
_FIRST_RADIUS = 100.0
# A subproblem ends after this many trial steps, since a new multiplier then helps more.
_TRIALS = 200


class ALMSRTR(AugmentedLagrangianMethod):
    """An augmented Lagrangian method with trust-region subproblems (Zhang et al. 2024).

    It rests on the abstract of arXiv 2307.00490: a Riemannian trust region with a generalised
    Hessian solves each subproblem. An iteration is one accepted step. These parts are ours, and
    may differ from the source:

    - The rule for λ and ρ is ``ALMSSN``'s, but ρ doubles, and does so unless the gap halves.
    - The trust region has the textbook constants and truncated conjugate gradients, and makes at
      most 200 trials on a subproblem.
    - Hessian products of f are differences, each counted as a gradient.

    Args:
        rho: The first penalty; by default as in ``ALMSSN``.
    """

    # Its steps are dear, so it does better with fewer subproblems than ALMSSN's pace gives.
    _growth, _slow_fall = 2.0, 0.5

    def _steps(self, here: Value, progress: Callable[[Value], Progress]) -> Iterator[Value]:
        radius = _FIRST_RADIUS * here.scales.step(here.rho) * norm(here.gradient)
        for _ in range(_TRIALS):
            if not radius > EPSILON * norm(here.point.x):
                return
            radius = min(radius, longest_step(here))
            step, predicted, *_ = newton_step(here, radius)
            if not predicted < 0:
                return
            there = here.lagrangian.at(here.model.move(here.point, step))
            noise = 10 * here.noise
            agreement = (there.value - here.value - noise) / (predicted - noise)
            if not agreement >= 0.25:
                radius = norm(step) / 4
            elif agreement > 0.75:
                radius = max(radius, 2 * norm(step))
            if agreement > 0.1:
                here = there
                yield here
