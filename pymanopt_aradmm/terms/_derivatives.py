"""The derivatives from which those of the proxes are built, each as a function v ↦ D[v]."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pymanopt_aradmm._support.arrays import EPSILON, Array, adjoint, inner, norm
from pymanopt_aradmm.terms._projections import onto_simplex

Derivative = Callable[[Array], Array]


def diagonal(entries: Any) -> Derivative:
    entries = np.asarray(entries, float)
    return lambda v: entries * v


def radial(z: Array, lengths: Any, kept: Any, slope: Any, total: Derivative) -> Derivative:
    """Of a map that changes the length of each group of entries, and keeps its direction.

    Args:
        z: The argument.
        lengths: That of each entry's group.
        kept: The new lengths.
        slope: Their derivatives with respect to the old ones.
        total: Gives each entry the sum over its group.
    """
    divisor = np.where(lengths > 0, lengths, 1.0)
    across = np.where(lengths > 0, kept / divisor, slope)
    unit = z / divisor
    along, conjugate = (slope - across) * unit, unit.conj()
    return lambda v: across * v + along * total((conjugate * v).real)


def entrywise(z: Array, kept: Any, slope: Any) -> Derivative:
    """``radial``, where each entry is its own group."""
    if z.dtype.kind != "c":
        return diagonal(slope)
    return radial(z, np.abs(z), kept, slope, lambda products: products)


def of_simplex(support: Array) -> Derivative:
    """Of the projection on a simplex, given the entries that it does not hold at 0."""
    weights = support / max(support.sum(), 1)
    return lambda v: support * (v - inner(weights, v))


def of_l1_ball(z: Array, radius: float, *, ties_move: bool) -> Derivative:
    """Of the projection on an ℓ1 ball. A tie is an entry, or all of z, exactly on a border."""
    modulus = np.abs(z)
    if not radius:
        return diagonal(0.0)
    if modulus.sum() < radius or (ties_move and modulus.sum() == radius):
        return diagonal(1.0)
    kept, level = onto_simplex(modulus, radius)
    support = (kept > 0) | (ties_move & (modulus >= level))
    threshold = entrywise(z, kept, support)
    normal = support * z / (np.where(modulus > 0, modulus, 1.0) * math.sqrt(support.sum()))
    return lambda v: threshold(v) - inner(normal, v) * normal


def of_singular_values(z: Array, threshold: float) -> Derivative:
    """Of the soft threshold of the singular values, for a matrix or a stack of them."""
    left, values, right = np.linalg.svd(z, full_matrices=False)
    # Each pair of singular values acts by a divided difference, which is 1 if both are free.
    s, t = values[..., :, None], values[..., None, :]
    f, g = (s - threshold).clip(0), (t - threshold).clip(0)

    def quotient(above: Array, below: Array) -> Array:
        limit = np.broadcast_to(t >= threshold, below.shape).astype(float)
        return np.divide(above, below, out=limit, where=below != 0)

    spread = np.where((s >= threshold) & (t >= threshold), 1.0, quotient(f - g, s - t))
    turn, outside = quotient(f + g, s + t), quotient(g, t)

    def derivative(v: Array) -> Array:
        columns, rows = v @ adjoint(right), adjoint(left) @ v
        core = adjoint(left) @ columns
        within = (spread * (core + adjoint(core)) + turn * (core - adjoint(core))) / 2
        tall, wide = (columns - left @ core) * outside, adjoint(outside) * (rows - core @ right)
        return (left @ within + tall) @ right + left @ wide

    return derivative


def by_differences(remainder: Derivative, z: Array) -> Derivative:
    """Of a prox, by central differences of its remainder z − prox(z).

    The move must be far above the rounding of z, and far below the remainder, which is about as
    wide as a kink. So it is their geometric mean.
    """
    size, rest = norm(z), norm(remainder(z))
    move = math.sqrt(EPSILON * max(size, rest) * (rest or size)) or math.sqrt(EPSILON)
    move = max(move, EPSILON**0.75 * size)  # Four digits are left, however small the remainder.

    def derivative(v: Array) -> Array:
        t = move / (norm(v) or 1.0)
        return v - (remainder(z + t * v) - remainder(z - t * v)) / (2 * t)

    return derivative
