"""The search for a deep minimum: loose solves with λ = 0, on a term that sharpens as ρ grows.

At a small ρ the envelope of h is smooth and has few minima. Following one of them as ρ grows is
graduated nonconvexity (Blake and Zisserman 1987). Where f depends on a subspace alone, as in PCA,
the minima differ in their basis, and no width of the smoothing picks the best one reliably. So a
problem that is small enough follows the path again from other bases, and from other widths.
"""

import math
from collections.abc import Generator, Iterator

from pymanopt_aradmm._run.lagrangian import Lagrangian, Value
from pymanopt_aradmm._run.model import Model
from pymanopt_aradmm._run.point import Point
from pymanopt_aradmm._run.state import State
from pymanopt_aradmm._schedules.quasi_newton.lbfgs import LBFGS
from pymanopt_aradmm._schedules.quasi_newton.penalty import PATH_ACCURACY
from pymanopt_aradmm._support.arrays import probe_generator

# The penalties, as multiples of ρ₀. At the first, ℓ1 is smoothed over about one typical entry. A
# slower or a longer path ends no lower.
PENALTIES = 4.0, 20.0
# A solve that takes longer than this is creeping along a valley, and is cut short.
_MOST_STEPS = 75
# With two basins of equal size, this many tries miss the deeper one once in 64 runs.
_MOST_TRIES = 6
# There is another try while the steps so far, times the entries of x and Ax, are below this.
_WORK = 3e5


def deepest(model: Model, point: Point, rho: float) -> Generator[State, None, State | None]:
    """Join the path at this penalty. Returns the state at its end, if it took a step.

    During later tries, it is the best state so far that is reported.
    """
    generator, geometry = probe_generator(), model.geometry
    penalties = [p * model.scales.penalty for p in PENALTIES if p * model.scales.penalty >= rho]
    work, lowest, best = 0, math.inf, None
    for attempt in range(_MOST_TRIES if geometry.has_bases else 1):
        state = None
        for here, state in _steps(model, point, penalties[attempt % 2 :] or penalties):  # noqa: B007
            work += point.x.size + point.image.size
            yield best or state
        if state is not None and here.value < lowest:
            lowest, best = here.value, state
        if best is None or work > _WORK or not geometry.has_bases:
            break
        point = model.at(geometry.turned(best.point.x, generator))
    return best


def _steps(model: Model, point: Point, penalties: list[float]) -> Iterator[tuple[Value, State]]:
    for rho in penalties:
        lagrangian, lbfgs = (
            Lagrangian(model, None, rho),
            LBFGS(model.geometry, model.scales.step(rho)),
        )
        here = lagrangian.at(point)
        for _ in range(_MOST_STEPS):
            here, size = lbfgs.step(here) or (here, 0.0)
            point, progress = here.point, lagrangian.progress(here)
            steps = size, rho, lbfgs.scale, 0.0
            yield here, State("path", point, here.y, here.multiplier, progress.residual, *steps)
            if not size or progress.slope <= PATH_ACCURACY * progress.gap:
                break
