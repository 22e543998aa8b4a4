"""A nonlinear map whose rows each read a few unknowns, as the factors of a factor graph do."""

import itertools
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pymanopt_aradmm._geometry import Geometry, ProductGeometry
from pymanopt_aradmm._maps.arguments import Arguments, numbered
from pymanopt_aradmm._maps.backends import TRACERS, Tracer
from pymanopt_aradmm._maps.bound_rows import BoundRows
from pymanopt_aradmm._support import checks, pymanopt_internals
from pymanopt_aradmm._support.arrays import BREAKDOWNS, Array, Space, probe_generator

# The module of each backend. One that was never imported is not the function's.
_MODULES = {"autograd": "autograd", "jax": "jax", "pytorch": "torch"}
# A row that affects another by less than this share of the largest derivative does not count.
_MIXED = 1e-9


class RowMap:
    """A ``nonlinear_map`` with one row per measurement, each of a few unknowns.

    Its Jacobian is sparse, so Newton steps stay cheap on pose graphs and in bundle adjustment.

    Args:
        function: Takes ``point[factor][index]`` for each pair, and returns an array whose row k
            depends only on row k of each argument. It is written with ``autograd.numpy``, JAX or
            PyTorch, and needs no decorator.
        arguments: The pairs ``(factor, index)``. ``factor`` is a position in the ``Product``, and
            0 on any other manifold. ``index`` says which of its unknowns each row reads.
        axis: The axis of a point that runs over the unknowns: 1 on ``Oblique``. The function gets
            that axis first. If the factors differ in it, pass a list with one for each pair.
    """

    axes: Sequence[int] = ()  # A pickle from before there was an axis has none.

    def __init__(
        self,
        function: Callable[..., Any],
        arguments: Sequence[tuple[int, ArrayLike]],
        *,
        axis: int | Sequence[int] = 0,
    ) -> None:
        if not callable(function):
            raise TypeError(f"RowMap: function is {function!r}. Pass a function, then the pairs.")
        pairs = list(arguments) if isinstance(arguments, list | tuple | zip) else []
        if not pairs or not all(isinstance(p, list | tuple) and len(p) == 2 for p in pairs):
            raise TypeError(
                "RowMap: arguments must be a list with a pair (factor, index) for each argument "
                "of the function, such as [(0, i), (0, j)]."
            )
        self.function = function
        self.arguments = [
            _checked(f, index, f"RowMap: arguments[{k}]") for k, (f, index) in enumerate(pairs)
        ]
        if len(set(lengths := [len(index) for _, index in self.arguments])) > 1:
            raise ValueError(
                f"RowMap: the indices differ in length: {lengths}. Each needs one entry per row."
            )
        axes = axis if isinstance(axis, list | tuple) else [axis] * len(pairs)
        self.axes = [
            checks.integer(each, "RowMap: axis", least=-32)
            for each in checks.one_per(axes, len(pairs), "RowMap: axis", "pair")
        ]

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", "function")
        return f"RowMap({name}, <{len(self.arguments[0][1])} rows>)"

    def _bind_rows(self, geometry: Geometry, specimen: Array, name: str) -> BoundRows:
        """The function is tested at the point ``specimen``."""
        point = geometry.to_user(numbered(geometry.space))
        parts = point if isinstance(geometry, ProductGeometry) else [point]
        pairs: Any = itertools.zip_longest(self.arguments, self.axes, fillvalue=0)
        picks = [
            _picked(parts, factor, index, axis, f"{name}: arguments[{k}]")
            for k, ((factor, index), axis) in enumerate(pairs)
        ]
        arguments = Arguments(picks)
        tracer, image, pullback = _first_that_works(self.function, arguments.of(specimen), name)
        if image.shape[:1] != (count := len(picks[0]),):
            raise ValueError(
                f"{name} returns shape {image.shape}, but its indices have length {count}. Return "
                "one row for each of their entries, along the first axis."
            )
        _require_separate_rows(image, pullback, name)
        return BoundRows(tracer, arguments, specimen)


