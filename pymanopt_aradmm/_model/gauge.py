"""How large things are at one point: one length, one energy and one level of rounding.

Thresholds are shares of these, so that no constant of the engine has a unit. The formulas are the
same for every method. Only their inputs differ: ``Scales.gauge`` estimates J and the curvature of f
from a few products, and ``Derivatives.gauge`` reads them off the barrier's matrices.
"""

from collections.abc import Callable

import numpy as np

from pymanopt_aradmm._support.arrays import NOISE, Array, inner
from pymanopt_aradmm._support.lazy import lazy


class Gauge:
    """A *move* changes each coordinate of x by its size.

    Args:
        gradient: ∇f.
        image: F(x).
        own: The modulus of each coordinate.
        sizes: The same, but a small coordinate counts as its share of the length of x.
        rows: Gives how far each row of F goes when the coordinates go by given amounts.
        curved: What the curvature of f adds to a move.

    Attributes:
        energy: What f changes by in a move.
        noise: What f changes by when x is rounded.
    """

    def __init__(
        self,
        gradient: Array,
        image: Array,
        own: Array,
        sizes: Array,
        rows: Callable[[Array], Array],
        curved: float,
    ) -> None:
        self.sizes, self._own, self._image, self._rows = sizes, own, image, rows
        self.energy = inner(np.abs(gradient), sizes) + curved
        self.noise = NOISE * inner(np.abs(gradient), own)

    @lazy
    def moves(self) -> Array:
        """How far each row of F goes in a move. Times |λ|, that is the energy of the term."""
        return self._rows(self.sizes)

    @lazy
    def sums(self) -> Array:
        """About what each row of F adds up. Rounding changes the row by ``NOISE`` times this."""
        return self._rows(self._own) + np.abs(self._image)

    def blur(self, size: float = 0.0) -> float:
        """The rounding error of a value of f plus further terms, which together have this size.

        The energy counts since the parts of f may cancel, as those of a quadratic form do.
        """
        return NOISE * (self.energy + size)
