"""The augmented Lagrangian method with semismooth Newton steps."""

import itertools
from collections.abc import Callable, Iterator

from pymanopt_aradmm._model.residuals import Progress
from pymanopt_aradmm._newton.lagrangian import Value
from pymanopt_aradmm._support.arrays import norm
from pymanopt_aradmm.baselines._alm import AugmentedLagrangianMethod
from pymanopt_aradmm.baselines._barzilai_borwein import barzilai_borwein
from pymanopt_aradmm.baselines._semismooth import longest_step, newton_step

# The authors' limits on the steps of one subproblem.
_GRADIENT_STEPS, _NEWTON_STEPS = 300, 10
# Newton takes over at this stationarity: their 8e-4, relative to a gradient of their data's size.
_NEWTON_FROM = 1e-5
# It also does if the gradient steps leave stationarity this far above the gap. There the authors'
# code falls back on an earlier iterate; on ill-conditioned data more gradient steps do not help.
_LAGGING = 10.0


class ALMSSN(AugmentedLagrangianMethod):
    """An augmented Lagrangian method with Newton-CG subproblems (Zhou, Bao, Ding and Zhu 2023).

    It follows the authors' sparse PCA code (GitHub miskcoo/almssn). Subproblem k is solved to a
    multiple of 0.95^k, by up to 300 nonmonotone Barzilai-Borwein steps and then, once the gradient
    is small, up to 10 semismooth Newton steps. An iteration is one step of either kind. ρ grows by
    1.25 when the gap lags. It departs from that code in these ways:

    - Its thresholds, and the floor ‖λ‖ under ρ, are relative. It measures gaps in the 2-norm, and
      solves a subproblem to the last relative gap where they take five times the absolute one.
    - Gradient steps use the manifold's own gradient and retraction, and start from the safe step.
    - Newton starts at a fixed threshold, or when gradient steps lag far behind the gap. It has
      neither their adaptive threshold, their longer first subproblems nor their restarts.
    - The Newton system is shifted by the gradient's norm and solved to a tenth, and the step goes
      through a Wolfe search. They adapt the shift, solve far more accurately, and backtrack.
    - Hessian products of f are differences, each counted as a gradient.

    Args:
        rho: The first penalty; by default 1.5 L / ‖A‖² as theirs, or more if h is stiffer than f.
    """

    def _steps(self, here: Value, progress: Callable[[Value], Progress]) -> Iterator[Value]:
        steps = itertools.islice(barzilai_borwein(here), _GRADIENT_STEPS)
        while progress(here).stationarity > _NEWTON_FROM and (there := next(steps, None)):
            here = there
            yield here
        if _NEWTON_FROM < progress(here).stationarity < _LAGGING * progress(here).feasibility:
            return
        for _ in range(_NEWTON_STEPS):
            shift = norm(here.gradient) / here.scales.length(here.point.x)
            found = here.search(newton_step(here, longest_step(here), shift).step)
            if found is None:
                return
            here = found[1]
            yield here
