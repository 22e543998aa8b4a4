"""Sparse PCA whose components are orthonormal, as an estimator and as a path."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Array
from pymanopt_aradmm.estimators import _common, _covariance, _inputs, _parameters
from pymanopt_aradmm.estimators._loadings import Fit, LoadingsFinder

# The default path: from nearly PCA to about one loading per component.
_ALPHAS = np.geomspace(0.05, 3, 20)


class OrthogonalSparsePCA(_common.SubspaceTransformer):
    """Principal components that are sparse and still orthonormal.

    Starting from PCA, an ℓ1 penalty chooses the zeros, and the rest is refitted without it. X may
    be dense, sparse (it is centred implicitly) or a tall Dask array.

    Args:
        n_components: The number of components.
        alpha: The penalty, relative to the data. 0 gives PCA; above 2 little is left.
        n_nonzero: At most this many non-zero loadings in all, or a list with a limit for each
            component. It overrides ``alpha``.
        sparsity: "entries", or "rows" to drop whole features; ``n_nonzero`` then counts features.
        nonnegative: Allow no negative loading. Components then share no feature.
        covariance: "precomputed" if X is a covariance or correlation matrix. The mean is then 0.
        tol: The tolerance on the relative KKT residual.
        max_iter: The most iterations in one solve.
        random_state: Seeds the eigensolver for large sparse X; nothing else is random.

    Attributes:
        components_: Orthonormal rows with exact zeros, by decreasing adjusted variance, or else in
            the order of the list ``n_nonzero``.
        explained_variance_: The variance that each component adds to those before it.
        explained_variance_ratio_: That, as a share of the total variance.
        n_components_: The number of components.
        mean_: The mean of each feature.
        alpha_: ``alpha``, if that chose the zeros. A fit by ``n_nonzero`` uses no penalty, and
            ``alpha_`` then only reports the steepest slope of the variance at a zero loading, in
            the units of ``alpha``. Passing it as ``alpha`` does not repeat the fit: a penalty also
            pulls on the non-zero loadings, and usually leaves far fewer.
        n_iter_: The iterations of all solves together.
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        alpha: float = 0.4,
        n_nonzero: int | Sequence[int] | None = None,
        sparsity: str = "entries",
        nonnegative: bool = False,
        covariance: str | None = None,
        tol: float = 1e-6,
        max_iter: int = _common.MAX_ITERATIONS,
        random_state: Any = None,
    ) -> None:
        self.n_components = n_components
        self.alpha = alpha
        self.n_nonzero = n_nonzero
        self.sparsity = sparsity
        self.nonnegative = nonnegative
        self.covariance = covariance
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self.covariance is None
        tags.input_tags.pairwise = self.covariance is not None
        return tags

    @property
    def n_components_(self) -> int:
        """The number of components."""
        return len(self.components_)

    def fit(self, X: Any, y: Any = None) -> OrthogonalSparsePCA:
        """Find the components of X. ``y`` is ignored."""
        setup = _Setup(self, X)
        if self.n_nonzero is None:
            fit = setup.finder.at_alpha(float(self.alpha))
        else:
            fit = setup.finder.with_counts(self._counts(self.n_nonzero))
        _common.warn_unless_converged("OrthogonalSparsePCA", *fit.results)
        self.components_, self.mean_ = setup.components(fit), setup.mean
        explained = setup.covariance.explained(fit.loadings)
        self.explained_variance_, self.explained_variance_ratio_ = explained
        self.alpha_, self.n_iter_ = fit.alpha, max(setup.solver.iterations, 1)
        return self

    def score(self, X: Any, y: Any = None) -> float:
        """The share of the variance of X, about its own mean, that the components explain.

        On the training data it is the sum of ``explained_variance_ratio_``. ``y`` is ignored.
        """
        check_is_fitted(self)
        covariance, _, varies, _ = self._read(X, reset=False)
        return float(covariance.explained(self.components_.T)[1].sum()) if varies.any() else 0.0

    def _counts(self, n_nonzero: Any) -> Array:
        """The limit on all components together, or the limit on each."""
        counts = _parameters.counts(n_nonzero, int(self.n_components), "component")
        if len(counts) > 1 and self.sparsity == "rows":
            raise ValueError(
                "n_nonzero is a list, but with sparsity='rows' all components have the same "
                "features. Pass one count."
            )
        _parameters.require_enough(counts.sum(), self.n_components, self.n_components)
        return counts

    def _read(self, X: Any, *, reset: bool) -> tuple[_covariance.Covariance, Array, Array, int]:
        """The covariance, the mean, which features vary, and the number of samples."""
        if self.covariance is not None:
            X = self._validated(X, reset=reset)
            return *_covariance.from_matrix(X), len(X)
        if _inputs.is_dask_array(X):
            moments = _covariance.from_dask(X)
            validate_data(self, moments[1][None], reset=reset)  # For the number of features.
            return moments
        X = self._validated(X, reset=reset, accept_sparse="csr", ensure_min_samples=2)
        return *_covariance.from_samples(X), X.shape[0]


