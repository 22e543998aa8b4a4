import numpy as np
import pytest
import scipy.linalg
from oracles import norm, orthonormal
from sklearn.datasets import load_breast_cancer
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import SGDClassifier
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, scale
from sklearn.utils.estimator_checks import parametrize_with_checks

from pymanopt_aradmm.estimators import (
    OrthogonalSparsePCA,
    RobustSubspace,
    SparseCCA,
    SphereClassifier,
)

FRAME, TUMOUR = load_breast_cancer(return_X_y=True, as_frame=True)


@pytest.mark.filterwarnings("ignore:.*(no subspace|no covariance)")  # The checks' data are noise.
@parametrize_with_checks(
    [
        OrthogonalSparsePCA(),
        OrthogonalSparsePCA(covariance="precomputed"),
        RobustSubspace(),
        SparseCCA(),
        SphereClassifier(),
    ]
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_a_grid_search_over_a_pipeline_keeps_column_names():
    pipeline = make_pipeline(StandardScaler(), OrthogonalSparsePCA(2), SphereClassifier())
    grid = {"orthogonalsparsepca__alpha": [0.2, 1.0]}
    search = GridSearchCV(pipeline.set_output(transform="pandas"), grid, cv=2).fit(FRAME, TUMOUR)
    assert search.best_score_ > 0.85
    assert list(search.best_estimator_[1].feature_names_in_) == list(FRAME.columns)
    assert list(search.best_estimator_[2].feature_names_in_) == [
        "orthogonalsparsepca0",
        "orthogonalsparsepca1",
    ]


def test_the_classifier_is_within_three_points_of_l1_logistic_regression():
    logistic = SGDClassifier(
        "log_loss", penalty="l1", alpha=1 / 455, tol=None, max_iter=300, random_state=0
    )
    theirs, ours = (
        cross_val_score(make_pipeline(StandardScaler(), estimator), FRAME, TUMOUR).mean()
        for estimator in (logistic, SphereClassifier())
    )
    assert ours > max(theirs - 0.03, 0.94)


def test_the_classifier_takes_any_two_labels_and_an_offset(rng):
    X = 3 * rng.standard_normal((400, 6)) + 50
    y = np.where(X[:, 2] > 52, "yes", "no")
    classifier = SphereClassifier(0.05).fit(X, y)
    np.testing.assert_allclose(classifier.coef_, [np.eye(6)[2]])
    assert classifier.intercept_ == pytest.approx(-52, abs=0.5)
    np.testing.assert_allclose(classifier.decision_function(X), X[:, 2] + classifier.intercept_)
    assert classifier.score(X, y) > 0.95


def table_scene(rng):
    """A noisy plane z = 0, with a wall behind it and a box on it that pull plain fits away."""
    table = rng.uniform(-1, 1, (1500, 3)) * [1, 1, 0] + 0.002 * rng.standard_normal((1500, 3))
    wall = rng.uniform(0, 1, (800, 3)) * [2, 0.01, 1.5] + [-1, 1.5, 0.1]
    box = rng.uniform(0.05, 0.4, (400, 3))
    return np.vstack([table, wall, box])


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e3, 1e7), (1e-6, 0)])
def test_a_plane_is_found_among_structured_clutter_in_any_units(rng, unit, offset):
    rotation = orthonormal(rng, 3, 3)
    X = unit * table_scene(rng) @ rotation + offset
    fit = RobustSubspace(2, random_state=0).fit(X)
    assert np.degrees(scipy.linalg.subspace_angles(fit.normals_.T, rotation[2:].T)) < 0.1
    assert fit.inlier_mask_[:1500].mean() > 0.99
    assert not fit.inlier_mask_[1500:].any()
    np.testing.assert_allclose(fit.distances(X), fit.distances_, atol=1e-7 * unit)
    projected = fit.inverse_transform(fit.transform(X))
    np.testing.assert_allclose(norm(X - projected, axis=1), fit.distances_, atol=1e-7 * unit)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("n", "d"), [(3, 1), (10, 3), (20, 17)])
@pytest.mark.parametrize("affine", [False, True])
def test_an_exact_subspace_is_recovered_exactly(rng, n, d, affine):
    basis = orthonormal(rng, n, d)
    X = np.vstack([rng.standard_normal((300, d)) @ basis.T, rng.standard_normal((300, n))])
    fit = RobustSubspace(d, affine=affine, random_state=0).fit(X + 5 * affine)
    assert scipy.linalg.subspace_angles(fit.components_.T, basis).max() < 1e-5
    assert np.array_equal(fit.inlier_mask_, np.arange(600) < 300)
    frame = np.vstack([fit.components_, fit.normals_])
    np.testing.assert_allclose(frame @ frame.T, np.eye(n), atol=1e-10)


@pytest.mark.filterwarnings("error")
def test_a_noisy_subspace_of_high_codimension_converges(rng):
    basis = orthonormal(rng, 60, 3)
    X = np.vstack([8 * rng.standard_normal((300, 3)) @ basis.T, 2 * rng.standard_normal((200, 60))])
    fit = RobustSubspace(3, max_iter=1000, random_state=0).fit(X + rng.normal(0, 0.01, X.shape))
    assert scipy.linalg.subspace_angles(fit.components_.T, basis).max() < 2e-3


@pytest.mark.filterwarnings("ignore:.*no subspace")
@pytest.mark.parametrize("estimator", [RobustSubspace(5, max_iter=2), SphereClassifier(max_iter=2)])
def test_a_fit_cut_short_warns(estimator):
    with pytest.warns(ConvergenceWarning):
        estimator.fit(scale(FRAME), TUMOUR)


@pytest.mark.parametrize(
    ("estimator", "X", "message"),
    [
        (RobustSubspace(3), np.eye(5, 3), "too many"),
        (RobustSubspace(2), np.eye(2, 3), "2 sample.*too few"),
        (RobustSubspace(1), np.ones((4, 3)), "same point"),
        (RobustSubspace(1), np.full((4, 3), np.nan), "NaN"),
        (SphereClassifier(), np.eye(3), "3 class"),
        (SphereClassifier(-1), np.eye(2), "alpha"),
    ],
)
def test_bad_input_is_named(estimator, X, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(X, np.arange(len(X)))
