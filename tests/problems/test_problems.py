import tracemalloc

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from oracles import norm, seeded_point, solve

from pymanopt_aradmm import problems

TALL, WIDE = problems.make_sparse_pca_data(30, 8), problems.make_sparse_pca_data(5, 8)
FEATURES, LABELS, _ = problems.make_classifier_data(40, 8)
HAMILTONIAN = problems.make_hamiltonian(8, disorder=1.0)
sparse = scipy.sparse.csr_matrix


def variance(data):
    return lambda x: -(norm(data @ x) ** 2) / 2


def loss(x):
    return np.mean((1 - 1 / (1 + np.exp(-LABELS * (FEATURES @ x)))) ** 2)


@pytest.mark.parametrize(
    ("make", "cost"),
    [
        (lambda w: problems.sparse_pca(TALL, 2, w), variance(TALL)),
        (lambda w: problems.sparse_pca(WIDE, 2, w), variance(WIDE)),
        (lambda w: problems.sparse_pca(sparse(TALL), 2, w), variance(TALL)),
        (lambda w: problems.sparse_pca(sparse(WIDE), 2, w), variance(WIDE)),
        (lambda w: problems.sparse_pca_from_covariance(TALL.T @ TALL, 2, w), variance(TALL)),
        (lambda w: problems.sphere_classifier(FEATURES, LABELS, w), loss),
        (lambda w: problems.sphere_classifier(sparse(FEATURES), LABELS, w), loss),
        (
            lambda w: problems.compressed_modes(HAMILTONIAN, 2, w),
            lambda x: np.trace(x.T @ HAMILTONIAN @ x),
        ),
    ],
)
def test_cost_and_gradient_match_the_formula(make, cost):
    problem = make(0.3)
    x = seeded_point(problem.manifold, 0)
    steps = 1e-6 * np.eye(x.size).reshape(-1, *x.shape)
    gradient = np.reshape([(cost(x + e) - cost(x - e)) / 2e-6 for e in steps], x.shape)
    assert problem.cost(x) == pytest.approx(cost(x) + 0.3 * abs(x).sum())
    # At weight 0 the stationarity residual is the norm of the Riemannian gradient.
    at_start = solve(make(0), x, max_iterations=0)
    assert at_start.gradient_norm == pytest.approx(norm(problem.manifold.projection(x, gradient)))


def test_wide_data_never_forms_the_covariance():
    data = problems.make_sparse_pca_data(10, 4000)
    tracemalloc.start()
    solve(problems.sparse_pca(data, 2, 0.1), max_iterations=80)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40 * 2 * (4000 * 2 * 8)  # Forty arrays the size of x plus Ax.


@pytest.mark.filterwarnings("error")
def test_the_classifier_does_not_overflow():
    problem = problems.sphere_classifier(1e6 * FEATURES, LABELS, 0.0)
    x = seeded_point(problem.manifold, 0)
    assert problem.cost(x) == pytest.approx(np.mean(LABELS * (FEATURES @ x) < 0))


def test_table_3_reproduces():
    data = problems.make_sparse_pca_data(20, 1500, unit_spectrum=True)
    problem = problems.sparse_pca(data, 8, 0.5)
    result = solve(problem, seeded_point(problem.manifold, 0))
    assert result.cost == pytest.approx(3.9552, rel=0.01)
    assert np.mean(result.auxiliary == 0) > 0.999


@pytest.mark.parametrize("n_normals", [None, 3])
def test_dpcp_recovers_a_planted_subspace_among_60_percent_outliers(n_normals):
    points, normals = problems.make_dpcp_data(400, 600, 12, n_normals=n_normals or 1)
    problem = problems.dpcp(points, n_normals)
    result = solve(problem, seeded_point(problem.manifold, 0))
    assert result.converged
    assert scipy.linalg.subspace_angles(result.point.reshape(12, -1), normals).max() < 1e-5


def test_dictionary_learning_recovers_a_planted_dictionary():
    samples, atoms = problems.make_dictionary_data(1500, 12)
    problem = problems.dictionary_learning(samples)
    overlap = abs(atoms.T @ solve(problem, seeded_point(problem.manifold, 0)).point)
    np.testing.assert_allclose(overlap, np.eye(12)[overlap.argmax(axis=1)], atol=1e-5)


def test_the_free_electron_has_the_spectrum_of_the_ring():
    expected = np.sort((1 - np.cos(2 * np.pi * np.arange(16) / 16)) * (16 / 50) ** 2)
    found = np.linalg.eigvalsh(problems.make_hamiltonian(16).toarray())
    np.testing.assert_allclose(found, expected, atol=1e-14)


@pytest.mark.parametrize(
    "draw",
    [
        lambda seed: problems.make_sparse_pca_data(4, 3, seed=seed),
        lambda seed: problems.make_classifier_data(4, 3, seed=seed)[0],
        lambda seed: problems.make_dpcp_data(4, 2, 3, seed=seed)[0],
        lambda seed: problems.make_dictionary_data(20, 3, seed=seed)[0],
        lambda seed: problems.make_hamiltonian(4, disorder=1, seed=seed).toarray(),
    ],
)
def test_a_generator_is_a_function_of_its_seed(draw):
    assert np.array_equal(draw(1), draw(1))
    assert not np.array_equal(draw(1), draw(2))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: problems.sparse_pca(TALL, 9, 1), "n_components is 9"),
        (lambda: problems.sparse_pca(TALL * np.nan, 2, 1), "data contains NaN"),
        (lambda: problems.sparse_pca(TALL * 1j, 2, 1), "data is complex"),
        (lambda: problems.sparse_pca_from_covariance(TALL, 2, 1), "square"),
        (lambda: problems.sparse_pca_from_covariance(TALL[:8], 2, 1), "not symmetric"),
        (lambda: problems.sphere_classifier(FEATURES, LABELS > 0, 1), "labels must be"),
        (lambda: problems.sphere_classifier(FEATURES, LABELS[1:], 1), "labels has shape"),
        (lambda: problems.dpcp(TALL, 0), "n_normals must be at least 1"),
    ],
)
def test_bad_data_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
