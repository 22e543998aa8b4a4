"""The Jacobian of a problem's maps as one sparse matrix, where a ``RowMap`` is among them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from pymanopt_aradmm._composite.stack import Block, Stack
from pymanopt_aradmm._geometry import Geometry, ProductGeometry
from pymanopt_aradmm._linalg.costs import MOST_NUMBERS
from pymanopt_aradmm._maps.nonlinear import Map, NonlinearMap
from pymanopt_aradmm._support.arrays import Array

SparseJacobian = Callable[[Array], Any]


def sparse_jacobian(geometry: Geometry, A: Map | Stack) -> SparseJacobian | None:
    """A function of x that gives CSR matrices of one pattern, which may repeat an entry.

    None for a linear map, and if the Jacobian of any of the maps is not known.
    """
    if A.is_linear or not geometry.ambient:
        return None
    if not isinstance(A, Stack):
        return A.jacobian if isinstance(A, NonlinearMap) else None
    found = [_of_block(geometry, block) for block in A.blocks]
    if len(parts := [part for part in found if part is not None]) < len(found):
        return None

    def jacobian(x: Array) -> Any:
        matrices = [part(x) for part in parts]
        values = np.concatenate([m.data / unit for m, unit in zip(matrices, A.units, strict=True)])
        columns = np.concatenate([m.indices for m in matrices])
        starts = np.concatenate([[0], *(np.diff(m.indptr) for m in matrices)]).cumsum()
        return scipy.sparse.csr_array((values, columns, starts), (len(starts) - 1, x.size))

    return jacobian


def _of_block(geometry: Geometry, block: Block) -> SparseJacobian | None:
    if isinstance(block.map, NonlinearMap):
        return block.map.jacobian
    domain, matrix = block.map.domain, block.map.matrix()
    if matrix is None or domain.is_complex or block.map.codomain.is_complex:
        return None
    if matrix.size * (copies := domain.size // matrix.shape[1]) > MOST_NUMBERS:
        return None
    matrix = scipy.sparse.kron(matrix, scipy.sparse.eye_array(copies), format="csr")
    first = 0
    if isinstance(geometry, ProductGeometry) and block.factor is not None:
        first = geometry.points.slices[block.factor].start
    shape = matrix.shape[0], geometry.space.size
    whole = scipy.sparse.csr_array((matrix.data, matrix.indices + first, matrix.indptr), shape)
    return lambda x: whole
