import pickle
import tracemalloc

import dask.array
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.sparse
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from pymanopt_aradmm.estimators import SparseCCA

pytestmark = pytest.mark.filterwarnings("error")


def two_views(seed, samples, features):
    """One shared factor in the first five features of each view, and a weaker in the next five."""
    rng = np.random.default_rng(seed)
    shared = rng.standard_normal((samples, 2)) @ np.kron(np.diag([2, 1.2]), np.ones(5))
    views = [rng.standard_normal((samples, count)) for count in features]
    for view in views:
        view[:, :10] += shared
    return views


def correlations(u, v):
    return np.corrcoef(u.T, v.T).diagonal(u.shape[1])


def metric(view, ridge):
    return np.cov(view.T) + ridge * np.diag(view.var(axis=0, ddof=1))


X, Y = two_views(0, 80, (14, 12))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("settings", [{"alpha": 0}, {"alpha": 1e-7}, {"n_nonzero": 1000}])
def test_with_no_penalty_the_correlations_are_the_cosines_of_the_principal_angles(seed, settings):
    x, y = two_views(seed, 60, (12, 15))
    fit = SparseCCA(3, ridge=0, **settings).fit(x, y)
    angles = scipy.linalg.subspace_angles(x - x.mean(axis=0), y - y.mean(axis=0))
    cosines = np.cos(angles)[::-1][:3]
    np.testing.assert_allclose(fit.correlations_, cosines, atol=1e-5)
    covariance = np.cov(np.hstack(fit.transform(x, y)).T)
    pairs = np.block([[np.eye(3), np.diag(cosines)], [np.diag(cosines), np.eye(3)]])
    np.testing.assert_allclose(covariance, pairs, atol=1e-3)


