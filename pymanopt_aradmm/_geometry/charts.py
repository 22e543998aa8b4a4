"""A manifold in the real coordinates of its points, where a user's functions are sparse.

The coordinates fall into patches, each linear or a stack of frames. ``FixedRankEmbedded``
is two frames and a vector, and an open set such as the positive definite matrices is linear.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pymanopt import manifolds as m

from pymanopt_aradmm._geometry import fast, framed
from pymanopt_aradmm._geometry.base import Geometry
from pymanopt_aradmm._geometry.cells import MOST_COORDINATES, Cells, cells_of, mirrored_basis
from pymanopt_aradmm._geometry.product import ProductGeometry
from pymanopt_aradmm._support.arrays import (
    NOISE,
    Array,
    adjoint,
    block_diagonal,
    by_rows,
    flatten,
    norm,
)

# A manifold that is known only by its projection is charted up to this many coordinates.
_MOST_PROJECTED = 1000


@dataclass
class _Linear:
    """Free coordinates, at these places of the flattened point. Methods get theirs, so shaped."""

    places: Array
    normal_count = 0

    def cells(self, x: Array, gradient: Array) -> list[Cells]:
        return [_flat(self.places.reshape(-1, 1), [1.0])]

    def move(self, x: Array, v: Array) -> Array:
        return x + v

    def sizes(self, x: Array) -> Array:
        return np.maximum(np.abs(x), norm(x) / np.sqrt(x.size) or 1.0)


class _Positive(_Linear):
    def sizes(self, x: Array) -> Array:
        return x


@dataclass
class _Mirrored(_Linear):
    """Matrices that equal ``sign`` times their transpose."""

    sign: float

    def cells(self, x: Array, gradient: Array) -> list[Cells]:
        rows, columns = np.triu_indices(x.shape[-1], 1)
        pairs = np.stack([self.places[..., rows, columns], self.places[..., columns, rows]], -1)
        diagonal = self.places.diagonal(0, -2, -1).reshape(-1, 1)
        off = _flat(pairs.reshape(-1, 2), np.array([1, self.sign]) / np.sqrt(2))
        # A skew matrix's diagonal has a basis of zeros, which keeps it where it is.
        return [each for each in (off, _flat(diagonal, [self.sign > 0])) if len(each.basis)]


class _Definite(_Linear):
    """A stack of small positive definite matrices, which move along their geodesics.

    Straight steps would crawl, since all must be halved whenever one matrix leaves the cone.
    """

    def cells(self, x: Array, gradient: Array) -> list[Cells]:
        """A geodesic is x + v + v x⁻¹ v / 2, to second order."""
        (count, n, _), basis = x.shape, mirrored_basis(x.shape[-1], 1)
        bend = np.einsum("kij,kml->kjmil", (gradient + adjoint(gradient)) / 2, np.linalg.inv(x))
        curvature = basis @ bend.reshape(count, n * n, -1) @ basis.T
        return [Cells(self.places.reshape(count, -1), np.tile(basis, (count, 1, 1)), curvature)]

    def move(self, x: Array, v: Array) -> Array:
        inverse = np.linalg.inv(root := np.linalg.cholesky(x))
        rates, axes = np.linalg.eigh(inverse @ v @ adjoint(inverse))
        half = root @ axes * np.exp(rates / 2)[:, None]
        return half @ adjoint(half)

    def sizes(self, x: Array) -> Array:
        """A tensor's entries have the scale of its own diagonal, whatever that of the others."""
        roots = np.sqrt(x.diagonal(0, -2, -1))
        return roots[..., None] * roots[..., None, :]


