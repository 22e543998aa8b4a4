"""Images and graphs: the two ready-made maps, and a matrix on all of x."""

import gc
import tracemalloc

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from oracles import nearest_point_problem, norm, seeded_point, soft, solve
from pose_graphs import turns
from pymanopt import manifolds as m
from scipy.spatial.transform import Rotation

from pymanopt_aradmm import CompositeProblem, terms
from pymanopt_aradmm.linear_maps import Gradient, GraphDifference


@given(st.lists(st.integers(1, 4), min_size=1, max_size=3), st.sampled_from([0, 1, 2, 3]))
def test_a_gradient_holds_the_forward_differences_of_each_pixel(grid, layout):
    image = np.random.default_rng(0).standard_normal((*grid, 5 if layout else 1))
    steps = [np.diff(image, axis=a, append=image.take([-1], a)) for a in range(len(grid))]
    expected = np.concatenate(steps, axis=-1).reshape(image[..., 0].size, -1)
    flat = image.reshape(-1, image.shape[-1])
    x = [image[..., 0], image, flat, flat.T][layout]
    np.testing.assert_allclose(Gradient(grid)(x), expected)


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_graph_difference_is_the_residual_of_each_edge(rng, is_complex):
    edges, x = np.array([[0, 2], [3, 1], [2, 2], [0, 2]]), rng.standard_normal((4, 3, 2))
    turns, (i, j) = rng.standard_normal((4, 2, 2)) * (1 + 1j if is_complex else 1), edges.T
    expected = x[i] @ turns - x[j]
    np.testing.assert_allclose(GraphDifference(edges, turns)(x), expected.reshape(4, -1))
    columns = x[:, :, 0].T
    np.testing.assert_allclose(GraphDifference(edges, axis=1)(columns), x[i, :, 0] - x[j, :, 0])


def test_the_total_variation_of_a_step_image_has_its_closed_form():
    """Each half moves towards the other by the weight over its width."""
    image = np.repeat([[0.0, 1.0]], 6, axis=0).repeat(5, axis=1)
    split = {"nonsmooth": terms.L21(0.5), "linear_map": Gradient(image.shape)}
    result = solve(nearest_point_problem(m.Euclidean(6, 10), image, **split), image)
    assert result.converged
    np.testing.assert_allclose(result.point, 0.1 + 0.8 * image, atol=1e-4)


def test_the_matrices_of_past_steps_are_freed_without_the_garbage_collector(rng):
    """It runs by the count of objects, so a large image would pile up gigabytes in between."""
    image = np.kron(rng.random((4, 4)), np.ones((10, 10))) + rng.normal(0, 0.1, (40, 40))
    split = {"nonsmooth": terms.L21(0.2), "linear_map": Gradient(image.shape)}
    problem = nearest_point_problem(m.Euclidean(40, 40), image, **split)
    held = []
    gc.disable()
    tracemalloc.start()
    try:
        result = solve(
            problem, image, callback=lambda _: held.append(tracemalloc.get_traced_memory()[0])
        )
    finally:
        tracemalloc.stop()
        gc.enable()
    assert result.converged
    assert np.median(np.diff(held[-15:])) < image.nbytes / 3


