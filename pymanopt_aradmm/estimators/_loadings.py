"""Sparse orthonormal loadings of a covariance: choose the zeros, then refit without the penalty."""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass

import numpy as np
import scipy.stats
from pymanopt.manifolds import Stiefel

from pymanopt_aradmm import CompositeProblem, Result, terms
from pymanopt_aradmm._geometry.partitions import disjoint, vertex
from pymanopt_aradmm._support.arrays import ROUNDING, Array, Space, inner, probe_generator
from pymanopt_aradmm.estimators._budget import Budget
from pymanopt_aradmm.estimators._common import Solver
from pymanopt_aradmm.estimators._covariance import Covariance
from pymanopt_aradmm.estimators._frames import (
    adjusted_variances,
    by_variance,
    orthonormalised,
)

# The zero pattern has all but settled at this residual, and only the pattern is kept.
_PATTERN_TOLERANCE = 1e-4
# The first pattern is not the best of its size. Most of the gap closes in so many exchanges.
_EXCHANGES = 6
# Duplicate features make PCA a saddle point, which a start this far from it leaves.
_NUDGE = 1e-2
# A component with less than this share of the largest variance lies outside the data's rank.
_NULL_VARIANCE = 1e-10
# The penalties among which bisection looks for a count of non-zeros, about 3% apart.
_ALPHAS = np.geomspace(1e-5, 1e7, 1024)


@dataclass(frozen=True)
class Fit:
    """Loadings as columns, and the solves that they rest on."""

    alpha: float
    loadings: Array
    results: tuple[Result, ...]


