"""x ≥ 0 on a Stiefel manifold: exact supports, and the best partition of the rows."""

import itertools

import autograd.numpy as anp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import example, given, settings
from hypothesis import strategies as st
from oracles import (
    composite,
    differentiated,
    nearest_point_problem,
    norm,
    orthonormal,
    pca_problem,
    solve,
)
from pymanopt.manifolds import Stiefel
from sklearn.metrics import adjusted_rand_score

from pymanopt_aradmm import ARADMM, Status, terms
from pymanopt_aradmm.estimators import OrthogonalSparsePCA


def assert_on_the_set(y):
    assert y.min() >= 0
    assert np.count_nonzero(y, axis=1).max() == 1
    np.testing.assert_allclose(y.T @ y, np.eye(y.shape[1]), atol=1e-12)


def assert_certified(result, gradient, weight=0.0):
    """Stationary on each column's sphere, and no free row would join a column."""
    y = result.auxiliary
    assert result.converged
    assert_on_the_set(y)
    force = gradient(y) + weight
    slope, allowed = force - y * np.sum(y * force, axis=0), 1e-5 * norm(abs(gradient(y)) + weight)
    assert norm(slope[y > 0]) <= allowed
    assert slope[~y.any(axis=1)].min(initial=0) >= -allowed


def least_over_partitions(n, p, of_column):
    """Brute force, given the least value of column j on exactly the rows of a tuple."""
    subsets = [s for k in range(1, n + 1) for s in itertools.combinations(range(n), k)]
    values = {(j, rows): of_column(j, list(rows)) for j in range(p) for rows in subsets}
    return min(
        sum(values.get((j, tuple(i for i in range(n) if owners[i] == j)), np.inf) for j in range(p))
        for owners in itertools.product(range(-1, p), repeat=n)
    )


def planted(rng, sizes, idle=0):
    """Samples with one factor for each group of features, and the group of each feature."""
    groups = rng.permutation(np.r_[np.repeat(range(len(sizes)), sizes), [-1] * idle]).astype(int)
    loadings = rng.uniform(0.5, 1.5, (len(groups), 1)) * (groups[:, None] == range(len(sizes)))
    noise = 0.3 * rng.standard_normal((400, len(groups)))
    return (rng.standard_normal((400, len(sizes))) @ loadings.T + noise) / 20, groups


def labels(y):
    return np.where(y.any(axis=1), y.argmax(axis=1), -1)


@pytest.mark.parametrize("sizes", [(10, 10, 10), (3, 5, 8, 13, 40), (4,) * 12])
@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
def test_a_planted_partition_is_found(rng, sizes, unit):
    data, groups = planted(rng, sizes)
    problem = pca_problem(unit * data, len(sizes), nonsmooth=terms.NonNegative())
    result = solve(problem, orthonormal(rng, len(groups), len(sizes)))
    assert_certified(result, lambda x: -(unit**2) * data.T @ (data @ x))
    assert adjusted_rand_score(groups, labels(result.auxiliary)) == 1


@pytest.mark.parametrize(
    "term",
    [
        terms.L1(0.3, nonnegative=True),
        [terms.L1(0.3), terms.NonNegative()],
        [terms.Box(0, 1), terms.L1(np.full((40, 1), 0.3))],
    ],
    ids=repr,
)
def test_with_an_l1_term_the_rows_of_no_group_stay_zero(rng, term):
    data, groups = planted(rng, (8, 10, 12), idle=10)
    result = solve(pca_problem(data, 3, nonsmooth=term), orthonormal(rng, 40, 3))
    for y in result.auxiliary if isinstance(term, list) else [result.auxiliary]:
        assert_on_the_set(y)
        assert np.array_equal(y.any(axis=1), groups >= 0)
        assert adjusted_rand_score(groups, labels(y)) == 1
    assert result.converged
    assert result.cost == pytest.approx(0.3 * y.sum() - norm(data @ y) ** 2 / 2)


