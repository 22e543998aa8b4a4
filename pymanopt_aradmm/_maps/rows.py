"""A nonlinear map whose rows each read a few unknowns, as the factors of a factor graph do."""

import functools
import math
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from pymanopt_aradmm._geometry import Geometry, ProductGeometry
from pymanopt_aradmm._linalg.costs import MOST_NUMBERS
from pymanopt_aradmm._maps.backends import TRACERS, Traced, Tracer
from pymanopt_aradmm._support import checks, pymanopt_internals
from pymanopt_aradmm._support.arrays import BREAKDOWNS, Array, Space, picker, probe_generator

# The module of each backend. One that was never imported is not the function's.
_MODULES = {"autograd": "autograd", "jax": "jax", "pytorch": "torch"}
# A row that affects another by less than this share of the largest derivative does not count.
_MIXED = 1e-9
# Unless it is small, a Jacobian may hold so many numbers for each entry of x and of the image.
_FILL = 32


class RowMap:
    """A ``nonlinear_map`` with one row per measurement, each of a few unknowns.

    Its Jacobian is sparse, so Newton steps stay cheap on pose graphs and in bundle adjustment.

    Args:
        function: Takes ``point[factor][index]`` for each pair, and returns an array whose row k
            depends only on row k of each argument. It is written with ``autograd.numpy``, JAX or
            PyTorch, and needs no decorator.
        arguments: The pairs ``(factor, index)``. ``factor`` is a position in the ``Product``, and
            0 on any other manifold. ``index`` says which of its unknowns each row reads.
    """

    def __init__(
        self, function: Callable[..., Any], arguments: Sequence[tuple[int, ArrayLike]]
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

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", "function")
        return f"RowMap({name}, <{len(self.arguments[0][1])} rows>)"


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


class BoundRows:
    """A ``RowMap`` on the points of one manifold, tested at the point ``specimen``.

    Attributes:
        has_jacobian: No array is complex, and the rows are so narrow that dense ones pay. Wide
            rows are mostly sparse themselves, which probing finds as for any other function.
    """

    def __init__(self, rows: RowMap, geometry: Geometry, specimen: Array, name: str) -> None:
        self._geometry, self._arguments = geometry, rows.arguments
        self._is_product = isinstance(geometry, ProductGeometry)
        self._factors = (
            list(geometry.factors) if isinstance(geometry, ProductGeometry) else [geometry]
        )
        point = geometry.to_user(specimen)
        self._check_ranges(point if self._is_product else [point], name)
        arrays = self._gathered(point)
        self.tracer, image, pullback = _first_that_works(rows.function, arrays, name)
        self._shape, self._is_affine = image.shape, True
        self._last: tuple[Any, Any] | None = None
        if image.shape[:1] != (count := len(arrays[0]),):
            raise ValueError(
                f"{name} returns shape {image.shape}, but its indices have length {count}. Return "
                "one row for each of their entries, along the first axis."
            )
        _require_separate_rows(image, pullback, name)
        spaces = Space.of(image), *(factor.space for factor in self._factors)
        entries = image.size * sum(array[0].size for array in arrays)
        self.has_jacobian = entries <= _FILL * (image.size + specimen.size) + MOST_NUMBERS / _FILL
        self.has_jacobian &= not any(space.is_complex for space in spaces)
        # Each adds the rows of an argument's gradient into the unknowns that they were taken from.
        self._sums = [
            picker(index, self._factors[factor].space.shape[0]).T.tocsr()
            for factor, index in self._arguments
        ]

    def _check_ranges(self, parts: list[Any], name: str) -> None:
        for k, (factor, index) in enumerate(self._arguments):
            where = f"{name}: arguments[{k}]"
            if factor >= len(parts):
                raise ValueError(
                    f"{where} names factor {factor}, which is out of range: the manifold has "
                    f"{len(parts)}. Count from 0, and pass 0 if it is not a Product."
                )
            if not isinstance(parts[factor], np.ndarray):
                raise ValueError(
                    f"{where} names factor {factor}, whose points are not one array. Use a "
                    "decorated function as the nonlinear_map."
                )
            if index.max() >= len(parts[factor]):
                raise ValueError(
                    f"{where} has the index {index.max()}, which is out of range: factor {factor} "
                    f"has shape {parts[factor].shape}. An index runs over the first axis, from 0."
                )

    def _gathered(self, point: Any) -> list[Array]:
        parts = point if self._is_product else [point]
        return [parts[factor].take(index, axis=0) for factor, index in self._arguments]

    def value(self, point: Any) -> Any:
        return self.tracer.value(self._gathered(point))

    def trace(self, point: Any) -> Traced:
        """The image of a point in Pymanopt's form, and the pullback there."""
        image, pullback = self.tracer(self._gathered(point))

        def pull(v: Array) -> Any:
            totals = [factor.space.zeros() for factor in self._factors]
            for (f, _), add, part in zip(self._arguments, self._sums, pullback(v), strict=True):
                summed = self._factors[f].space.cast(add @ part.reshape(add.shape[1], -1))
                totals[f] += summed.reshape(totals[f].shape)
            parts = [f.to_user(total) for f, total in zip(self._factors, totals, strict=True)]
            return parts if self._is_product else parts[0]

        return image, pull

    @functools.cached_property
    def _read(self) -> Array:
        """The coordinates that each row reads."""
        space = self._geometry.space
        places = self._gathered(self._geometry.to_user(space.unflatten(np.arange(space.size))))
        return np.hstack([each.reshape(len(each), -1) for each in places])

    @property
    def width(self) -> int:
        return self._read.shape[1]

    @functools.cached_property
    def _pattern(self) -> tuple[Array, Array]:
        """The column indices and row starts of the Jacobian."""
        size = math.prod(self._shape)
        kind = np.int32 if size * self.width < 2**31 else np.int64
        columns = np.repeat(self._read.astype(kind), size // self._shape[0], axis=0)
        return columns.ravel(), np.arange(0, columns.size + 1, self.width, dtype=kind)

    def jacobian(self, x: Array) -> Any:
        """DF(x). It is the last one again for as long as a random pullback shows no change.

        Chordal residuals are affine in the entries of x, so theirs is formed once.
        """
        pullback = self.tracer(self._gathered(self._geometry.to_user(x)))[1]
        if self._is_affine:
            seen, last = pullback(probe_generator().random(self._shape)), self._last
            if last is None:
                last = self._last = seen, self._formed(pullback, x.size)
            if all(map(np.array_equal, seen, last[0])):
                return last[1]
            self._is_affine, self._last = False, None
        return self._formed(pullback, x.size)

    def hessian(self, x: Array, u: Array, steps: Array) -> Any:
        """Of ⟨u, F⟩, by differences. Each moves one entry of one argument, in all rows at once."""
        arrays = self._gathered(self._geometry.to_user(x))
        base, steps = np.hstack([a.reshape(len(a), -1) for a in arrays]), steps[self._read]
        ends = np.cumsum([a[0].size for a in arrays])[:-1]

        def gradient(entry: int | None) -> Array:
            parts = np.split(base + steps * (np.arange(self.width) == entry), ends, axis=1)
            moved = [part.reshape(a.shape).copy() for part, a in zip(parts, arrays, strict=True)]
            found = self.tracer(moved)[1](u.reshape(self._shape))
            return np.hstack([part.reshape(len(base), -1) for part in found])

        blocks = np.stack([*map(gradient, range(self.width))], axis=1) - gradient(None)[:, None]
        blocks /= np.where(steps != 0, steps, math.inf)[:, :, None]
        rows, columns = np.broadcast_arrays(self._read[:, :, None], self._read[:, None])
        entries = blocks.ravel(), (rows.ravel(), columns.ravel())
        return scipy.sparse.csr_array(entries, (x.size, x.size))

    def _formed(self, pullback: Any, width: int) -> Any:
        """Rows are separate, so one pullback gives the same entry's gradient in them all."""
        (columns, starts), count = self._pattern, self._shape[0]
        blocks = np.empty((count, math.prod(self._shape[1:]), starts[1]))
        for entry in range(blocks.shape[1]):
            unit = np.zeros(blocks.shape[:2])
            unit[:, entry] = 1.0
            parts = [part.reshape(count, -1) for part in pullback(unit.reshape(self._shape))]
            np.concatenate(parts, axis=1, out=blocks[:, entry])
        return scipy.sparse.csr_array((blocks.ravel(), columns, starts), (len(starts) - 1, width))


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
