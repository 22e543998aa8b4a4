"""Constraints: h is 0 on a convex set and ∞ off it, and the prox is the projection on the set."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Array, Space, flatten, typical
from pymanopt_aradmm.terms._barriers import Equations, Hinges, Piece
from pymanopt_aradmm.terms._base import Entrywise, SolverTerm
from pymanopt_aradmm.terms._coupled_barriers import Budget, ComplexBudget, Total
from pymanopt_aradmm.terms._derivatives import Derivative, diagonal, of_l1_ball, of_simplex
from pymanopt_aradmm.terms._projections import onto_simplex, split_at_l1_ball

# A sum of many entries is only known up to rounding, so it meets its bound up to this share.
_SUM_ROUNDING = 1e-10
# A point inside a set stays this share of its size from the boundary, as in IPOPT.
_MARGIN = 1e-2


class _Constraint(SolverTerm):
    _is_constraint = True


class Box(Entrywise, _Constraint):
    """The constraint lower ≤ z ≤ upper. The prox clips.

    Args:
        lower: A number, or an array that broadcasts to z; ``-inf`` or None for no bound.
        upper: Likewise.
    """

    _arrays = ("lower", "upper")
    _needs_real = True

    def __init__(self, lower: ArrayLike | None = None, upper: ArrayLike | None = None) -> None:
        self.lower = _bound(-np.inf if lower is None else lower, "lower")
        self.upper = _bound(np.inf if upper is None else upper, "upper")
        try:
            empty = (self.lower > self.upper) | (self.lower == np.inf) | (self.upper == -np.inf)
        except ValueError:
            raise ValueError(
                f"Box: lower has shape {np.shape(self.lower)} and upper {np.shape(self.upper)}. "
                "Give them shapes that broadcast together."
            ) from None
        if np.any(empty):
            raise ValueError(
                "Box: no finite value lies between lower and upper. Use lower ≤ upper."
            )

    def _split(self, z: Array, step: float) -> tuple[Array, Array]:
        y = z.clip(self.lower, self.upper)
        return y, z - y

    def prox_derivative(self, z: Array, step: Any) -> Derivative:
        return diagonal((self.lower <= z) & (z <= self.upper) & (self.lower < self.upper))

    def _inside(self, z: Array) -> Array:
        y = z.clip(self.lower, self.upper)
        margin = _MARGIN * np.minimum(np.abs(y).clip(typical(z) or 1.0), self.upper - self.lower)
        return y.clip(self.lower + margin, self.upper - margin)

    def _allows(self, z: Array, slack: float = 0.0) -> bool:
        return bool(np.all(z >= self.lower - slack) and np.all(z <= self.upper + slack))

    def _pieces(self, space: Space) -> list[Piece]:
        lower, upper = (flatten(space.zeros() + bound) for bound in (self.lower, self.upper))
        fixed = np.flatnonzero(lower == upper)
        pieces: list[Piece] = [Equations(fixed, centre=lower[fixed])]
        for sign, edges in ((-1.0, lower), (1.0, upper)):
            rows = np.flatnonzero(np.isfinite(edges) & (lower < upper))
            pieces.append(Hinges(rows, centre=sign * edges[rows], scale=sign))
        return pieces

    def _centre(self, z: Array) -> Array:
        """The nearest of the bounds and the origin, so that a huge bound counts as none."""
        bound = np.where(z - self.lower < self.upper - z, self.lower, self.upper)
        return np.where(np.abs(z - bound) < np.abs(z), bound, 0.0)


def _bound(value: ArrayLike, name: str) -> Any:
    array = checks.numeric_array(value, name)
    if np.iscomplexobj(array) or np.isnan(array).any():
        raise ValueError(f"Box: {name} is complex or NaN. Use real bounds, and ±inf for none.")
    return array.copy() if array.ndim else float(array)


class NonNegative(Box):
    """The constraint z ≥ 0. The prox is max(z, 0)."""

    def __init__(self) -> None:
        super().__init__(0.0, None)

    def __repr__(self) -> str:
        return "NonNegative()"


class Equal(Entrywise, _Constraint):
    """The constraint z = value, real or complex.

    Args:
        value: A number, or an array that broadcasts to z.
    """

    _arrays = ("value",)

    def __init__(self, value: ArrayLike) -> None:
        array = checks.finite_array(value, "value")
        self.value = array.copy() if array.ndim else array.item()

    def _split(self, z: Array, step: Any) -> tuple[Array, Array]:
        return np.zeros_like(z) + self.value, z - self.value

    def prox_derivative(self, z: Array, step: Any) -> Derivative:
        return diagonal(0.0)

    def _allows(self, z: Array, slack: float = 0.0) -> bool:
        return bool(np.all(np.abs(z - self.value) <= slack))

    def _pieces(self, space: Space) -> list[Piece]:
        return [Equations(np.arange(space.size), centre=flatten(space.zeros() + self.value))]

    def _centre(self, z: Array) -> Any:
        return self.value


class L1Ball(_Constraint):
    """The constraint Σ |zᵢ| ≤ radius, over all entries, real or complex.

    The prox is the soft threshold at the smallest level that meets it.
    """

    def __init__(self, radius: float = 1.0) -> None:
        self.radius = checks.number(radius, "radius", zero=True)

    def _split(self, z: Array, step: float) -> tuple[Array, Array]:
        return split_at_l1_ball(z, self.radius)

    def prox_derivative(self, z: Array, step: Any) -> Derivative:
        return of_l1_ball(z, self.radius, ties_move=True)

    def _inside(self, z: Array) -> Array:
        return split_at_l1_ball(z, (1 - _MARGIN) * self.radius)[0]

    def _allows(self, z: Array, slack: float = 0.0) -> bool:
        return bool(np.abs(z).sum() <= self.radius * (1 + _SUM_ROUNDING) + slack * z.size)

    def _pieces(self, space: Space) -> list[Piece]:
        if not self.radius:
            return Equal(0.0)._pieces(space)
        kind = ComplexBudget if space.is_complex else Budget
        return [kind(np.arange(space.size), radius=self.radius)]


class Simplex(_Constraint):
    """The constraint z ≥ 0 and Σ zᵢ = total, over all entries.

    The prox is max(z − level, 0) at the level that meets it.
    """

    _needs_real = True

    def __init__(self, total: float = 1.0) -> None:
        self.total = checks.number(total, "total")

    def _split(self, z: Array, step: float) -> tuple[Array, Array]:
        y, level = onto_simplex(z, self.total)
        return y, np.minimum(z, level)

    def prox_derivative(self, z: Array, step: Any) -> Derivative:
        y, level = onto_simplex(z, self.total)
        return of_simplex((y > 0) | (z >= level))

    def _inside(self, z: Array) -> Array:
        floor = _MARGIN * self.total / z.size
        return floor + onto_simplex(z - floor, (1 - _MARGIN) * self.total)[0]

    def _allows(self, z: Array, slack: float = 0.0) -> bool:
        error = abs(z.sum() - self.total)
        return bool(z.min() >= -slack and error <= self.total * _SUM_ROUNDING + slack * z.size)

    def _pieces(self, space: Space) -> list[Piece]:
        rows = np.arange(space.size)
        return [Hinges(rows, scale=-1.0), Total(rows, centre=self.total / space.size)]