@pytest.mark.parametrize("seed", range(12))
def test_small_quadratics_reach_the_minimum_of_brute_force(seed):
    """Convex, concave and indefinite ones. On its support a column is a positive eigenvector."""
    rng, n, p = np.random.default_rng(seed), 6, 2 + seed % 2
    root = rng.standard_normal((n, n))
    matrix = [-root @ root.T, root + root.T, root @ root.T][seed % 3]

    def of_column(j, rows):
        values, vectors = np.linalg.eigh(matrix[np.ix_(rows, rows)])
        return values[0] if np.all(vectors[:, 0] * vectors[0, 0] > 0) else np.inf

    split = {"nonsmooth": terms.NonNegative()}
    problem = composite(
        Stiefel(n, p), lambda x: np.sum(x * (matrix @ x)), lambda x: 2 * matrix @ x, **split
    )
    result = solve(problem, orthonormal(rng, n, p))
    assert_certified(result, lambda x: 2 * matrix @ x)
    assert result.cost == pytest.approx(least_over_partitions(n, p, of_column), rel=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_the_nearest_point_is_that_of_brute_force(seed):
    """A column that the target repels keeps a single row, and is never empty."""
    rng, n, p, weight = np.random.default_rng(seed), 6, 2 + seed % 2, 0.4 * (seed % 3)
    target = rng.standard_normal((n, p)) - 2 * (seed % 5 == 0)

    def of_column(j, rows):
        pull = target[rows, j] - weight
        return -pull[0] if len(rows) == 1 else -norm(pull) if pull.min() > 0 else np.inf

    term = terms.L1(weight, nonnegative=True)
    problem = nearest_point_problem(Stiefel(n, p), target, nonsmooth=term)
    result = solve(problem, orthonormal(rng, n, p))
    assert_certified(result, lambda x: x - target, weight)
    least = (p + norm(target) ** 2) / 2 + least_over_partitions(n, p, of_column)
    assert result.cost == pytest.approx(least, rel=1e-4)


def test_a_cost_far_from_quadratic_finds_its_planted_zero(rng):
    answer = rng.uniform(0.5, 1, (30, 1)) * (np.arange(30)[:, None] % 3 == range(3))
    answer /= norm(answer, axis=0)
    mixing = rng.standard_normal((60, 30))
    problem = differentiated(
        Stiefel(30, 3),
        lambda x: anp.sum(anp.log1p((mixing @ (x - answer)) ** 2)),
        nonsmooth=terms.NonNegative(),
    )
    result = solve(problem, orthonormal(rng, 30, 3))
    assert result.converged
    assert_on_the_set(result.auxiliary)
    np.testing.assert_allclose(result.auxiliary, answer, atol=1e-6)


@settings(max_examples=40)
@example(8, 4, 2, 0.0, True, 552)
@given(
    st.integers(1, 14),
    st.integers(1, 5),
    st.integers(1, 8),
    st.sampled_from([0.0, 0.1, 10.0]),
    st.booleans(),
    st.integers(0, 1000),
)
def test_untidy_data_give_a_certified_point_of_the_set(n, p, samples, weight, plain, seed):
    """Low rank, zero and repeated columns, uneven units, and starts with a pattern."""
    rng, p = np.random.default_rng(seed), min(n, p)
    data = rng.standard_normal((samples, n)) * rng.choice([0, 0.1, 1, 1, 10], n)
    data = data[:, rng.integers(n, size=n)]
    problem = pca_problem(data, p, nonsmooth=terms.L1(weight, nonnegative=True))
    start = -np.eye(n, p) if plain else orthonormal(rng, n, p)
    result = solve(problem, start, search_effort=0.2)
    assert_certified(result, lambda x: -data.T @ (data @ x), weight)


@pytest.mark.parametrize("iterations", [1, 5, 60])
def test_a_run_that_is_cut_short_is_on_the_set_too(digits, start, iterations):
    problem = pca_problem(digits, 6, nonsmooth=terms.NonNegative())
    result = solve(problem, start, max_iterations=iterations)
    assert result.status is Status.MAX_ITERATIONS
    assert_on_the_set(result.auxiliary)


def test_a_warm_start_keeps_its_partition_and_a_search_improves_on_it(digits, start):
    problem = pca_problem(digits, 6, nonsmooth=terms.NonNegative())
    first = solve(problem, start, search_effort=0)
    again = ARADMM(verbosity=0).run(
        problem, initial_point=first.point, initial_multiplier=first.multiplier
    )
    assert again.converged
    assert np.array_equal(again.auxiliary > 0, first.auxiliary > 0)
    assert solve(problem, first.point).cost < 1.005 * first.cost


def test_on_a_square_manifold_every_permutation_is_a_local_minimum(rng):
    costs, permutation = rng.random((5, 5)), np.eye(5)[rng.permutation(5)]
    problem = composite(
        Stiefel(5, 5), lambda x: np.sum(costs * x), lambda x: costs, nonsmooth=terms.NonNegative()
    )
    result = solve(problem, permutation)
    assert result.converged
    assert np.array_equal(result.auxiliary, permutation)


@pytest.mark.parametrize(
    ("settings", "idle"), [({"alpha": 0}, 0), ({}, 10), ({"n_nonzero": 30}, 10)]
)
def test_the_estimator_finds_a_planted_partition(rng, settings, idle):
    data, groups = planted(rng, (5, 7, 8, 10), idle)
    y = OrthogonalSparsePCA(4, nonnegative=True, **settings).fit(data).components_.T
    assert_on_the_set(y)
    assert adjusted_rand_score(groups, labels(y)) == 1


@pytest.mark.parametrize("effort", [0, 1])
@pytest.mark.parametrize("seed", range(5))
def test_no_untouched_piece_of_a_graph_is_stronger_than_a_column(seed, effort):
    """The column could turn towards it and gain, though f has no slope there."""
    rng = np.random.default_rng(seed)
    pieces = [(a := rng.random((4, 4))) + a.T for _ in range(30)]
    matrix = scipy.linalg.block_diag(*pieces)
    split = {"nonsmooth": terms.NonNegative()}
    problem = composite(
        Stiefel(120, 5), lambda x: -np.sum(x * (matrix @ x)), lambda x: -2 * matrix @ x, **split
    )
    result = solve(problem, orthonormal(rng, 120, 5), search_effort=effort)
    assert_certified(result, lambda x: -2 * matrix @ x)
    y = result.auxiliary
    strengths = np.linalg.eigvalsh(pieces)[:, -1]
    untouched = strengths[~y.reshape(30, -1).any(axis=1)]
    assert untouched.max(initial=0) <= 1.001 * np.diag(y.T @ matrix @ y).min()


def test_a_stationary_start_inside_one_piece_spreads_over_all():
    matrix = np.kron(np.eye(3), 0.3 * np.eye(4) + 0.7)
    problem = differentiated(
        Stiefel(12, 3), lambda x: -anp.sum(x * (matrix @ x)), nonsmooth=terms.NonNegative()
    )
    result = solve(problem, np.eye(12, 3))
    assert_certified(result, lambda x: -2 * matrix @ x)
    assert result.cost == pytest.approx(-3 * 3.1)