def _checked(factor: Any, index: ArrayLike, name: str) -> tuple[int, Array]:
    factor = checks.integer(factor, f"{name}: the factor", least=0)
    values = checks.finite_array(index, f"{name}: the index")
    if not values.ndim or not values.size:
        raise ValueError(f"{name}: the index has shape {values.shape}. Pass one entry per row.")
    if np.asarray(index).dtype.kind in "bc" or (values % 1).any():
        raise ValueError(f"{name}: the index must hold whole numbers, not a mask or fractions.")
    if values.min() < 0:
        raise ValueError(
            f"{name}: the index {values.min():.0f} is out of range. Count the unknowns from 0 up."
        )
    return factor, values.astype(np.intp)


def _picked(parts: list[Any], factor: int, index: Array, axis: int, name: str) -> Array:
    if factor >= len(parts):
        raise ValueError(
            f"{name} names factor {factor}, which is out of range: the manifold has "
            f"{len(parts)}. Count from 0, and pass 0 if it is not a Product."
        )
    part = parts[factor]
    if not isinstance(part, np.ndarray):
        raise ValueError(
            f"{name} names factor {factor}, whose points are not one array. Use a "
            "decorated function as the nonlinear_map."
        )
    if not -part.ndim <= axis < part.ndim or index.max() >= part.shape[axis]:
        raise ValueError(
            f"{name} has the index {index.max()}, which is out of range: factor {factor} has shape "
            f"{part.shape}, and the index runs over axis {axis}, from 0. If the unknowns lie along "
            "another axis, pass that: axis=1 on Oblique."
        )
    return np.moveaxis(part, axis, 0)[index]


def _first_that_works(function: Any, arrays: list[Array], name: str) -> tuple[Tracer, Array, Any]:
    """The function in the backend that can differentiate it, with its image and pullback."""
    backends = [backend for backend, module in _MODULES.items() if module in sys.modules]
    if pymanopt_internals.is_decorated(function):
        backend, function = pymanopt_internals.undecorated(function)
        backends = [backend] if backend in TRACERS else backends
    errors: dict[str, Exception] = {}
    for backend in backends:
        tracer = TRACERS[backend](function)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("error", "Output seems independent")
                image, pullback = tracer([array.copy() for array in arrays])
            pullback(np.ones_like(image := checks.numeric_array(image, "Its output")))
            return tracer, image, pullback
        except BREAKDOWNS:
            raise
        except Exception as error:
            errors[backend] = error
    causes = "".join(
        f"\n  {backend}: {str(error).partition(chr(10))[0]}" for backend, error in errors.items()
    )
    raise ValueError(
        f"{name} fails on arguments of shapes {[array.shape for array in arrays]}. Its function "
        "must take one array per pair, use autograd.numpy (not numpy), JAX or PyTorch, and return "
        f"one array. The error under each backend:{causes}"
    ) from errors[backends[0]]


def _require_separate_rows(image: Array, pullback: Any, name: str) -> None:
    """If rows are separate, scaling those of v scales those of its pullback alike.

    The factors are powers of two, which round nothing.
    """
    generator = probe_generator()
    v = Space.of(image).sample(generator)
    plain = pullback(v)
    for _ in range(3):  # Two rows get the same factor every time once in 30,000 pairs.
        factors = generator.choice([-1, 1], len(v)) * 2.0 ** generator.integers(-8, 8, len(v))
        for k, (a, b) in enumerate(zip(plain, pullback((v.T * factors).T), strict=True)):
            a, b = (a.T * factors).T, np.asarray(b)
            with np.errstate(invalid="ignore"):
                wrong = np.abs(a - b) > _MIXED * np.abs(a).max(initial=0, where=np.isfinite(a))
            if wrong.any():
                raise ValueError(
                    f"{name} mixes rows: row {wrong.nonzero()[0][0]} of argument {k} affects "
                    "another row of the output. Sum, normalise and index within rows only (along "
                    "axis 1 or later), or use a decorated function as the nonlinear_map."
                )
