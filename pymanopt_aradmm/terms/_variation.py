"""The prox of isotropic total variation, in any number of dimensions."""

import numpy as np

from pymanopt_aradmm._support.arrays import EPSILON, Array, inner, norm

# The iteration has settled when a step moves the answer by this share of its size.
_SETTLED = 10 * EPSILON


def variation_prox(z: Array, weight: float, most_iterations: int) -> Array:
    """Minimise weight · Σ ‖(Dy)ᵢ‖ + ‖y − z‖² / 2, where D stacks the forward differences.

    y = z − D*p for the p of lengths ‖pᵢ‖ ≤ weight that makes it least. That is found by
    projected gradients with momentum, which restarts whenever it points uphill.
    """
    if not weight:
        return z
    step, size = 1 / (4 * z.ndim), norm(z)  # ‖D‖² ≤ 4 for each axis.
    p = ahead = np.zeros((z.ndim, *z.shape), z.dtype)
    since_restart = 0
    for _ in range(most_iterations):
        moved = ahead + step * _differences(z - _adjoint(ahead))
        lengths = np.sqrt(np.square(np.abs(moved)).sum(axis=0))
        moved *= weight / np.maximum(lengths, weight)
        pull, change, p = moved - ahead, moved - p, moved
        if norm(pull) <= _SETTLED * size:
            break
        since_restart = 0 if inner(pull, change) < 0 else since_restart + 1
        ahead = p + since_restart / (since_restart + 3) * change
    return z - _adjoint(p)


def _differences(y: Array) -> Array:
    p = np.zeros((y.ndim, *y.shape), y.dtype)
    for axis, part in enumerate(p):
        along = y.swapaxes(0, axis)
        part.swapaxes(0, axis)[:-1] = along[1:] - along[:-1]
    return p


def _adjoint(p: Array) -> Array:
    y = -p.sum(axis=0)
    for axis, part in enumerate(p):
        y.swapaxes(0, axis)[1:] += part.swapaxes(0, axis)[:-1]
    return y