def sparse_pca_path(
    X: Any,
    n_components: int = 2,
    *,
    alphas: ArrayLike | None = None,
    n_nonzero: Sequence[Any] | Array | None = None,
    **settings: Any,
) -> Bunch:
    """Variance against sparsity, for rising ``alphas`` or for given counts of non-zeros.

    Each alpha starts from the answer for the last, so it can end in another local minimum than
    ``OrthogonalSparsePCA`` at the same alpha. Each count gives just what the estimator gives.

    Args:
        X: The data, as for ``OrthogonalSparsePCA``.
        n_components: The number of components.
        alphas: The penalties, by default 20 from 0.05 to 3. They are sorted.
        n_nonzero: In place of ``alphas``, a list of values for the estimator's ``n_nonzero``. Their
            order is kept.
        **settings: Other arguments of ``OrthogonalSparsePCA``, except ``alpha``.

    Returns:
        ``alphas``, ``n_nonzero``, the total ``explained_variance_ratio`` and the ``components``,
        each with one entry per fit. ``alphas`` holds what the estimator calls ``alpha_``.
    """
    if "alpha" in settings or (alphas is not None and n_nonzero is not None):
        raise TypeError("A path takes either alphas or n_nonzero, and no alpha. Pass one list.")
    levels: Any = _ALPHAS if alphas is None else checks.weights(alphas, "alphas")
    if np.ndim(levels) != 1 or not len(levels):
        raise ValueError("alphas must be a non-empty list of numbers.")
    if n_nonzero is not None and not (np.iterable(n_nonzero) and len(n_nonzero)):
        raise ValueError("n_nonzero must be a non-empty list, with a count for each fit.")
    estimator = OrthogonalSparsePCA(n_components, **settings)
    setup, fits = _Setup(estimator, X), list[Fit]()
    if n_nonzero is None:
        for alpha in np.sort(levels):
            fits.append(setup.finder.at_alpha(float(alpha), fits[-1] if fits else None))
    else:
        # All counts are checked before the first solve.
        fits.extend(map(setup.finder.with_counts, [estimator._counts(n) for n in n_nonzero]))
    _common.warn_unless_converged("sparse_pca_path", *(r for fit in fits for r in fit.results))
    components = np.array([setup.components(fit) for fit in fits])
    counted = components.any(axis=1, keepdims=True) if estimator.sparsity == "rows" else components
    shares = [setup.covariance.explained(fit.loadings)[1].sum() for fit in fits]
    return Bunch(
        alphas=np.array([fit.alpha for fit in fits]),
        n_nonzero=np.count_nonzero(counted, axis=(1, 2)),
        explained_variance_ratio=np.array(shares),
        components=components,
    )


class _Setup:
    """Checked settings and data, with the constant features set aside."""

    def __init__(self, estimator: OrthogonalSparsePCA, X: Any) -> None:
        self.solver = estimator._begin_fit()
        covariance, self.mean, self._varies, samples = estimator._read(X, reset=True)
        _parameters.require_room(estimator.n_components, "X", samples, self._varies.sum())
        self.covariance = covariance.restricted(self._varies)
        self.finder = LoadingsFinder(
            self.covariance,
            int(estimator.n_components),
            self.solver,
            check_random_state(estimator.random_state),
            nonnegative=bool(estimator.nonnegative),
            by_row=estimator.sparsity == "rows",
        )

    def components(self, fit: Fit) -> Array:
        components = np.zeros((fit.loadings.shape[1], len(self._varies)))
        components[:, self._varies] = fit.loadings.T
        return _common.with_signs_fixed(components)
