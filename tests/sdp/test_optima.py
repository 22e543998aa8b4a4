"""Programs with a known optimum, on each manifold and in untidy forms."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from semidefinite_cases import (
    Case,
    diagonal,
    entries,
    max_cut,
    paley,
    planted,
    ring,
    ring_cut,
    theta,
)


@pytest.mark.parametrize("n", [3, 5, 101])
def test_the_cut_of_an_odd_ring_has_rank_two(n):
    assert ring_cut(n).check().factor.shape[0] == n
    assert np.linalg.matrix_rank(ring_cut(n).solve().factor, 0.1) == 2


def test_a_bipartite_graph_gets_one_column():
    result = max_cut(12, ring(12), 12).check()
    assert result.factor.ravel() * result.factor[0, 0] == pytest.approx([1, -1] * 6)


@pytest.mark.parametrize(
    ("n", "edges", "number"),
    [
        (7, ring(7), 7 / (1 + 1 / np.cos(np.pi / 7))),
        (13, paley(13), 13**0.5),
    ],
)
def test_theta(n, edges, number):
    theta(n, edges, number).check()


def test_the_rank_grows_to_that_of_the_answer():
    """S has a null space of dimension 16, which the 150 diagonal entries make X fill."""
    n, rank, rng = 150, 16, np.random.default_rng(0)
    factor = rng.standard_normal((n, rank))
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    cost = np.eye(n) - factor @ np.linalg.pinv(factor) + np.diag(weights := rng.random(n))
    result = Case(cost, diagonal(n), 1, 1, weights.sum()).check()
    assert np.linalg.matrix_rank(result.factor, 0.1) == rank


@pytest.mark.parametrize("kind", ["identity", "diagonal", "full"])
@pytest.mark.parametrize("lower", [2.0, -np.inf])
def test_a_least_eigenvalue(rng, kind, lower):
    cost, root = rng.standard_normal((2, 9, 9))
    full = root @ root.T + np.eye(9)
    metric = {"identity": np.eye(9), "diagonal": np.diag(np.logspace(-1, 1, 9)), "full": full}[kind]
    least = scipy.linalg.eigvalsh((cost + cost.T) / 2, metric)[0]
    Case(cost, metric.reshape(1, -1), lower, 2.0, 2 * least).check()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("first", [None, diagonal(8).toarray(), np.eye(8).reshape(1, -1)])
def test_planted_pairs(seed, first):
    result = planted(seed, first=first).check()
    assert "covers" not in result.stopping_criterion


def test_a_diagonal_fixed_to_uneven_values():
    case, lengths = ring_cut(9), np.logspace(-4, 4, 9)
    cost = case.cost.toarray() / np.outer(lengths, lengths)
    result = Case(cost, -3 * diagonal(9), -3 * lengths**2, -3 * lengths**2).solve()
    assert result.converged
    assert result.value == pytest.approx(case.optimum, 1e-6)
    assert np.linalg.norm(result.factor, axis=1) == pytest.approx(lengths, 1e-12)


def test_a_zero_on_the_diagonal_removes_its_row_and_column():
    values = np.array([1.0, 0.0, 4.0])
    result = Case(np.ones((3, 3)), diagonal(3), values, values).solve()
    assert result.converged
    assert result.value == pytest.approx(1)
    assert not result.factor[1].any()


@pytest.mark.parametrize(("price", "size"), [(1e-9, 1e7), (1e12, 1e-8)])
def test_units_change_nothing(rng, price, size):
    case = planted(5)
    units = 10.0 ** rng.uniform(-9, 9, len(case.lower))
    limits = case.lower * units * size, case.upper * units * size
    rows = case.constraints * units[:, None]
    Case(price * case.cost, rows, *limits, price * size * case.optimum).check()


@pytest.mark.parametrize("first", [None, diagonal(8).toarray(), np.eye(8).reshape(1, -1)])
def test_repeated_dependent_empty_and_unlimited_rows(rng, first):
    case = planted(1, count=10, first=first, inequalities=False)
    count = len(case.lower)
    mixing = np.vstack([np.eye(count), -2 * np.eye(count), rng.random((2, count)), np.zeros(count)])
    skew = (entries(8, 0, 1) - entries(8, 1, 0)).toarray()
    rows, values = np.vstack([mixing @ case.constraints, skew, np.ones(64)]), mixing @ case.lower
    Case(case.cost, rows, np.r_[values, 0, -np.inf], np.r_[values, 0, np.inf], case.optimum).check()


@pytest.mark.parametrize(
    "form", [scipy.sparse.csc_matrix, scipy.sparse.lil_array, np.asfortranarray, np.ndarray.tolist]
)
def test_every_form_of_input_gives_the_same_answer(form):
    case = planted(2, n=4, count=6, first=np.eye(4).reshape(1, -1))
    other = Case(form(case.cost), form(case.constraints), *case[2:])
    assert np.array_equal(other.check().factor, case.solve().factor)


@pytest.mark.parametrize(
    "case",
    [
        Case([[2]], [[1]], 3, np.inf, 6),
        Case([[-2]], [[1]], 3, 3, -6),
        Case(np.eye(2), np.zeros((0, 4)), [], [], 0),
        Case([[1, -2], [-2, 4]], np.zeros((0, 4)), [], [], 0),
        Case(np.eye(3), entries(3, 0, 1), 1, np.inf, 2),
        Case(-np.ones((3, 3)), diagonal(3), -np.inf, [1, 4, 9], -36),
        Case(np.eye(3) - np.ones((3, 3)) / 3, np.eye(3).reshape(1, -1), 1, 1, 0),
        Case(np.zeros((3, 3)), entries(3, [0, 1], [1, 2]), [1, -2], [1, -2], 0),
        Case(np.zeros((3, 3)), diagonal(3), 1, 1, 0),
        Case(np.eye(2), np.vstack([np.eye(2).ravel(), [0, 1, 0, 0]]), [0, 1], [1e9, 1], 2),
    ],
)
def test_small_programs(case):
    case.check()


def test_optima_that_reach_to_infinity_get_a_proviso():
    """A free number, written as the difference of two diagonal entries."""
    case = Case(np.diag([1.0, -1.0]), np.diag([1.0, -1.0]).reshape(1, -1), 3, np.inf, 3)
    result = case.solve()
    assert result.converged
    assert result.value == pytest.approx(3, 1e-5)
    assert result.bound <= 3
