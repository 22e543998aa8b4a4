"""The Newton system whose matrix is sparse, apart from a few dense rows and columns."""

from __future__ import annotations

import copy
import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from pymanopt_aradmm._geometry.charts import Tangents
from pymanopt_aradmm._linalg.assembly import Assembly, Family
from pymanopt_aradmm._linalg.borders import bordered
from pymanopt_aradmm._linalg.costs import DENSE, MOST_NUMBERS, is_long
from pymanopt_aradmm._linalg.factors import Solve
from pymanopt_aradmm._linalg.solver import SparseSolver
from pymanopt_aradmm._linalg.systems import Shifted, members, on_tangents, reduced_diagonal
from pymanopt_aradmm._linalg.weights import Groups, Weights
from pymanopt_aradmm._support.arrays import NOISE, Array, by_rows, picker, with_values


class SparseSystem:
    """K as a sparse matrix. Long rows of J, large groups and the normals stay beside its factor.

    Attributes:
        least_cost: Of forming one matrix. It is known before the pattern is analysed.
    """

    def __init__(self, jacobian: Any, tangents: Tangents, groups: Groups | None, rank: int) -> None:
        self._groups, whole = groups, jacobian.shape[1]
        lengths = np.diff(jacobian.indptr)
        self._long = is_long(lengths, whole)
        self._large, labels = np.zeros(0, int), None
        if groups is not None:
            self._long = groups.spread(groups.sums(1.0 * self._long) > 0)
            spans = groups.sums(1.0 * lengths) / np.sqrt(groups.sizes)
            self._large = np.flatnonzero(is_long(np.maximum(groups.sizes, spans), whole))
            self._large = np.union1d(self._large, groups.labels[self._long])
            self._large = self._large[groups.sizes[self._large] > 1]
            self._small = ~np.isin(groups.labels, self._large)
            labels = np.where(self._small, groups.labels, groups.count + np.arange(len(lengths)))
        self._kept = np.flatnonzero(~self._long.repeat(lengths)) if self._long.any() else ...
        short = by_rows(
            jacobian.data[self._kept],
            jacobian.indices[self._kept],
            np.append(0, np.cumsum(lengths * ~self._long)),
            whole,
        )
        families = [Family(each.coordinates, each.basis.shape[1]) for each in tangents.cells]
        self._assembly = Assembly(short, families, labels)
        self._border = rank + self._long.sum() + 2 * len(self._large) + tangents.normals.shape[1]
        self.least_cost = self._assembly.cost + DENSE * whole * float(self._border) ** 2
        if whole * self._border > MOST_NUMBERS:
            self.least_cost = math.inf

    def covering(self, hessian: Any) -> SparseSystem:
        """One with room for the entries of this H; this one if it has."""
        if hessian is None or (assembly := self._assembly.covering(hessian)) is self._assembly:
            return self
        other = copy.copy(self)
        other._assembly = assembly
        vars(other).pop("solver", None)
        return other

    @cached_property
    def solver(self) -> SparseSolver:
        return SparseSolver(self._assembly.pattern, self._border)

    @property
    def cost(self) -> float:
        return self.least_cost + self.solver.factor.cost if self.least_cost < math.inf else math.inf

    @property
    def rough_cost(self) -> float:
        """If conjugate gradients may solve it. They take no border."""
        is_possible = self.least_cost < math.inf and not self._border
        return self.least_cost + self.solver.cost if is_possible else math.inf

    def _beside(self, jacobian: Any, weights: Weights) -> tuple[Array, Array]:
        """U and c for which Uᵀ diag(c) U is the part of JᵀWJ that the factor lacks."""
        long = np.flatnonzero(self._long)
        picks, gains = [picker(long, len(self._long))], [weights.diagonal[long]]
        if weights.left is not None and self._groups is not None and len(self._large):
            sums = [members(self._groups, v).tocsr()[self._large] for v in weights[1:3]]
            sizes = [np.sqrt(each.power(2).sum(axis=1)) for each in sums]
            left, right = (
                each * (1 / np.where(size > 0, size, 1))[:, None]
                for each, size in zip(sums, sizes, strict=True)
            )
            picks += [left + right, left - right]
            gains += [sizes[0] * sizes[1] / -4, sizes[0] * sizes[1] / 4]
        if weights.wide is not None:
            picks, gains = [*picks, weights.wide.T], [*gains, weights.gains]
        return (scipy.sparse.vstack(picks, "csr") @ jacobian).toarray(), np.concatenate(gains)

    def form(
        self,
        tangents: Tangents,
        jacobian: Any,
        weights: Weights,
        hessian: Any,
        *,
        exact: bool = True,
    ) -> Shifted:
        """Unless it must be ``exact``, conjugate gradients may solve it."""
        assembly, basis = self._assembly, tangents.basis
        inside = weights
        if weights.left is not None and len(self._large):
            inside = weights._replace(left=weights.left * self._small)
        bases, bends = zip(*((each.basis, each.curvature) for each in tangents.cells), strict=True)
        values = assembly(jacobian.data[self._kept], bases, inside, bends)
        if hessian is not None:
            assembly.add(values, basis @ hessian @ basis.T)
        columns, inverses = np.zeros((basis.shape[0], 0)), np.zeros(0)
        if self._border:
            rows, gains = self._beside(jacobian, weights)
            columns = basis @ np.hstack([rows[gains != 0].T, tangents.normals])
            inverses = np.append(1 / gains[gains != 0], np.zeros(tangents.normals.shape[1]))
        slots = np.concatenate([each.diagonal(0, 1, 2).ravel() for each in assembly.blocks])

        def shifted(diagonal: Array) -> Solve | None:
            own = values.copy()
            # The diagonal grows by enough to cover the rounding of a stiff part that is singular.
            own[slots] += NOISE * np.abs(own[slots]) + reduced_diagonal(tangents, diagonal)
            inverse = self.solver.factor(own) if exact else self.solver(own)
            if inverse is not None and self._border:
                matrix = with_values(assembly.pattern, own)
                solve = bordered(inverse, matrix, columns, inverses)
                return on_tangents(tangents, solve)
            return (
                on_tangents(tangents, inverse.solve) if inverse and not inverse.negatives else None
            )

        return shifted
