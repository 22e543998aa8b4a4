"""Bind whatever a user gives as ``nonlinear_map`` to the points of a manifold."""

import contextlib
import inspect
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymanopt_aradmm._geometry import Geometry
from pymanopt_aradmm._maps.arguments import Arguments, BoundFunction, numbered
from pymanopt_aradmm._maps.backends import TRACERS, Traced, Tracer
from pymanopt_aradmm._maps.bound_rows import BoundRows
from pymanopt_aradmm._maps.linear import Function, LinearMap
from pymanopt_aradmm._maps.pytorch import of_arrays, translated
from pymanopt_aradmm._support import checks, pymanopt_internals
from pymanopt_aradmm._support.arrays import BREAKDOWNS, Array, Space, leaves

SINGLE_PRECISION = (
    "In float32 a run stops short of the tolerance. Compute the map and its data in float64; "
    "under JAX that needs jax.config.update('jax_enable_x64', True)."
)


@dataclass(frozen=True)
class NonlinearMap:
    """F. ``at`` gives the image of a point and the pullback there, from one forward pass.

    Attributes:
        by_hand: The user wrote the pullback.
        apply: The image alone.
        rows: The ``RowMap`` that F is, if it gives the Jacobian.
        renew: To be called when the data that F reads may have changed.
        is_single: F works in single precision, or less.
    """

    at: Callable[[Array], tuple[Array, Function]]
    domain: Space
    codomain: Space
    apply: Function
    by_hand: bool = False
    rows: BoundRows | None = None
    renew: Callable[[], None] = lambda: None
    is_single: bool = False
    matrix: Callable[[], None] = lambda: None

    is_linear = is_identity = False
    other_shape = None


Map = LinearMap | NonlinearMap


def after(
    picture: Callable[[Array], tuple[Array, Function]], outer: LinearMap, domain: Space
) -> NonlinearMap:
    """A linear map of the array that a point stands for."""

    def at(x: Array) -> tuple[Array, Function]:
        array, pullback = picture(x)
        return outer.apply(array), lambda v: pullback(outer.adjoint(v))

    return NonlinearMap(at, domain, outer.codomain, lambda x: at(x)[0])


def bind_nonlinear(value: Any, geometry: Geometry, specimen: Array, name: str) -> NonlinearMap:
    """The image of the point ``specimen`` fixes the shape. F may be NaN there."""
    by_hand = isinstance(value, list | tuple)
    checks.not_a_class(value, name)
    # A ``RowMap`` and the geodesic maps bind themselves.
    rows = value._bind_rows(geometry, specimen, name) if hasattr(value, "_bind_rows") else None
    bound = rows or (_paired if by_hand else _differentiated)(value, geometry, name)
    try:
        image, pullback = bound.trace(specimen)
        first = np.atleast_1d(checks.numeric_array(image, f"The output of {name}"))
        if not by_hand:
            pullback(np.ones_like(first).reshape(np.shape(image)))
    except BREAKDOWNS:
        raise
    except Exception as error:
        cause = str(error).removesuffix(checks.ARRAY_CURE).rstrip(". ")
        raise ValueError(
            f"{name} fails at a point of the manifold: {cause}. It must take a point as the cost "
            "does, use the array library of its decorator (autograd.numpy, not numpy), and return "
            "one array."
        ) from error
    if not first.size:
        raise ValueError(f"{name} returns an empty array. Return an entry, or drop the term.")
    shape, codomain = np.shape(image), Space.of(first)

    def at(x: Array) -> tuple[Array, Function]:
        try:
            image, pullback = bound.trace(x)
        except BREAKDOWNS:
            return codomain.zeros() + math.nan, lambda v: geometry.space.zeros() + math.nan
        if np.shape(image) != shape:
            raise ValueError(
                f"The output of {name} changed its shape from {shape} to {np.shape(image)}. "
                "Return the same entries at every point."
            )
        return codomain.cast(np.array(image, ndmin=1)), lambda v: pullback(v.reshape(shape))

    def image_of(x: Array) -> Array:
        try:
            return codomain.cast(np.array(bound.value(x), ndmin=1))
        except BREAKDOWNS:
            return codomain.zeros() + math.nan

    is_single = (dtype := np.asarray(image).dtype).kind in "fc" and np.finfo(dtype).bits < 64
    if is_single or _rounds_its_argument(at, specimen):
        is_single, fault = True, f"returns {dtype}" if is_single else "rounds its input to float32"
        warnings.warn(f"{name} {fault}. {SINGLE_PRECISION}", RuntimeWarning, stacklevel=6)
    rows = rows if rows and rows.has_jacobian else None
    return NonlinearMap(
        at, geometry.space, codomain, image_of, by_hand, rows, bound.tracer.renew, is_single
    )


