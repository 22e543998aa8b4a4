"""The paper's sparse classifier, as an estimator."""

from __future__ import annotations

from typing import Any

import numpy as np
from pymanopt.manifolds import Euclidean, Product, Sphere
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from pymanopt_aradmm import CompositeProblem, terms
from pymanopt_aradmm._support.arrays import Array, norm
from pymanopt_aradmm.estimators import _common, _inputs, _weights
from pymanopt_aradmm.problems._classifier import sigmoid_loss


class SphereClassifier(ClassifierMixin, _common.Estimator):
    """A binary linear classifier with sparse unit-norm coefficients and a bounded loss.

    It minimises mean (1 − sigmoid(margin))² + alpha ‖coef‖₁, so no single wrong label can weigh
    much. The unit norm fixes the scale of the margins: standardise the features first.

    Args:
        alpha: The ℓ1 weight.
        class_weight: A dict from label to weight, or "balanced" to give both classes the same
            total weight. It multiplies ``sample_weight``.
        tol: The tolerance on the relative KKT residual.
        max_iter: The most iterations.

    Attributes:
        classes_: The two labels; a positive score means the second.
        coef_: The coefficients, of shape (1, n_features), with exact zeros.
        intercept_: The unpenalised intercept, of shape (1,).
        n_iter_: The number of iterations.
    """

    class_weight: Any = None  # For pickles that were made without it.

    def __init__(
        self,
        alpha: float = 0.01,
        *,
        class_weight: dict[Any, float] | str | None = None,
        tol: float = 1e-6,
        max_iter: int = _common.MAX_ITERATIONS,
    ) -> None:
        self.alpha = alpha
        self.class_weight = class_weight
        self.tol = tol
        self.max_iter = max_iter

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        tags.input_tags.sparse = True
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> SphereClassifier:
        """Fit to the samples X and their labels y, which take two values.

        A ``sample_weight`` of k counts as k copies of the sample.
        """
        solver = self._begin_fit()
        X, y = self._validated(X, y=_inputs.unmasked(y, "y"), accept_sparse="csr", order="C")
        check_classification_targets(y)
        classes, index = np.unique(y, return_inverse=True)
        if len(classes) != 2:
            raise ValueError(
                f"Only binary classification is supported. y has {len(classes)} class(es); "
                "for more than two, wrap this in sklearn.multiclass.OneVsRestClassifier."
            )
        X, index, weights = _weights.merged(X, index, _weights.of_samples(sample_weight, index))
        weights *= _weights.of_classes(self.class_weight, classes, index, weights)[index]
        weights /= weights.mean()
        signs, mean = 2.0 * index - 1, weights @ X / len(weights)
        X, offset = _inputs.shifted(X, mean)

        # The intercept is taken at the mean, which decouples it from the coefficients.
        def cost_and_gradient(point: list[Array]) -> tuple[float, list[Array]]:
            coef, intercept = point
            loss, slopes = sigmoid_loss(X @ coef + (intercept - offset @ coef), signs, weights)
            total = slopes.sum(keepdims=True)
            return loss, [slopes @ X - total * offset, total]

        problem = CompositeProblem(
            Product([Sphere(len(mean)), Euclidean(1)]),
            cost_and_gradient=cost_and_gradient,
            nonsmooth=terms.L1(self.alpha),
            factor=0,
        )
        between_means = (weights * (signs - np.average(signs, weights=weights))) @ X
        start = between_means if norm(between_means) else np.ones(len(mean))
        result = solver(problem, [start / norm(start), np.zeros(1)])
        _common.warn_unless_converged("SphereClassifier", result)

        coef = result.auxiliary if result.auxiliary.any() else result.point[0]
        self.classes_, self.coef_ = classes, coef[None] / norm(coef)
        self.intercept_ = result.point[1] - self.coef_ @ mean
        self.n_iter_ = max(result.iterations, 1)
        return self

    def decision_function(self, X: Any) -> Array:
        """The signed distance of each sample from the separating hyperplane."""
        check_is_fitted(self)
        X = self._validated(X, reset=False, accept_sparse="csr")
        return X @ self.coef_[0] + self.intercept_[0]

    def predict(self, X: Any) -> Array:
        """The label on whose side each sample lies."""
        is_second = self.decision_function(X) > 0
        return self.classes_[is_second.astype(int)]