class LoadingsFinder:
    """``by_row`` penalises and counts whole features, not single loadings."""

    def __init__(
        self,
        covariance: Covariance,
        n_components: int,
        solver: Solver,
        generator: np.random.RandomState,
        *,
        nonnegative: bool,
        by_row: bool,
    ) -> None:
        self._covariance, self._solver, self._generator = covariance, solver, generator
        # Non-negative orthogonal columns share no row, so there the two penalties are equal.
        self._nonnegative, self._by_row = nonnegative, by_row and not nonnegative
        axes = covariance.principal_axes(n_components, generator)
        # Each axis leans to the positive side, where non-negative loadings have to end up.
        self._axes = axes * np.where((axes * np.abs(axes)).sum(axis=0) < 0, -1, 1)
        self._manifold = manifold = Stiefel(*axes.shape)
        nudge = _NUDGE / math.sqrt(len(axes)) * Space.of(axes).sample(probe_generator())
        self._start = manifold.retraction(self._axes, manifold.projection(self._axes, nudge))
        # alpha = 1 is the size of an entry (or row) of the gradient at PCA, for a typical
        # component: by the geometric mean, so that a dominant one does not flatten the rest.
        variances = np.linalg.norm(covariance @ axes, axis=0)
        self._largest = float(variances.max())
        typical = scipy.stats.gmean(variances[variances > _NULL_VARIANCE * variances.max()])
        self._unit = typical * math.sqrt((n_components if by_row else 1) / len(axes))

    def at_alpha(self, alpha: float, previous: Fit | None = None) -> Fit:
        """The loadings for one weight, warm-started from those for another if given."""
        if alpha == 0 and not self._nonnegative:
            return Fit(0.0, self._axes, ())
        if previous is None or not previous.alpha:
            selected = self._select(alpha, self._start)
        else:
            last = previous.results[0]
            selected = self._select(alpha, last.point, last.multiplier * (alpha / previous.alpha))
        pattern = (disjoint(selected.auxiliary) if self._nonnegative else selected.auxiliary) != 0
        if not (selected.converged or self._nonnegative):
            pattern |= vertex(selected.point)  # It may have too few for orthonormal columns.
        return self._refit(alpha, selected, pattern, selected)

    def with_counts(self, counts: Array) -> Fit:
        """The best loadings found with at most ``counts`` non-zeros: in all, or in each column."""
        if counts.min() >= np.count_nonzero(self._sizes(np.ones(self._axes.shape))):
            return self.at_alpha(0.0)
        budget = Budget(counts)
        selected = self._within(budget)
        # Each column keeps an entry. Room that is left goes to the zeros held most narrowly.
        pull = ROUNDING * selected.multiplier / self._largest
        worth = self._sizes(
            selected.auxiliary + vertex(selected.point) * np.sign(selected.point) - pull
        )
        pattern, last = budget.prox(worth, 1.0) != 0, selected
        if not self._by_row:
            last = self._improved(budget, self._on_pattern(pattern, selected, _PATTERN_TOLERANCE))
            pattern = last.auxiliary != 0
        alpha = float(self._sizes(-selected.multiplier).max()) / self._unit
        return self._refit(alpha, selected, pattern, last, ordered=len(counts) == 1)

    def _sizes(self, z: Array) -> Array:
        """How large each thing is that is counted: an entry, or a row, as a single column.

        Non-negative orthogonal columns share no row, so there only a row's largest entry counts.
        """
        if self._nonnegative:
            return z.clip(0) * (z.argmax(axis=1)[:, None] == np.arange(z.shape[1]))
        return np.linalg.norm(z, axis=1, keepdims=True) if self._by_row else np.abs(z)

    def _within(self, budget: Budget) -> Result:
        """A solve whose loadings keep to the budget: under it, or else under the least penalty."""
        if not (self._by_row or self._nonnegative):
            # Here the constraint itself explains more than a penalty, and is faster.
            result = self._solve(budget, self._start, None, _PATTERN_TOLERANCE)
            if result.converged:
                return result

        def suffices(alpha: float) -> bool:
            return budget(self._sizes(self._select(alpha, self._start).auxiliary)) == 0

        return self._select(_ALPHAS[bisect.bisect(_ALPHAS[:-1], False, key=suffices)], self._start)

    def _improved(self, budget: Budget, best: Result) -> Result:
        """Exchange loadings for zeros where that adds variance, fewer at once after a failure.

        In a component of variance λ, a loading x is worth about λx², and a zero would grow to its
        slope over λ.
        """
        share, tried = 1.0, np.empty(0)
        for _ in range(_EXCHANGES):
            x, held = best.auxiliary, best.auxiliary != 0
            variances = np.sum(x * (self._covariance @ x), axis=0) + _NULL_VARIANCE * self._largest
            worth = self._sizes(np.where(held, x, -best.multiplier / variances) * variances**0.5)
            worth += worth.max() * vertex(x)
            pattern = budget.exchanged(held, worth, share)
            if np.array_equal(pattern, held) or np.array_equal(pattern, tried):
                break
            tried, trial = pattern, self._on_pattern(pattern, best, _PATTERN_TOLERANCE)
            if trial.converged and trial.cost < best.cost:
                best = trial
            else:
                share /= 3
        return best

    def _solve(self, term: object, start: Array, multiplier: Array | None, tol: float) -> Result:
        """Maximise the adjusted variance: tr(xᵀCx) would let the term alone pick the basis."""

        def cost_and_gradient(x: Array) -> tuple[float, Array]:
            image = self._covariance @ x
            if self._by_row:  # The term leaves the basis free, and PCA then picks that.
                return -inner(x, image) / 2, -image
            variances, gradient = adjusted_variances(x, image, self._largest)
            return -variances.sum() / 2, gradient / -2

        problem = CompositeProblem(
            self._manifold, cost_and_gradient=cost_and_gradient, nonsmooth=term
        )
        return self._solver(problem, start, multiplier, tol=tol)

    def _select(self, alpha: float, start: Array, multiplier: Array | None = None) -> Result:
        weight = alpha * self._unit
        term = (
            terms.L21(weight) if self._by_row else terms.L1(weight, nonnegative=self._nonnegative)
        )
        return self._solve(term, start, multiplier, _PATTERN_TOLERANCE)

    def _on_pattern(self, pattern: Array, start: Result, tol: float) -> Result:
        upper = np.where(pattern, np.inf, 0.0)
        box = terms.Box(0.0 if self._nonnegative else -upper, upper)
        return self._solve(box, start.point, np.where(pattern, 0.0, start.multiplier), tol)

    def _refit(
        self, alpha: float, selected: Result, pattern: Array, start: Result, *, ordered: bool = True
    ) -> Fit:
        """The best loadings that are zero outside the pattern, ``ordered`` by their variance."""
        if self._by_row:
            kept, loadings = pattern.sum(axis=1) > 0, np.zeros_like(self._axes)
            loadings[kept] = self._covariance.restricted(kept).principal_axes(
                loadings.shape[1], self._generator
            )
            return Fit(alpha, loadings, (selected,))
        refitted = self._on_pattern(pattern, start, 0.0)
        loadings = (disjoint if self._nonnegative else orthonormalised)(refitted.auxiliary)
        if ordered:
            loadings = by_variance(loadings, self._covariance @ loadings)
        return Fit(alpha, loadings, (selected, refitted))