@pytest.mark.parametrize("features", [(12, 15), (70, 15), (70, 90)])
def test_a_ridge_alone_solves_a_generalised_eigenproblem(features):
    x, y = two_views(1, 40, features)
    fit = SparseCCA(alpha=0, ridge=0.5).fit(x, y)
    cross = np.cov(x.T, y.T)[: features[0], features[0] :]
    u = scipy.linalg.eigh(cross @ np.linalg.solve(metric(y, 0.5), cross.T), metric(x, 0.5))[1]
    np.testing.assert_allclose(abs(fit.x_weights_[:, 0]), abs(u[:, -1]), atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("settings", [{"alpha": 0.4}, {"n_nonzero": 10}])
def test_planted_pairs_are_found_among_more_features_than_samples(seed, settings):
    x, y = two_views(seed, 500, (300, 200))
    fit = SparseCCA(2, **settings).fit(x[:100], y[:100])
    assert np.all(correlations(*fit.transform(x[100:], y[100:])) > [0.92, 0.8])
    np.testing.assert_allclose(fit.correlations_, correlations(*fit.transform(x[:100], y[:100])))
    for view, weights in ((x, fit.x_weights_), (y, fit.y_weights_)):
        # A pair may borrow a feature of the other, to make their scores orthogonal.
        assert weights[:5, 0].all()
        assert np.count_nonzero(weights[5:10, 1]) >= 3
        assert np.count_nonzero(weights[:10]) >= 9
        assert np.count_nonzero(weights) <= settings.get("n_nonzero", 16)
        ridge = len(weights) / (100 + len(weights))
        gram = weights.T @ metric(view[:100], ridge) @ weights
        np.testing.assert_allclose(gram, np.eye(2), atol=1e-4)


def test_the_defaults_form_no_matrix_of_features_by_features():
    x, y = two_views(0, 260, (1500, 1500))
    tracemalloc.start()
    fit = SparseCCA().fit(x[:60], y[:60])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1500**2 * 8
    assert fit.score(x[60:], y[60:]) > 0.85


def test_a_count_for_each_view_gives_plain_cca_of_the_features_that_it_keeps():
    fit = SparseCCA(n_nonzero=[3, 6], ridge=0).fit(X, Y)
    kept = [X[:, fit.x_weights_[:, 0] != 0], Y[:, fit.y_weights_[:, 0] != 0]]
    assert [view.shape[1] for view in kept] == [3, 6]
    angles = scipy.linalg.subspace_angles(*(view - view.mean(axis=0) for view in kept))
    assert fit.correlations_ == pytest.approx(np.cos(angles.min()))


def test_a_vector_y_gives_least_squares():
    fit = SparseCCA(alpha=0, ridge=0).fit(X, Y[:, 0])
    slopes = np.linalg.lstsq(X - X.mean(axis=0), Y[:, 0], rcond=None)[0]
    ratios = fit.x_weights_[:, 0] / slopes
    np.testing.assert_allclose(ratios, ratios[0])


def test_units_offsets_and_constant_features_change_no_score():
    units = np.geomspace(1e-4, 1e4, 14)
    untidy = np.c_[(X + 1e6) * units, np.full(80, 0.1)], np.c_[np.zeros(80), -Y]
    copies = [view.copy() for view in untidy]
    plain, fit = SparseCCA(2).fit(X, Y), SparseCCA(2).fit(*untidy)
    scores = np.abs(fit.transform(*untidy))
    np.testing.assert_allclose(scores, np.abs(plain.transform(X, Y)), atol=1e-3)
    assert not fit.x_weights_[-1].any()
    assert not fit.y_weights_[0].any()
    assert all(map(np.array_equal, untidy, copies))


@pytest.mark.parametrize("settings", [{"alpha": 0, "ridge": 0}, {}])
def test_repeated_features_do_no_harm(settings):
    once, twice = (SparseCCA(2, **settings).fit(x, Y) for x in (X, np.c_[X, X]))
    np.testing.assert_allclose(twice.correlations_, once.correlations_, atol=0.01)


@pytest.mark.parametrize(
    "form", [pd.DataFrame, np.ndarray.tolist, scipy.sparse.csr_array, dask.array.from_array]
)
def test_other_containers_give_the_same_answer(form):
    plain, fit = (SparseCCA(2, alpha=0).fit(*views) for views in ((X, Y), (form(X), form(Y))))
    np.testing.assert_allclose(fit.transform(form(X), form(Y)), plain.transform(X, Y), atol=1e-9)


def test_data_frames_keep_their_names_and_must_keep_their_order():
    x, y = pd.DataFrame(X).add_prefix("x"), pd.DataFrame(Y).add_prefix("y")
    fit = pickle.loads(pickle.dumps(SparseCCA(2).set_output(transform="pandas").fit(x, y)))
    assert list(fit.transform(x).columns) == ["sparsecca0", "sparsecca1"]
    assert fit.score(x, y) == pytest.approx(fit.correlations_.mean())
    for other in (y.iloc[:, ::-1], Y[:, 1:]):
        with pytest.raises(ValueError, match="y has other features"):
            fit.transform(x, other)


def test_cross_validation_finds_the_count_and_a_pipeline_predicts():
    x, y = two_views(0, 60, (100, 100))
    search = GridSearchCV(SparseCCA(), {"n_nonzero": [1, 5, 60]}, cv=2).fit(x, y)
    assert search.best_params_ == {"n_nonzero": 5}
    assert make_pipeline(SparseCCA(), Ridge()).fit(x, y).score(x, y) > 0


def test_constant_scores_count_as_uncorrelated():
    assert SparseCCA(alpha=0).fit(X, Y).score(np.ones_like(X), Y) == pytest.approx(0)


def test_a_fit_cut_short_warns_and_keeps_the_count():
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        fit = SparseCCA(2, n_nonzero=6, max_iter=2).fit(X, Y)
    assert np.count_nonzero(fit.x_weights_) <= 6


@pytest.mark.parametrize(
    ("settings", "x", "y", "message"),
    [
        ({}, X, None, "requires y"),
        ({}, X, Y[1:], "inconsistent numbers of samples"),
        ({}, X, Y * np.nan, "y contains NaN"),
        ({}, X, np.ma.masked_less(Y, 0), "y has masked"),
        ({}, np.ma.masked_less(X, 0), Y, "X has masked"),
        ({}, X, np.ones(80), "y has only 0 feature"),
        ({"n_components": 13}, X, Y, "too many: y has only 12 feature"),
        ({"n_components": 3, "n_nonzero": 5}, X, Y, "n_nonzero=5 is impossible.* need 6"),
        ({"n_nonzero": [1, 2, 3]}, X, Y, "one for each view"),
        ({"ridge": -1}, X, Y, "'ridge' parameter"),
    ],
)
def test_bad_input_is_named_and_leaves_no_fit(settings, x, y, message):
    estimator = SparseCCA(alpha=0).fit(X, Y).set_params(**settings)
    with pytest.raises(ValueError, match=message):
        estimator.fit(x, y)
    with pytest.raises(NotFittedError):
        estimator.score(X, Y)
