"""The search for a way down from a stationary point of φ. Only a lower value counts as one."""

import contextlib
import math

import scipy.optimize

from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._newton.hessian import MOST_PRODUCTS, Hessian
from pymanopt_aradmm._newton.lagrangian import Value
from pymanopt_aradmm._support.arrays import (
    BREAKDOWNS,
    EPSILON,
    ROUNDING,
    Array,
    flatten,
    inner,
    norm,
)

# A way down is first tried over this share of x, and then over ever smaller powers of it.
_SHARE = 0.25
# A point is judged by φ plus so many times its discount, which is like a stiffer penalty.
_DISCOUNTS = 2


def way_down(hessian: Hessian, gain: float, hint: Point | None = None) -> Point | None:
    """A point near by at which φ is lower by ``gain``, in a direction that H leaves open.

    ``hint`` was such a point under a softer penalty.
    """
    here = hessian.here
    model, gain = here.lagrangian.model, gain + 100 * EPSILON * here.magnitude()
    least, blocked = gain / _SHARE**4, []
    for direction, curvature in hessian.suspects(least):
        if lower := _along(here, direction, curvature, gain):
            return lower
        if curvature < -least and model.geometry.ambient and not model.plain:
            blocked += [(direction, -curvature), (-direction, -curvature)]
    if blocked and hint:
        step = hint.x - here.point.x
        blocked.insert(0, (step / norm(step / hessian.spans), blocked[0][1]))
    # H curves down and φ does not. So x touches kinks, each of which blocks one side only.
    for start, unit in blocked:
        direction, curvature = _among_kinks(here, hessian.spans, start, unit)
        lower = _along(here, direction, curvature, gain) if curvature < -least else None
        # Where λ is not unique, this search also finds falls of φ that are due to λ alone.
        if lower and _objective(here.lagrangian.at(lower)) < _objective(here):
            return lower
    return None


def _along(here: Value, direction: Array, curvature: float, gain: float) -> Point | None:
    model, goal = here.lagrangian.model, _merit(here) - gain
    t = _SHARE * min(model.geometry.longest_multiple(here.point.x, direction), 1.0)
    # Where H is flat, only a higher derivative can lead down, and only over a fair distance.
    shortest = math.sqrt(gain / -curvature) if curvature < 0 else math.inf
    t *= 1.0 if shortest < t else _SHARE
    while t >= max(min(shortest, _SHARE**3), ROUNDING):
        for sign in (1, -1):
            with contextlib.suppress(*BREAKDOWNS):
                there = here.lagrangian.at(model.move(here.point, sign * t * direction))
                if _merit(there) < goal and math.isfinite(norm(there.gradient)):
                    return there.point
        t *= _SHARE
    return None


def _among_kinks(here: Value, spans: Array, start: Array, unit: float) -> tuple[Array, float]:
    """Minimise φ on a small sphere about x. Returns a direction, and the curvature along it.

    That is Rayleigh's quotient for a function that is only piecewise quadratic.
    """
    model, x, t = here.lagrangian.model, here.point.x, _SHARE**4
    geometry, best = model.geometry, (start, 0.0)
    here = here.lagrangian.stiffened(1 + _DISCOUNTS).at(here.point)

    def quotient(w: Array) -> tuple[float, Array]:
        nonlocal best
        v = geometry.project(x, spans * geometry.tangents.unflatten(w))
        v = v / (length := norm(v / spans))
        there = here.lagrangian.at(model.move(here.point, t * v))
        curvature = 2 * (there.value - here.value) / t**2
        slope = geometry.project(x, there.gradient - inner(there.gradient, v) * v / spans**2)
        if not math.isfinite(curvature + norm(slope)):
            raise FloatingPointError
        best = (v, curvature) if curvature < best[1] else best
        return curvature / unit, flatten(spans * slope) * (2 / (t * length * unit))

    with contextlib.suppress(*BREAKDOWNS):
        options = {"maxfun": MOST_PRODUCTS // 2, "ftol": _SHARE**6}
        first = flatten(start / spans)
        scipy.optimize.minimize(quotient, first, jac=True, method="L-BFGS-B", options=options)
    return best


def _objective(value: Value) -> float:
    return value.point.cost + value.lagrangian.model.h._penalty(value.y)


def _merit(value: Value) -> float:
    """Along a symmetry φ falls by the discount, though the objective does not."""
    return value.value + _DISCOUNTS * value.discount
