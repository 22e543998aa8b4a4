"""A linear map given by functions, and the tests that it is one."""

import math

import autograd
import numpy as np
from autograd.tracer import isbox

from pymanopt_aradmm._maps.linear import Function, LinearMap
from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import (
    COARSE_ROUNDING,
    Array,
    Space,
    inner,
    norm,
    probe_generator,
)


def from_functions(
    forward: Function, adjoint: Function | None, domain: Space, name: str
) -> LinearMap:
    def call(function: Function, argument: Array) -> Array:
        # Copies both ways: a user's function may write to its input or reuse its output.
        return np.array(function(argument.copy()), ndmin=1)

    try:
        image = call(forward, domain.sample(probe_generator()))
    except (ValueError, TypeError, IndexError) as error:
        raise ValueError(f"{name} fails on an array of shape {domain.shape}: {error}") from error
    codomain = Space.of(checks.numeric_array(image, f"The output of {name}"))
    _test_linearity(lambda x: call(forward, x), domain, name)
    backward = adjoint or _adjoint_by_autograd(forward, domain, name)
    linear_map = LinearMap(
        lambda x: codomain.cast(call(forward, x)),
        lambda y: domain.cast(call(backward, y)),
        domain,
        codomain,
    )
    _test_adjoint(linear_map, name)
    return linear_map


def _adjoint_by_autograd(forward: Function, domain: Space, name: str) -> Function:
    def traced(x: Array) -> Array:
        if not isbox(image := forward(x)):
            raise TypeError("its output seems independent of its input")
        return image

    try:
        pull_back, image = autograd.make_vjp(traced)(domain.zeros())
        pull_back(np.ones_like(image))
    except Exception as error:
        raise TypeError(
            f"Autograd cannot derive the adjoint of {name} ({error}). Write the function with "
            "autograd.numpy, or pass the pair (forward, adjoint)."
        ) from error
    return lambda y: np.conj(pull_back(np.conj(y).reshape(np.shape(image))))


def _test_linearity(apply: Function, domain: Space, name: str) -> None:
    generator = probe_generator()
    u, v = domain.sample(generator), domain.sample(generator)
    a, b = apply(u), apply(v)
    if not norm(apply(u - 2 * v) - (a - 2 * b)) <= COARSE_ROUNDING * (norm(a) + norm(b)):
        raise ValueError(
            f"{name} is not linear, or returns NaN. For h(Ax − b), pass A here and use "
            "terms.Shifted(h, b). Pass any other function as nonlinear_map, decorated like a cost."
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
        if not abs(left - right) <= COARSE_ROUNDING * typical:
            raise ValueError(
                f"The adjoint of {name} fails the dot test: ⟨Ax, y⟩ = {left:.6g} but "
                f"⟨x, A*y⟩ = {right:.6g}. It must be the conjugate transpose of the forward map."
            )
