"""Bind whatever a user gives as ``linear_map`` to the space of points."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import autograd
import numpy as np
import scipy.sparse

from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Array, Space, inner, norm, probe_generator
from pymanopt_aradmm.linear_maps import FirstDifference

Function = Callable[[Array], Array]

# Step sizes tolerate an estimate of ‖A‖ that is a quarter too low; this many iterations do better.
_POWER_ITERATIONS = 6
# Loose enough for an operator that computes in single precision.
_DOT_TEST_TOLERANCE = 1e-5


@dataclass(frozen=True)
class LinearMap:
    """A and A*, which may return their argument: never write to a result.

    Attributes:
        matrix: Returns the dense or CSR matrix that acts on each column, or None.
    """

    apply: Function
    adjoint: Function
    domain: Space
    codomain: Space
    matrix: Callable[[], Any] = lambda: None

    def at(self, x: Array) -> tuple[Array, Function]:
        """The image of x, and the pullback there."""
        return self.apply(x), self.adjoint

    @property
    def is_identity(self) -> bool:
        return self.apply is _unchanged

    def estimate_norm(self) -> float:
        if self.is_identity:
            return 1.0
        v, size = self.domain.sample(probe_generator()), 0.0
        for _ in range(_POWER_ITERATIONS):
            image = self.apply(v / norm(v))
            if (length := norm(image)) == 0:
                break
            v = self.adjoint(image / length)
            size = norm(v)
        return size


def _unchanged(x: Array) -> Array:
    return x


def _identity(domain: Space) -> scipy.sparse.csr_array:
    return scipy.sparse.eye_array(domain.shape[0], format="csr")


def bind(value: Any, domain: Space, name: str) -> LinearMap:
    if value is None:
        return LinearMap(_unchanged, _unchanged, domain, domain, lambda: _identity(domain))
    checks.not_a_class(value, name)
    if isinstance(value, FirstDifference):
        linear_map = LinearMap(value, value.adjoint, domain, Space.of(value(domain.zeros())))
        if value.axis % len(domain.shape) or len(domain.shape) > 2:
            return linear_map
        return replace(linear_map, matrix=lambda: _identity(domain)[1:] - _identity(domain)[:-1])
    if hasattr(value, "matvec") and hasattr(value, "shape"):
        return _from_functions(*_operator_functions(value, domain, name), domain, name)
    if isinstance(value, list | tuple) and len(value) == 2 and all(map(callable, value)):
        return _from_functions(value[0], value[1], domain, name)
    if callable(value):
        return _from_functions(value, None, domain, name)
    return _from_matrix(checks.finite_matrix(value, name), domain, name)


def _from_matrix(matrix: Any, domain: Space, name: str) -> LinearMap:
    shape = list(domain.shape)
    axis = max(len(shape) - 2, 0)
    if matrix.shape[1] != shape[axis]:
        raise _misfit(matrix.shape, domain, name)
    shape[axis] = matrix.shape[0]
    is_complex = matrix.dtype.kind == "c"
    transposed = matrix.conj().T if is_complex else matrix.T
    forward, adjoint = _by_columns(matrix.dot, domain), _by_columns(transposed.dot, domain)
    codomain = Space(tuple(shape), is_complex or domain.is_complex)
    if is_complex and not domain.is_complex:
        return LinearMap(
            forward, lambda y: domain.cast(adjoint(y)), domain, codomain, lambda: matrix
        )
    return LinearMap(forward, adjoint, domain, codomain, lambda: matrix)


def _by_columns(multiply: Function, domain: Space) -> Function:
    """Extend a product with a matrix to each matrix of a stack."""
    if len(domain.shape) <= 2:
        return multiply

    def each(stack: Array) -> Array:
        columns = np.moveaxis(stack, -2, 0)
        product = multiply(columns.reshape(len(columns), -1)).reshape(-1, *columns.shape[1:])
        return np.ascontiguousarray(np.moveaxis(product, 0, -2))

    return each


def _operator_functions(operator: Any, domain: Space, name: str) -> tuple[Function, Function]:
    """A SciPy or PyLops operator acts on each column or, if it is that wide, on all of x."""
    if len(domain.shape) > 1 and operator.shape[1] == domain.shape[-2]:
        return _by_columns(operator.matmat, domain), _by_columns(operator.rmatmat, domain)
    if operator.shape[1] != math.prod(domain.shape):
        raise _misfit(operator.shape, domain, name)
    return lambda x: operator.matvec(x.ravel()), lambda y: operator.rmatvec(y).reshape(domain.shape)


def _misfit(shape: Any, domain: Space, name: str) -> ValueError:
    rows = domain.shape[max(len(domain.shape) - 2, 0)]
    return ValueError(
        f"{name} has shape {tuple(map(int, shape))}, which does not fit points of shape "
        f"{domain.shape}. It acts as A @ x, so it needs {rows} columns."
    )


def _from_functions(
    forward: Function, adjoint: Function | None, domain: Space, name: str
) -> LinearMap:
    def call(function: Function, argument: Array) -> Array:
        # Copies both ways: a user's function may write to its input or reuse its output.
        return np.array(function(argument.copy()), ndmin=1)

    try:
        image = call(forward, domain.sample(probe_generator()))
    except (ValueError, TypeError, IndexError) as error:
        raise ValueError(f"{name} fails on an array of shape {domain.shape}: {error}") from error
    codomain = Space.of(checks.finite_array(image, f"The output of {name}"))
    backward = adjoint or _adjoint_by_autograd(forward, domain, name)
    linear_map = LinearMap(
        lambda x: codomain.cast(call(forward, x)),
        lambda y: domain.cast(call(backward, y)),
        domain,
        codomain,
    )
    _test_linearity(linear_map, name)
    _test_adjoint(linear_map, name)
    return linear_map


def _adjoint_by_autograd(forward: Function, domain: Space, name: str) -> Function:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "Output seems independent")
            pull_back, image = autograd.make_vjp(forward)(domain.zeros())
        pull_back(np.ones_like(image))
    except Exception as error:
        raise TypeError(
            f"Autograd cannot derive the adjoint of {name} ({error}). Write the function with "
            "autograd.numpy, or pass the pair (forward, adjoint)."
        ) from error
    return lambda y: np.conj(pull_back(np.conj(y).reshape(np.shape(image))))


def _test_linearity(linear_map: LinearMap, name: str) -> None:
    generator, apply = probe_generator(), linear_map.apply
    u, v = linear_map.domain.sample(generator), linear_map.domain.sample(generator)
    a, b = apply(u), apply(v)
    if not norm(apply(u - 2 * v) - (a - 2 * b)) <= _DOT_TEST_TOLERANCE * (norm(a) + norm(b)):
        raise ValueError(
            f"{name} is not linear. For h(Ax − b), pass A here and use terms.Shifted(h, b)."
        )


def _test_adjoint(linear_map: LinearMap, name: str) -> None:
    generator = probe_generator()
    x = linear_map.domain.sample(generator)
    image = linear_map.apply(x)
    for y in (linear_map.codomain.sample(generator), image):
        try:
            back = linear_map.adjoint(y)
        except (NotImplementedError, TypeError, ValueError) as error:
            raise ValueError(
                f"The adjoint of {name} is missing or fails on shape {y.shape} ({error}). "
                "Supply one; a LinearOperator needs rmatvec."
            ) from error
        if back.shape != x.shape:
            raise ValueError(
                f"The adjoint of {name} returns shape {back.shape}, but points have shape "
                f"{x.shape}. Reshape its output."
            )
        left, right = inner(image, y), inner(x, back)
        typical = abs(left) + norm(image) * norm(y) / math.sqrt(y.size)
        if not abs(left - right) <= _DOT_TEST_TOLERANCE * typical:
            raise ValueError(
                f"The adjoint of {name} fails the dot test: ⟨Ax, y⟩ = {left:.6g} but "
                f"⟨x, A*y⟩ = {right:.6g}. It must be the conjugate transpose of the forward map."
            )
