"""Lower bounds from unfinished runs, and programs with no optimum."""

import math
import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from semidefinite_cases import Case, diagonal, entries, max_cut, paley, planted, ring_cut, theta

from pymanopt_aradmm import Status
from pymanopt_aradmm._sdp import spectrum

TRACE = np.eye(3).reshape(1, -1)
# Only a combination of these rows bounds the trace, by 1.
HIDDEN = np.array([[1.0, 1, 0, 0], [0, -1, 0, 1]])


@pytest.mark.parametrize("iterations", [0, 3])
@pytest.mark.parametrize(
    "case",
    [
        ring_cut(401),
        theta(13, paley(13), 13**0.5),
        Case(-np.ones((3, 3)), diagonal(3), -np.inf, [1, 4, 9], -36),
        Case(np.diag([1.0, -2, 3]), -TRACE, -5, np.inf, -10),
        Case(-np.eye(2), HIDDEN, 0.5, 0.5, -1),
    ],
)
def test_a_run_that_is_cut_short_has_a_true_bound(case, iterations):
    result = case.solve(max_iterations=iterations)
    assert (result.status, result.iterations) == (Status.MAX_ITERATIONS, iterations)
    assert -np.inf < result.bound <= case.optimum


def test_with_no_limit_on_the_trace_it_has_none():
    assert Case(np.eye(3), entries(3, 0, 1), 1, 1).solve(max_iterations=2).bound == -np.inf


@pytest.mark.parametrize(
    "case",
    [
        Case(np.eye(3), np.zeros((1, 9)), 1, 2),
        Case(np.eye(3), entries(3, 0, 0), -np.inf, -1),
        Case(np.eye(3), np.vstack([TRACE, 2 * TRACE]), 1, 1),
        Case(np.eye(2), entries(2, [0, 1, 0], [0, 1, 1]), [1, 1, 1.01], [1, 1, 2]),
        Case(np.eye(3), entries(3, [0, 1, 0], [0, 1, 1]), [0, 0, 3], [1, 4, 3]),
        Case(np.eye(3), entries(3, [0, 1], [1, 0]), [1, 2], [1, 2]),
        Case(-np.eye(3), entries(3, [0, 1], [1, 0]), [1, 2], [1, 2]),
        Case(
            np.eye(3), entries(3, [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]), -1, [1] * 3 + [-0.6] * 3
        ),
    ],
)
def test_infeasible(case):
    result = case.solve()
    assert result.status is Status.INFEASIBLE
    assert not result.converged
    assert result.violation > 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_the_multiplier_of_an_infeasible_program_proves_it(seed):
    case, rng = planted(seed, count=6, inequalities=False), np.random.default_rng(seed)
    root, weights = rng.standard_normal((8, 8)), rng.standard_normal(6)
    rows = np.vstack([case.constraints, weights @ case.constraints + (root @ root.T).ravel()])
    values = np.r_[case.lower, weights @ case.lower - 1]
    result = Case(case.cost, rows, values, values).solve()
    assert result.status is Status.INFEASIBLE
    combined = (result.multiplier @ rows).reshape(8, 8)
    assert np.linalg.eigvalsh(combined + combined.T)[-1] < 1e-6 * (result.multiplier @ values)


@pytest.mark.parametrize(
    "case",
    [
        Case(-np.eye(2), np.zeros((0, 4)), [], []),
        Case(np.diag([1.0, -1e-3]), entries(2, 0, 0), 1, 1),
        Case(-np.eye(3), entries(3, 0, 1), 1, 2),
        Case([[1, -2], [-2, 1]], [[1, 0, 0, -1]], 5, 5),
    ],
)
def test_unbounded(case):
    result = case.solve()
    assert (result.status, result.bound) == (Status.UNBOUNDED, -np.inf)
    assert result.violation <= 1e-6


def test_an_optimum_that_is_far_away_is_not_unbounded():
    Case(np.diag([1.0, -1.0]), entries(2, [0, 1], [0, 1]), [1, 0], [1, 1e6], 1 - 1e6).check()


@pytest.mark.parametrize("way", ["dense", "band", "lanczos"])
@pytest.mark.parametrize("offset", [-1e-3, 1e-3])
def test_the_floor_lies_under_a_cluster_of_eigenvalues(monkeypatch, way, offset):
    n = 400
    matrix = ring_cut(n - 1).cost.tocsr() @ ring_cut(n - 1).cost.tocsr()
    matrix = (matrix - 0.3 * scipy.sparse.eye_array(n - 1)).tocsr()  # Its least eigenvalue is −0.3.
    monkeypatch.setattr(spectrum, "_MOST_FILL", 0 if way == "lanczos" else n * n)
    given = matrix.toarray() if way == "dense" else matrix
    found = spectrum.Spectra(math.inf).floor(given, -0.3 + offset, insist=offset < 0)
    assert (-0.3 + 1.01 * offset if offset < 0 else -np.inf) <= found <= -0.3


def test_a_sparse_program_forms_no_square_matrix(monkeypatch):
    n, rng = 3000, np.random.default_rng(0)
    edges = 2 * rng.integers(n // 2, size=(2, 4 * n)) + [[0], [1]]
    case = max_cut(n, tuple(edges), 4 * n)  # It is bipartite.
    monkeypatch.setattr(spectrum, "_MOST_FILL", n * n // 20)
    tracemalloc.start()
    try:
        result = case.solve(tolerance=1e-4)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.converged
    assert case.optimum * (1 + 1e-4) <= result.bound <= case.optimum
    assert peak < 8 * n * n / 2
