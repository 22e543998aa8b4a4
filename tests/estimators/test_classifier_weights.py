import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import load_wine
from sklearn.model_selection import cross_val_score
from sklearn.multiclass import OneVsRestClassifier
from sklearn.preprocessing import scale
from sklearn.utils.class_weight import compute_sample_weight

from pymanopt_aradmm.estimators import SphereClassifier


def two_gaussians(rng, count, share, features=4):
    """The log odds are 2 x₀ − 2 + logit(share)."""
    y = rng.random(count) < share
    return rng.standard_normal((count, features)) + np.outer(y, 2 * np.eye(features)[0]), y


def test_balanced_weights_find_a_rare_class(rng):
    """The best balanced rule, x₀ > 1, is right for 84% of each class."""
    X, y = two_gaussians(rng, 3000, 0.03)
    predicted = SphereClassifier(class_weight="balanced").fit(X, y).predict(X)
    assert predicted[y].mean() > 0.75
    assert predicted[~y].mean() < 0.25


def test_the_weighted_loss_is_minimised(rng):
    (X, y), weights = two_gaussians(rng, 200, 0.3, features=2), rng.exponential(size=200)

    def loss(point):
        scores = X @ [np.cos(point[0]), np.sin(point[0])] + point[1]
        return np.average((y - expit(scores)) ** 2, weights=weights * np.where(y, 3, 1))

    angle, intercept = scipy.optimize.minimize(loss, [0, 0], tol=1e-9).x
    fit = SphereClassifier(0, class_weight={True: 3}).fit(X, y, weights)
    np.testing.assert_allclose(fit.coef_[0], [np.cos(angle), np.sin(angle)], atol=1e-4)
    assert fit.intercept_[0] == pytest.approx(intercept, abs=1e-4)


@settings(max_examples=15)
@given(st.integers(0, 2**32 - 1), st.sampled_from([np.asarray, scipy.sparse.csr_matrix]))
def test_balanced_weights_count_as_copies(seed, form):
    rng = np.random.default_rng(seed)
    (X, y), copies = two_gaussians(rng, 80, 0.3), rng.integers(0, 4, 80)
    X = X.round()  # So that some samples coincide, with the same label or not.
    X[copies == 0] = 1e30
    weighted = SphereClassifier(class_weight="balanced").fit(form(X), y, 1e-9 * copies)
    X, y = X.repeat(copies, axis=0), y.repeat(copies)
    repeated = SphereClassifier().fit(X, y, compute_sample_weight("balanced", y))
    np.testing.assert_allclose(weighted.coef_, repeated.coef_, atol=1e-3)
    np.testing.assert_allclose(weighted.intercept_, repeated.intercept_, atol=1e-3)


@pytest.mark.parametrize(
    ("class_weight", "sample_weight", "message"),
    [
        ("even", None, "'class_weight' parameter .* Got 'even'"),
        ({0: -1}, None, "class_weight has an entry"),
        ({0: 0}, None, "class_weight leaves a class"),
        (None, [1, 1], "sample_weight has shape"),
        (None, [1, -1, 1], "sample_weight has an entry"),
        (None, [1, np.nan, 1], "sample_weight contains NaN"),
        (None, [1, 0, 1], "sample_weight leaves a class"),
        (None, np.ma.masked_equal([1, 2, 3], 3), "sample_weight has masked"),
    ],
)
def test_bad_weights_are_named(class_weight, sample_weight, message):
    with pytest.raises(ValueError, match=message):
        SphereClassifier(class_weight=class_weight).fit(np.eye(3), [0, 1, 0], sample_weight)


def test_a_pickle_without_class_weight_can_be_shown_cloned_and_refitted(rng):
    stored = SphereClassifier.__new__(SphereClassifier)
    stored.__setstate__({"alpha": 0.02, "tol": 1e-6, "max_iter": 20_000})
    X, y = two_gaussians(rng, 100, 0.5)
    assert repr(stored) == "SphereClassifier(alpha=0.02)"
    assert np.array_equal(stored.fit(X, y).coef_, clone(stored).fit(X, y).coef_)


def test_calibration_gives_the_planted_probabilities(rng):
    X, y = two_gaussians(rng, 3000, 0.5)
    probabilities = CalibratedClassifierCV(SphereClassifier()).fit(X, y).predict_proba(X)
    assert np.abs(probabilities[:, 1] - expit(2 * X[:, 0] - 2)).mean() < 0.03


def test_one_against_the_rest_tells_three_wines_apart():
    X, y = load_wine(return_X_y=True)
    assert cross_val_score(OneVsRestClassifier(SphereClassifier()), scale(X), y).mean() > 0.93
