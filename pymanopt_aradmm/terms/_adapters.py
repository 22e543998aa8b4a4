"""A term moved by an offset."""

from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import EPSILON, Array, Space, flatten
from pymanopt_aradmm.terms._barriers import Piece
from pymanopt_aradmm.terms._base import Bend, SolverTerm
from pymanopt_aradmm.terms._custom import Custom as Custom  # Version 0.1 pickled it here.
from pymanopt_aradmm.terms._derivatives import Derivative
from pymanopt_aradmm.terms._foreign import as_term


def _unshifted(name: str) -> Any:
    """An attribute or method of the inner term, to which the offset makes no difference."""
    return property(attrgetter(f"term.{name}"))


class Shifted(SolverTerm):
    """z ↦ h(z − offset). The prox is offset + prox_h(z − offset).

    Args:
        term: The term h.
        offset: A number, or an array that broadcasts to z.
    """

    _arrays = ("offset",)
    convex = _unshifted("convex")
    separable = _unshifted("separable")
    _is_constraint = _unshifted("_is_constraint")
    _slopes = _unshifted("_slopes")
    _pool = _unshifted("_pool")
    _verify = _unshifted("_verify")

    def __init__(self, term: Any, offset: ArrayLike) -> None:
        self.term = as_term(term, "term")
        self.offset = checks.finite_array(offset, "offset").copy()

    def _penalty(self, z: Array) -> float:
        return self.term._penalty(z - self.offset)

    def _split(self, z: Array, step: Any) -> tuple[Array, Array]:
        y, rest = self.term._split(z - self.offset, step)
        # Far from a huge offset, adding it back would lose z.
        return np.where(np.abs(y) > np.abs(z - rest), z - rest, y + self.offset), rest

    def prox_derivative(self, z: Array, step: Any) -> Derivative:
        return self.term.prox_derivative(z - self.offset, step)

    def _inside(self, z: Array) -> Array:
        return self.offset + self.term._inside(z - self.offset)

    def _allows(self, z: Array, slack: float = 0.0) -> bool:
        rounding = 2 * EPSILON * float(np.abs(self.offset).max() + np.abs(z).max())
        return self.term._allows(z - self.offset, slack + rounding)

    def _value_near(self, z: Array, y: Array) -> float:
        return self.term._value_near(z - self.offset, y - self.offset)

    def _check(self, space: Space) -> None:
        super()._check(space)
        self.term._check(space)

    def _pieces(self, space: Space) -> list[Piece] | None:
        pieces, offset = self.term._pieces(space), flatten(space.zeros() + self.offset)
        for piece in pieces or []:
            piece.centre = piece.centre + piece.scale * offset[piece.rows]
        return pieces

    def _bend(self, z: Array, step: Any) -> Bend | None:
        return self.term._bend(z - self.offset, step)

    def _centre(self, z: Array) -> Any:
        return self.offset + self.term._centre(z - self.offset)

    def _doubt(self, y: Array, slope: Array, step: Any, tolerance: float) -> str | None:
        return self.term._doubt(y - self.offset, slope, step, tolerance)
