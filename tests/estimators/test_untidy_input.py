import dask.array
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError

from pymanopt_aradmm.estimators import (
    OrthogonalSparsePCA,
    RobustSubspace,
    SparseCCA,
    SphereClassifier,
    sparse_pca_path,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*no subspace")

IRIS, LABELS = load_iris().data, np.arange(150) < 50
ESTIMATORS = [
    OrthogonalSparsePCA(),
    RobustSubspace(2, random_state=0),
    SparseCCA(),
    SphereClassifier(),
]
METHODS = ["transform", "inverse_transform", "distances", "decision_function", "predict"]


def chunked(X):
    return dask.array.from_array(X, chunks=(40, 3), asarray=False)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("form", [np.ma.asarray, list, chunked])
def test_every_method_refuses_masked_entries(estimator, form):
    masked = np.ma.masked_greater(IRIS, 7.5)
    with pytest.raises(ValueError, match="X has masked"):
        clone(estimator).fit(form(masked), LABELS)
    fit = clone(estimator).fit(form(np.ma.masked_greater(IRIS, 100)), LABELS)
    for method in filter(lambda name: hasattr(fit, name), METHODS):
        with pytest.raises(ValueError, match="X has masked"):
            np.asarray(getattr(fit, method)(form(masked[:, :2] if "inv" in method else masked)))


def test_other_masked_arguments_are_refused():
    with pytest.raises(ValueError, match="y has masked"):
        SphereClassifier().fit(IRIS, np.ma.masked_array(LABELS, np.arange(150) == 3))
    with pytest.raises(ValueError, match="X has masked"):
        sparse_pca_path(np.ma.masked_equal(np.eye(3), 0), covariance="precomputed")


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("fitted_before", [False, True])
def test_a_fit_that_raised_leaves_no_fit(estimator, fitted_before):
    estimator = clone(estimator).fit(IRIS, LABELS) if fitted_before else clone(estimator)
    with pytest.raises(ValueError, match=r"vary|same point|class"):
        estimator.fit(np.ones((5, 3)), np.ones(5))
    for method in filter(lambda name: hasattr(estimator, name), METHODS):
        with pytest.raises(NotFittedError):
            getattr(estimator, method)(np.ones((5, 3)))


@settings(max_examples=20)
@given(
    st.integers(0, 2**32 - 1),
    st.sampled_from([(200, 8), (20, 60), (40, 600)]),
    st.sampled_from([1.7e9, -1.7e12, 1e15]),
    st.sampled_from([scipy.sparse.csr_array, scipy.sparse.csc_matrix, scipy.sparse.coo_array]),
)
def test_an_offset_in_sparse_data_costs_no_accuracy(seed, shape, offset, form):
    rng = np.random.default_rng(seed)
    plain = rng.integers(1, 30, shape) * (rng.random(shape) < 0.2)
    moved = plain + offset * (rng.permutation(shape[1]) < 2)
    X = form(moved)
    ours, pca = OrthogonalSparsePCA(alpha=0, random_state=0).fit(X), PCA(2, svd_solver="full")
    scores = pca.fit_transform(plain)
    np.testing.assert_allclose(ours.explained_variance_ratio_, pca.explained_variance_ratio_)
    np.testing.assert_allclose(ours.transform(X), scores, atol=1e-6 + abs(offset) * 1e-15)
    assert np.array_equal(X.toarray(), moved)


def test_a_timestamp_in_sparse_data_does_not_move_the_classifier():
    plain = SphereClassifier().fit(IRIS, LABELS).decision_function(IRIS)
    X = scipy.sparse.csr_array(IRIS + 1.7e9 * np.eye(4)[0])
    np.testing.assert_allclose(
        SphereClassifier().fit(X, LABELS).decision_function(X), plain, 0, 1e-3
    )


@pytest.mark.parametrize("form", [scipy.sparse.csr_matrix, scipy.sparse.coo_array])
def test_sparse_chunks_give_the_dense_answer(form):
    X = chunked(IRIS).map_blocks(form)
    ours, pca = OrthogonalSparsePCA(alpha=0).fit(X), PCA(2).fit(IRIS)
    np.testing.assert_allclose(ours.transform(X).compute(), pca.transform(IRIS), atol=1e-8)
    assert SphereClassifier().fit(X, LABELS).score(X, LABELS) > 0.95


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("value", ["False", -1, np.nan, [1], np.inf])
def test_every_parameter_is_validated_as_in_scikit_learn(estimator, value):
    for name in estimator.get_params():
        with pytest.raises(ValueError, match=f"The '{name}' parameter") as caught:
            clone(estimator).set_params(**{name: value}).fit(IRIS, LABELS)
        assert isinstance(caught.value, TypeError)


def test_whole_floats_and_numpy_scalars_are_valid_parameters():
    given = OrthogonalSparsePCA(2.0, nonnegative=np.True_, max_iter=1e4, alpha=np.array(0.5))
    plain = OrthogonalSparsePCA(2, nonnegative=True, alpha=0.5)
    np.testing.assert_array_equal(given.fit(IRIS).components_, plain.fit(IRIS).components_)
