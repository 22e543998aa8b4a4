"""A semidefinite program in working units, and the manifold on which its factor lives.

In these units the cost and every constraint have Frobenius norm 1, and a diagonal entry of X is
near 1 as far as the constraints tell.
"""

from __future__ import annotations

import copy
import math
from typing import Any, Literal, NamedTuple

import numpy as np
import pymanopt
import scipy.sparse
from pymanopt.manifolds import Euclidean, Oblique, Sphere

from pymanopt_aradmm._composite.problem import CompositeProblem
from pymanopt_aradmm._sdp.forms import Forms
from pymanopt_aradmm._sdp.spectrum import Spectra
from pymanopt_aradmm._support.arrays import EPSILON, Array, inner, typical
from pymanopt_aradmm.terms import Box

Fixed = Literal["diagonal", "trace", None]


class Caps(NamedTuple):
    """A diagonal row whose weights have one sign holds each entry that it names below a cap."""

    row: Array
    index: Array  # type: ignore[assignment]
    weight: Array
    cap: Array


class Program:
    """Minimise ⟨cost, X⟩ over X ⪰ 0 with lower ≤ rows(X) ≤ upper, and with what is ``fixed``.

    Attributes:
        fixed: The manifold holds the diagonal at 1, or the trace at n, or nothing.
        rows: The constraints that are left. The others hold on the whole manifold, or nowhere.
        count: The number of constraints, the manifold's included.
        misses: For each of the user's rows that holds nowhere on it, what it lacks, relatively.
        cost_unit: The user's cost is this many times ours.
        price: The size of a typical entry of the cost; 0 if there is none.
        spectra: Solves its eigenvalue problems, and those of its variants with another cost.
    """

    def __init__(
        self,
        cost: Forms,
        rows: Forms,
        lower: Array,
        upper: Array,
        tolerance: float,
        deadline: float,
    ) -> None:
        self.spectra = Spectra(deadline)
        self.tolerance, self._users, self._caps = tolerance, (cost, rows), _caps(rows, lower, upper)
        used = _used(cost, rows.select(np.isfinite(lower) | np.isfinite(upper)), self._caps)
        self.fixed, self._held, self._scale = _variables(rows, lower, upper, self._caps, used)
        cost, (self.cost_unit,) = cost.substituted(self._scale).normalised()
        rows, self._row_units = rows.substituted(self._scale).normalised()
        lower, upper = lower / self._row_units, upper / self._row_units
        self.n, self.cost = cost.n, cost.combination(np.ones(1))
        self.price = typical(cost.table.data)

        constant, values = _is_constant(rows, self.fixed), rows.diagonals @ np.ones(self.n)
        nearest = values.clip(lower, upper)
        sizes = np.maximum(np.abs(nearest), abs(rows.diagonals) @ np.ones(self.n))
        misses = (nearest - values) / np.where(sizes > 0, sizes, 1.0)
        self.misses = misses * (constant & (np.abs(misses) > tolerance))
        self._held_values = values[self._held]
        self._kept = ~constant & (np.isfinite(lower) | np.isfinite(upper))
        self.rows = rows.select(self._kept)
        self.lower, self.upper = lower[self._kept], upper[self._kept]
        self.count = len(self.rows) + len(self._held)
        # ``Oblique`` has unit columns, so its point is Yᵀ. ``Sphere`` has norm 1, so its is Y / √n.
        self._axes = (1, 0) if self.fixed == "diagonal" else (0, 1)
        self._radius = math.sqrt(self.n) if self.fixed == "trace" else 1.0

    def with_cost(self, share: float, shift: float) -> Program:
        """The same constraints, with the cost share × C + shift × I."""
        twin = copy.copy(self)
        twin.cost = plus_diagonal(share * self.cost, np.full(self.n, shift))
        twin.price = share * self.price + abs(shift)
        return twin

    def value(self, factor: Array) -> float:
        return inner(factor, self.cost @ factor)

    def on_manifold(self, factor: Array) -> Array:
        axis = 1 if self.fixed == "diagonal" else None
        lengths = np.linalg.norm(factor, axis=axis, keepdims=True)
        return factor * (self._radius / lengths) if self.fixed else factor

    def point(self, factor: Array) -> Array:
        """Y as a point of Pymanopt's manifold."""
        return np.divide(factor.transpose(self._axes), self._radius, order="C")

    def factor(self, point: Array) -> Array:
        return np.multiply(point.transpose(self._axes), self._radius, order="C")

    def problem(self, rank: int) -> CompositeProblem | pymanopt.Problem:
        """The program over the factors with this many columns."""
        kind = {"diagonal": Oblique, "trace": Sphere, None: Euclidean}[self.fixed]
        manifold = kind(rank, self.n) if kind is Oblique else kind(self.n, rank)
        doubled = 2 * self._radius**2 * self.cost
        latest: list[Any] = [None, None]  # The cost and its gradient share a point's product.

        def times(matrix: Any, x: Array) -> Array:
            return (matrix @ x.transpose(self._axes)).transpose(self._axes)

        def gradient(x: Array) -> Array:
            if latest[0] is not x:
                latest[:] = x, times(doubled, x)
            return latest[1]

        def cost(x: Array) -> float:
            return inner(x, gradient(x)) / 2

        def pullback(x: Array, v: Array) -> Array:
            return times(self.rows.combination(2 * self._radius**2 * v), x)

        if not len(self.rows):
            function = pymanopt.function.numpy(manifold)
            return pymanopt.Problem(manifold, function(cost), euclidean_gradient=function(gradient))
        return CompositeProblem(
            manifold,
            cost_and_gradient=(lambda x: (cost(x), gradient(x))) if self.price else None,
            nonsmooth=Box(self.lower, self.upper),
            nonlinear_map=(lambda x: self.rows.at(self.factor(x)), pullback),
        )

    def from_user(self, factor: Array, multiplier: Array) -> tuple[Array, Array]:
        """The factor on the manifold and the multiplier of ``rows``, in working units."""
        factor = factor[self._scale > 0] / self._scale[self._scale > 0, None]
        factor[np.linalg.norm(factor, axis=1) == 0, 0] = EPSILON  # So that it can be normalised.
        return self.on_manifold(factor), (multiplier * self._row_units / self.cost_unit)[self._kept]

    def users_factor(self, factor: Array) -> Array:
        whole, used = np.zeros((len(self._scale), factor.shape[1])), self._scale > 0
        whole[used] = self._scale[used, None] * factor
        return whole

    def users_multiplier(self, multiplier: Array, diagonal: Array) -> Array:
        """From ours for ``rows``, and the diagonal matrix that the manifold's rows add up to."""
        whole = np.zeros(len(self._kept))
        whole[self._kept] = multiplier
        if self.fixed:
            borne = diagonal if self.fixed == "diagonal" else diagonal.sum()
            whole[self._held] = borne / self._held_values
        return whole * self.cost_unit / self._row_units

    def completed(self, multiplier: Array, *, priced: bool) -> Array:
        """The user's multiplier, with values for the rows that hold a diagonal entry at zero.

        They add nothing to the dual value, and are made large enough for S ⪰ 0 to hold, within the
        tolerance, on the whole of X. Where S joins such an entry to others, no finite value may do
        so exactly. With no cost, for an infeasible program, ``priced`` is False.
        """
        cost, rows = self._users
        zero = (self._caps.cap == 0) & (self._scale == 0)[self._caps.index]
        if not zero.any():
            return multiplier
        row, index, weight, _ = (part[zero] for part in self._caps)
        slack = cost.combination(np.full(1, float(priced))) - rows.combination(multiplier)
        held = np.bincount(index, minlength=rows.n) > 0
        squares = np.where(self._scale > 0, self._scale, typical(self._scale)) ** 2 * ~held
        # Gershgorin's theorem covers the block of these entries, and a Schur complement the rest.
        block = abs(slack) @ held - np.abs(slack.diagonal()) - slack.diagonal()
        leeway = self.tolerance * self.cost_unit * (self.price or 1.0) / len(index)
        lack = np.maximum(block + (slack * slack) @ squares / leeway, 0.0)
        sizes, signs = np.zeros((2, len(multiplier)))
        np.maximum.at(sizes, row, lack[index] / np.abs(weight))
        signs[row] = np.sign(weight)
        return multiplier - signs * sizes


