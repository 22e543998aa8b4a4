"""Ready-made linear maps for a ``CompositeProblem``."""

import numpy as np
from numpy.typing import ArrayLike

from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Array

__all__ = ["FirstDifference"]


class FirstDifference:
    """x ↦ x[i + 1] − x[i] along one axis. Under ``terms.L1`` it gives a fused penalty.

    For the total variation of an image, use two terms, one for each axis.

    Args:
        axis: The axis along which neighbours are compared.
    """

    def __init__(self, axis: int = 0) -> None:
        self.axis = checks.integer(axis, "axis", least=-32)

    def __repr__(self) -> str:
        return f"FirstDifference(axis={self.axis})"

    def __call__(self, x: ArrayLike) -> Array:
        """The differences, one fewer than the entries along the axis."""
        x = np.asarray(x)
        if not -x.ndim <= self.axis < x.ndim or x.shape[self.axis] < 2:
            raise ValueError(
                f"{self} needs two or more entries along that axis, but x has shape {x.shape}."
            )
        return np.diff(x, axis=self.axis)

    def adjoint(self, y: ArrayLike) -> Array:
        """The transpose of the map, applied to y."""
        y = np.asarray(y)
        shape = list(y.shape)
        shape[self.axis] += 1
        x = np.zeros(shape, y.dtype)
        target, source = x.swapaxes(0, self.axis), y.swapaxes(0, self.axis)
        target[1:] = source
        target[:-1] -= source
        return x
