"""Riemannian L-BFGS for a problem with no nonsmooth term, in the manifold's own metric."""

from __future__ import annotations

import math
from collections import deque
from typing import Any, NamedTuple

from pymanopt_aradmm._composite.smooth import Point
from pymanopt_aradmm._result import Status
from pymanopt_aradmm._run.plain_model import PlainModel
from pymanopt_aradmm._run.state import Halt, State, States
from pymanopt_aradmm._schedules.quasi_newton.lbfgs import LEAST_COSINE, PAIRS
from pymanopt_aradmm._schedules.quasi_newton.line_search import wolfe_search
from pymanopt_aradmm._schedules.watchdog import Watchdog

# On a smooth cost the unit step is nearly always good, so the search is lenient.
_FLATTENING = 0.9
# Retractions are only trustworthy near their foot, so a step is at most this many times the last.
_GROWTH = 10.0
_PATIENCE = 100


class _Pair(NamedTuple):
    step: Any
    change: Any
    curvature: float


class _Trial(NamedTuple):
    point: Point
    value: float


def plain_schedule(model: PlainModel) -> States:
    point, pairs = model.start, deque[_Pair](maxlen=PAIRS)
    reach, watchdog = 1.0, Watchdog(_PATIENCE)
    while True:
        direction = _direction(model, point, pairs, reach)
        size = math.sqrt(model.inner(point, direction, direction))
        found = _search(model, point, direction, _GROWTH * reach / size)
        if found is None:
            if not pairs:
                raise Halt(Status.STALLED)
            pairs.clear()
            continue
        t, new = found[0], found[1].point
        reach = max(t * size, reach / 2)

        step = model.transport(point, new, t * direction)
        change = new.gradient - model.transport(point, new, point.gradient)
        for i, (s, u, curvature) in enumerate(list(pairs)):
            pairs[i] = _Pair(
                model.transport(point, new, s), model.transport(point, new, u), curvature
            )
        curvature = model.inner(new, step, change)
        if curvature > LEAST_COSINE * t * size * math.sqrt(model.inner(new, change, change)):
            pairs.append(_Pair(step, change, curvature))
        point, gradient_norm = new, model.gradient_norm(new)
        yield State("L-BFGS", point, None, None, gradient_norm, t * size)
        if watchdog.barks(gradient_norm, point.cost):
            raise Halt(Status.STALLED)


def _search(
    model: PlainModel, point: Point, direction: Any, longest: float
) -> tuple[float, _Trial] | None:
    def trial_at(t: float) -> _Trial:
        moved = model.move(point, t * direction)
        return _Trial(moved, moved.cost)

    def slope_at(trial: _Trial) -> float:
        carried = model.transport(point, trial.point, direction)
        return model.inner(trial.point, trial.point.gradient, carried)

    slope = model.inner(point, point.gradient, direction)
    if not slope < 0:
        return None
    return wolfe_search(
        trial_at,
        slope_at,
        point.cost,
        slope,
        magnitude=abs(point.cost),
        flattening=_FLATTENING,
        longest=min(longest, model.longest_multiple(point, direction)),
    )


def _direction(model: PlainModel, point: Point, pairs: deque[_Pair], reach: float) -> Any:
    """The two-loop recursion; with no pairs, steepest descent of length ``reach``."""
    q, weights = -point.gradient, []
    for s, u, curvature in reversed(pairs):
        weights.append(model.inner(point, s, q) / curvature)
        q = q - weights[-1] * u
    q = model.precondition(point, q)
    if not pairs:
        return (reach / math.sqrt(model.inner(point, q, q))) * q
    _, u, curvature = pairs[-1]
    q = (curvature / model.inner(point, u, model.precondition(point, u))) * q
    for (s, u, curvature), weight in zip(pairs, reversed(weights), strict=True):
        q = q + (weight - model.inner(point, u, q) / curvature) * s
    return q
