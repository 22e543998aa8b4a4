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
from pymanopt_aradmm._schedules.momentum import momentum_finish
from pymanopt_aradmm._schedules.quasi_newton.lbfgs import LBFGS
from pymanopt_aradmm._schedules.quasi_newton.penalty import PATH_ACCURACY
from pymanopt_aradmm._schedules.search import Descent, search
from pymanopt_aradmm._support.arrays import BREAKDOWNS, EPSILON, Array, inner

# The penalties, as multiples of ρ₀. At the first, ℓ1 is smoothed over about one typical entry. A
# slower or a longer path ends no lower.
PENALTIES = 4.0, 20.0
# A solve that takes longer than this is creeping along a valley, and is cut short.
_MOST_STEPS = 75
# Every other try turns the basis. The rest throw away these shares of the columns in turn, and at
# least one: many at once suit random data, and few suit data with distinct groups.
_THROWN = 1 / 2, 1 / 4, 0.0
# A later try needs only so many smoothed steps to give its new columns a direction.
_SEEDING_STEPS = 8
# A try is judged by its progress over so many steps.
_INTERVAL = 3
# Minima can be told apart once a step moves x by less than this share of its norm.
_SETTLED = 1e-3
# At the default effort: the fruitless tries in a row, and the steps times the entries of x and Ax,
# after which the search ends. The first descent of a large problem uses up the second.
_PATIENCE, _WORK = 12, 9e6


def deepest(
    model: Model, point: Point, rho: float, effort: float = 1.0
) -> Generator[State, None, State | None]:
    """Join the path at this penalty. Returns the state at its end, if it took a step."""
    penalties = [p * model.scales.penalty for p in PENALTIES if p * model.scales.penalty >= rho]

    def retry(best: State, attempt: int, generator: np.random.Generator) -> Descent:
        if attempt % 2:
            x = model.geometry.turned(best.point.x, generator)
        else:
            x = _reseeded(best, _THROWN[attempt // 2 % len(_THROWN)], generator)
        return _descent(model, model.at(x), penalties, _SEEDING_STEPS)

    first = _descent(model, point, penalties, _MOST_STEPS)
    effort *= model.geometry.has_bases
    steps = effort * _WORK / (point.x.size + point.image.size)
    return (yield from search(model, first, retry, patience=effort * _PATIENCE, steps=steps))


def _reseeded(state: State, share: float, generator: np.random.Generator) -> Array:
    """x with a share of its columns thrown away, and seeded again at rows that x hardly uses."""
    point, x = state.point, state.point.x
    n, p = x.shape
    # Each column's part of the objective, if f is quadratic and h a norm. The weak go most often.
    parts = np.sum(x * (point.gradient / 2 - point.pullback(state.multiplier)), axis=0)
    odds = np.arange(1.0, p + 1) ** -2
    count = max(int(share * p), 1)
    thrown = generator.choice(np.argsort(-parts), count, replace=False, p=odds / odds.sum())
    room = np.maximum(1 - np.sum(x * x, axis=1), EPSILON)
    rows = generator.choice(n, count, replace=False, p=room / room.sum())
    kept = np.setdiff1d(np.arange(p), thrown)
    q, r = np.linalg.qr(np.column_stack([x[:, kept], np.arange(n)[:, None] == rows]))
    seeded = np.empty_like(x)
    seeded[:, np.r_[kept, thrown]] = q * np.copysign(1, r.diagonal())
    return seeded


def _descent(model: Model, point: Point, penalties: list[float], smoothed: int) -> Descent:
    """So many steps at the first penalty, then those whose values tell the minima apart."""
    exact = model.A.is_identity and model.geometry.has_bases
    state = None
    for stage, rho in enumerate(penalties[:1] if exact else penalties):
        for value, state in _on_envelope(model, point, rho, _MOST_STEPS if stage else smoothed):
            point = state.point
            yield (value if rho == penalties[-1] and not exact else None), state
    if exact and state is not None:
        yield from _on_objective(model, state)


def _on_envelope(model: Model, point: Point, rho: float, most: int) -> Descent:
    lagrangian, lbfgs = Lagrangian(model, None, rho), LBFGS(model.geometry, model.scales.step(rho))
    here = lagrangian.at(point)
    for k in range(1, most + 1):
        here, size = lbfgs.step(here) or (here, 0.0)
        progress = lagrangian.progress(here)
        done = not size or progress.slope <= PATH_ACCURACY * progress.gap
        arrays = here.point, here.y, here.multiplier
        state = State("path", *arrays, progress.residual, size, rho, lbfgs.scale, 0.0)
        yield (here.value if done or k % _INTERVAL == 0 else None), state
        if done:
            return


def _on_objective(model: Model, start: State) -> Descent:
    """The envelope ranks minima poorly, so for A = I they are compared without it."""
    step = model.scales.step(model.scales.penalty)
    states = momentum_finish(model, start.point, start.multiplier, step)
    with contextlib.suppress(*BREAKDOWNS):
        for k, state in enumerate(itertools.islice(states, 2 * _MOST_STEPS), 1):
            done, point, value = state.estimate <= _SETTLED, state.point, None
            if done or k % _INTERVAL == 0:
                gap = point.x - state.y
                value = point.cost + model.h._penalty(state.y) - inner(state.multiplier, gap)
            if state.has_diverged or not math.isfinite(value or 0.0):
                return
            state.phase, state.tentative = "path", value is None
            yield value, state
            if done:
                return
