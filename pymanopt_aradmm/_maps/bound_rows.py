"""A map whose rows each read a few entries of x: its image, its pullback and its sparse matrices."""

import functools
import math
from typing import Any

import numpy as np
import scipy.sparse

from pymanopt_aradmm._linalg.costs import MOST_NUMBERS
from pymanopt_aradmm._maps.backends import Traced, Tracer
from pymanopt_aradmm._support.arrays import Array, Space, flatten, probe_generator

# Unless it is small, a Jacobian may hold so many numbers for each entry of x and of the image.
_FILL = 32


class Pick:
    """One argument of the rows' function. In ``places`` each entry's value is its place in x."""

    def __init__(self, places: Array) -> None:
        self.space = Space.of(places)
        self.places = flatten(places).astype(np.intp).reshape(len(places), -1)

    def of(self, x: Array) -> Array:
        return self.space.unflatten(flatten(x)[self.places])

    def pull(self, gradient: Array, size: int) -> Array:
        """Add each entry of the argument's gradient into the place that it was taken from."""
        return np.bincount(self.places.ravel(), flatten(self.space.cast(gradient)), size)


class BoundRows:
    """Row k of the tracer's output depends only on row k of each pick.

    Attributes:
        width: The number of coordinates that a row reads.
        has_jacobian: No array is complex, and the rows are so narrow that dense ones pay. Wide
            rows are mostly sparse themselves, which probing finds as for any other function.
    """

    def __init__(self, tracer: Tracer, picks: list[Pick], domain: Space, codomain: Space) -> None:
        self.tracer, self._picks, self._domain, self._shape = tracer, picks, domain, codomain.shape
        self._read = _side_by_side([pick.places for pick in picks])
        self.width = self._read.shape[1]
        room = _FILL * (codomain.size + domain.size) + MOST_NUMBERS / _FILL
        is_real = not any(s.is_complex for s in (domain, codomain, *(p.space for p in picks)))
        self.has_jacobian = is_real and codomain.size * self.width <= room
        self._is_affine = True
        self._last: tuple[Any, Any] | None = None

    def _gathered(self, x: Array) -> list[Array]:
        return [pick.of(x) for pick in self._picks]

    def value(self, x: Array) -> Any:
        return self.tracer.value(self._gathered(x))

    def trace(self, x: Array) -> Traced:
        """The image of x, and the pullback there."""
        image, pullback = self.tracer(self._gathered(x))

        def pull(v: Array) -> Array:
            pairs = zip(self._picks, pullback(v), strict=True)
            total: Any = sum(pick.pull(part, self._domain.size) for pick, part in pairs)
            return self._domain.unflatten(total)

        return image, pull

    @functools.cached_property
    def _pattern(self) -> tuple[Array, Array]:
        """The column indices and row starts of the Jacobian."""
        kind = np.int32 if math.prod(self._shape) * self.width < 2**31 else np.int64
        columns = np.repeat(self._read.astype(kind), math.prod(self._shape[1:]), axis=0)
        return columns.ravel(), np.arange(0, columns.size + 1, self.width, dtype=kind)

    def jacobian(self, x: Array) -> Any:
        """DF(x). It is the last one again for as long as a random pullback shows no change.

        Chordal residuals are affine in the entries of x, so theirs is formed once.
        """
        pullback = self.tracer(self._gathered(x))[1]
        if self._is_affine:
            seen = pullback(probe_generator().random(self._shape))
            self._last = self._last or (seen, self._formed(pullback))
            if all(map(np.array_equal, seen, self._last[0])):
                return self._last[1]
            self._is_affine, self._last = False, None
        return self._formed(pullback)

    def _formed(self, pullback: Any) -> Any:
        """Rows are separate, so one pullback gives the same entry's gradient in them all."""
        units = np.eye(math.prod(self._shape[1:]))
        each = (np.tile(unit, len(self._read)).reshape(self._shape) for unit in units)
        blocks = np.stack([_side_by_side(pullback(v)) for v in each], axis=1, dtype=float)
        shape = math.prod(self._shape), self._domain.size
        return scipy.sparse.csr_array((blocks.ravel(), *self._pattern), shape)

    def hessian(self, x: Array, u: Array, steps: Array) -> Any:
        """Of ⟨u, F⟩, by differences. Each moves one entry of one argument, in all rows at once."""
        base, steps = flatten(x)[self._read], steps[self._read]
        ends = np.cumsum([pick.places.shape[1] for pick in self._picks])[:-1]

        def gradient(entry: int | None) -> Array:
            parts = np.split(base + steps * (np.arange(self.width) == entry), ends, axis=1)
            pairs = zip(self._picks, parts, strict=True)
            moved = [pick.space.unflatten(part.copy()) for pick, part in pairs]
            return _side_by_side(self.tracer(moved)[1](u.reshape(self._shape)))

        blocks = np.stack([*map(gradient, range(self.width))], axis=1) - gradient(None)[:, None]
        blocks /= np.where(steps != 0, steps, math.inf)[:, :, None]
        rows, columns = np.broadcast_arrays(self._read[:, :, None], self._read[:, None])
        entries = blocks.ravel(), (rows.ravel(), columns.ravel())
        return scipy.sparse.csr_array(entries, (x.size, x.size))


def _side_by_side(arrays: list[Array]) -> Array:
    return np.hstack([array.reshape(len(array), -1) for array in arrays])
