"""SparseCCA against scikit-learn's CCA and PLSCanonical, on samples that the fit has not seen."""

from __future__ import annotations

import time

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.cross_decomposition import CCA, PLSCanonical
from sklearn.datasets import load_breast_cancer, load_digits
from threadpoolctl import threadpool_limits

from benchmarks.common import machine, parse_arguments, publish, table
from pymanopt_aradmm.estimators import SparseCCA

Views = list[np.ndarray]
PAIRS = 2
ESTIMATORS = {
    "CCA": CCA(PAIRS, max_iter=5000),
    "PLSCanonical": PLSCanonical(PAIRS, max_iter=5000),
    "SparseCCA, alpha=0": SparseCCA(PAIRS, alpha=0),
    "SparseCCA": SparseCCA(PAIRS),
}


def halves_of_digits() -> Views:
    return [half.reshape(-1, 32) for half in np.split(load_digits().images, 2, axis=2)]


def tumours() -> Views:
    """The means of ten measures of the cell nuclei, and their standard errors."""
    return np.split(load_breast_cancer().data, 3, axis=1)[:2]


def planted() -> Views:
    """Two shared factors, each in 15 of either view's 2,000 features."""
    generator = np.random.default_rng(0)
    shared = generator.standard_normal((1000, 2)) @ np.kron(np.diag([1.5, 0.8]), np.ones(15))
    return list(np.pad(shared, [(0, 0), (0, 1970)]) + generator.standard_normal((2, 1000, 2000)))


# The data, and the number of samples to fit on.
DATA = {
    "tumours": (tumours, 300),
    "digits": (halves_of_digits, 900),
    "few-digits": (halves_of_digits, 60),
    "planted": (planted, 150),
}


def trial(estimator: BaseEstimator, views: Views, samples: int, seed: int) -> list[float]:
    """The pairs' mean correlation on the other samples, the non-zero weights, and the time."""
    seen, unseen = np.split(np.random.default_rng(seed).permutation(len(views[0])), [samples])
    began = time.process_time()
    estimator.fit(*(view[seen] for view in views))
    elapsed = time.process_time() - began
    u, v = estimator.transform(*(view[unseen] for view in views))
    nonzeros = np.count_nonzero(estimator.x_weights_) + np.count_nonzero(estimator.y_weights_)
    return [np.corrcoef(u.T, v.T).diagonal(PAIRS).mean(), nonzeros, elapsed]


def compare(name: str, repeats: int) -> list[list[object]]:
    load, samples = DATA[name]
    views, rows = load(), []
    title = f"{name}, {samples} × ({views[0].shape[1]} + {views[1].shape[1]})"
    for label, estimator in ESTIMATORS.items():
        trials = [trial(estimator, views, samples, seed) for seed in range(repeats)]
        correlation, nonzeros, elapsed = np.mean(trials, axis=0)
        figures = f"{correlation:.2f}", f"{nonzeros:.0f}", f"{elapsed:.3f}"
        rows.append(["" if rows else title, label, *figures])
    return rows


def main() -> None:
    arguments = parse_arguments(__doc__, list(DATA), repeats=5)
    names, repeats = arguments.only, arguments.repeats
    if arguments.quick:
        names, repeats = names[:1], 1
    header = ["data", "estimator", "correlation", "non-zeros", "time (s)"]
    with threadpool_limits(1):
        print(machine(), end="\n\n")
        rows = [row for name in names for row in compare(name, repeats)]
        publish(table(header, rows), arguments.output / "cca.md")


if __name__ == "__main__":
    main()
