"""Bind whatever a user gives as ``linear_map`` to the space of points."""

from dataclasses import replace
from typing import Any

from pymanopt_aradmm._maps.functions import from_functions
from pymanopt_aradmm._maps.linear import LinearMap, from_matrix, identity
from pymanopt_aradmm._maps.operators import from_operator
from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Space
from pymanopt_aradmm.linear_maps import FirstDifference


def bind(value: Any, domain: Space, name: str) -> LinearMap:
    if value is None:
        return identity(domain)
    checks.not_a_class(value, name)
    if isinstance(value, FirstDifference):
        linear_map = LinearMap(value, value.adjoint, domain, Space.of(value(domain.zeros())))
        if value.axis % len(domain.shape) or len(domain.shape) > 2:
            return linear_map
        eye = identity(domain).matrix()
        return replace(linear_map, matrix=lambda: eye[1:] - eye[:-1])
    if hasattr(value, "matvec") and hasattr(value, "shape"):
        return from_operator(value, domain, name)
    if isinstance(value, list | tuple) and len(value) == 2 and all(map(callable, value)):
        return from_functions(value[0], value[1], domain, name)
    if callable(value):
        return from_functions(value, None, domain, name)
    return from_matrix(checks.finite_matrix(value, name), domain, name)
