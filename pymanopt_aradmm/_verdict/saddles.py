"""The search for a way down from a stationary point of φ. Only a lower value counts as one."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy.optimize

from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._newton.hessian import MOST_PRODUCTS, Hessian
from pymanopt_aradmm._newton.lagrangian import Value
from pymanopt_aradmm._support.arrays import (
    BREAKDOWNS,
    ROUNDING,
    Array,
    flatten,
    inner,
    norm,
)
from pymanopt_aradmm._verdict.stakes import DIGIT

# A way down is first tried over this share of x, and then over ever smaller powers of it.
_SHARE = 0.25
# The curvature among kinks is measured on a sphere of this radius, as a share of x.
_RADIUS = 0.004


def least_in_cone(
    bend: Callable[[Array], tuple[float, Array]],
    start: Array,
    unit: float,
    products: int,
    signed: bool = True,
) -> tuple[Array, float]:
    """A unit vector of low curvature, and that curvature.

    This is Rayleigh's quotient for a function that is quadratic only within each of some cones.

    Args:
        bend: For a flat unit vector v, the curvature ⟨v, Hv⟩ and the product Hv.
        unit: About the size of a curvature.
        signed: False keeps the vector ≥ 0.
    """
    best = start / norm(start), math.inf

    def quotient(w: Array) -> tuple[float, Array]:
        nonlocal best
        length = norm(w)
        v = w / length
        curvature, product = bend(v)
        if not math.isfinite(curvature + norm(product)):
            raise FloatingPointError
        best = (v, curvature) if curvature < best[1] else best
        return curvature / unit, (product - inner(product, v) * v) * (2 / (length * unit))

    with contextlib.suppress(*BREAKDOWNS):
        bounds = None if signed else scipy.optimize.Bounds(0, np.inf)
        options = {"maxfun": products, "ftol": _RADIUS**2}
        scipy.optimize.minimize(
            quotient, best[0], jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
    return best


def way_down(hessian: Hessian, gain: float, hint: Point | None = None) -> Point | None:
    """A point near by at which φ is lower by ``gain``, in a direction that H leaves open.

    ``hint`` was such a point under a softer penalty.
    """
    here, spans, x = hessian.here, hessian.spans, hessian.x
    geometry = here.model.geometry
    gain += DIGIT * here.noise
    if hint and _merit(here.lagrangian.at(hint)) < _merit(here) - gain:
        return hint
    if (direction := hessian.downhill(gain / _RADIUS)) is None:
        return None
    curvature = geometry.inner(x, direction, hessian(direction))
    if lower := _along(here, direction, curvature, gain):
        return lower

    def bend(w: Array) -> tuple[float, Array]:
        """From the merit on a small sphere about x."""
        step = _RADIUS * geometry.project(x, spans * geometry.tangents.unflatten(w))
        there = here.lagrangian.at(here.model.move(here.point, step))
        slope = there.gradient + 2 * there.point.pullback(there.lagrangian.weights * there.gap)
        slope = geometry.project(x, geometry.transport(there.point.x, x, slope))
        return 2 * (_merit(there) - _merit(here)) / _RADIUS**2, flatten(spans * slope) / _RADIUS

    # H curves down and φ does not. So x touches kinks, each of which blocks one side only.
    # In a large problem, the further starts pay only if a term acts on x itself.
    count = None if x.size <= MOST_PRODUCTS or here.model.is_direct or here.model.bounds else 2
    first = flatten(direction / spans)
    for start in itertools.islice(_starts(first, bend, hessian.products), count):
        v, least = least_in_cone(bend, start, -curvature, hessian.products)
        lower = _along(
            here, geometry.project(x, spans * geometry.tangents.unflatten(v)), least, gain
        )
        # Where λ is not unique, this search also finds falls of φ that are due to λ alone.
        if lower and here.lagrangian.at(lower).objective < here.objective:
            return lower
    return None


def _starts(
    first: Array, bend: Callable[[Array], tuple[float, Array]], products: int
) -> Iterator[Array]:
    """The search is local, so it also tries the commonest cones, ±x ≥ 0: the middle and an edge."""
    size = len(first)
    yield from (first, -first, np.ones(size), -np.ones(size))
    edges = (s * np.eye(1, size, j)[0] for j in range(min(size, products)) for s in (1, -1))
    yield min(edges, key=lambda edge: bend(edge)[0])


def _along(here: Value, direction: Array, curvature: float, gain: float) -> Point | None:
    """Steps either way, down to the length at which the curvature would still give the gain."""
    goal = _merit(here) - gain
    t = _SHARE * min(here.model.geometry.longest_multiple(here.point.x, direction), 1.0)
    while -curvature * t * t >= gain and t >= ROUNDING:
        for step in (t * direction, -t * direction):
            with contextlib.suppress(*BREAKDOWNS):
                there = here.lagrangian.at(here.model.move(here.point, step))
                if _merit(there) < goal and math.isfinite(norm(there.gradient)):
                    return there.point
        t *= _SHARE
    return None


def _merit(value: Value) -> float:
    """φ under a stiffer penalty. Along a symmetry φ itself falls, though the objective does not."""
    return value.value + 2 * value.discount
