"""A function of several arrays that are taken from a point, as a function of the point."""

from typing import Any

import numpy as np

from pymanopt_aradmm._maps.backends import Traced, Tracer
from pymanopt_aradmm._support.arrays import Array, Packing, Space, flatten


def numbered(space: Space) -> Array:
    """A point with the place of each entry as its value. A complex entry has two places."""
    return space.unflatten(np.arange(float(space.size)))


class Arguments(Packing):
    """``picks`` has each argument as it would be taken from the ``numbered`` point."""

    def __init__(self, picks: list[Array]) -> None:
        super().__init__([*map(Space.of, picks)])
        self.places = self.pack(picks).astype(np.intp)

    def of(self, x: Array) -> list[Array]:
        """They share no memory with x, so a user's function may write to them."""
        return self.unpack(flatten(x)[self.places])


class BoundFunction:
    """The tracer's function, of these arguments."""

    def __init__(self, tracer: Tracer, arguments: Arguments) -> None:
        self.tracer, self._arguments = tracer, arguments

    def value(self, x: Array) -> Any:
        return self.tracer.value(self._arguments.of(x))

    def trace(self, x: Array) -> Traced:
        """The image of x, and the pullback, which adds each gradient where its entry came from."""
        image, pullback = self.tracer(self._arguments.of(x))

        def pull(v: Array) -> Array:
            flat = np.bincount(
                self._arguments.places, self._arguments.pack(pullback(v)), flatten(x).size
            )
            return Space.of(x).unflatten(flat)

        return image, pull
