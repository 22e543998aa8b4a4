import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from sklearn.datasets import load_breast_cancer, load_digits, load_iris, load_wine
from sklearn.decomposition import PCA
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import scale

from pymanopt_aradmm.estimators import OrthogonalSparsePCA, sparse_pca_path

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")

DIGITS, WINE = scale(load_digits().data), scale(load_wine().data)
KINDS = [{}, {"nonnegative": True}, {"sparsity": "rows"}]


def assert_orthonormal(rows):
    np.testing.assert_allclose(rows @ rows.T, np.eye(len(rows)), atol=1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_components_are_sparse_orthonormal_ordered_and_signed(kind):
    estimator = OrthogonalSparsePCA(6, **kind).fit(DIGITS)
    components, scores = estimator.components_, estimator.transform(DIGITS)
    adjusted = np.linalg.qr(scores, mode="r").diagonal() ** 2 / np.sum(DIGITS**2)
    assert_orthonormal(components)
    assert 0.1 < np.mean(components == 0) < 0.95
    assert np.all(components.max(axis=1) == abs(components).max(axis=1))
    assert not components[:, np.ptp(DIGITS, axis=0) == 0].any()
    assert np.all(np.diff(adjusted) <= 0)
    np.testing.assert_allclose(estimator.explained_variance_ratio_, adjusted)
    np.testing.assert_allclose(
        estimator.transform(estimator.inverse_transform(scores)), scores, atol=1e-7
    )
    assert components.min() == 0 or not kind.get("nonnegative")


@pytest.mark.parametrize("rows", [slice(None), slice(10)])
def test_alpha_zero_is_pca(rows):
    X = load_wine().data[rows]
    ours, pca = OrthogonalSparsePCA(4, alpha=0).fit(X), PCA(4, svd_solver="full").fit(X)
    np.testing.assert_allclose(ours.components_, pca.components_, atol=1e-8)
    np.testing.assert_allclose(ours.explained_variance_ratio_, pca.explained_variance_ratio_)
    np.testing.assert_allclose(ours.transform(X), pca.transform(X), atol=1e-6)


@pytest.mark.parametrize("change", [lambda X: 1e6 * X, lambda X: 1e-6 * X, lambda X: X + 1e4])
def test_units_and_shifts_do_not_alter_the_loadings(change):
    plain, changed = (OrthogonalSparsePCA(4).fit(X).components_ for X in (DIGITS, change(DIGITS)))
    assert np.array_equal(plain == 0, changed == 0)
    np.testing.assert_allclose(changed, plain, atol=1e-4)


@pytest.mark.parametrize("count", [6, 20, 60, 200, 330])
def test_n_nonzero_is_met_from_below(count):
    components = OrthogonalSparsePCA(6, n_nonzero=count).fit(DIGITS).components_
    assert 0.9 * count <= np.count_nonzero(components) <= count
    assert_orthonormal(components)


@pytest.mark.parametrize("kind", KINDS[1:])
def test_n_nonzero_counts_features_where_they_are_what_is_chosen(kind):
    components = OrthogonalSparsePCA(3, n_nonzero=20, **kind).fit(DIGITS).components_
    assert 18 <= components.any(axis=0).sum() <= 20


@pytest.mark.parametrize("kind", KINDS[:2])
@pytest.mark.parametrize("counts", [[2, 6, 3], [1, 1, 1], [13, 2, 1]])
def test_each_component_keeps_to_its_own_count(kind, counts):
    components = OrthogonalSparsePCA(3, n_nonzero=counts, **kind).fit(WINE).components_
    assert np.all(np.count_nonzero(components, axis=1) <= counts)
    assert_orthonormal(components)


@pytest.mark.parametrize("seed", range(3))
def test_planted_supports_of_unequal_size_are_found(seed):
    rng = np.random.default_rng(seed)
    planted = np.arange(2)[:, None] == np.repeat([0, 1, 2], [7, 3, 30])
    X = 2 * rng.standard_normal((300, 2)) @ planted + rng.standard_normal((300, 40))
    components = OrthogonalSparsePCA(2, n_nonzero=[7, 3]).fit(X).components_
    assert np.array_equal(components != 0, planted)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_the_score_is_the_share_of_the_given_variance_that_is_explained(form):
    seen, unseen = WINE[::2], 3 * WINE[1::2] + 10
    fit = OrthogonalSparsePCA(3).fit(seen)
    centred = unseen - unseen.mean(axis=0)
    explained = np.sum(np.linalg.qr(centred @ fit.components_.T, mode="r").diagonal() ** 2)
    assert fit.score(form(unseen)) == pytest.approx(explained / np.sum(centred**2))
    assert fit.score(form(seen)) == pytest.approx(fit.explained_variance_ratio_.sum())
    assert fit.score(form(np.ones((4, 13)))) == 0


def test_a_grid_search_finds_a_planted_count(rng):
    X = rng.standard_normal((60, 100))
    X[:, :8] += 1.5 * rng.standard_normal((60, 1))
    search = GridSearchCV(OrthogonalSparsePCA(1), {"n_nonzero": [2, 8, 100]}, cv=3).fit(X)
    assert search.best_params_ == {"n_nonzero": 8}


def test_alpha_after_a_fit_by_count_is_the_steepest_slope_at_a_zero():
    fit = OrthogonalSparsePCA(1, n_nonzero=5).fit(WINE)
    x, covariance = fit.components_[0], np.cov(WINE.T)
    unit = np.linalg.eigvalsh(covariance)[-1] / np.sqrt(13)
    assert fit.alpha_ == pytest.approx(abs(covariance @ x)[x == 0].max() / unit, rel=1e-2)


def test_a_path_by_counts_holds_the_estimators_fits():
    counts = [12, 5, [4, 3]]
    path = sparse_pca_path(WINE, 2, n_nonzero=counts)
    assert np.all(path.n_nonzero <= [12, 5, 7])
    for count, components in zip(counts, path.components, strict=True):
        alone = OrthogonalSparsePCA(2, n_nonzero=count).fit(WINE)
        np.testing.assert_allclose(components, alone.components_, atol=1e-6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_nonzero": 5}, "non-empty list"),
        ({"n_nonzero": []}, "non-empty list"),
        ({"n_nonzero": [5, 1]}, "impossible"),
        ({"n_nonzero": [5], "alphas": [1]}, "either"),
        ({"alpha": 1}, "no alpha"),
    ],
)
def test_a_bad_path_is_named(settings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sparse_pca_path(WINE, **settings)


def test_it_explains_more_than_sparse_pca_of_scikit_learn():
    """``SparsePCA`` explains 39.4% with as many non-zeros."""
    estimator = OrthogonalSparsePCA(6, n_nonzero=108).fit(DIGITS)
    assert estimator.explained_variance_ratio_.sum() > 0.398


@pytest.mark.parametrize("load", [load_iris, load_wine, load_breast_cancer])
@pytest.mark.parametrize("prepare", [np.asarray, scale])
def test_more_components_explain_more(load, prepare):
    X = prepare(load().data)
    counts = range(1, min(X.shape[1], 7) + 1)
    fits = [OrthogonalSparsePCA(count).fit(X) for count in counts]
    assert [fit.n_components_ for fit in fits] == list(counts)
    assert np.diff([fit.explained_variance_ratio_.sum() for fit in fits]).min() > -1e-3


def test_a_full_basis_is_not_left_to_the_penalty():
    """The axes are the sparsest basis, but these sparse eigenvectors explain everything."""
    covariance = np.kron(np.diag([3.0, 1]), [[1, 0.9], [0.9, 1]])
    fit = OrthogonalSparsePCA(4, n_nonzero=8, covariance="precomputed").fit(covariance)
    np.testing.assert_allclose(fit.explained_variance_, [5.7, 1.9, 0.3, 0.1], rtol=1e-5)


def test_components_beyond_the_rank_explain_nothing(rng):
    X = rng.standard_normal((40, 2)) @ rng.standard_normal((2, 7))
    fit = OrthogonalSparsePCA(4).fit(X)
    assert_orthonormal(fit.components_)
    np.testing.assert_allclose(fit.explained_variance_ratio_[2:], 0, atol=1e-8)


def test_an_indefinite_matrix_gives_way_to_the_nearest_covariance():
    matrix = np.array(
        [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]
    )  # Eigenvalues 1.9, 1.9, −0.8.
    with pytest.warns(UserWarning, match="negative eigenvalue -0.8"):
        fit = OrthogonalSparsePCA(2, alpha=0, covariance="precomputed").fit(matrix)
    np.testing.assert_allclose(fit.explained_variance_ratio_, [0.5, 0.5])


def test_duplicate_features_can_be_told_apart():
    components = OrthogonalSparsePCA(2, n_nonzero=3).fit(np.repeat(WINE[:, :3], 3, 1)).components_
    assert np.count_nonzero(components) == 3


def test_a_planted_support_is_found(rng):
    planted = np.kron(np.eye(2, 8), np.full(4, 0.5))
    X = rng.standard_normal((500, 2)) * [6, 4] @ planted + rng.standard_normal((500, 32))
    components = OrthogonalSparsePCA(2, n_nonzero=8).fit(X).components_
    assert np.array_equal(components != 0, planted != 0)


def test_a_covariance_and_sparse_input_give_the_dense_answer():
    X = load_digits().data
    dense = OrthogonalSparsePCA(3).fit(X)
    given = OrthogonalSparsePCA(3, covariance="precomputed").fit(np.cov(X.T))
    sparse = OrthogonalSparsePCA(3).fit(scipy.sparse.csc_matrix(X))
    for other in (given, sparse):
        np.testing.assert_allclose(other.components_, dense.components_, atol=1e-4)
        np.testing.assert_allclose(other.explained_variance_, dense.explained_variance_, rtol=1e-4)
    np.testing.assert_allclose(
        dense.transform(scipy.sparse.csr_array(X)), dense.transform(X), atol=1e-9
    )


def test_wide_sparse_input_is_centred_without_becoming_dense(rng):
    X = scipy.sparse.csr_array(rng.random((600, 8000)) * (rng.random((600, 8000)) < 0.005))
    tracemalloc.start()
    sparse = OrthogonalSparsePCA(2, random_state=0).fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 600 * 8000 * 8 / 3
    scores = (X.toarray() - X.mean(axis=0)) @ sparse.components_[0]
    assert sparse.explained_variance_[0] == pytest.approx(scores.var(ddof=1))


def test_the_path_trades_variance_for_zeros():
    path = sparse_pca_path(WINE, 3, alphas=[1.5, 0, 0.3, 0.8])
    assert list(path.alphas) == [0, 0.3, 0.8, 1.5]
    assert path.explained_variance_ratio[0] == pytest.approx(
        PCA(3).fit(WINE).explained_variance_ratio_.sum()
    )
    assert np.all(np.diff(path.n_nonzero) < 0)
    assert np.all(np.diff(path.explained_variance_ratio) < 0)
    assert list(path.n_nonzero) == [np.count_nonzero(c) for c in path.components]


@pytest.mark.parametrize("kind", [*KINDS, {"n_nonzero": 50}])
def test_a_fit_cut_short_warns_and_is_still_orthonormal(kind):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        estimator = OrthogonalSparsePCA(4, max_iter=3, **kind).fit(DIGITS)
    assert_orthonormal(estimator.components_)
    assert np.count_nonzero(estimator.components_) <= kind.get("n_nonzero", np.inf)


@pytest.mark.parametrize(
    ("settings", "X", "message"),
    [
        ({}, WINE * np.nan, "NaN"),
        ({}, WINE[:1], "1 sample"),
        ({"n_components": 14}, WINE, "too many.*13 feature"),
        ({"n_components": 4}, WINE[:3], "too many.*3 sample"),
        ({}, np.ones((5, 3)), "0 feature.* that vary"),
        ({"n_nonzero": 1}, WINE, "n_nonzero=1 is impossible"),
        ({"n_nonzero": [3, 3, 3]}, WINE, "list of 2 with one for each component"),
        ({"n_nonzero": [3, 0]}, WINE, "'n_nonzero' parameter"),
        ({"n_nonzero": [3, 3], "sparsity": "rows"}, WINE, "Pass one count"),
        ({"alpha": -1}, WINE, "alpha"),
        ({"sparsity": "columns"}, WINE, "sparsity"),
        ({"covariance": "precomputed"}, WINE, "square"),
        ({"covariance": "precomputed"}, -np.eye(3), "negative eigenvalue"),
    ],
)
def test_bad_input_is_named(settings, X, message):
    with pytest.raises(ValueError, match=message):
        OrthogonalSparsePCA(**settings).fit(X)


def test_variances_that_span_seven_decades_are_fitted_promptly():
    X = load_breast_cancer().data
    fit = OrthogonalSparsePCA(8, max_iter=4000).fit(X)
    assert_orthonormal(fit.components_)
    assert fit.explained_variance_ratio_.sum() > PCA(4).fit(X).explained_variance_ratio_.sum()


def test_many_components_of_raw_data_are_certified():
    """The variances span seven decades, so small residuals still leave a decrease."""
    data = load_wine().data
    loadings = OrthogonalSparsePCA(7, random_state=0).fit(data).components_
    np.testing.assert_allclose(loadings @ loadings.T, np.eye(7), atol=1e-8)
    assert abs(loadings[0, data.var(axis=0).argmax()]) > 0.99


def test_tied_eigenvalues_cost_no_component():
    for n in range(4, 40):
        fit = OrthogonalSparsePCA(3, alpha=0).fit(np.tile(np.eye(n), (10, 1)))
        np.testing.assert_allclose(fit.explained_variance_, [10 / (10 * n - 1)] * 3)


@pytest.mark.skipif(np.lib.NumpyVersion(scipy.__version__) < "1.17.0", reason="needs eigsh's rng")
@pytest.mark.parametrize("seed", range(3))
def test_random_state_fixes_a_fit_of_sparse_data_with_ties(seed):
    X = scipy.sparse.csr_array(np.vstack([np.eye(600), np.eye(10, 600)]))
    first, second = (OrthogonalSparsePCA(3, alpha=0, random_state=seed).fit(X) for _ in range(2))
    assert np.array_equal(first.components_, second.components_)
    np.testing.assert_allclose(first.explained_variance_, [2 / 609] * 3)
