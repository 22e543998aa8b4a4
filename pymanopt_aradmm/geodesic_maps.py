"""Maps for data on a manifold. The length of each row is a geodesic distance.

Pass one as a ``nonlinear_map`` on ``Sphere``, ``Oblique``, ``SpecialOrthogonalGroup`` or
``SymmetricPositiveDefinite``. A row is the logarithm from one point to another. Unlike its length
it is smooth where the two meet, which leaves the kink to the term.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from pymanopt.manifolds import Oblique, SpecialOrthogonalGroup, Sphere, SymmetricPositiveDefinite

from pymanopt_aradmm._geometry import Geometry, geometry_of, logarithms
from pymanopt_aradmm._maps.arguments import Arguments
from pymanopt_aradmm._maps.backends import Traced, Tracer
from pymanopt_aradmm._maps.bound_rows import BoundRows
from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Array
from pymanopt_aradmm.linear_maps import GraphDifference

__all__ = ["Difference", "Residual"]

# For each manifold: its logarithm, and which entries of a stack of points that takes.
_SERVED: dict[type, tuple[Callable[[Array, Array], Traced], Callable[[Array], Array]]] = {
    Sphere: (logarithms.of_directions, lambda stack: stack.reshape(len(stack), -1)),
    Oblique: (logarithms.of_directions, np.asarray),
    SpecialOrthogonalGroup: (logarithms.of_rotations, np.asarray),
    SymmetricPositiveDefinite: (
        logarithms.of_tensors,
        lambda stack: stack[(..., *np.triu_indices(stack.shape[-1]))],
    ),
}


class Difference:
    """For each edge (i, j), the logarithm from xⱼ to xᵢ, which takes the place of xᵢ − xⱼ.

    Under ``terms.L21`` it gives the total variation of a signal, an image or a graph.

    Args:
        edges: The pairs (i, j) of unknowns, counted from 0. On ``Oblique`` they are columns.
    """

    def __init__(self, edges: ArrayLike) -> None:
        self.edges = GraphDifference(edges).edges

    def __repr__(self) -> str:
        return f"Difference(<{len(self.edges)} edges>)"

    def _bind_rows(self, geometry: Geometry, specimen: Array, name: str) -> BoundRows:
        unknowns = _unknowns(geometry, name)
        if self.edges.max() >= len(unknowns):
            raise ValueError(
                f"{name}: edges names unknown {self.edges.max()}, but the manifold has "
                f"{len(unknowns)}. Count from 0, on Oblique(n, count) or a manifold with k=count."
            )
        logarithm, entries = _SERVED[type(geometry.manifold)]
        picks = [entries(unknowns)[ends] for ends in self.edges.T[::-1]]
        return BoundRows(Tracer(logarithm), Arguments(picks), specimen)


class Residual:
    """For each given point, the logarithm from it to its unknown, which takes the place of x − p.

    Under ``terms.ElasticNet(l1=0)`` it gives half the sum of the squared distances, and under
    ``terms.L21`` the sum of the distances.

    Args:
        points: One for each unknown, or any number if there is one unknown. They are stacked along
            the first axis, but are columns on ``Oblique``.
        missing: True for each point that is not known. It gets no row, and may hold NaN.
    """

    def __init__(self, points: ArrayLike, *, missing: ArrayLike | None = None) -> None:
        self.points = checks.numeric_array(points, "points").copy()
        self.missing = None if missing is None else np.array(missing)

    def __repr__(self) -> str:
        return f"Residual(<points of shape {self.points.shape}>)"

    def _bind_rows(self, geometry: Geometry, specimen: Array, name: str) -> BoundRows:
        unknowns, kind = _unknowns(geometry, name), type(geometry.manifold)
        points = self._stacked(kind, unknowns.shape, name)
        missing = np.zeros(len(points), bool) if self.missing is None else self.missing
        if missing.dtype != bool or missing.size != len(points) or missing.all():
            raise ValueError(
                f"{name}: missing must hold True or False for each of the {len(points)} points, "
                "and leave at least one of them known."
            )
        known, (logarithm, entries) = ~missing.ravel(), _SERVED[kind]
        given = entries(_admitted(kind, points[known], f"{name}: one of the points"))

        def from_given(x: Array) -> Traced:
            rows, pullback = logarithm(given, x)
            return rows, lambda v: pullback(v)[1:]

        own = np.broadcast_to(unknowns, points.shape)[known]
        return BoundRows(Tracer(from_given), Arguments([entries(own)]), specimen)

    def _stacked(self, kind: type, shape: tuple[int, ...], name: str) -> Array:
        """The points along the first axis, like unknowns of this shape."""
        in_columns = kind is Oblique or (kind is Sphere and self.points.shape[1:] != shape[1:])
        points = self.points.T if in_columns and len(shape) == 2 else self.points
        points = np.array(points, ndmin=len(shape))
        if points.shape[1:] != shape[1:] or shape[0] not in (1, len(points)) or not points.size:
            raise ValueError(
                f"{name}: points has shape {self.points.shape}, but the manifold has {shape[0]} "
                f"unknown(s) of shape {shape[1:]}. Pass one point for each, stacked as the "
                "manifold stacks them (in columns on Oblique), or any number for a single unknown."
            )
        return points


def _unknowns(geometry: Geometry, name: str) -> Array:
    """The places in x of each unknown's entries, with the unknowns along the first axis."""
    kind = type(geometry.manifold)
    if kind not in _SERVED:
        raise ValueError(
            f"{name} is a geodesic map, which has no logarithm for {kind.__name__}. Use "
            f"{', '.join(each.__name__ for each in _SERVED)}, with k=count or on Oblique for many "
            "unknowns. Elsewhere, linear_maps.GraphDifference gives chords in place of arcs."
        )
    places = np.arange(geometry.space.size).reshape(geometry.space.shape)
    if kind is Oblique:
        return places.T
    return places[None] if kind is Sphere else places.reshape(-1, *places.shape[-2:])


def _admitted(kind: type, points: Array, name: str) -> Array:
    """The points, put back on the manifold if they are off by rounding. Else an error."""
    if not np.isfinite(points).all():
        raise ValueError(f"{name} contains NaN or infinity. Fill it in, or mark it as missing.")
    if kind in (Sphere, Oblique):
        columns = points.reshape(len(points), -1).T
        return geometry_of(Oblique(*columns.shape)).admit(columns, name).T
    stack = geometry_of(kind(points.shape[-1], k=len(points)))
    return stack.admit(points.reshape(stack.space.shape), name).reshape(points.shape)
