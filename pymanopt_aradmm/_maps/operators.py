"""SciPy and PyLops operators as linear maps."""

import math
from typing import Any

from pymanopt_aradmm._maps.functions import from_functions
from pymanopt_aradmm._maps.linear import Function, LinearMap, by_columns, misfit
from pymanopt_aradmm._support.arrays import Space


def from_operator(operator: Any, domain: Space, name: str) -> LinearMap:
    return from_functions(*_operator_functions(operator, domain, name), domain, name)


def _operator_functions(operator: Any, domain: Space, name: str) -> tuple[Function, Function]:
    """A SciPy or PyLops operator acts on each column or, if it is that wide, on all of x."""
    if len(domain.shape) > 1 and operator.shape[1] == domain.shape[-2]:
        return by_columns(operator.matmat, domain), by_columns(operator.rmatmat, domain)
    if operator.shape[1] != math.prod(domain.shape):
        raise misfit(operator.shape, domain, name)
    return lambda x: operator.matvec(x.ravel()), lambda y: operator.rmatvec(y).reshape(domain.shape)
