"""The Newton system σI + AᵀWA on the tangent space, for a dense and for a sparse matrix A.

Each is built once, and then asked for a solver at many points. W is the curvature of the envelope
of h: a diagonal, less a symmetrised outer product for each group.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.linalg import lapack

from pymanopt_aradmm._geometry import Geometry
from pymanopt_aradmm._schedules.quasi_newton.factors import (
    CALL,
    DENSE,
    MOST_NUMBERS,
    SPARSE,
    SPARSE_BY_SPARSE,
    Solve,
    SparseSolver,
)
from pymanopt_aradmm._support.arrays import Array

# Rows of a dense A are gathered this many at a time, so that no copy of A is ever made.
_CHUNK = 4096
# Rows with less than this share of the largest weight are left out of a dense system.
_LIGHT = 1e-3


class Weights(NamedTuple):
    """W = diag(diagonal) − sym(left rightᵀ), the product being taken within each group."""

    diagonal: Array
    left: Any = None
    right: Any = None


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

        return _along_the_manifold(solve, self._geometry.normals(x))


class SparseSystem:
    """In a tangent basis if the manifold is many small ones, and else in the ambient space."""

    def __init__(self, matrix: Any, geometry: Geometry, x: Array, labels: Array | None) -> None:
        if (copies := x.size // matrix.shape[1]) > 1:
            matrix = scipy.sparse.kron(matrix, scipy.sparse.eye_array(copies), format="csr")
        self._matrix, self._geometry = _narrowed(matrix), geometry
        self.step_cost = 2 * SPARSE * matrix.nnz
        cells = geometry.cells(x, x)
        self.knows_curvature = cells is not None
        self._block, self._normals, links = 1, x.size - geometry.manifold.dim, abs(matrix)
        if cells is not None:
            self._block, self._normals = cells.basis.shape[1], 0
            links = links @ _by_rows(np.ones(cells.coordinates.shape), cells.coordinates, x.size).T
        products = _squared_lengths(links)
        self._groups = None
        if labels is not None:
            entries = np.arange(len(labels))
            self._groups = _narrowed(
                scipy.sparse.csr_array((np.ones(len(labels)), (labels, entries)))
            )
            links = self._groups @ links
            products += 2 * _squared_lengths(links)
        self._links, products = links, products * self._block**2
        self._assembly = 40 * CALL + SPARSE_BY_SPARSE * (products + 4 * matrix.nnz * self._block)
        self._assembly += DENSE * x.size * self._normals**2
        if max(products / 4, x.size * self._normals) > MOST_NUMBERS:
            self._assembly = math.inf

    @cached_property
    def _solver(self) -> SparseSolver:
        pattern = self._links.T @ self._links + scipy.sparse.eye_array(self._links.shape[1])
        return SparseSolver(scipy.sparse.csr_array(pattern), self._block, 1 + self._normals)

    @property
    def cost(self) -> float:
        return self._assembly + self._solver.cost if self._assembly < math.inf else math.inf

    @property
    def is_reusable(self) -> bool:
        return self._solver.factorises

    def solver(self, x: Array, gradient: Array, weights: Weights, sigma: Array) -> Solve | None:
        """``gradient`` is the Euclidean one, by which the manifold's bending counts; 0 for none."""
        cells, jacobian = self._geometry.cells(x, gradient), self._matrix
        if cells is None:
            rest = scipy.sparse.diags_array(sigma, format="csr")
        else:
            count, block, _ = cells.basis.shape
            basis = _by_rows(cells.basis, cells.coordinates[:, None], x.size)
            jacobian = jacobian @ basis.T.tocsr()
            blocks = cells.curvature + sigma.max() * np.eye(block)
            rest = _by_rows(
                blocks, np.arange(count * block).reshape(count, 1, block), count * block
            )
        # One product of two stacks is much faster than a sum of products.
        lefts = [jacobian, scipy.sparse.eye_array(rest.shape[0], format="csr")]
        rights = [_scaled(jacobian, weights.diagonal), rest]
        if self._groups is not None and weights.left is not None:
            groups = self._groups
            pair = [
                scipy.sparse.csr_array((v[groups.indices], groups.indices, groups.indptr))
                @ jacobian
                for v in (weights.left / -2, weights.right)
            ]
            lefts, rights = lefts + pair, rights + pair[::-1]
        hessian = scipy.sparse.vstack(lefts).T.tocsr() @ scipy.sparse.vstack(rights)
        if (solve := self._solver(hessian)) is None:
            return None
        if cells is None:
            return _along_the_manifold(solve, self._geometry.normals(x))
        return lambda b: solve(basis @ b) @ basis


def _narrowed(matrix: Any) -> Any:
    """With 32-bit indices, which halve the traffic of every product."""
    indices, starts = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return scipy.sparse.csr_array((matrix.data, indices, starts), matrix.shape)


def _squared_lengths(matrix: Any) -> float:
    return float(np.square(np.diff(matrix.indptr), dtype=float).sum())


def _by_rows(values: Array, columns: Array, width: int) -> Any:
    """The sparse matrix with a row for each vector along the last axis of ``values``."""
    indices = np.broadcast_to(columns, values.shape).ravel().astype(np.int32)
    starts = np.arange(0, values.size + 1, values.shape[-1], dtype=np.int32)
    return scipy.sparse.csr_array((values.ravel(), indices, starts), (len(starts) - 1, width))


def _scaled(matrix: Any, factors: Array) -> Any:
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return scipy.sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def _along_the_manifold(solve: Solve, normals: Array | None) -> Solve:
    """b ↦ solve(b − Ns), where N holds the normals and s makes the result tangent."""
    if normals is None or not normals.size:
        return solve
    solved = solve(normals)
    inverse = np.linalg.inv(normals.T.dot(solved))

    def constrained(b: Array) -> Array:
        return solve(b) - solved.dot(inverse.dot(b.dot(solved)))

    return constrained
