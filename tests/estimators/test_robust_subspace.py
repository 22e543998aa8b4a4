"""Scenes as scanners give them. The planted plane is z = constant unless a test says otherwise."""

import tracemalloc

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import orthonormal

from pymanopt_aradmm.estimators import RobustSubspace

pytestmark = pytest.mark.filterwarnings("error")
SEEDS = st.integers(0, 2**32 - 1)


def plane(rng, count, noise, axis=2, at=0.0):
    points = rng.uniform(0.1, 2, (count, 3))
    points[:, axis] = rng.normal(at, noise, count)
    return points


def clutter(rng, count):
    return rng.uniform(0, 2, (count, 3))


def fitted(*parts, **options):
    return RobustSubspace(2, random_state=0, **options).fit(np.vstack(parts))


def degrees_off(fit, normal=(0, 0, 1)):
    return np.degrees(scipy.linalg.subspace_angles(fit.normals_.T, np.c_[list(normal)])[0])


@pytest.mark.parametrize("threshold", [None, 0.03])
def test_the_fullest_plane_beats_smoother_ones(rng, threshold):
    walls = plane(rng, 330, 0.001, axis=0), plane(rng, 300, 0, axis=1)
    fit = fitted(plane(rng, 400, 0.01), *walls, clutter(rng, 200), threshold=threshold)
    assert degrees_off(fit) < 0.5
    assert fit.inlier_mask_[:400].mean() > 0.98


def test_a_tight_threshold_prefers_the_smooth_plane(rng):
    fit = fitted(plane(rng, 700, 0.02), plane(rng, 300, 0.0005, axis=0), threshold=0.002)
    assert degrees_off(fit, (1, 0, 0)) < 0.1
    assert fit.threshold_ == 0.002


@settings(max_examples=10)
@given(SEEDS, st.integers(1, 6), st.integers(50, 3000), st.floats(-6, 6), st.booleans())
def test_repeated_points_are_no_plane(seed, places, repeats, decades, with_threshold):
    rng, unit = np.random.default_rng(seed), 10**decades
    rotation, repeated = orthonormal(rng, 3, 3), np.repeat(clutter(rng, places), repeats, axis=0)
    X = unit * (np.vstack([plane(rng, 300, 0.003), clutter(rng, 200), repeated]) @ rotation + 100)
    fit = fitted(X, threshold=0.01 * unit if with_threshold else None)
    assert degrees_off(fit, rotation[2]) < 0.3
    assert fit.inlier_mask_[:300].mean() > 0.95
    assert np.array_equal(fit.inlier_mask_, fit.distances(X) <= fit.threshold_)


def test_a_point_repeated_with_jitter_is_no_plane(rng):
    fit = fitted(plane(rng, 500, 0.005), clutter(rng, 300), rng.normal(1, 1e-4, (600, 3)))
    assert degrees_off(fit) < 0.3


@settings(max_examples=20)
@given(
    SEEDS,
    st.floats(0, 3),
    st.sampled_from([0, 0.004, 0.3, 0.5, 1]),
    st.floats(1000, 1001),
    st.sampled_from([0, 500]),
)
def test_rounded_depth_keeps_its_inliers_in_any_frame(seed, noise, slope, depth, outliers):
    rng = np.random.default_rng(seed)
    pixels, rotation = rng.integers(0, 640, (1000, 2)), orthonormal(rng, 3, 3)
    surface = np.c_[pixels, depth + slope * pixels[:, 0] + rng.normal(0, noise, 1000)]
    scene = np.vstack([surface, rng.uniform([0, 0, 700], [640, 640, 1700], (outliers, 3))])
    fit = fitted(1e-3 * scene.round() @ rotation)
    assert degrees_off(fit, [-slope, 0, 1] @ rotation) < 0.3
    assert fit.inlier_mask_[:1000].mean() > 0.9
    assert fit.inlier_mask_[1000:].sum() <= 0.1 * outliers


@pytest.mark.parametrize("count", [6, 10, 25])
def test_small_clean_samples_are_kept(rng, count):
    assert np.mean([fitted(plane(rng, count, 0.005)).inlier_mask_ for _ in range(4)]) > 0.95


def test_a_small_sample_still_sheds_its_outliers(rng):
    fit = fitted(plane(rng, 10, 0.002), clutter(rng, 3) + 0.3)
    assert np.array_equal(fit.inlier_mask_, np.arange(13) < 10)


@pytest.mark.parametrize("threshold", [None, 0.015])
@pytest.mark.parametrize("room", [1, [5, 5, 1]])
def test_a_tenth_of_the_points_is_enough(rng, threshold, room):
    X = np.vstack([plane(rng, 150, 0.005, at=1), clutter(rng, 1350)]) * room
    fit = fitted(X, threshold=threshold)
    assert degrees_off(fit) < 0.5
    assert fit.inlier_mask_[:150].mean() > 0.95
    assert fit.inlier_mask_[150:].mean() < 0.05


def test_a_cube_gives_a_face(rng):
    fit = fitted(*(plane(rng, 200, 0.003, axis, at) for axis in range(3) for at in (0, 2.1)))
    assert np.sort(fit.inlier_mask_.reshape(6, 200).mean(axis=1)) == pytest.approx(
        [0, 0, 0, 0, 0, 1], abs=0.03
    )
    assert fit.threshold_ == pytest.approx(3.3 * 0.003, rel=0.3)


@pytest.mark.parametrize("threshold", [None, 0.02])
def test_a_shapeless_cloud_warns(rng, threshold):
    with pytest.warns(UserWarning, match="no subspace of dimension 2"):
        fitted(clutter(rng, 300), threshold=threshold)


def test_a_line_is_held_but_reported_as_no_plane(rng):
    line = np.outer(rng.uniform(0, 2, 300), [1, 1, 1]) + rng.normal(0, 0.002, (300, 3))
    with pytest.warns(UserWarning, match="n_components"):
        fit = fitted(line, clutter(rng, 300))
    assert fit.inlier_mask_[:300].mean() > 0.95
    assert fit.inlier_mask_[300:].mean() < 0.1


@pytest.mark.parametrize("affine", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_wide_data_is_fitted_in_its_span(seed, affine):
    rng, features = np.random.default_rng(seed), 1000
    basis, X = orthonormal(rng, features, 2), rng.standard_normal((30, features))
    X[:20] = 30 * rng.standard_normal((20, 2)) @ basis.T + 0.01 * X[:20]
    X += 5 * affine
    tracemalloc.start()
    try:
        fit = RobustSubspace(2, affine=affine, random_state=seed).fit(X)
        assert tracemalloc.get_traced_memory()[1] < 8 * features**2
    finally:
        tracemalloc.stop()
    assert scipy.linalg.subspace_angles(fit.components_.T, basis).max() < 0.01
    assert fit.inlier_mask_[:20].mean() > 0.9
    assert not fit.inlier_mask_[20:].any()
    assert fit.threshold_ == pytest.approx(0.01 * np.sqrt(features), rel=0.15)
    frame = np.vstack([fit.components_, fit.normals_])
    np.testing.assert_allclose(frame @ frame.T, np.eye(features), atol=1e-12)
    off = np.linalg.norm((X - fit.mean_) @ fit.normals_.T, axis=1)
    np.testing.assert_allclose(fit.distances_, off)
