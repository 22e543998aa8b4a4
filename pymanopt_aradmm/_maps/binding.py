"""Bind whatever a user gives as ``linear_map`` to the space of points."""

import functools
import math
from typing import Any

import scipy.sparse

from pymanopt_aradmm._maps.functions import from_functions
from pymanopt_aradmm._maps.linear import LinearMap, from_matrix, identity, on_all_entries
from pymanopt_aradmm._maps.operators import from_operator
from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Space
from pymanopt_aradmm.linear_maps import FirstDifference, _Sparse


def bind(value: Any, domain: Space, name: str) -> LinearMap:
    if value is None:
        return identity(domain)
    checks.not_a_class(value, name)
    if hasattr(value, "_bind_rows"):
        raise TypeError(f"{name} is {value!r}, which is not linear. Pass it as nonlinear_map.")
    if isinstance(value, FirstDifference):
        differences = functools.partial(_differences, domain, value.axis)
        return LinearMap(value, value.adjoint, domain, Space.of(value(domain.zeros())), differences)
    if isinstance(value, _Sparse):
        matrix, rows = value._matrix(domain.shape)
        return on_all_entries(matrix, domain, (rows, matrix.shape[0] // rows))
    if hasattr(value, "matvec") and hasattr(value, "shape"):
        return from_operator(value, domain, name)
    if isinstance(value, list | tuple) and len(value) == 2 and all(map(callable, value)):
        return from_functions(value[0], value[1], domain, name)
    if callable(value):
        return from_functions(value, None, domain, name)
    matrix = checks.finite_matrix(value, name)
    linear_map = from_matrix(matrix, domain, name)
    return identity(domain) if linear_map.codomain == domain and _is_eye(matrix) else linear_map


def _is_eye(matrix: Any) -> bool:
    ones = matrix.shape[0] == matrix.shape[1] and (matrix.diagonal() == 1).all()
    return bool(ones and (matrix != 0).sum() == matrix.shape[0])


def _differences(domain: Space, axis: int) -> Any:
    eye = scipy.sparse.eye_array(domain.shape[axis], format="csr")
    before = scipy.sparse.eye_array(math.prod(domain.shape[:axis]))
    return scipy.sparse.kron(before, eye[1:] - eye[:-1], format="csr")
