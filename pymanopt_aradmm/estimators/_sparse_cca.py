"""Sparse canonical correlation analysis, as an estimator."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.preprocessing import normalize
from sklearn.utils.validation import check_is_fitted

from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Array
from pymanopt_aradmm.estimators import _common, _inputs, _pairs, _parameters
from pymanopt_aradmm.estimators._views import View


class SparseCCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, _common.Estimator):
    """Pairs of correlated scores, each made of a few features of one of two views, X and y.

    For the standardised features, with correlation matrices R, it maximises ½ Σₖ (uₖᵀ Rxy vₖ)² less
    an ℓ1 penalty, subject to Uᵀ(Rxx + ridge I)U = I and Vᵀ(Ryy + ridge I)V = I. So the features'
    units do not matter. Sparse input is made dense.

    Args:
        n_components: The number of pairs.
        alpha: The penalty, as a share of each pair's steepest slope at the start. 0 gives CCA.
        n_nonzero: At most this many non-zero weights in each view, over all pairs; or a list with a
            limit for X and one for y. It overrides ``alpha``.
        ridge: Added to the diagonal of each view's correlation matrix. By default it is p / (n + p)
            for a view with n samples and p features that vary. Use 0 only if n is far above p.
        tol: The tolerance on the relative KKT residual.
        max_iter: The most iterations.

    Attributes:
        x_weights_: Features by components, with exact zeros, for X in its given units.
        y_weights_: Likewise for y.
        correlations_: Of each pair's scores on the training samples, in decreasing order.
        x_mean_: The mean of each feature of X.
        y_mean_: Likewise for y.
        n_iter_: The number of iterations.
    """

    def __init__(
        self,
        n_components: int = 1,
        *,
        alpha: float = 0.3,
        n_nonzero: int | Sequence[int] | None = None,
        ridge: float | None = None,
        tol: float = 1e-6,
        max_iter: int = _common.MAX_ITERATIONS,
    ) -> None:
        self.n_components = n_components
        self.alpha = alpha
        self.n_nonzero = n_nonzero
        self.ridge = ridge
        self.tol = tol
        self.max_iter = max_iter

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.required = tags.target_tags.multi_output = True
        return tags

    def fit(self, X: Any, y: Any) -> SparseCCA:
        """Find the pairs. X and y have a row for each sample, and y may be a vector."""
        solver, k, counts = self._begin_fit(), int(self.n_components), None
        if self.n_nonzero is not None:
            counts = np.broadcast_to(_parameters.counts(self.n_nonzero, 2, "view"), 2)
            # Each score needs one weight, and one more for each other that it is orthogonal to.
            _parameters.require_enough(counts.min(), k * (k + 1) // 2, k)
        self._y_columns = list(getattr(y, "columns", []))
        X, y = self._read(X, y, ensure_min_samples=2)
        views = View(X, "X", k, self.ridge), View(y, "y", k, self.ridge)
        if counts is None and self.alpha == 0:
            weights = _pairs.plain(*views, k)
        else:
            result = _pairs.sparse(*views, k, float(self.alpha), counts, solver)
            _common.warn_unless_converged("SparseCCA", result)
            weights = result.auxiliary
        u, v = map(View.in_given_units, views, weights)
        u = _common.with_signs_fixed(u.T).T
        self.x_mean_, self.y_mean_ = X.mean(axis=0), y.mean(axis=0)
        correlations = _correlations((X - self.x_mean_) @ u, (y - self.y_mean_) @ v)
        order = np.argsort(-np.abs(correlations))
        self.x_weights_ = u[:, order]
        self.y_weights_ = np.where(correlations < 0, 0.0 - v, v)[:, order]
        self.correlations_, self._n_features_out = np.abs(correlations)[order], k
        self.n_iter_ = max(solver.iterations, 1)
        return self

    def transform(self, X: Any, y: Any = None) -> Any:
        """The scores of X, samples by components; or, given y, those of X and those of y.

        ``fit_transform`` returns those of X alone, so that it can stand in a pipeline.
        """
        check_is_fitted(self)
        if y is not None:
            return self._scores(X, y)
        return (self._validated(_inputs.dense(X), reset=False) - self.x_mean_) @ self.x_weights_

    def score(self, X: Any, y: Any) -> float:
        """The mean correlation of the pairs' scores on these samples. A constant score counts 0."""
        check_is_fitted(self)
        return float(_correlations(*self._scores(X, y)).mean())

    def _read(self, X: Any, y: Any, **options: Any) -> tuple[Array, Array]:
        """Both views as checked matrices. The options are scikit-learn's."""
        X, y = self._validated(
            _inputs.dense(X), y=_inputs.dense(y, "y"), multi_output=True, y_numeric=True, **options
        )
        return X, checks.finite_array(y, "y").reshape(len(y), -1)

    def _scores(self, X: Any, y: Any) -> tuple[Array, Array]:
        renamed = (
            self._y_columns and list(getattr(y, "columns", self._y_columns)) != self._y_columns
        )
        X, y = self._read(X, y, reset=False)
        if renamed or y.shape[1] != len(self.y_mean_):
            raise ValueError(
                f"y has other features than in the fit. Pass those {len(self.y_mean_)}, in order."
            )
        return (X - self.x_mean_) @ self.x_weights_, (y - self.y_mean_) @ self.y_weights_


def _correlations(u: Array, v: Array) -> Array:
    """Of each column of u with the same column of v."""
    u, v = (normalize(scores - scores.mean(axis=0), axis=0) for scores in (u, v))
    return np.sum(u * v, axis=0)
