"""Whether a point whose KKT residuals pass is a local minimum. Three questions decide.

The residuals divide by sizes that are only estimates, and no gradient tells a saddle from a
minimum. Curvature does both: no linear change of variables alters the Newton decrement or the signs
of the eigenvalues. An objection from it stands only if a step really lowers φ, so that a kink, a
symmetry or noise raises no false alarm.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

import numpy as np

from pymanopt_aradmm._model.jacobian import signs
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._model.state import Flaw, Halt, Objection, State
from pymanopt_aradmm._newton.dense_hessian import hessian_at
from pymanopt_aradmm._newton.hessian import MOST_PRODUCTS, Hessian
from pymanopt_aradmm._newton.lagrangian import Lagrangian, Value
from pymanopt_aradmm._support.arrays import (
    BREAKDOWNS,
    EPSILON,
    ROUNDING,
    Array,
    inner,
    norm,
    probe_generator,
)
from pymanopt_aradmm._verdict.factor import around, by_factor
from pymanopt_aradmm._verdict.saddles import way_down

# A way down must hold against a penalty this many times as stiff as f and h, or it only cuts the
# corner of a kink. It is first sought at the square root of that, where it shows in fewer products.
_STIFFNESS = 100.0
# Of what a model promises, this share must come true.
_SHARE = 0.25
# The products for each question about a large H: at least these after a start with no pattern and
# after one with equal entries, which can keep a run on a symmetric saddle.
_PRODUCTS, _PRODUCTS_AFTER_TIES = 5, 25
# A Newton step that is this many times as long as x only shows that H is singular.
_SINGULAR = 100.0
# So many Newton steps are given to show a decrease.
_MOST_STEPS = 3


class Verdict:
    def __init__(self, model: Model) -> None:
        self._model, self._decrement = model, math.inf
        self._accuracy = model.accuracy  # Its square is the share of the cost that may be left.

    def objection(self, state: State, iterations: int) -> Objection | None:
        """None if the state is a local minimum, as far as bounded work can tell."""
        model = self._model
        if not (model.plain or self._is_feasible(state)):
            return Objection(Flaw.GAP)
        if state.expansion is not None:
            return by_factor(state.expansion, state)
        if not (model.plain or self._is_paid_for(state)):
            return Objection(Flaw.GAP)
        if _is_sharp(here := self._value(state, 0.0)):
            return None
        objection = self._by_products(state, here, iterations)
        if objection or model.plain or not model.h.convex:
            return objection
        with contextlib.suppress(*BREAKDOWNS):
            if (expansion := around(model, state)) and (objection := by_factor(expansion, state)):
                return replace(objection, by_factor=True)
        return None

    def _by_products(self, state: State, here: Value, iterations: int) -> Objection | None:
        model = self._model
        # One-sided ways down are hard to find from H alone, so the method has a look first.
        if model.is_default and not (iterations or model.bounds) and _has_idle_zeros(here):
            return Objection(Flaw.DECREASE)
        hessian = hessian_at(here, products := self._products(state.point, iterations))
        if objection := self._decrease(hessian):
            return objection
        lower = None
        for stiffness in (math.sqrt(_STIFFNESS), _STIFFNESS)[model.plain :]:
            here = self._value(state, stiffness, softer=stiffness < _STIFFNESS and model.h.convex)
            hessian = hessian_at(here, products, hessian)
            if not (lower := way_down(hessian, self._least_gain(here), lower)):
                return None
        return Objection(Flaw.SADDLE, lower, hessian.here.lagrangian.rho)

    def _is_feasible(self, state: State) -> bool:
        """Each gap is small beside what its row adds up, and closing all would cost little."""
        model, point, scales = self._model, state.point, self._model.certificate.scales
        gaps, prices = np.abs(point.image - state.y), np.abs(state.multiplier)
        spans = model.spans(point.x)
        sums = rough = self._sums(point, spans)
        # A unit is only a guess. No coordinate counts for more than the largest that was seen.
        seen = max(model.geometry.sizes(x).max() for x in (point.x, model.start.x))
        if 0 < seen < spans.max():
            sums = self._sums(point, np.minimum(spans, seen))
        stake = inner(prices, sums)
        # An offset in x inflates the stake, but not the cost that f can still release.
        release = norm(scales.units.reduce(point.gradient)) ** 2
        release = release / scales.curvature if scales.curvature else math.inf
        size = self._size(point, state.y) + min(stake, release)
        allowed = 10 * model.tolerance * size + ROUNDING * stake
        rows = scales.units.rows
        widest = self._accuracy * sums + EPSILON * rows * np.max(rough / rows)
        return bool(np.all(gaps <= widest)) and inner(prices, gaps) <= allowed

    def _is_paid_for(self, state: State) -> bool:
        """The reported cost pays for a gap at the term's full slope, not at the multiplier."""
        model, point, h = self._model, state.point, self._model.h
        excess = h._value_near(point.image, state.y) - h._penalty(state.y)
        allowed = 10 * model.tolerance * self._size(point, state.y)
        if not h.convex or abs(excess) <= allowed:
            return True
        slopes = np.maximum(h._slopes(point.image.shape), np.abs(state.multiplier))
        rounding = inner(slopes, self._sums(point, model.geometry.sizes(point.x)))
        first = self._size(model.start, model.start.image)
        return (
            abs(excess) <= allowed + ROUNDING * rounding
            or abs(excess) + allowed <= ROUNDING * first
        )

    def _sums(self, point: Point, sizes: Array) -> Array:
        """What each row of the map adds up, from coordinates of these sizes."""
        return self._model.certificate.scales.jacobian.rows(sizes**2) ** 0.5 + np.abs(point.image)

    def _rounding(self, point: Point, multiplier: Array) -> float:
        """Of the objective, as x is rounded. Unlike the line search's, it owes nothing to units."""
        sizes = self._model.geometry.sizes(point.x)
        total = abs(point.cost) + inner(np.abs(point.gradient), sizes)
        if not self._model.plain:
            total += inner(np.abs(multiplier), self._sums(point, sizes))
        return ROUNDING * total

    def _decrease(self, hessian: Hessian) -> Objection | None:
        """None if the Newton step and its decrement gᵀH⁻¹g are both negligible."""
        model, here, start = self._model, hessian.here, self._model.start
        size, fall = self._size(here.point, here.y), abs(start.cost - here.point.cost)
        # A cost that ends at zero has no size of its own. It had one at the start.
        least = self._accuracy**2 * (size + (fall if model.plain else ROUNDING * fall))
        step, self._decrement = _newton(hessian, 1.0)
        short = model.plain or norm(step / hessian.spans) <= self._accuracy
        negligible = (short and self._decrement <= least) or (
            self._decrement <= ROUNDING * here.magnitude() and _is_noise(hessian, step)
        )
        lower = None if negligible else _descend(hessian, 1.0, 0.0)
        # The trust radius rests on estimated units, and may hold back a coordinate.
        left = self._decrement
        if not lower and hessian.is_exact:
            step, free = _newton(hessian, 1 / ROUNDING)
            if free > 4 * max(least, left):
                gain = least + self._rounding(here.point, here.multiplier)
                lower = _descend(hessian, 1 / ROUNDING, gain)
                left = free if norm(step / hessian.spans) < _SINGULAR else left
        # Neither a kink nor noise excuses a decrement that is large even beside the first cost.
        gross = 0 < 10 * model.tolerance * (size + self._size(start, start.image)) < left
        return Objection(Flaw.DECREASE, lower) if lower or gross else None

    def _size(self, point: Point, y: Array) -> float:
        return abs(point.cost) + abs(self._model.h._penalty(y))

    def _least_gain(self, here: Value) -> float:
        """A smaller fall may be no more than the tolerance has left along a flat valley."""
        forces = np.abs(here.point.gradient) + np.abs(here.pulled)
        work = inner(forces, self._model.spans(here.point.x))
        return self._accuracy**2 * min(self._size(here.point, here.y), work) + self._decrement

    def _value(self, state: State, stiffness: float, *, softer: bool = False) -> Value:
        """The Lagrangian whose y and λ̄ at this point are the state's."""
        model = self._model
        if model.plain:
            return Lagrangian(model, None, 1.0).at(state.point)
        scales = model.certificate.scales
        rho = state.rho if state.rho > 0 else scales.balanced_penalty
        rho = max(0.0 if softer else rho, stiffness * scales.balanced_penalty)
        slope = -state.multiplier if state.witness is None else state.witness
        multiplier = rho / scales.units.rows**2 * (state.point.image - state.y) - slope
        return Lagrangian(model, multiplier, rho, scales.units).at(state.point)

    def _products(self, point: Point, iterations: int) -> int:
        """A run that slid down from a start with no pattern seldom ends on a saddle."""
        start = self._model.start.x
        if norm(point.x - start) <= self._accuracy * norm(start):
            return MOST_PRODUCTS
        sizes = np.sort(np.abs(start), axis=None)
        least = _PRODUCTS if np.diff(sizes).all() else _PRODUCTS_AFTER_TIES
        return min(max(least, iterations // _PRODUCTS_AFTER_TIES), MOST_PRODUCTS)


def _is_sharp(here: Value) -> bool:
    """Whether a kink of h holds x in every direction, and still would under the force that is left.

    The objective then rises in proportion to any move, and no curvature matters.
    """
    model, step = here.lagrangian.model, here.lagrangian.step
    geometry = model.geometry
    if not (model.A.is_identity and model.h.convex and geometry.ambient) or model.bounds:
        return False
    v = geometry.project(here.point.x, signs(geometry.tangents, probe_generator()))
    free = model.h.prox_derivative(here.argument - step * here.gradient, step)(v)
    return norm(free) <= math.sqrt(ROUNDING) * norm(v)


def _has_idle_zeros(here: Value) -> bool:
    """Whether y has exact zeros that nothing holds. No gradient step has ever explored them."""
    if not (idle := (here.y == 0) & (here.multiplier == 0)).any():
        return False
    derivative = here.lagrangian.model.h.prox_derivative(here.argument, here.lagrangian.step)
    return norm(derivative(idle.astype(here.y.dtype))) > _SHARE


def _newton(hessian: Hessian, radius: float) -> tuple[Array, float]:
    """The step and its decrement."""
    here = hessian.here
    step = hessian.newton(radius) + here.to_bounds
    return step, -here.lagrangian.model.geometry.inner(here.point.x, here.gradient, step)


def _is_noise(hessian: Hessian, step: Array) -> bool:
    """Whether a change in the last digits of x, either way, upsets the slope along a step."""
    here, model = hessian.here, hessian.here.lagrangian.model
    geometry, x = model.geometry, here.point.x
    nudge = step * (100 * ROUNDING / (norm(step / hessian.spans) or 1.0))
    slope = geometry.inner(x, here.gradient, step)
    for near in (here.lagrangian.at(model.move(here.point, v)) for v in (nudge, -nudge)):
        again = geometry.inner(x, geometry.transport(near.point.x, x, near.gradient), step)
        if abs(again - slope) < _SHARE * -slope:
            return False
    return True


def _descend(hessian: Hessian, radius: float, gain: float) -> Point | None:
    """A point at which φ is lower by ``gain``, and not just by a wider gap.

    A step that runs into a kink is followed by another, whose H knows of that kink.
    """
    first, fall, geometry = hessian.here, 0.0, hessian.here.lagrangian.model.geometry
    with contextlib.suppress(Halt):
        for _ in range(_MOST_STEPS):
            here, (step, decrement) = hessian.here, _newton(hessian, radius)
            bend = hessian.bend(step - here.to_bounds)
            if not (found := here.lagrangian.search(here, step, bend)):
                break
            (step, there), x = found, here.point.x
            # Slopes measure a fall that the values are too coarse for.
            slopes = here.gradient + geometry.transport(there.point.x, x, there.gradient)
            fall += max(-geometry.inner(x, slopes, step) / 2, here.value - there.value)
            if fall > gain and there.discount - first.discount < (1 - _SHARE) * fall:
                return there.point
            if fall > _SHARE * decrement:
                break
            hessian = hessian_at(there, hessian.products)
    return None
