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
from collections.abc import Iterator

import numpy as np

from pymanopt_aradmm._finish.penalty import PATH_ACCURACY
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._model.state import State, States
from pymanopt_aradmm._newton.descent import Stepper
from pymanopt_aradmm._newton.lagrangian import Lagrangian
from pymanopt_aradmm._schedules import bases
from pymanopt_aradmm._schedules.momentum import lagrangian_value, momentum_finish
from pymanopt_aradmm._schedules.search import Descent, search
from pymanopt_aradmm._support.arrays import BREAKDOWNS, Array

# The penalties, as multiples of ρ₀. At the first, ℓ1 is smoothed over about one typical entry.
PENALTIES = 4.0, 20.0
# The most steps of one solve on the path. A longer one is creeping along a valley. For A = I the
# two stages, the envelope and momentum, each get twice as many.
_MOST_STEPS = 75
# The tries take turns with these. Each leaves some kind of poor minimum that the others seldom do.
_MOVES = (
    bases.Move(thrown=1),
    bases.Move(thrown=2, at_random=True),
    bases.Move(mixed=sys.maxsize),
    bases.Move(thrown=1, mixed=2),
    bases.Move(thrown=3),
)
# A descent is judged by its progress over so many steps.
_INTERVAL = 3
# Minima can be told apart once a step moves x by less than this share of its norm.
_SETTLED = 1e-3
# At the default effort the search ends after so many fruitless tries in a row.
_PATIENCE = 12
# Or when its steps times the entries of x and Ax reach this. The first descent of a large problem
# uses that up.
_WORK = 9e6
# An answer is dense if over this share of y lies off the kinks.
_DENSE = 0.55
# The minima of such a problem differ little, so it gets this share of the effort.
_DENSE_SHARE = 0.25


def deepest(model: Model, point: Point, penalty: float, effort: float) -> States:
    """Join the path at this multiple of ρ₀. Returns the state at its end, if it took a step."""
    penalties = [p * model.scales.penalty for p in PENALTIES if p >= penalty]
    if not (penalties or (effort > 1 and model.A.is_identity)):  # A good start is left in peace.
        return None
    moves = _MOVES[:1] if model.geometry.is_column else _MOVES
    # The signs of the start seed the tries, so that another start is also another search.
    generator = np.random.default_rng(np.packbits(np.real(model.start.x).flat[:64] > 0))

    def retry(best: State, attempt: int) -> Descent:
        x = bases.reseeded(model, best, moves[attempt % len(moves)], generator)
        if model.A.is_identity:
            return _on_objective(model, model.at(x), 0 * x, _INTERVAL)
        return _along_the_path(model, model.at(x), penalties)

    descent = _to_the_objective if model.A.is_identity else _along_the_path
    return (
        yield from search(
            model,
            descent(model, point, penalties),
            retry,
            lambda best: effort_for(model, best, effort),
            patience=_PATIENCE,
            steps=_WORK / (point.x.size + point.image.size),
        )
    )


def effort_for(model: Model, state: State, effort: float) -> float:
    """How much of it goes into tries. Where they seldom pay, only what exceeds the default does.

    For a single column each try is a whole new run. That pays in an eigenvalue problem, whose
    minima lie far apart. Dense principal components differ least of all.
    """
    extra = max(effort - 1, 0.0)
    if model.geometry.is_column and state.point.x.size > 1:
        return effort if bases.is_like_a_form(model.start, state.point) else extra
    if not model.geometry.has_bases:
        return 0.0
    if np.mean(state.y != model.h._centre(state.y)) <= _DENSE:
        return effort
    return extra if bases.is_like_pca(model.start, state.point) else _DENSE_SHARE * effort


def _along_the_path(model: Model, point: Point, penalties: list[float]) -> Descent:
    """The envelope at the last penalty ranks the minima."""
    for rho in penalties:
        for value, state in _on_envelope(model, point, rho, _MOST_STEPS):
            yield (value if rho == penalties[-1] else None), state
        point = state.point


def _to_the_objective(model: Model, point: Point, penalties: list[float]) -> Descent:
    """For A = I. The envelope ranks minima poorly, so the objective itself is the second stage."""
    multiplier = 0 * point.image
    if penalties:
        if model.geometry.has_bases and bases.is_like_pca(model.start, point):
            states: Iterator[State] = bases.subspace_iteration(
                model, point, penalties[0], _MOST_STEPS
            )
        else:
            states = (
                state for _, state in _on_envelope(model, point, penalties[0], 2 * _MOST_STEPS)
            )
        for state in states:
            yield None, state
        point, multiplier = state.point, state.multiplier
    # It has no rival, so only its last value matters.
    yield from _on_objective(model, point, multiplier, _MOST_STEPS)


def _on_envelope(model: Model, point: Point, rho: float, most_steps: int) -> Descent:
    start = Lagrangian(model, model.scales, None, rho).at(point)
    steps = itertools.islice(Stepper(start, "path").descend(start), most_steps)
    for k, (here, progress, state) in enumerate(steps, 1):
        is_solved = progress.coarse_stationarity <= PATH_ACCURACY * progress.coarse_feasibility
        done = is_solved or not state.step_size
        yield (here.value if done or k % _INTERVAL == 0 else None), state
        if done:
            return


def _on_objective(model: Model, point: Point, multiplier: Array, interval: int) -> Descent:
    """Momentum needs no values, so it finds one only after each ``interval`` of steps."""
    steps = itertools.islice(momentum_finish(model, point, multiplier), 2 * _MOST_STEPS)
    with contextlib.suppress(*BREAKDOWNS):
        for k, state in enumerate(steps, 1):
            done = state.estimate <= _SETTLED
            value = lagrangian_value(model, state) if done or k % interval == 0 else None
            if state.has_diverged or not math.isfinite(value or 0.0):
                return
            yield value, state._replace(phase="path", tentative=value is None)
            if done:
                return
