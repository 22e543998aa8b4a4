"""A term moved by an offset."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import EPSILON, Array, Space, flatten
from pymanopt_aradmm.terms._barriers import Piece
from pymanopt_aradmm.terms._base import Bend, SolverTerm, require_broadcast
from pymanopt_aradmm.terms._custom import Custom as Custom  # Version 0.1 pickled it here.
from pymanopt_aradmm.terms._derivatives import Derivative
from pymanopt_aradmm.terms._foreign import as_term


class Shifted(SolverTerm):
    """z ↦ h(z − offset). The prox is offset + prox_h(z − offset).

    Args:
        term: The term h.
        offset: A number, or an array that broadcasts to z.
    """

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
        require_broadcast(self, "offset", self.offset, space)
        if np.iscomplexobj(self.offset) and not space.is_complex:
            raise ValueError(
                "Shifted: offset is complex but the argument is real. Use offset.real."
            )
        self.term._check(space)

    def _pieces(self, space: Space) -> list[Piece] | None:
        pieces, offset = self.term._pieces(space), flatten(space.zeros() + self.offset)
        for piece in pieces or []:
            piece.centre = piece.centre + piece.scale * offset[piece.rows]
        return pieces

    def _bend(self, z: Array, step: Any) -> Bend | None:
        return self.term._bend(z - self.offset, step)

    def _slopes(self, shape: tuple[int, ...]) -> Any:
        return self.term._slopes(shape)

    def _verify(self, space: Space) -> None:
        self.term._verify(space)

    def _centre(self, z: Array) -> Any:
        return self.offset + self.term._centre(z - self.offset)

    def _height(self, z: Array) -> float:
        return self.term._height(z - self.offset)

    def _pool(self, values: Array) -> Any:
        return self.term._pool(values)

    @property
    def convex(self) -> bool:  # type: ignore[override]
        return self.term.convex

    @property
    def separable(self) -> bool:  # type: ignore[override]
        return self.term.separable

    @property
    def _is_constraint(self) -> bool:  # type: ignore[override]
        return self.term._is_constraint

    def _doubt(self, y: Array, slope: Array, step: Any, tolerance: float) -> str | None:
        return self.term._doubt(y - self.offset, slope, step, tolerance)
