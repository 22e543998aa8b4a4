"""Whether a point whose KKT residuals pass is a local minimum. Three questions decide.

The residuals divide by sizes that are only estimates, and no gradient tells a saddle from a
minimum. So the verdict asks, in the units of the cost:

1. Is the duality gap closed?
2. Would a Newton step gain nothing?
3. Does no direction curve down?

A factor of the Newton matrix answers the last two wherever one is affordable. Products with the
Hessian of φ are all that a large problem allows. They also find a way down that one side of a kink
leaves open, which a factor hides.
"""

from __future__ import annotations

import contextlib
import math
from typing import Any

import numpy as np

from pymanopt_aradmm._model.jacobian import random_tangent, signs
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._model.state import Halt, Objection, Reason, State
from pymanopt_aradmm._newton.hessian import MOST_PRODUCTS, Hessian
from pymanopt_aradmm._newton.lagrangian import Lagrangian, Value
from pymanopt_aradmm._support.arrays import (
    BREAKDOWNS,
    ROUNDING,
    Array,
    norm,
    probe_generator,
)
from pymanopt_aradmm._support.krylov import Operator
from pymanopt_aradmm._verdict.factor import STIFF, by_cheap_factor, by_factor, curves_up
from pymanopt_aradmm._verdict.saddles import way_down
from pymanopt_aradmm._verdict.stakes import Stakes, duality_gap

# Each question gets at least so many products. It gets their square if the start has equal entries,
# and in any case one for every such square of iterations.
_PRODUCTS = 5
# The derivative of a prox lies between 0 and 1. A change of this much shows a kink.
_ALTERED = 0.05
# A step inward is lengthened by these factors in turn.
_LENGTHS = 4.0 ** np.arange(1, 30)


def objection_to(model: Model, state: State, iterations: int) -> Objection | None:
    """None if the state is a local minimum, as far as bounded work can tell."""
    stakes = Stakes.of(model, state)
    # The barrier's own curvature hides a way down that is worth its gap.
    gap = max(duality_gap(model, state.point.image, state.y, state.multiplier), state.height)
    if gap > stakes.allowed or np.any(np.abs(state.point.image - state.y) > stakes.widest):
        return Objection(Reason.GAP)
    if model.is_default and is_above_start(model, state):
        return Objection(Reason.ABOVE_START)
    return _way_on(model, state, stakes, _products(model, state.point, iterations))


def _way_on(model: Model, state: State, stakes: Stakes, products: int) -> Objection | None:
    """The last two questions."""
    free = _free_part(model, state, stakes)
    if state.expansion:  # A factor misses only what a kink leaves open on one side.
        found = by_factor(state.expansion, state, stakes)
        return found if found or free else _saddle(model, state, stakes, products)
    if free and model.is_direct:
        v = random_tangent(model.geometry, state.point.x, probe_generator())
        if norm(free(v)) < model.accuracy:
            return None  # At a vertex, the kinks hold every direction.
    return (
        _decrease(model, state, stakes, products)
        or _saddle(model, state, stakes, products)
        or by_cheap_factor(model, state, stakes)
    )


def _free_part(model: Model, state: State, stakes: Stakes) -> Operator | None:
    """What the kinks let through of a move of the image, if each holds firmly or not at all.

    None if a slight move alters that. Some kink then blocks one side only.
    """
    step, slope = model.scales.rows**2 / model.scales.balanced_penalty, state.subgradient
    if model.is_direct:  # The force that would make x stationary.
        slope = slope - model.descent(state.point, slope)
    v = signs(model.A.codomain, probe_generator())
    one = model.h.prox_derivative(state.y + step * slope + stakes.widest * v, step)
    other = model.h.prox_derivative(state.y + step * slope - stakes.widest * v, step)
    return one if model.h.convex and np.all(np.abs(one(v) - other(v)) < _ALTERED) else None


def is_above_start(model: Model, state: State) -> bool:
    """Whether the objective is clearly above the start's, with no constraint to blame."""
    here = model.reported_cost(state)
    slack = model.accuracy * abs(here - state.point.cost) + ROUNDING * abs(here)
    return here > model.objective(model.start) + slack and model.nonsmooth.is_finite


def _products(model: Model, point: Point, iterations: int) -> int:
    """A run that slid down from a start with no equal entries seldom ends on a saddle."""
    if norm(point.x - model.start.x) <= model.accuracy * norm(model.start.x):
        return MOST_PRODUCTS
    has_ties = not np.diff(np.sort(np.abs(model.start.x), axis=None)).all()
    least = _PRODUCTS**2 if has_ties else _PRODUCTS
    return min(max(least, iterations // _PRODUCTS**2), MOST_PRODUCTS)


def _decrease(model: Model, state: State, stakes: Stakes, products: int) -> Objection | None:
    """It stands if a step really lowers φ, or if it is gross. So a kink raises no false alarm."""
    rho = state.rho if state.rho > 0 else model.scales.balanced_penalty
    # This φ has the state's own y and multiplier at the point.
    multiplier = rho / model.scales.rows**2 * (state.point.image - state.y) - state.subgradient
    here = Lagrangian(model, model.scales, multiplier, rho).at(state.point)
    step = Hessian(here, products).newton()
    decrement = -model.geometry.inner(state.point.x, here.gradient, step)
    # So few products see only a part of what is left.
    least = stakes.allowed / STIFF + stakes.noise
    lower = _inward(here, least) or (_lower_by(here, step, least) if decrement > least else None)
    if lower or decrement > STIFF * stakes.allowed:
        return Objection(Reason.DECREASE, lower)
    return None


def _saddle(model: Model, state: State, stakes: Stakes, products: int) -> Objection | None:
    """A way down must hold against a stiff penalty, or it only cuts the corner of a kink.

    It is first sought under a softer one, where it shows in fewer products.
    """
    balanced = model.scales.balanced_penalty
    lower: Any = None
    stiff = np.fmax(state.rho, STIFF * balanced)
    for rho in [math.sqrt(STIFF) * balanced, stiff] if model.h.convex else [stiff]:
        here = Lagrangian(model, model.scales, -state.subgradient, rho).at(state.point)
        if not (lower := way_down(Hessian(here, products), stakes.allowed, lower)):
            return None
    # It may still owe its fall to what the penalty lets the kinks give.
    there = state._replace(y=here.lagrangian.at(lower).y)
    if curves_up(model, there, stakes, lower.x - state.point.x):
        return None
    return Objection(Reason.SADDLE, lower)


def _lower_by(here: Value, step: Array, gain: float) -> Point | None:
    """A point along a step at which φ is lower by ``gain``, and not just by a wider gap."""
    with contextlib.suppress(Halt):
        if found := here.search(step):
            there = found[1]
            fall = here.value - there.value - max(there.discount - here.discount, 0.0)
            return there.point if fall > gain / 2 + here.noise else None
    return None


def _inward(here: Value, gain: float) -> Point | None:
    """Near the boundary of an open set, the metric hides a gradient. A Euclidean step does not."""
    path, slope = here.model.geometry.inward(here.point.x, here.gradient)
    if not slope < 0:
        return None
    best, gain = here, gain + here.noise
    with contextlib.suppress(*BREAKDOWNS):
        for length in _LENGTHS:
            trial = here.lagrangian.at(here.model.at(path(length * gain / -slope)))
            if not trial.value <= best.value:
                break
            best = trial
    return best.point if best.value <= here.value - gain and best is not here else None
