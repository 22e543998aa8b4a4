"""What the estimators share: the solver, its warning, and projecting on components."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.extmath import svd_flip
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from pymanopt_aradmm import ARADMM, CompositeProblem, Result, Status
from pymanopt_aradmm._run.monitor import residual_of
from pymanopt_aradmm._support.arrays import Array
from pymanopt_aradmm.estimators import _inputs, _parameters

# The estimators' default for max_iter, per solve.
MAX_ITERATIONS = 20_000


class Solver:
    """ARADMM with an estimator's settings, and a count of its iterations over one fit."""

    def __init__(self, tol: float, max_iter: int) -> None:
        self.tol = float(tol)
        self.max_iter = int(max_iter)
        self.iterations = 0

    def __call__(
        self, problem: CompositeProblem, start: Any, multiplier: Any = None, *, tol: float = 0.0
    ) -> Result:
        """``tol`` loosens the tolerance, for a solve whose answer is only a guide."""
        optimizer = ARADMM(
            tolerance=max(tol, self.tol), max_iterations=self.max_iter, max_time=np.inf, verbosity=0
        )
        result = optimizer.run(problem, initial_point=start, initial_multiplier=multiplier)
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        self.iterations += result.iterations
        return result


def warn_unless_converged(name: str, *results: Result) -> None:
    if result := next((result for result in results if not result.converged), None):
        warnings.warn(
            f"{name} did not converge ({result.status.value}): its KKT residual is "
            f"{residual_of(result):.1e} after {result.iterations} iterations. Raise max_iter "
            "or tol, or standardise the data.",
            ConvergenceWarning,
            stacklevel=3,
        )


def with_signs_fixed(rows: Array) -> Array:
    """PCA's convention: the entry of largest size in each row is positive."""
    return svd_flip(None, rows.copy(), u_based_decision=False)[1] + 0.0  # Adding 0 turns −0 into 0.


class Estimator(BaseEstimator):
    """Fitted only by a ``fit`` that ran to its end, where it sets ``n_iter_``."""

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "n_iter_")

    def _begin_fit(self) -> Solver:
        """Forget the last fit, so that one that raises leaves no mix of two, and check settings."""
        for name in [name for name in vars(self) if name.endswith("_") and name[0] != "_"]:
            delattr(self, name)
        _parameters.check(self)
        return Solver(self.tol, self.max_iter)

    def _validated(self, X: Any, **options: Any) -> Any:
        """The samples in memory and in double precision. The options are scikit-learn's."""
        return validate_data(self, _inputs.unmasked(X), dtype=np.float64, **options)


class SubspaceTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator):
    """Coordinates in the subspace through ``mean_`` that ``components_`` span."""

    components_: Array
    mean_: Array

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def _centred(self, X: Any) -> tuple[Any, Array]:
        """Checked samples less the mean, and the part of it that sparse ones still hold."""
        if _inputs.is_dask_array(X):
            if X.ndim != 2 or X.shape[1] != len(self.mean_):
                raise ValueError(
                    f"X has shape {X.shape}, but the fit had {len(self.mean_)} features."
                )
            return _inputs.dense_chunks(X) - self.mean_, np.zeros_like(self.mean_)
        sparse = self.__sklearn_tags__().input_tags.sparse and ["csr", "csc"]
        return _inputs.shifted(self._validated(X, reset=False, accept_sparse=sparse), self.mean_)

    def transform(self, X: Any) -> Array:
        """The coordinates of each sample along the components."""
        check_is_fitted(self)
        X, offset = self._centred(X)
        return X @ self.components_.T - offset @ self.components_.T

    def inverse_transform(self, X: Any) -> Array:
        """The points of the subspace with these coordinates."""
        check_is_fitted(self)
        if _inputs.is_dask_array(X):
            X = _inputs.dense_chunks(X)
        else:
            X = check_array(_inputs.unmasked(X), dtype=np.float64)
        if X.shape[1] != len(self.components_):
            raise ValueError(
                f"X has {X.shape[1]} columns, but there are {len(self.components_)} components. "
                "Pass the output of transform."
            )
        return X @ self.components_ + self.mean_
