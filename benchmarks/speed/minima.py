"""What ``search_effort`` buys."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from pymanopt.manifolds import Stiefel
from sklearn.datasets import load_digits

from benchmarks.common import random_start, table
from benchmarks.speed.cases import quadratic, unit_columns
from pymanopt_aradmm import ARADMM, CompositeProblem, problems, terms

EFFORTS, STARTS = (0, 1, 5), 7


def nonnegative_pca(data: np.ndarray, p: int) -> CompositeProblem:
    gram = -data.T @ data
    split = {"cost_and_gradient": quadratic(gram.dot), "nonsmooth": terms.NonNegative()}
    return CompositeProblem(Stiefel(len(gram), p), **split)


def cases() -> Iterator[tuple[str, CompositeProblem]]:
    digits, gaussian = load_digits().data, problems.make_sparse_pca_data(50, 500)
    yield "sparse PCA, digits, 64 × 10", problems.sparse_pca(unit_columns(digits), 10, 0.1)
    yield "sparse PCA, random, 500 × 10", problems.sparse_pca(gaussian, 10, 0.4)
    disordered = problems.make_hamiltonian(128, disorder=1.0)
    yield "compressed mode, 128 × 1", problems.compressed_modes(disordered, 1, 0.1)
    yield "heavy weight, digits, 64 × 8", problems.sparse_pca(unit_columns(digits), 8, 0.25)
    yield "nonnegative PCA, digits, 64 × 6", nonnegative_pca(digits - digits.mean(axis=0), 6)
    yield "clusters, digits, 300 × 10", nonnegative_pca(digits[:300].T, 10)


def depth(quick: bool) -> str:
    """The median time, and the median excess over the lowest objective of any run."""
    rows = []
    for name, problem in cases():
        starts = [random_start(problem, seed) for seed in range(1 if quick else STARTS)]
        optimizers = [ARADMM(verbosity=0, search_effort=e) for e in EFFORTS[: 2 if quick else None]]
        runs = [[each.run(problem, initial_point=x) for x in starts] for each in optimizers]
        found = np.array([[(run.cost, run.time) for run in row] for row in runs])
        lowest = found[..., 0].min()
        cells = [
            f"{abs(cost / lowest - 1):.2%}, {time:.2f} s" for cost, time in np.median(found, axis=1)
        ]
        rows.append([name, *cells])
    return table(["case", *(f"effort {effort}" for effort in EFFORTS[: len(runs)])], rows)
