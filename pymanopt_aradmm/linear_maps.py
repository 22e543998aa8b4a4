"""Ready-made linear maps for a ``CompositeProblem``."""

import abc
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Array, block_diagonal, picker

__all__ = ["FirstDifference", "Gradient", "GraphDifference"]


class FirstDifference:
    """x ↦ x[i + 1] − x[i] along one axis. Under ``terms.L1`` it gives a fused penalty.

    For the total variation of an image, use ``Gradient``.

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
        rows = np.asarray(y).swapaxes(0, self.axis)
        x = np.concatenate([-rows[:1], rows[:-1] - rows[1:], rows[-1:]])
        return np.ascontiguousarray(x.swapaxes(0, self.axis))


class _Sparse(abc.ABC):
    """A map that is a sparse matrix on ``x.ravel()``, with one row of output per group."""

    def __call__(self, x: ArrayLike) -> Array:
        """The differences, with one row for each pixel or edge."""
        x = np.asarray(x)
        matrix, rows = self._matrix(x.shape)
        return (matrix @ x.ravel()).reshape(rows, -1)

    @abc.abstractmethod
    def _matrix(self, shape: tuple[int, ...]) -> tuple[Any, int]:
        """The matrix for points of this shape, and the number of rows of the output."""


class Gradient(_Sparse):
    """The forward differences of an image or a volume, which are 0 at the far edges.

    The output has one row per pixel, with its differences along each axis in each channel. So under
    ``terms.L21`` it gives the isotropic total variation, and under ``terms.L1`` the anisotropic.

    Args:
        shape: The shape of the grid, without the channels. A point holds the pixels in its first
            axes, or else, as on ``Oblique(channels, pixels)``, in its last.
    """

    def __init__(self, shape: int | Sequence[int]) -> None:
        self.shape = tuple(checks.integer(side, "shape") for side in np.atleast_1d(shape).tolist())

    def __repr__(self) -> str:
        return f"Gradient({self.shape})"

    def _matrix(self, shape: tuple[int, ...]) -> tuple[Any, int]:
        pixels = math.prod(self.shape)
        leading = pixels in np.cumprod(shape)
        grid, sides = (self.shape, shape) if leading else (self.shape[::-1], shape[::-1])
        if pixels not in (sizes := np.cumprod(sides).tolist()):
            raise ValueError(
                f"{self} has {pixels} pixels, which are neither the first nor the last axes of a "
                f"point of shape {shape}. Pass the shape of the grid, without the channels."
            )
        checks.same_layout(grid, sides[: sizes.index(pixels) + 1], repr(self))
        places = np.arange(math.prod(shape)).reshape((pixels, -1), order="C" if leading else "F")
        index = np.arange(pixels).reshape(self.shape)
        ahead = [
            index.take(np.arange(1, side + 1), axis, mode="clip").ravel()
            for axis, side in enumerate(self.shape)
        ]
        here = np.broadcast_to(places[:, None], (pixels, len(ahead), places.shape[1]))
        there = places[np.column_stack(ahead)]
        return picker(there, places.size) - picker(here, places.size), pixels


class GraphDifference(_Sparse):
    """For each edge (i, j), the row xᵢ − xⱼ, or xᵢ Rᵢⱼ − xⱼ, flattened.

    Under ``terms.L21`` it gives the total variation on a graph. With measurements Rᵢⱼ of xᵢᵀxⱼ on
    ``SpecialOrthogonalGroup(n, k=nodes)``, it gives robust rotation averaging.

    Args:
        edges: The pairs (i, j) of nodes, counted from 0.
        transforms: A square matrix Rᵢⱼ for each edge, which acts on the node's last axis.
        axis: The axis of a point that runs over the nodes: 1 on ``Oblique``.
    """

    def __init__(
        self, edges: ArrayLike, transforms: ArrayLike | None = None, *, axis: int = 0
    ) -> None:
        pairs = checks.finite_array(edges, "edges")
        if pairs.ndim != 2 or pairs.shape[1] != 2 or not pairs.size:
            raise ValueError(f"edges has shape {pairs.shape}. Pass one row (i, j) for each edge.")
        if np.iscomplexobj(pairs) or (pairs < 0).any() or (pairs % 1).any():
            raise ValueError("edges must hold the indices of nodes: whole numbers, from 0 up.")
        self.edges, self.axis = pairs.astype(int), checks.integer(axis, "axis", least=-32)
        self.transforms = (
            None if transforms is None else checks.finite_array(transforms, "transforms").copy()
        )

    def __repr__(self) -> str:
        return f"GraphDifference(<{len(self.edges)} edges>, axis={self.axis})"

    def _matrix(self, shape: tuple[int, ...]) -> tuple[Any, int]:
        if not -len(shape) <= self.axis < len(shape) or self.edges.max() >= shape[self.axis]:
            raise ValueError(
                f"{self} names node {self.edges.max()}, which a point of shape {shape} lacks along "
                "that axis. Check edges, or pass the axis that runs over the nodes."
            )
        size = math.prod(shape)
        places = np.moveaxis(np.arange(size).reshape(shape), self.axis, 0)
        first, second = (picker(places[nodes], size) for nodes in self.edges.T)
        if self.transforms is not None:
            side = places.shape[-1] if places.ndim > 1 else 1
            if self.transforms.shape != (len(self.edges), side, side):
                raise ValueError(
                    f"transforms has shape {self.transforms.shape}. Pass one {side} × {side} "
                    f"matrix for each of the {len(self.edges)} edges."
                )
            blocks = np.repeat(self.transforms.swapaxes(1, 2), places[0].size // side, axis=0)
            first = block_diagonal([blocks]) @ first
        return first - second, len(self.edges)
