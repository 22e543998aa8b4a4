"""Sparse PCA whose components are orthonormal, as an estimator and as a path."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch, check_random_state
from sklearn.utils._param_validation import StrOptions
from sklearn.utils.validation import validate_data

from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Array
from pymanopt_aradmm.estimators import _common, _covariance, _inputs
from pymanopt_aradmm.estimators._loadings import Fit, LoadingsFinder


class OrthogonalSparsePCA(_common.SubspaceTransformer):
    """Principal components that are sparse and still orthonormal.

    Starting from PCA, an ℓ1 penalty chooses the zeros, and the rest is refitted without it. X may
    be dense, sparse (it is centred implicitly) or a tall Dask array.

    Args:
        n_components: The number of components.
        alpha: The penalty, relative to the data. 0 gives PCA; above 2 little is left.
        n_nonzero: At most this many non-zero loadings in all. It overrides ``alpha``.
        sparsity: "entries", or "rows" to drop whole features; ``n_nonzero`` then counts features.
        nonnegative: Allow no negative loading. Components then share no feature.
        covariance: "precomputed" if X is a covariance or correlation matrix. The mean is then 0.
        tol: The tolerance on the relative KKT residual.
        max_iter: The most iterations in one solve.
        random_state: Seeds the eigensolver for large sparse X; nothing else is random.

    Attributes:
        components_: Orthonormal rows with exact zeros, by decreasing adjusted variance.
        explained_variance_: The variance that each component adds to those before it.
        explained_variance_ratio_: That, as a share of the total variance.
        n_components_: The number of components.
        mean_: The mean of each feature.
        alpha_: The penalty that chose the zeros; with ``n_nonzero``, the least that keeps them.
        n_iter_: The iterations of all solves together.
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        "n_components": [_common.COUNT],
        "alpha": [_common.WEIGHT],
        "n_nonzero": [_common.COUNT, None],
        "sparsity": [StrOptions({"entries", "rows"})],
        "nonnegative": _common.FLAG,
        "covariance": [StrOptions({"precomputed"}), None],
        "random_state": ["random_state"],
        **_common.SOLVER,
    }

    def __init__(
        self,
        n_components: int = 2,
        *,
        alpha: float = 0.4,
        n_nonzero: int | None = None,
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
            fit = setup.finder.at_alpha(checks.number(self.alpha, "alpha", zero=True))
        else:
            if checks.integer(self.n_nonzero, "n_nonzero") < self.n_components:
                raise ValueError(
                    f"n_nonzero={self.n_nonzero} is impossible: each of the {self.n_components} "
                    "components needs a non-zero loading. Raise it, or lower n_components."
                )
            fit = setup.finder.with_count(int(self.n_nonzero))
        _common.warn_unless_converged("OrthogonalSparsePCA", *fit.results)
        self.components_, self.mean_ = setup.components(fit), setup.mean
        self.explained_variance_ = fit.variances
        self.explained_variance_ratio_ = fit.variances / setup.total_variance
        self.alpha_, self.n_iter_ = fit.alpha, max(setup.solver.iterations, 1)
        return self


def sparse_pca_path(
    X: Any, n_components: int = 2, *, alphas: ArrayLike | None = None, **settings: Any
) -> Bunch:
    """Variance against sparsity, for rising ``alphas``, each solve starting from the last.

    A warm start can end in another local minimum than ``OrthogonalSparsePCA`` at the same alpha.

    Args:
        X: The data, as for ``OrthogonalSparsePCA``.
        n_components: The number of components.
        alphas: The penalties, by default 20 from 0.05 to 3. They are sorted.
        **settings: Other arguments of ``OrthogonalSparsePCA``, except ``alpha`` and ``n_nonzero``.

    Returns:
        ``alphas``, ``n_nonzero``, the total ``explained_variance_ratio`` and the ``components``,
        each with one entry per alpha.
    """
    if unused := {"alpha", "n_nonzero"} & settings.keys():
        raise TypeError(f"{unused.pop()} has no meaning on a path. Pass alphas.")
    levels = np.geomspace(0.05, 3, 20) if alphas is None else checks.weights(alphas, "alphas")
    if np.ndim(levels) != 1 or not len(levels):
        raise ValueError("alphas must be a non-empty list of numbers.")
    estimator = OrthogonalSparsePCA(n_components, **settings)
    setup, levels, fits = _Setup(estimator, X), np.sort(levels), list[Fit]()
    for alpha in levels:
        fits.append(setup.finder.at_alpha(float(alpha), fits[-1] if fits else None))
    _common.warn_unless_converged("sparse_pca_path", *(r for fit in fits for r in fit.results))
    components = np.array([setup.components(fit) for fit in fits])
    counted = components.any(axis=1, keepdims=True) if estimator.sparsity == "rows" else components
    return Bunch(
        alphas=levels,
        n_nonzero=np.count_nonzero(counted, axis=(1, 2)),
        explained_variance_ratio=np.array([f.variances.sum() / setup.total_variance for f in fits]),
        components=components,
    )


class _Setup:
    """Checked settings and data, with the constant features set aside."""

    def __init__(self, estimator: OrthogonalSparsePCA, X: Any) -> None:
        self.solver = estimator._begin_fit()
        count = checks.integer(estimator.n_components, "n_components")
        covariance, self.mean, self._varies, samples = _read(estimator, X)
        for limit, what in ((samples, "sample(s)"), (self._varies.sum(), "feature(s) that vary")):
            if count > limit:
                raise ValueError(
                    f"n_components={count} is too many: X has only {limit} {what}. Lower it."
                )
        covariance = covariance.restricted(self._varies)
        self.total_variance = float(covariance.variances.sum())
        self.finder = LoadingsFinder(
            covariance,
            count,
            self.solver,
            check_random_state(estimator.random_state),
            nonnegative=bool(estimator.nonnegative),
            by_row=estimator.sparsity == "rows",
        )

    def components(self, fit: Fit) -> Array:
        components = np.zeros((fit.loadings.shape[1], len(self._varies)))
        components[:, self._varies] = fit.loadings.T
        return _common.with_signs_fixed(components)


def _read(
    estimator: OrthogonalSparsePCA, X: Any
) -> tuple[_covariance.Covariance, Array, Array, int]:
    """The covariance, the mean, which features vary, and the number of samples."""
    if estimator.covariance is not None:
        X = estimator._validated(X)
        return *_covariance.from_matrix(X), len(X)
    if _inputs.is_dask_array(X):
        moments = _covariance.from_dask(X)
        validate_data(estimator, moments[1][None])  # Records the number of features.
        return moments
    X = estimator._validated(X, accept_sparse="csr", ensure_min_samples=2)
    return *_covariance.from_samples(X), X.shape[0]
