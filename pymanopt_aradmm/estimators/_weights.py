"""Sample and class weights, with scikit-learn's meaning. ``labels`` are 0 and 1."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.utils.class_weight import compute_class_weight

from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Array, probe_generator
from pymanopt_aradmm.estimators import _inputs


def of_samples(sample_weight: Any, labels: Array) -> Array:
    """One checked weight per sample."""
    given = 1.0 if sample_weight is None else _inputs.unmasked(sample_weight, "sample_weight")
    weights = checks.finite_array(given, "sample_weight")
    if weights.shape not in ((), labels.shape):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, but X has {len(labels)} samples. "
            "Pass one weight per sample."
        )
    return _checked(np.broadcast_to(weights, labels.shape), labels, "sample_weight")


def of_classes(class_weight: Any, classes: Array, labels: Array, weights: Array) -> Array:
    """The weight of each class, given those of the samples."""
    if class_weight == "balanced":
        return 1 / np.bincount(labels, weights)
    given = compute_class_weight(class_weight, classes=classes, y=classes)
    return _checked(given, np.arange(len(classes)), "class_weight")


def merged(X: Any, labels: Array, weights: Array) -> tuple[Any, Array, Array]:
    """The samples with weight, each once, in an order that does not depend on the given one.

    A weight of k and k copies then give the same fit, not merely fits within the tolerance.
    """
    order = np.lexsort((X @ probe_generator().standard_normal(X.shape[1]), labels))
    order = order[weights[order] > 0]
    X, labels = X[order], labels[order]
    changes = np.asarray((X[1:] != X[:-1]).sum(axis=1)).ravel() + np.diff(labels)
    first = np.flatnonzero(np.r_[1, changes])
    return X[first], labels[first], np.add.reduceat(weights[order], first)


def _checked(weights: Array, labels: Array, name: str) -> Array:
    if np.iscomplexobj(weights) or not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError(f"{name} has an entry that is no weight. Pass finite numbers ≥ 0.")
    if not np.bincount(labels, weights).all():
        raise ValueError(
            f"{name} leaves a class with only zero weights, so there is nothing to separate. "
            "Give both classes some weight."
        )
    return weights
