"""Steihaug's truncated conjugate gradients, which unlike SciPy's take an indefinite matrix."""

import math
from collections.abc import Callable

import numpy as np

from pymanopt_aradmm._support.arrays import Array, inner

_MAX_ITERATIONS = 200


def truncated_cg(
    hessian: Callable[[Array], Array], gradient: Array, *, accuracy: float, radius: float = math.inf
) -> tuple[Array, float]:
    """A d that nearly minimises ⟨g, d⟩ + ⟨d, Hd⟩ / 2 within the radius, and that minimum."""
    d, residual, search, value = np.zeros_like(gradient), gradient, -gradient, 0.0
    squared = first = inner(gradient, gradient)
    for _ in range(_MAX_ITERATIONS):
        if not squared > accuracy**2 * first:
            break
        product = hessian(search)
        curvature = inner(search, product)
        along, length = inner(d, search), inner(search, search)
        room = (math.sqrt(along**2 + length * max(radius**2 - inner(d, d), 0)) - along) / length
        t = min(squared / curvature, room) if curvature > 0 else room
        if t == math.inf:
            return (d, value) if value else (search, -squared)
        d, value = d + t * search, value - t * squared + t**2 * curvature / 2
        if t == room:
            break
        residual = residual + t * product
        previous, squared = squared, inner(residual, residual)
        search = squared / previous * search - residual
    return d, value