def plus_diagonal(matrix: Any, diagonal: Array) -> Any:
    if scipy.sparse.issparse(matrix):
        return (matrix + scipy.sparse.diags_array(diagonal)).tocsr()
    return matrix + np.diag(diagonal)


def _caps(rows: Forms, lower: Array, upper: Array) -> Caps:
    signed = np.flatnonzero(rows.is_signed)
    entries = rows.diagonals[signed].tocoo()
    k, weight = signed[entries.row], entries.data
    return Caps(k, entries.col, weight, np.where(weight > 0, upper[k], lower[k]) / weight)


def _used(cost: Forms, rows: Forms, caps: Caps) -> Array:
    """Which rows of Y matter. The others are held at zero, or nothing names them."""
    free, used = np.ones(rows.n, bool), np.zeros(rows.n, bool)
    free[caps.index[caps.cap == 0]] = False
    for forms in (cost, rows):
        live = free[forms.i] & free[forms.j]
        used[forms.i[live]] = used[forms.j[live]] = True
    used[free.argmax()] |= not used.any()
    return used


def _variables(
    rows: Forms, lower: Array, upper: Array, caps: Caps, used: Array
) -> tuple[Fixed, Array, Array]:
    """What a manifold can fix, the constraints that it takes over, and a unit for each row of Y.

    The unit is 0 where the row is not used.
    """
    k, i, _, cap = caps
    exact = (lower == upper)[k] & (cap > 0) & used[i]
    size = np.bincount(k[exact], minlength=len(rows))
    squares, held = np.zeros(rows.n), np.zeros(rows.n, int)
    alone = exact & (size[k] == 1)
    held[i[alone]] = k[alone]
    alone &= held[i] == k
    squares[i[alone]] = cap[alone]
    if squares[used].all():
        return "diagonal", held[used], np.sqrt(squares)
    for row in np.flatnonzero(size == used.sum()):
        named = exact & (k == row)
        squares[i[named]] = cap[named] / used.sum()
        return "trace", np.array([row]), np.sqrt(squares)

    # A limit that X = 0 misses tells how large X must be. Others only tell how large it may be.
    norms, forced = rows.normalised()[1], np.zeros(len(rows)).clip(lower, upper)
    limits = np.r_[lower / norms, upper / norms]
    unit = typical(forced / norms) or typical(limits[np.isfinite(limits)]) or 1.0
    return None, np.zeros(0, int), np.sqrt(np.where(squares > 0, squares, unit)) * used


def _is_constant(rows: Forms, fixed: Fixed) -> Array:
    """Which of the normalised forms keep their value at X = I on the whole manifold."""
    if fixed != "trace":
        return rows.is_diagonal if fixed else np.diff(rows.table.indptr) == 0
    highest = rows.diagonals.max(axis=1).toarray().ravel()
    lowest = rows.diagonals.min(axis=1).toarray().ravel()
    return rows.is_diagonal & (highest - lowest <= 16 * EPSILON * np.abs(highest))
