"""The projections from which the proxes are built."""

from typing import Any

import numpy as np

from pymanopt_aradmm._support.arrays import Array


def kept_share(length: Any, radius: Any) -> Array:
    """min(1, radius / length): the factor that pulls a vector into a ball."""
    return np.divide(radius, length, out=np.ones(np.shape(length)), where=length > radius)


def limit_modulus(z: Array, radius: Any) -> Array:
    """Project each entry on the interval or disc of the given radius."""
    if z.dtype.kind == "c":
        return z * kept_share(np.abs(z), radius)
    return z.clip(-radius, radius)


def onto_simplex(z: Array, total: float) -> tuple[Array, float]:
    """The projection max(z − level, 0) with sum ``total`` ≥ 0, and that level.

    The level is found by sorting (Held, Wolfe and Crowder 1974). Entries are measured from the
    largest, so that a total far below them loses no digits. Those deeper than the total get
    none of it.
    """
    top = z.max()
    depth = z - top
    ordered = np.sort(depth[~(depth < -total)])[::-1]
    level = ((np.cumsum(ordered) - total) / np.arange(1, ordered.size + 1)).max()
    return np.maximum(depth - level, 0), float(top + level)


def split_at_l1_ball(z: Array, radius: float) -> tuple[Array, Array]:
    """The projection of z on the ℓ1 ball, and what is left of z."""
    modulus = np.abs(z)
    if modulus.sum() <= radius:
        return z.copy(), np.zeros_like(z)
    kept, level = onto_simplex(modulus, radius)
    phase = np.divide(z, modulus, out=np.zeros_like(z), where=modulus > 0)
    return phase * kept, limit_modulus(z, max(level, 0.0))
