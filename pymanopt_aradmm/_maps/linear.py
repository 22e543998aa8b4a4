"""A linear map, whose pullback is the same at every point, and the one that a matrix makes."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from pymanopt_aradmm._support.arrays import Array, Space

Function = Callable[[Array], Array]


@dataclass(frozen=True)
class LinearMap:
    """A and A*, which may return their argument: never write to a result.

    Attributes:
        matrix: Returns a dense or CSR matrix for ``x.reshape(matrix.shape[1], -1)``, or None.
        other_shape: A second shape in which the output may be read, or None.
    """

    apply: Function
    adjoint: Function
    domain: Space
    codomain: Space
    matrix: Callable[[], Any] = lambda: None
    other_shape: tuple[int, ...] | None = None

    is_linear, by_hand = True, False  # A hand-written adjoint is tested when it is bound.
    rows = None

    def at(self, x: Array) -> tuple[Array, Function]:
        """The image of x, and the pullback there."""
        return self.apply(x), self.adjoint

    @property
    def is_identity(self) -> bool:
        return self.apply is _unchanged


def _unchanged(x: Array) -> Array:
    return x


def identity(domain: Space) -> LinearMap:
    matrix = functools.partial(scipy.sparse.eye_array, math.prod(domain.shape), format="csr")
    return LinearMap(_unchanged, _unchanged, domain, domain, matrix)


def from_matrix(matrix: Any, domain: Space, name: str) -> LinearMap:
    shape = list(domain.shape)
    axis = max(len(shape) - 2, 0)
    if matrix.shape[1] != shape[axis]:
        if matrix.shape[1] == math.prod(shape):
            return on_all_entries(matrix, domain, matrix.shape[:1])
        raise misfit(matrix.shape, domain, name)
    shape[axis] = matrix.shape[0]
    is_complex = matrix.dtype.kind == "c"
    transposed = matrix.conj().T if is_complex else matrix.T
    forward, adjoint = by_columns(matrix.dot, domain), by_columns(transposed.dot, domain)
    codomain = Space(tuple(shape), is_complex or domain.is_complex)
    if is_complex and not domain.is_complex:
        return LinearMap(forward, lambda y: domain.cast(adjoint(y)), domain, codomain)
    return LinearMap(forward, adjoint, domain, codomain, lambda: matrix if len(shape) < 3 else None)


def on_all_entries(matrix: Any, domain: Space, shape: tuple[int, ...]) -> LinearMap:
    """x ↦ matrix @ x.ravel(), in the given shape."""
    flat = from_matrix(matrix, domain._replace(shape=(matrix.shape[1],)), "")
    return LinearMap(
        lambda x: flat.apply(x.ravel()).reshape(shape),
        lambda y: flat.adjoint(y.ravel()).reshape(domain.shape),
        domain,
        flat.codomain._replace(shape=shape),
        flat.matrix,
    )


def by_columns(multiply: Function, domain: Space) -> Function:
    """Extend a product with a matrix to each matrix of a stack."""
    if len(domain.shape) <= 2:
        return multiply

    def each(stack: Array) -> Array:
        columns = np.moveaxis(stack, -2, 0)
        product = multiply(columns.reshape(len(columns), -1)).reshape(-1, *columns.shape[1:])
        return np.ascontiguousarray(np.moveaxis(product, 0, -2))

    return each


def misfit(shape: Any, domain: Space, name: str) -> ValueError:
    rows = domain.shape[max(len(domain.shape) - 2, 0)]
    return ValueError(
        f"{name} has shape {tuple(map(int, shape))}, which does not fit points of shape "
        f"{domain.shape}. It acts as A @ x, so it needs {rows} columns, "
        f"or on x.ravel() with {math.prod(domain.shape)}."
    )
