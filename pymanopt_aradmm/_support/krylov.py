"""Krylov methods that, unlike SciPy's, take an indefinite operator in a manifold's metric."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pymanopt_aradmm._support.arrays import Array, Space, inner, norm, probe_generator

Operator = Callable[[Array], Array]

# Power iteration ends after so many products. Dear ones end from the third on, once the estimate
# rises by less than this factor.
_POWER_ITERATIONS, _LEAST_RISE = 5, 1.15


class Solution(NamedTuple):
    """A step, the model's value there, its work, and any direction of negative curvature met."""

    step: Array
    value: float
    products: int
    downhill: Array | None = None


def truncated_cg(
    hessian: Operator,
    gradient: Array,
    *,
    accuracy: float,
    radius: float = math.inf,
    products: int = 200,
    precondition: Operator = lambda v: v,
    dot: Callable[[Array, Array], float] = inner,
    units: Array | float = 1.0,
) -> Solution:
    """A d that nearly minimises ⟨g, d⟩ + ⟨d, Hd⟩ / 2 while ‖d / units‖ stays within the radius.

    It ends when the residual has fallen to the share ``accuracy``, at the radius, or after so many
    products. Negative curvature is followed out to the radius (Nocedal and Wright, section 7.1).
    """
    d, residual, value = np.zeros_like(gradient), gradient, 0.0
    search = -precondition(gradient)
    squared = first = -dot(gradient, search)
    for k in range(products + 1):
        if k == products or not squared > accuracy**2 * first:
            break
        product = hessian(search)
        if math.isnan(curvature := dot(search, product)):
            break
        room = radius if radius == math.inf else _room(d / units, search / units, radius)
        t = min(squared / curvature, room) if curvature > 0 else room
        if t == math.inf:
            return Solution(d, value, k, search) if value else Solution(search, -squared, k, search)
        d, value = d + t * search, value - t * squared + t**2 * curvature / 2
        if t == room:
            return Solution(d, value, k, None if curvature > 0 else search)
        residual = residual + t * product
        shaped = precondition(residual)
        previous, squared = squared, dot(residual, shaped)
        search = squared / previous * search - shaped
    return Solution(d, value, k)


def _room(d: Array, search: Array, radius: float) -> float:
    """The t ≥ 0 at which d + t · search has that length."""
    along, length = inner(d, search), inner(search, search)
    return (math.sqrt(along**2 + length * max(radius**2 - inner(d, d), 0)) - along) / length


def largest_eigenvalue(operator: Operator, space: Space, *, is_dear: bool = False) -> float:
    """In modulus, of a symmetric operator. It may be a quarter too low, which step sizes bear."""
    v, sizes = space.sample(probe_generator()), [0.0]
    for k in range(_POWER_ITERATIONS):
        if not 0 < (size := norm(v := operator(v / norm(v)))) < math.inf:
            break
        sizes.append(size)
        if is_dear and k >= 2 and size < _LEAST_RISE * sizes[-2]:
            break
    return max(sizes)