class _Frames(_Linear):
    """A stack of matrices with orthonormal columns. With ``span``, turns within one are normal."""

    def __init__(self, places: Array, *, span: bool = False, own: Geometry | None = None) -> None:
        super().__init__(places)
        count, n, p = places.shape
        self._span, self._small = span, 1 < n * p <= MOST_COORDINATES and not span
        self._own = own if isinstance(own, fast.FramesGeometry) and n == p <= 3 else None
        self.normal_count = 0 if self._small else count * (p * p if span else p * (p + 1) // 2)

    def cells(self, x: Array, gradient: Array) -> list[Cells]:
        if self._small:
            return [cells_of(x, gradient, self.places)]
        (_, n, p), pull = x.shape, adjoint(x) @ gradient
        curvature = ((pull + adjoint(pull)) / -2).repeat(n, axis=0)
        basis = np.broadcast_to(np.eye(p), curvature.shape)
        return [Cells(self.places.reshape(-1, p), basis, curvature)]

    def normals(self, x: Array) -> Array:
        """Directions within the cells' bases that still leave the manifold, in columns."""
        count, _, p = x.shape
        turns = np.eye(p * p).reshape(-1, p, p)
        if not self._span:
            turns = (turns + adjoint(turns))[np.tri(p, dtype=bool).ravel()]
        own = (x[:, None] @ turns).reshape(count, len(turns), -1).swapaxes(1, 2)
        return (own[:, :, None] * np.eye(count)[:, None, :, None]).reshape(x.size, -1)

    def move(self, x: Array, v: Array) -> Array:
        """By a retraction of second order, which leaves the Hessian as it is."""
        if self._own is not None:
            return self._own.glide(x, v).reshape(x.shape)
        if x.shape[-1] == 1:
            return (x + v) / np.linalg.norm(x + v, axis=1, keepdims=True)
        left, _, right = np.linalg.svd(x + v, full_matrices=False)
        return left @ right

    def sizes(self, x: Array) -> Array:
        return np.full(x.shape, x.shape[1] ** -0.5)


@dataclass
class _Projected(_Linear):
    """Any embedded manifold, as one cell."""

    geometry: Geometry

    def _shaped(self, flat: Array) -> Array:
        return self.geometry.space.unflatten(flat)

    def _project(self, x: Array, v: Array) -> Array:
        return flatten(self.geometry.project(self._shaped(x), self._shaped(v.copy())))

    def cells(self, x: Array, gradient: Array) -> list[Cells]:
        _, values, axes = np.linalg.svd([self._project(x, axis) for axis in np.eye(x.size)])
        basis, step = axes[values > 0.5], math.sqrt(NOISE) * (norm(x) or 1.0)
        moved = [self._project(self.move(x, step * v), gradient) for v in basis]
        bent = (moved - self._project(x, gradient)) @ basis.T / step
        return [Cells(self.places[None], basis[None], (bent + bent.T)[None] / 2)]

    def move(self, x: Array, v: Array) -> Array:
        return flatten(self.geometry.retract(self._shaped(x), self._shaped(v)))


def _flat(coordinates: Array, direction: Any) -> Cells:
    basis = np.broadcast_to(np.array(direction, float), (len(coordinates), 1, len(direction)))
    return Cells(coordinates, basis, np.zeros((len(coordinates), 1, 1)))


@dataclass(eq=False)
class Tangents:
    """The tangent space at a point: the span of the cells' bases, less that of ``normals``."""

    cells: list[Cells]
    normals: Array

    @cached_property
    def basis(self) -> Any:
        """A sparse matrix with one basis vector in each row."""
        values = np.concatenate([each.basis.ravel() for each in self.cells])
        rows = [each.coordinates.repeat(each.basis.shape[1], axis=0) for each in self.cells]
        starts = np.concatenate([[0], *(np.full(len(r), r.shape[1]) for r in rows)]).cumsum()
        return by_rows(values, np.concatenate([*map(np.ravel, rows)]), starts, len(self.normals))

    @cached_property
    def _axes(self) -> Array:
        return np.linalg.qr(self.normals)[0] if self.normals.size else self.normals

    @cached_property
    def back(self) -> Any:
        return self.basis.T

    @cached_property
    def bending(self) -> Any:
        """What the manifold adds to a Hessian, in the basis."""
        return block_diagonal([each.curvature for each in self.cells])

    def project(self, v: Array) -> Array:
        return self.back @ (self.basis @ (v - self._axes @ (v @ self._axes)))


class Chart:
    """Its methods take and give flattened real arrays. ``exists`` is False if a factor has none."""

    def __init__(self, geometry: Geometry) -> None:
        self._factors = list(_factors(geometry, np.arange(geometry.space.size)))
        found = [_patches(*factor) for factor in self._factors]
        self.exists = all(found)
        self._patches = [patch for patches in found for patch in patches]
        self.normal_count = sum(patch.normal_count for patch in self._patches)

    def tangents(self, x: Array, gradient: Array, normals: Array) -> Tangents:
        """The manifold bends a cost of this Euclidean gradient. ``normals`` join its own."""
        cells, columns = [], [normals]
        for patch in self._patches:
            cells += patch.cells(x[patch.places], gradient[patch.places])
            if isinstance(patch, _Frames) and patch.normal_count:
                columns.append(np.zeros((len(x), patch.normal_count)))
                columns[-1][patch.places.ravel()] = patch.normals(x[patch.places])
        return Tangents(cells, np.hstack(columns))

    def move(self, x: Array, v: Array) -> Array | None:
        """The retraction of a tangent step; None if it leaves an open set."""
        moved = np.empty_like(x)
        for patch in self._patches:
            moved[patch.places] = patch.move(x[patch.places], v[patch.places])
        for factor, places in self._factors:
            if not factor.ambient and factor.unmet_need(factor.space.unflatten(moved[places])):
                return None
        return moved

    def sizes(self, x: Array) -> Array:
        sizes = np.empty_like(x)
        for patch in self._patches:
            sizes[patch.places] = patch.sizes(x[patch.places])
        return sizes


def _factors(geometry: Geometry, places: Array) -> Iterator[tuple[Geometry, Array]]:
    if not isinstance(geometry, ProductGeometry):
        yield geometry, places
        return
    for factor, where in zip(geometry.factors, geometry.points.slices, strict=True):
        yield from _factors(factor, places[where])


def _patches(geometry: Geometry, places: Array) -> list[_Linear]:
    kind, space = type(geometry.manifold), geometry.space
    if kind is m.FixedRankEmbedded:
        u, s, vt = geometry.to_user(places)
        return [_Frames(u[None]), _Positive(s), _Frames(vt.T[None])]
    shaped = places.reshape(*space.shape, -1)
    real = shaped[..., 0]
    is_whole = geometry.flat and not space.is_complex and geometry.manifold.dim == space.size
    if is_whole or kind in (m.ComplexEuclidean, m.PSDFixedRank, m.PoincareBall):
        return [_Linear(places)]
    if isinstance(geometry, framed.PositiveGeometry):
        return [_Positive(places)]
    if kind is m.SymmetricPositiveDefinite and space.shape[-1] <= 5:
        return [_Definite(real.reshape(-1, *real.shape[-2:]))]
    if kind in (m.Symmetric, m.SymmetricPositiveDefinite, m.SkewSymmetric):
        return [_Mirrored(real, -1.0 if kind is m.SkewSymmetric else 1.0)]
    if kind is m.HermitianPositiveDefinite:
        return [_Mirrored(real, 1.0), _Mirrored(shaped[..., 1], -1.0)]
    if kind in (m.ComplexCircle, m.Elliptope):
        return [_Frames(shaped.reshape(len(shaped), -1, 1))]
    if isinstance(geometry, fast.SphereGeometry):
        return [_Frames(real.reshape(1, -1, 1))]
    if isinstance(geometry, fast.ObliqueGeometry):
        return [_Frames(real.T[..., None])]
    if isinstance(geometry, fast.StiefelGeometry | fast.FramesGeometry) and not space.is_complex:
        return [_Frames(real.reshape(-1, *real.shape[-2:]), span=geometry.quotient, own=geometry)]
    return (
        [_Projected(places, geometry)] if geometry.ambient and space.size <= _MOST_PROJECTED else []
    )
