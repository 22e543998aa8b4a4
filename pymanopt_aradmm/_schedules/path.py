"""The way to a deep minimum: loose solves with λ = 0, on a term that sharpens as ρ grows.

At a small ρ the envelope of h is smooth and has few minima. Following one of them as ρ grows is
graduated nonconvexity (Blake and Zisserman 1987). On a Stiefel manifold that is not enough: the
minima differ in their basis, or in a few columns, and no width of the smoothing picks the best one
reliably. There the path is the first try of a search.
"""

import contextlib
import itertools
import math
from collections.abc import Generator

import numpy as np

from pymanopt_aradmm._run.lagrangian import Lagrangian
from pymanopt_aradmm._run.model import Model
from pymanopt_aradmm._run.point import Point
from pymanopt_aradmm._run.state import State
from pymanopt_aradmm._schedules import bases
from pymanopt_aradmm._schedules.momentum import has_run_away, lagrangian_value, momentum_finish
from pymanopt_aradmm._schedules.quasi_newton.lbfgs import LBFGS
from pymanopt_aradmm._schedules.quasi_newton.penalty import PATH_ACCURACY
from pymanopt_aradmm._schedules.search import Descent, search
from pymanopt_aradmm._support.arrays import BREAKDOWNS, Array

# The penalties, as multiples of ρ₀. At the first, ℓ1 is smoothed over about one typical entry. A
# slower or a longer path ends no lower.
PENALTIES = 4.0, 20.0
# A solve that takes longer than this is creeping along a valley, and is cut short. For A = I
# the envelope gets twice as many, since momentum would creep there too, and so does momentum.
_MOST_STEPS = 75
# In turn, the tries throw away so many columns, and mix a new one with so many others. More at once
# is hardly better than a new start.
_MOVES = (1, 0), (2, 0), (1, 1), (3, 0)
# A try is judged by its progress over so many steps.
_INTERVAL = 3
# Minima can be told apart once a step moves x by less than this share of its norm.
_SETTLED = 1e-3
# At the default effort: the fruitless tries in a row, and the steps times the entries of x and Ax,
# after which the search ends. The first descent of a large problem uses up the second.
_PATIENCE, _WORK = 12, 9e6


def deepest(
    model: Model, point: Point, rho: float, effort: float
) -> Generator[State, None, State | None]:
    """Join the path at this penalty. Returns the state at its end, if it took a step."""
    penalties = [p * model.scales.penalty for p in PENALTIES if p * model.scales.penalty >= rho]

    def retry(best: State, attempt: int, generator: np.random.Generator) -> Descent:
        x = bases.reseeded(best, *_MOVES[attempt % len(_MOVES)], generator)
        return _descent(model, model.at(x), [] if model.A.is_identity else penalties)

    if not penalties:
        return None
    effort *= model.geometry.has_bases
    steps = effort * _WORK / (point.x.size + point.image.size)
    first = _descent(model, point, penalties)
    curvature = model.scales.lipschitz * model.A.is_identity
    return (yield from search(model, first, retry, effort * _PATIENCE, steps, curvature))


def _descent(model: Model, point: Point, penalties: list[float]) -> Descent:
    """The envelope ranks minima poorly, so for A = I the objective itself is the last stage."""
    exact, multiplier = model.A.is_identity, model.A.codomain.zeros()
    for rho in penalties[:1] if exact else penalties:
        steps = _on_envelope(model, point, rho)
        if exact and model.geometry.has_bases and bases.is_like_pca(model.start, point):
            steps = ((None, s) for s in bases.subspace_iteration(model, point, rho, _MOST_STEPS))
        for value, state in steps:
            point, multiplier = state.point, state.multiplier
            yield (value if rho == penalties[-1] and not exact else None), state
    if exact:
        yield from _on_objective(model, point, multiplier)


def _on_envelope(model: Model, point: Point, rho: float) -> Descent:
    lagrangian, lbfgs = Lagrangian(model, None, rho), LBFGS(model.geometry, model.scales.step(rho))
    if model.geometry.has_bases and not model.smooth.is_zero:
        lbfgs.preconditioner = bases.with_longer_turns(model, point, rho)
    here = lagrangian.at(point)
    for k in range(1, _MOST_STEPS * (2 if model.A.is_identity else 1) + 1):
        here, length = lbfgs.step(here) or (here, 0.0)
        progress = lagrangian.progress(here)
        done = not length or progress.slope <= PATH_ACCURACY * progress.gap
        arrays = here.point, here.y, here.multiplier
        state = State("path", *arrays, progress.residual, length, rho, lbfgs.scale, 0.0)
        yield (here.value if done or k % _INTERVAL == 0 else None), state
        if done:
            return


def _on_objective(model: Model, point: Point, multiplier: Array) -> Descent:
    states = momentum_finish(model, point, multiplier, model.scales.step(model.scales.penalty))
    with contextlib.suppress(*BREAKDOWNS):
        for k, state in enumerate(itertools.islice(states, 2 * _MOST_STEPS), 1):
            done = state.estimate <= _SETTLED
            value = lagrangian_value(model, state) if done or k % _INTERVAL == 0 else None
            if state.has_diverged or not math.isfinite(value or 0.0):
                return
            if value is not None and has_run_away(model, state):
                value = math.inf
            state.phase, state.tentative = "path", value is None
            yield value, state
            if done:
                return
