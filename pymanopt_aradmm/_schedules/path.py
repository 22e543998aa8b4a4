"""The way to a deep minimum: loose solves with λ = 0, on a term that sharpens as ρ grows.

At a small ρ the envelope of h is smooth and has few minima. Following one of them as ρ grows is
graduated nonconvexity (Blake and Zisserman 1987). On a Stiefel manifold that is not enough: the
minima differ in their basis, or in a few columns, and no width of the smoothing picks the best one
reliably. There the path is the first try of a search.
"""

import contextlib
import itertools
import math
import sys

import numpy as np

from pymanopt_aradmm._finish.penalty import PATH_ACCURACY
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._model.state import State, States
from pymanopt_aradmm._newton.descent import descend
from pymanopt_aradmm._newton.lagrangian import Lagrangian
from pymanopt_aradmm._newton.lbfgs import LBFGS
from pymanopt_aradmm._schedules import bases
from pymanopt_aradmm._schedules.momentum import lagrangian_value, momentum_finish
from pymanopt_aradmm._schedules.search import PATIENCE, Descent, search
from pymanopt_aradmm._support.arrays import BREAKDOWNS, Array

# The penalties, as multiples of ρ₀. At the first, ℓ1 is smoothed over about one typical entry. A
# slower or a longer path ends no lower.
PENALTIES = 4.0, 20.0
# A solve that takes longer than this is creeping along a valley, and is cut short. For A = I
# the envelope gets twice as many, since momentum would creep there too, and so does momentum.
_MOST_STEPS = 75
# The tries take turns with these. Each leaves some kind of poor minimum that the others seldom do.
_MOVES = (
    bases.Move(thrown=1),
    bases.Move(thrown=2, at_random=True),
    bases.Move(mixed=sys.maxsize),
    bases.Move(thrown=1, mixed=2),
    bases.Move(thrown=3),
)
# A try is judged by its progress over so many steps. The first descent has no rival, and is not.
_INTERVAL = 3
# Minima can be told apart once a step moves x by less than this share of its norm.
_SETTLED = 1e-3
# At the default effort: the steps times the entries of x and Ax after which the search ends. The
# first descent of a large problem uses them up.
_WORK = 9e6


def deepest(model: Model, point: Point, penalty: float, effort: float) -> States:
    """Join the path at this multiple of ρ₀. Returns the state at its end, if it took a step."""
    penalties = [p * model.scales.penalty for p in PENALTIES if p >= penalty]
    moves = _MOVES[:1] if model.geometry.is_column else _MOVES
    # The signs of the start seed the tries, so that another start is also another search.
    generator = np.random.default_rng(np.packbits(np.real(model.start.x).flat[:64] > 0))

    def retry(best: State, attempt: int) -> Descent:
        # Each piece of a run begins with other moves, or short ones would never reach the last.
        move = moves[(attempt + 2 * model.bookmark.pieces) % len(moves)]
        return _descent(
            model,
            model.at(bases.reseeded(model, best, move, generator)),
            [] if model.A.is_identity else penalties,
            _INTERVAL,
        )

    if not (penalties or (effort > 1 and model.A.is_identity)):  # A good start is left in peace.
        return None
    effort = effort_for(model, point, effort)
    return (
        yield from search(
            model,
            _descent(model, point, penalties, _MOST_STEPS),
            retry,
            patience=effort * PATIENCE,
            steps=effort * _WORK / (point.x.size + point.image.size),
            curvature=model.scales.lipschitz * model.A.is_identity,
        )
    )


def effort_for(model: Model, point: Point, effort: float) -> float:
    """How much of it goes into tries.

    For a single column each try is a whole new run. That pays in an eigenvalue problem, whose
    minima lie far apart; any other gets only what the user asks for beyond the default.
    """
    if model.geometry.is_column and point.x.size > 1:
        return effort if bases.is_like_a_form(model.start, point) else max(effort - 1, 0.0)
    return effort * model.geometry.has_bases


def _descent(model: Model, point: Point, penalties: list[float], interval: int) -> Descent:
    """The envelope ranks minima poorly, so for A = I the objective itself is the last stage."""
    exact, multiplier = model.A.is_identity, 0 * point.image
    for rho in penalties[:1] if exact else penalties:
        steps = _on_envelope(model, point, rho)
        if exact and model.geometry.has_bases and bases.is_like_pca(model.start, point):
            steps = ((None, s) for s in bases.subspace_iteration(model, point, rho, _MOST_STEPS))
        for value, state in steps:
            point, multiplier = state.point, state.multiplier
            yield (value if rho == penalties[-1] and not exact else None), state
    if exact:
        yield from _on_objective(model, point, multiplier, interval)


def _on_envelope(model: Model, point: Point, rho: float) -> Descent:
    lbfgs = LBFGS(here := Lagrangian(model, model.scales, None, rho).at(point))
    steps = itertools.islice(descend(here, lbfgs), _MOST_STEPS * (2 if model.A.is_identity else 1))
    for k, (here, length, progress) in enumerate(steps, 1):
        done = not length or progress.slope <= PATH_ACCURACY * progress.gap
        state = here.state("path", progress.residual, length, lbfgs.scale, 0.0)
        yield (here.value if done or k % _INTERVAL == 0 else None), state
        if done:
            return


def _on_objective(model: Model, point: Point, multiplier: Array, interval: int) -> Descent:
    states = momentum_finish(model, point, multiplier, model.scales.step(model.scales.penalty))
    with contextlib.suppress(*BREAKDOWNS):
        for k, state in enumerate(itertools.islice(states, 2 * _MOST_STEPS), 1):
            done = state.estimate <= _SETTLED
            value = lagrangian_value(model, state) if done or k % interval == 0 else None
            if state.has_diverged or not math.isfinite(value or 0.0):
                return
            yield value, state._replace(phase="path", tentative=value is None)
            if done:
                return
