"""The sparse derivatives of a map whose rows each read a few entries of x."""

import functools
import math
from typing import Any

import numpy as np
import scipy.sparse

from pymanopt_aradmm._linalg.costs import MOST_NUMBERS
from pymanopt_aradmm._maps.arguments import Arguments, BoundFunction
from pymanopt_aradmm._maps.backends import Tracer
from pymanopt_aradmm._support.arrays import Array, Space, by_rows, flatten, probe_generator

# Unless it is small, a Jacobian may hold so many numbers for each entry of x and of the image.
_FILL = 32


class BoundRows(BoundFunction):
    """Row k of the output depends only on row k of each argument. ``specimen`` is any point.

    Attributes:
        width: The number of coordinates that a row reads.
        has_jacobian: No array is complex, and the rows are so narrow that dense ones pay. Wide
            rows are mostly sparse themselves, which probing finds as for any other function.
    """

    def __init__(self, tracer: Tracer, arguments: Arguments, specimen: Array) -> None:
        super().__init__(tracer, arguments)
        image = Space.of(np.asarray(self.value(specimen)))
        self._shape, self.width = image.shape, len(arguments.places) // image.shape[0]
        room = _FILL * (image.size + specimen.size) + MOST_NUMBERS / _FILL
        is_real = not any(s.is_complex for s in (Space.of(specimen), image, *arguments.spaces))
        self.has_jacobian = is_real and image.size * self.width <= room
        self._last: Any = None

    @functools.cached_property
    def _pattern(self) -> tuple[Array, Array]:
        """The column indices and row starts of the Jacobian."""
        kind = np.int32 if math.prod(self._shape) * self.width < 2**31 else np.int64
        read = _side_by_side(self._arguments.unpack(self._arguments.places.astype(kind)))
        columns = np.repeat(read, math.prod(self._shape[1:]), axis=0)
        return columns.ravel(), np.arange(0, columns.size + 1, self.width, dtype=kind)

    def jacobian(self, x: Array) -> Any:
        """DF(x). It is the last one again if a random pullback shows no change.

        Chordal residuals are affine in the entries of x, so theirs is formed once.
        """
        pullback = self.tracer(self._arguments.of(x))[1]
        seen = pullback(probe_generator().random(self._shape))
        if self._last is None or not all(map(np.array_equal, seen, self._last[0])):
            # Rows are separate, so one pullback gives the same entry's gradient in them all.
            units = np.eye(math.prod(self._shape[1:]))
            each = (np.tile(unit, self._shape[0]).reshape(self._shape) for unit in units)
            blocks = np.stack([_side_by_side(pullback(v)) for v in each], axis=1, dtype=float)
            self._last = seen, by_rows(blocks.ravel(), *self._pattern, x.size)
        return self._last[1]

    def hessian(self, x: Array, u: Array, steps: Array) -> Any:
        """Of ⟨u, F⟩, by differences. Each moves one entry of one argument, in all rows at once."""
        places = self._arguments.places
        by_row = _side_by_side(self._arguments.unpack(np.arange(len(places))))
        read = places[by_row]

        def gradient(entries: Any) -> Array:
            moved = flatten(x)[places]
            moved[entries] += steps[places[entries]]
            pullback = self.tracer(self._arguments.unpack(moved))[1]
            return _side_by_side(pullback(u.reshape(self._shape)))

        blocks = np.stack([*map(gradient, by_row.T)], axis=1) - gradient([])[:, None]
        blocks /= np.where(steps != 0, steps, math.inf)[read, None]
        rows, columns = np.broadcast_arrays(read[:, :, None], read[:, None])
        entries = blocks.ravel(), (rows.ravel(), columns.ravel())
        return scipy.sparse.csr_array(entries, (x.size, x.size))


def _side_by_side(arrays: list[Array]) -> Array:
    return np.hstack([array.reshape(len(array), -1) for array in arrays])