@pytest.mark.parametrize("ring", [False, True])
@pytest.mark.parametrize("kind", ["qr", "polar"])
def test_rotations_are_recovered_exactly_from_a_graph_with_outliers(rng, ring, kind):
    count = 60
    truth, i = Rotation.from_rotvec(rng.normal(0, 2, (count, 3))).as_matrix(), np.arange(360) // 6
    j = (i + (1 + np.arange(360) % 6 if ring else rng.integers(1, count, 360))) % count
    seen = truth[i].swapaxes(1, 2) @ truth[j]
    seen[::11] = Rotation.from_rotvec(rng.normal(0, 2, (33, 3))).as_matrix()
    problem = CompositeProblem(
        m.SpecialOrthogonalGroup(3, k=count, retraction=kind),
        nonsmooth=terms.L21(),
        linear_map=GraphDifference(np.c_[i, j], seen),
    )
    result = solve(problem, truth @ Rotation.from_rotvec(rng.normal(0, 0.3, (60, 3))).as_matrix())
    assert result.converged
    assert result.iterations < 150
    np.testing.assert_allclose(result.point[0].T @ result.point, truth[0].T @ truth, atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_planar_chain_with_wrong_closures_is_certified_in_few_steps(seed):
    """Long cycles are degenerate: any of their edges could take up the error at nearly one cost."""
    rng, i = np.random.default_rng(seed), np.r_[:199, 0:160:4]
    j = i + np.r_[np.ones(199, int), rng.integers(5, 40, 40)]
    truth = turns(rng, 200, 2, 2)
    seen = truth[i].swapaxes(1, 2) @ truth[j] @ turns(rng, 239, 2, 0.01)
    seen[205::10] = turns(rng, 4, 2, 2)
    split = {"nonsmooth": terms.L21(), "linear_map": GraphDifference(np.c_[i, j], seen)}
    problem = CompositeProblem(m.SpecialOrthogonalGroup(2, k=200), **split)
    result = solve(problem, truth, max_iterations=300)
    assert result.converged
    # A chord is concave in its angle, so its tangent gives a linear program that can only descend.
    misfits = result.point[j].swapaxes(1, 2) @ result.point[i] @ seen
    angles, eye = np.arctan2(misfits[:, 1, 0], misfits[:, 0, 0]), np.eye(239)
    slopes, links = np.cos(angles / 2), np.eye(200)[j] - np.eye(200)[i]
    costs, rows = np.r_[slopes, slopes, np.zeros(400)], np.hstack([eye, -eye, links, -links])
    lower = scipy.optimize.linprog(costs, A_eq=rows, b_eq=angles).x[:478]
    assert result.cost == pytest.approx(np.sqrt(8) * np.sin(lower / 2).sum(), rel=1e-5)


@pytest.mark.parametrize("form", [scipy.sparse.csr_array, scipy.sparse.coo_matrix, np.asarray])
def test_a_matrix_as_wide_as_the_point_acts_on_all_of_it(rng, form):
    target, weights = rng.standard_normal((4, 3)), rng.uniform(0.5, 1, 12)
    split = {"nonsmooth": terms.L1(0.5), "linear_map": form(np.diag(weights)[::-1])}
    result = solve(nearest_point_problem(m.Euclidean(4, 3), target, **split), target)
    np.testing.assert_allclose(result.point, soft(target, weights.reshape(4, 3) / 2), atol=1e-4)
    assert result.auxiliary.shape == (12,)


def test_where_both_readings_fit_the_matrix_acts_on_the_columns():
    problem = CompositeProblem(
        m.Stiefel(4, 1), nonsmooth=terms.L1(), linear_map=scipy.sparse.eye_array(3, 4)
    )
    assert solve(problem, seeded_point(problem.manifold, 0)).auxiliary.shape == (3, 1)


@pytest.mark.parametrize("groups", [np.arange(6).reshape(3, 2), np.array([[4, 1], [0, 2]])])
def test_groups_of_one_size_give_the_sum_of_their_norms(rng, groups):
    z = rng.standard_normal(6)
    assert terms.L21(2, groups=groups)(z) == pytest.approx(2 * norm(z[groups], axis=1).sum())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Gradient((5, 5)), "25 pixels"),
        (lambda: Gradient((6, 4)), r"dims \(6, 4\)"),
        (lambda: Gradient((4, 0)), "shape must be at least 1"),
        (lambda: GraphDifference([0, 1]), r"one row \(i, j\)"),
        (lambda: GraphDifference([[0, 1.5]]), "whole numbers"),
        (lambda: GraphDifference([[0, 4]]), "names node 4"),
        (lambda: GraphDifference([[0, 1]], np.eye(6)), r"one 6 × 6 matrix"),
    ],
)
def test_a_bad_grid_or_graph_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        CompositeProblem(m.Euclidean(4, 6), nonsmooth=terms.L21(), linear_map=make())
