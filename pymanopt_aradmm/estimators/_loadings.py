"""Sparse orthonormal loadings of a covariance: choose the zeros, then refit without the penalty."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np
import scipy.stats
from pymanopt.manifolds import Stiefel

from pymanopt_aradmm import CompositeProblem, Result, terms
from pymanopt_aradmm._support.arrays import Array, Space, inner, probe_generator
from pymanopt_aradmm.estimators._common import Solver
from pymanopt_aradmm.estimators._covariance import Covariance
from pymanopt_aradmm.estimators._frames import (
    adjusted_total,
    adjusted_variances,
    disjoint,
    exchanged,
    orthonormalised,
    vertex,
)

# The zero pattern has all but settled at this residual, and only the pattern is kept.
_PATTERN_TOLERANCE = 1e-4
# The search for a count of non-zeros ends at this share of it, or after this many solves.
_CLOSE_ENOUGH, _MAX_SOLVES = 0.98, 14
# Of patterns with a choice of whole features, so many are refitted, and the best is kept.
_FINALISTS = 3
# The penalty's pattern is not the best of its size. Most of the gap closes in so many exchanges.
_EXCHANGES = 6
# Duplicate features make PCA a saddle point, which a start this far from it leaves.
_NUDGE = 1e-2
# A component with less than this share of the largest variance lies outside the data's rank.
_NULL_VARIANCE = 1e-10
# The search starts here, and gives up there: by then a single loading per component is left.
_FIRST_ALPHA, _LAST_ALPHA = 0.5, 1e12


@dataclass(frozen=True)
class Fit:
    """Loadings as columns in order of adjusted variance, and the solves that they rest on."""

    alpha: float
    loadings: Array
    variances: Array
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
            return self._ordered(0.0, self._axes, ())
        if previous is None or not previous.results or not previous.alpha:
            return self._refit(alpha, self._select(alpha, self._start))
        last = previous.results[0]
        multiplier = last.multiplier * (alpha / previous.alpha)
        return self._refit(alpha, self._select(alpha, last.point, multiplier))

    def with_count(self, count: int) -> Fit:
        """The best loadings found with at most ``count`` non-zeros."""
        if count >= (len(self._axes) if self._by_row or self._nonnegative else self._axes.size):
            return self.at_alpha(0.0)
        if not (self._by_row or self._nonnegative):
            # The constraint itself explains more than a search over penalties, and is faster.
            result = self._solve(terms.Cardinality(count), self._start, None, _PATTERN_TOLERANCE)
            if result.converged:
                alpha = float(np.abs(result.multiplier).max()) / self._unit
                return self._improved(alpha, result, count)
        return self._searched(count)

    def _searched(self, count: int) -> Fit:
        """By bisection on the penalty."""
        alpha, too_dense, too_sparse, found = _FIRST_ALPHA, 0.0, math.inf, []
        for solves in itertools.count(1):
            result = self._select(alpha, self._start)
            size = int(self._pattern(result).sum())
            if size <= count:
                too_sparse = alpha
                found.append((size, alpha, result))
            else:
                too_dense = alpha
            if _CLOSE_ENOUGH * count <= size <= count or (found and solves >= _MAX_SOLVES):
                break
            bracketed = too_dense > 0 and too_sparse < math.inf
            alpha = (
                math.sqrt(too_dense * too_sparse)
                if bracketed
                else alpha * (3 if too_dense else 1 / 3)
            )
            if alpha > _LAST_ALPHA:
                break
        found = found or [(size, alpha, result)]  # Every solve was cut short.
        found.sort(key=lambda entry: (-entry[0], entry[1]))
        if not (self._by_row or self._nonnegative):
            _, alpha, result = found[0]
            return self._improved(alpha, result, count)
        fits = [self._refit(alpha, result, count) for _, alpha, result in found[:_FINALISTS]]
        return max(fits, key=lambda fit: fit.variances.sum())

    def _improved(self, alpha: float, selected: Result, count: int) -> Fit:
        """Exchange loadings for zeros where that adds variance, fewer at once after a failure."""
        fit = self._refit(alpha, selected, count, _PATTERN_TOLERANCE)
        share, tried = 1.0, np.empty(0)
        for _ in range(_EXCHANGES):
            last = fit.results[-1]
            x = last.auxiliary
            variances = np.sum(x * (self._covariance @ x), axis=0) + _NULL_VARIANCE * self._largest
            pattern = exchanged(x, last.multiplier, variances, count, share)
            if np.array_equal(pattern, x != 0) or np.array_equal(pattern, tried):
                break
            tried = pattern
            trial = self._on_pattern(
                fit.alpha, selected, pattern, last.point, last.multiplier, _PATTERN_TOLERANCE
            )
            if trial.results[-1].converged and trial.variances.sum() > fit.variances.sum():
                fit = trial
            else:
                share /= 3
        last = fit.results[-1]
        return self._on_pattern(
            fit.alpha, selected, last.auxiliary != 0, last.point, last.multiplier, 0
        )

    def _solve(self, term: object, start: Array, multiplier: Array | None, tol: float) -> Result:
        """Maximise the adjusted variance: tr(xᵀCx) would let the term alone pick the basis."""

        def cost_and_gradient(x: Array) -> tuple[float, Array]:
            image = self._covariance @ x
            if isinstance(term, terms.L21):  # It leaves the basis free, and PCA then picks that.
                return -inner(x, image) / 2, -image
            total, gradient = adjusted_total(x, image, self._largest)
            return -total / 2, gradient / -2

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

    def _pattern(self, result: Result) -> Array:
        """Where loadings may be non-zero: a mask of the entries, or a column for the rows."""
        if self._nonnegative:
            return disjoint(result.auxiliary) != 0
        pattern = result.auxiliary != 0
        # A run that was cut short can leave too few entries for orthonormal columns.
        return self._shaped(pattern if result.converged else pattern | vertex(result.point))

    def _shaped(self, entries: Array) -> Array:
        return np.asarray(entries.any(axis=1, keepdims=True)) if self._by_row else entries

    def _refit(self, alpha: float, selected: Result, count: int = 0, tol: float = 0.0) -> Fit:
        pattern, start = self._pattern(selected), selected.point
        if 0 < count < pattern.sum():
            start = vertex(start) * 1.0
            pattern = self._shaped(start != 0)
        if count > pattern.sum():
            pattern = self._widened(pattern, selected.multiplier, count)
        if pattern.shape != self._axes.shape:
            kept, loadings = pattern[:, 0], np.zeros_like(self._axes)
            restricted = self._covariance.restricted(kept)
            loadings[kept] = restricted.principal_axes(loadings.shape[1], self._generator)
            return self._ordered(alpha, loadings, (selected,))
        return self._on_pattern(alpha, selected, pattern, start, selected.multiplier, tol)

    def _on_pattern(
        self,
        alpha: float,
        selected: Result,
        pattern: Array,
        start: Array,
        multiplier: Array,
        tol: float,
    ) -> Fit:
        upper = np.where(pattern, np.inf, 0.0)
        box = terms.Box(0.0 if self._nonnegative else -upper, upper)
        refitted = self._solve(box, start, np.where(pattern, 0.0, multiplier), tol)
        y = refitted.auxiliary
        loadings = disjoint(y) if self._nonnegative else orthonormalised(y)
        return self._ordered(alpha, loadings, (selected, refitted))

    def _widened(self, pattern: Array, multiplier: Array, count: int) -> Array:
        """Spend what is left of the count on the zeros that the penalty held most narrowly."""
        if self._nonnegative:
            pull = -multiplier
            open_to = (pull == pull.max(axis=1, keepdims=True)) & ~pattern.any(
                axis=1, keepdims=True
            )
        else:
            pull, open_to = np.abs(multiplier), ~pattern
            pull = np.linalg.norm(pull, axis=1, keepdims=True) if self._by_row else pull
        candidates = np.flatnonzero(open_to)
        order = np.argsort(-pull.ravel()[candidates], kind="stable")
        widened = pattern.copy()
        widened.flat[candidates[order[: count - pattern.sum()]]] = True
        return widened

    def _ordered(self, alpha: float, loadings: Array, results: tuple[Result, ...]) -> Fit:
        order, variances = adjusted_variances(loadings.T @ (self._covariance @ loadings))
        return Fit(alpha, loadings[:, order], variances, results)