def _rounds_its_argument(at: Callable[[Array], tuple[Array, Function]], x: Array) -> bool:
    """Whether F stays as it is from one float32 nearly halfway to the next, and then jumps."""
    rounded = x.real.astype(np.float32)
    gap = np.where(rounded == 0, 0.0, np.spacing(rounded).astype(float))
    x = x - x.real + rounded
    with contextlib.suppress(Exception):  # F may insist on points of the manifold.
        level = at(x)[0]
        if np.array_equal(level, at(x + 0.499 * gap)[0]):
            return not np.array_equal(level, at(x + 0.501 * gap)[0])
    return False


def _differentiated(function: Any, geometry: Geometry, name: str) -> BoundFunction:
    """A decorated function takes a point's arrays one by one."""
    decorated = pymanopt_internals.is_decorated(function)
    backend, bare = pymanopt_internals.undecorated(function) if decorated else ("", function)
    if backend not in TRACERS:
        cause = f"has the {backend} backend" if decorated else "is not a decorated function"
        raise TypeError(
            f"{name} {cause}, so it cannot be differentiated. Decorate it with "
            "pymanopt.function.autograd(manifold), jax or pytorch, or pass the pair "
            "(forward, pullback). A matrix belongs in linear_map."
        )
    arguments = Arguments(leaves(geometry.to_user(numbered(geometry.space))))
    return BoundFunction(TRACERS[backend](bare), arguments)


def _paired(pair: Any, geometry: Geometry, name: str) -> BoundFunction:
    """A function with a hand-written pullback."""
    if len(pair) != 2 or not all(map(callable, pair)) or _takes_one_argument(pair[1]):
        raise TypeError(
            f"{name} must be one function or the pair (forward, pullback), with pullback(x, v) = "
            "DF(x)*v. A list with one map per term needs a list of terms."
        )
    forward, pullback = (translated(_taking_a_point(f, extra)) for extra, f in enumerate(pair))

    def trace(x: Array) -> Traced:
        point = geometry.to_user(x)
        return forward(point), lambda v: [read(pullback(point, v.copy()))]

    def read(gradient: Any) -> Array:
        try:
            return geometry.from_user(gradient)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"The pullback of {name} must return DF(x)*v, shaped like a point. {error}"
            ) from error

    return BoundFunction(Tracer(trace), Arguments([numbered(geometry.space)]))


def _takes_one_argument(function: Any) -> bool:
    if pymanopt_internals.is_decorated(function):
        function = pymanopt_internals.undecorated(function)[1]
    try:
        inspect.signature(function).bind_partial(None, None)
    except (TypeError, ValueError) as error:  # The second says that it has no signature to read.
        return isinstance(error, TypeError)
    return False


def _taking_a_point(function: Any, extra: int) -> Callable[..., Any]:
    """A function may take a point's arrays one by one, as a cost does, or all in one argument."""
    try:
        parameters = inspect.signature(function).parameters.values()
        apart = sum(p.default is p.empty for p in parameters) > 1 + extra
    except ValueError:
        apart = False
    if apart or pymanopt_internals.is_decorated(function):
        call = of_arrays(function)
        return lambda point, *rest: call(*leaves(point), *rest)
    return function
