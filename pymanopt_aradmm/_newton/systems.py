"""The Newton system σI + AᵀWA on the tangent space, for a dense and for a sparse matrix A.

Each is built once, and then asked for a solver at many points. W is the curvature of the envelope
of h: a diagonal, less a symmetrised outer product for each group.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from scipy.linalg import lapack

from pymanopt_aradmm._geometry import Geometry, ProductGeometry
from pymanopt_aradmm._geometry.cells import Cells
from pymanopt_aradmm._linalg.assembly import Assembly, Family, Weights
from pymanopt_aradmm._linalg.costs import CALL, DENSE, MOST_NUMBERS, SPARSE
from pymanopt_aradmm._linalg.factors import Solve
from pymanopt_aradmm._linalg.solver import SparseSolver
from pymanopt_aradmm._support.arrays import Array

# Rows of a dense A are gathered this many at a time, so that no copy of A is ever made.
_CHUNK = 4096
# Rows with less than this share of the largest weight are left out of a dense system.
_LIGHT = 1e-3


class DenseSystem:
    """One small system for each column of x. The groups' outer products are left to L-BFGS."""

    knows_curvature, is_reusable = False, True

    def __init__(self, matrix: Array, geometry: Geometry) -> None:
        self._matrix, self._geometry = matrix, geometry
        (m, n), size = matrix.shape, geometry.space.size
        self._columns, normals = size // n, size - geometry.manifold.dim
        self.step_cost = 4 * DENSE * m * n * (1 + self._columns)
        self.cost = 10 * CALL + self._columns * (4 * CALL + DENSE * n**2 * (m / 3 + n))
        self.cost += DENSE * size * normals * (n + normals)
        if size * max(n, normals) > MOST_NUMBERS:
            self.cost = math.inf

    def solver(self, x: Array, gradient: Array, weights: Weights, sigma: Array) -> Solve | None:
        n, inverses = self._matrix.shape[1], []
        diagonals = sigma.reshape(n, -1).T
        for column, diagonal in zip(
            weights.diagonal.reshape(-1, self._columns).T, diagonals, strict=True
        ):
            rows = (column > _LIGHT * column.max()).nonzero()[0]
            hessian = np.diag(diagonal)
            for first in range(0, len(rows), _CHUNK):
                taken = rows[first : first + _CHUNK]
                chunk = self._matrix[taken]
                chunk *= np.sqrt(column[taken, None])
                hessian += chunk.T.dot(chunk)
            triangle, failed = lapack.dpotrf(hessian)
            if failed:
                return None
            root = lapack.dtrtri(triangle)[0]
            inverses.append(root.dot(root.T))
        stack = np.array(inverses)

        def solve(b: Array) -> Array:
            solved = stack @ b.reshape(n, self._columns, -1).swapaxes(0, 1)
            return solved.swapaxes(0, 1).reshape(b.shape)

        normals = self._geometry.normals(x)
        return _along_the_manifold(solve, normals, solve(normals)) if normals.size else solve


class SparseSystem:
    """In a tangent basis for each factor that is many small manifolds; ambient for the others.

    ``jacobian`` gives the matrix at a point, if it is not the same at all.
    """

    def __init__(
        self, matrix: Any, geometry: Geometry, x: Array, labels: Array | None, jacobian: Any = None
    ) -> None:
        if (copies := x.size // matrix.shape[1]) > 1:
            matrix = scipy.sparse.kron(matrix, scipy.sparse.eye_array(copies), format="csr")
        self._matrix, self._jacobian = matrix, jacobian
        self._loaded: Any = None
        self._factors = list(_factors(geometry, 0))
        self._families, self._loose = [], []
        for factor, where in self._factors:
            point = x.ravel()[where].reshape(factor.space.shape)
            if (cells := factor.cells(point, point)) is None and not factor.flat:
                self._loose.append((factor, where))
            cells = cells or _coordinates(point.size)
            self._families.append(Family(where.start + cells.coordinates, cells.basis.shape[1]))
        self._assembly = Assembly(matrix, self._families, labels)
        self._normals = sum(f.space.size - f.manifold.dim for f, _ in self._loose)
        self.knows_curvature, self.step_cost = not self._loose, 2 * SPARSE * matrix.nnz
        self._forming = self._assembly.cost + DENSE * x.size * self._normals**2
        if x.size * self._normals > MOST_NUMBERS:
            self._forming = math.inf

    @cached_property
    def _solver(self) -> SparseSolver:
        return SparseSolver(self._assembly.pattern, self._assembly.blocks, 1 + self._normals)

    @property
    def cost(self) -> float:
        return self._forming + self._solver.cost if self._forming < math.inf else math.inf

    @property
    def is_reusable(self) -> bool:
        return self._solver.factorises

    def solver(self, x: Array, gradient: Array, weights: Weights, sigma: Array) -> Solve | None:
        """``gradient`` is the Euclidean one, by which the manifold's bending counts; 0 for none."""
        if (matrix := self._jacobian(x) if self._jacobian else self._matrix) is not self._loaded:
            self._assembly.load(matrix.data)
            self._loaded = matrix
        bases, blocks = [], []
        for (factor, where), family in zip(self._factors, self._families, strict=True):
            point, pull = (a.ravel()[where].reshape(factor.space.shape) for a in (x, gradient))
            cells = factor.cells(point, pull) or _coordinates(point.size)
            bases.append(cells.basis)
            damping = sigma[family.columns[:, :1, None]] * np.eye(family.dimension)
            blocks.append(cells.curvature + damping)
        if (reduced := self._solver(self._assembly(bases, weights, blocks))) is None:
            return None
        ends = np.cumsum([basis.shape[0] * basis.shape[1] for basis in bases])[:-1]
        pairs = [(f.columns, basis) for f, basis in zip(self._families, bases, strict=True)]

        def solve(b: Array) -> Array:
            parts = [np.einsum("cda,ca->cd", basis, b[columns]).ravel() for columns, basis in pairs]
            found, whole = np.split(reduced(np.concatenate(parts)), ends), np.empty_like(b)
            for (columns, basis), part in zip(pairs, found, strict=True):
                whole[columns] = np.einsum("cda,cd->ca", basis, part.reshape(len(basis), -1))
            return whole

        normals = np.zeros((x.size, 0))
        for factor, where in self._loose:
            own = factor.normals(x.ravel()[where].reshape(factor.space.shape))
            normals = np.hstack(
                [normals, np.pad(own, ((where.start, x.size - where.stop), (0, 0)))]
            )
        if not normals.size:
            return solve
        return _along_the_manifold(solve, normals, np.column_stack([*map(solve, normals.T)]))


def _factors(geometry: Geometry, first: int) -> Iterator[tuple[Geometry, slice]]:
    """The manifolds that a product is made of, and where their coordinates lie."""
    if not isinstance(geometry, ProductGeometry):
        yield geometry, slice(first, first + geometry.space.size)
        return
    for factor, where in zip(geometry.factors, geometry.points.slices, strict=True):
        yield from _factors(factor, first + where.start)


def _coordinates(size: int) -> Cells:
    """Each coordinate as a cell of its own."""
    return Cells(np.arange(size)[:, None], np.ones((size, 1, 1)), np.zeros((size, 1, 1)))


def _along_the_manifold(solve: Solve, normals: Array, solved: Array) -> Solve:
    """b ↦ solve(b − Ns), where s makes the result tangent. ``solved`` is solve(N)."""
    inverse = np.linalg.inv(normals.T.dot(solved))

    def constrained(b: Array) -> Array:
        return solve(b) - solved.dot(inverse.dot(b.dot(solved)))

    return constrained
