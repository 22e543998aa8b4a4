"""The finish for A = I: an inexact manifold proximal gradient method, with momentum.

With τ = 1/ρ and γ = ρ, the ADMM steps solve the tangent subproblem of ManPG (Chen, Ma, So and
Zhang 2020) by dual ascent. The momentum restarts as in O'Donoghue and Candès (2015), and the step
follows the curvature seen along the way, as in Malitsky and Mishchenko (2020).
"""

import itertools
import math

from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._model.residuals import relative_force
from pymanopt_aradmm._model.state import State, States, is_checkpoint
from pymanopt_aradmm._newton.watchdog import Watchdog
from pymanopt_aradmm._support.arrays import Array, inner, norm, ratio

# Sweeps end once the normal part of y − x is this share of its tangent part,
_SWEEP_ACCURACY = 0.3
# or after so many.
_MAX_SWEEPS = 20
# A step may move x by this share of its norm. Longer ones collapse on a poor vertex.
_LONGEST_MOVE = 0.5
# A step that has shrunk to this share of the first means that λ is running away, as it does when
# a constraint cannot be met.
_COLLAPSE = 1e-4
# Full momentum is stable while step × curvature stays below about 1. The curvature is only
# estimated, and near that limit the iterates circle, so the step keeps to this share.
_CURVATURE_SHARE = 0.65
# The step first grows fast, to find its scale. Later the moves are mostly along flat directions,
# which hide the steep ones. So at iteration k it grows by 1 + _GROWTH / (k + _DELAY).
_GROWTH, _DELAY = 5.0, 8
# It has stalled after so many checkpoints without progress. Near a saddle the residual rests for
# hundreds of iterations while the value falls, and that is no stall.
_PATIENCE = 6


def momentum_finish(model: Model, point: Point, multiplier: Array) -> States:
    """Yields states until it stalls."""
    geometry, watchdog = model.geometry, Watchdog(_PATIENCE)
    residual = geometry.project(point.x, point.gradient - multiplier)
    t = model.scales.step(model.scales.penalty)
    shortest, last_target = t * _COLLAPSE, None
    for k in itertools.count(1):
        x = point.x
        length = model.scales.length(x)
        t, sweep = _short_step(model, x, multiplier + residual, t, shortest, length)
        if t < shortest:
            return
        y, remainder, d, gap = sweep
        multiplier = remainder * (-1 / t)
        estimate = gap / length
        if estimate <= model.tolerance:  # Only now is stationarity, ‖d‖ / t, worth its norms.
            estimate = max(estimate, relative_force(model, point, norm(d) / t, multiplier))
        state = State("momentum", point, y, multiplier, estimate, gap, 1 / t, t, 1 / t)
        yield state
        if is_checkpoint(k) and watchdog.has_stalled(gap, lagrangian_value(model, state)):
            return

        # An entry that has come to rest at zero would only overshoot, so it gets no momentum.
        # One column keeps the zeros of y when it is normalised, so it heads for y itself.
        free = y != 0
        step = y - x if geometry.is_column else d
        target = x + step
        if last_target is not None:
            push = (target - last_target) * free
            if inner(push, d) > 0:
                step = step + push
        moved = model.at(geometry.advance(x, step))

        # At x the residual was −d/t. Its change shows the curvature, but only where y is free.
        residual = geometry.project(moved.x, moved.gradient - multiplier)
        curvature = ratio(norm((d * (1 / t) + residual) * free), norm(step))
        point, last_target = moved, target
        t = min(t * (1 + _GROWTH / (k + _DELAY)), ratio(_CURVATURE_SHARE, curvature))


def _short_step(
    model: Model, x: Array, pull: Array, t: float, shortest: float, length: float
) -> tuple[float, tuple[Array, Array, Array, float]]:
    """The sweeps, for a t that is cut until they move x by a modest share of its length."""
    longest = math.inf if model.geometry.flat else _LONGEST_MOVE * length
    while (found := _sweeps(model, x, pull, t))[-1] > longest and t >= shortest:
        t /= 2
    return t, found


def lagrangian_value(model: Model, state: State) -> float:
    """Unlike the objective, it does not jitter with the entries near a kink."""
    price = inner(state.multiplier, state.point.x - state.y)
    return state.point.cost + model.h._penalty(state.y) - price


def _sweeps(model: Model, x: Array, pull: Array, t: float) -> tuple[Array, Array, Array, float]:
    """Adjust the normal part of ``pull`` until y = prox(x − t · pull) moves x along the manifold.

    Returns y, the prox's remainder, the tangent part of y − x, and ‖y − x‖.
    """
    z = x - t * pull
    for _ in range(_MAX_SWEEPS):
        y, remainder = model.h._split(z, t)
        error = model.geometry.normal(x, move := y - x)
        squared, off = inner(move, move), inner(error, error)
        if not off > _SWEEP_ACCURACY**2 * (squared - off):
            break
        z = z - error
    return y, remainder, move - error, math.sqrt(squared)
