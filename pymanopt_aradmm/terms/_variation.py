"""The prox of isotropic total variation, in any number of dimensions."""

import numpy as np

from pymanopt_aradmm._support.arrays import NOISE, Array, inner, norm
from pymanopt_aradmm.linear_maps import Gradient


def variation_prox(z: Array, weight: float, most_iterations: int) -> Array:
    """Minimise weight · Σ ‖(Dy)ᵢ‖ + ‖y − z‖² / 2, where D stacks the forward differences.

    y = z − D*p for the p of lengths ‖pᵢ‖ ≤ weight that makes it least. That is found by
    projected gradients with momentum, which restarts whenever it points uphill.
    """
    if not weight:
        return z
    differences, pixels = Gradient(z.shape)._matrix(z.shape)
    adjoint, flat = differences.T, z.ravel()
    step = 1 / (4 * z.ndim)  # ‖D‖² ≤ 4 for each axis.
    p = ahead = np.zeros(pixels * z.ndim, z.dtype)
    since_restart = 0
    for _ in range(most_iterations):
        moved = ahead + step * (differences @ (flat - adjoint @ ahead))
        lengths = np.sqrt(np.square(np.abs(moved)).reshape(pixels, -1) @ np.ones(z.ndim))
        moved *= (weight / np.maximum(lengths, weight)).repeat(z.ndim)
        pull, change, p = moved - ahead, moved - p, moved
        if norm(pull) <= NOISE * norm(z):
            break
        since_restart = 0 if inner(pull, change) < 0 else since_restart + 1
        ahead = p + since_restart / (since_restart + 3) * change
    return z - (adjoint @ p).reshape(z.shape)
