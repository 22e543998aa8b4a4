"""``RowMap`` under autograd. ``test_backends.py`` has the other two libraries."""

import operator
import pickle
import tracemalloc

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import norm, seeded_point, solve
from pose_graphs import PoseGraph, turns
from pymanopt import manifolds as m

from pymanopt_aradmm import ARADMM, CompositeProblem, RowMap, terms
from pymanopt_aradmm._geometry import geometry_of
from pymanopt_aradmm._maps.nonlinear import bind_nonlinear


def problem_of(graph, term=None):
    rows = RowMap(graph.residuals(anp), graph.pairs)
    return CompositeProblem(graph.manifold, nonsmooth=term or terms.L21(), nonlinear_map=rows)


def assert_recovered(graph, result, most=150):
    assert result.converged, result
    assert result.iterations <= most
    np.testing.assert_allclose(graph.misfits(result.point), graph.misfits(graph.truth), atol=1e-4)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(1, 9), st.booleans())
def test_the_jacobian_is_that_of_differences_whatever_the_indices_repeat(seed, count, affine):
    rng = np.random.default_rng(seed)
    geometry = geometry_of(m.Product([m.Euclidean(4, 2), m.Euclidean(3)]))
    pairs = [(0, rng.integers(0, 4, count)), (0, rng.integers(0, 4, (count, 2)))]
    pairs.append((1, rng.integers(0, 3, count)))

    def function(a, b, c):
        return a - 2 * b[:, 0] + c[:, None] if affine else anp.sin(a * b[:, 1]) * c[:, None]

    x, y = rng.standard_normal((2, 11))
    bound = bind_nonlinear(RowMap(function, pairs), geometry, x, "map")
    for point in (x, y):
        columns = [bound.at(point + v)[0] - bound.at(point - v)[0] for v in 1e-6 * np.eye(11)]
        expected = np.reshape(columns, (11, -1)).T / 2e-6
        np.testing.assert_allclose(bound.rows.jacobian(point).toarray(), expected, atol=1e-7)


@pytest.mark.parametrize("side", [2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_poses_are_recovered_exactly_and_the_wrong_edges_named(side, seed):
    graph = PoseGraph.ring(np.random.default_rng(seed), 40, side)
    result = solve(problem_of(graph), graph.start)
    assert_recovered(graph, result)
    np.testing.assert_array_equal(norm(result.auxiliary, axis=1) > 1e-4, graph.wrong)


def test_a_graph_in_pieces_with_repeated_edges_loops_and_an_idle_pose(rng):
    i = np.tile(np.arange(10).repeat(5), 2)
    j = (i + np.arange(100) % 5) % 10
    graph = PoseGraph.planted(rng, np.r_[i, i + 11], np.r_[j, j + 11], 21)
    before = [array.copy() for array in (*graph.start, graph.i)]
    result = solve(problem_of(graph), graph.start)
    assert_recovered(graph, result)
    for part, start in zip(result.point, graph.start, strict=True):
        np.testing.assert_allclose(part[10], start[10], atol=1e-6)
    assert all(map(np.array_equal, before, (*graph.start, graph.i)))


def test_an_ordinary_map_of_a_graph_gets_there_too(rng):
    graph = PoseGraph.ring(rng, 60)
    function, i, j = graph.residuals(anp), graph.i, graph.j
    whole = pymanopt.function.autograd(graph.manifold)(
        lambda x, t: function(x[i], x[j], t[i], t[j])
    )
    problem = CompositeProblem(graph.manifold, nonsmooth=terms.L21(), nonlinear_map=whole)
    assert_recovered(graph, solve(problem, graph.start), 2000)


def test_truncated_squares_ignore_the_wrong_edges(rng):
    graph = PoseGraph.ring(rng, 40)
    term = terms.TruncatedSquares(threshold=0.1)
    start = [graph.truth[0] @ turns(rng, 40, 3, 0.005), graph.truth[1]]
    result = solve(problem_of(graph, term), start)
    assert result.converged
    assert result.iterations < 150
    assert graph.misfits(result.point)[~graph.wrong].max() < 1e-5


def test_huber_ends_where_its_own_gradient_vanishes(rng):
    graph = PoseGraph.ring(rng, 40)
    result = solve(problem_of(graph, terms.Huber(delta=0.05)), graph.start)
    assert result.converged
    assert result.iterations < 100

    @pymanopt.function.autograd(graph.manifold)
    def cost(x, t):
        z = anp.abs(graph.residuals(anp)(x[graph.i], x[graph.j], t[graph.i], t[graph.j]))
        return anp.sum(anp.where(z < 0.05, z**2 / 2, 0.05 * (z - 0.025)))

    gradient = pymanopt.Problem(graph.manifold, cost).riemannian_gradient(result.point)
    assert graph.manifold.norm(result.point, gradient) < 1e-4


def test_a_second_map_in_a_list_fixes_the_gauge(rng):
    graph = PoseGraph.ring(rng, 40)
    (x, t), first = graph.truth, scipy.sparse.eye_array(1, 40)
    problem = CompositeProblem(
        graph.manifold,
        nonsmooth=[terms.L21(), terms.Shifted(terms.L1(), x[:1]), terms.Equal(t[:1])],
        nonlinear_map=[
            RowMap(graph.residuals(anp), graph.pairs),
            RowMap(lambda turn: turn, [(0, [0])]),
            None,
        ],
        linear_map=[None, None, first],
        factor=[None, None, 1],
    )
    result = solve(problem, graph.start)
    assert_recovered(graph, result)
    np.testing.assert_allclose(result.point[1], t, atol=1e-4)


def test_a_bundle_is_adjusted_despite_wrong_pixels(rng):
    truth = [turns(rng, 8, 3, 2), np.tile([0, 0, 8.0], (8, 1)), rng.uniform(-1, 1, (60, 3))]
    camera, point = np.divmod(np.arange(480), 60)

    def pixels(turn, shift, place):
        ray = (turn @ place[:, :, None])[:, :, 0] + shift
        return 800 * ray[:, :2] / ray[:, 2:]

    pairs = [(0, camera), (1, camera), (2, point)]
    clean = pixels(*(truth[f][index] for f, index in pairs))
    seen = clean + (np.arange(480) % 23 == 0)[:, None] * rng.normal(0, 50, clean.shape)
    problem = CompositeProblem(
        m.Product([m.SpecialOrthogonalGroup(3, k=8), m.Euclidean(8, 3), m.Euclidean(60, 3)]),
        nonsmooth=terms.Shifted(terms.L21(), seen),
        nonlinear_map=RowMap(pixels, pairs),
    )
    start = [
        truth[0] @ turns(rng, 8, 3, 0.03),
        *(a + rng.normal(0, 0.05, a.shape) for a in truth[1:]),
    ]
    result = solve(problem, start, max_iterations=100)
    assert result.converged
    assert np.abs(pixels(*(result.point[f][index] for f, index in pairs)) - clean).max() < 1e-3


def test_off_a_product_the_rows_are_those_of_the_point():
    """Each point goes to the median of what is measured of it."""
    measured = np.array([1.0, 9, 2, -3, -4, 50])
    rows = RowMap(lambda x: x - measured, [(0, [0, 0, 0, 1, 1, 1])])
    problem = CompositeProblem(m.Euclidean(2), nonsmooth=terms.L1(), nonlinear_map=rows)
    result = solve(problem, np.zeros(2))
    assert result.converged
    np.testing.assert_allclose(result.point, [2, -3], atol=1e-5)


@pytest.mark.parametrize("axis", [1, -1])
def test_on_oblique_the_unknowns_are_columns(axis, rng):
    """Two of each direction's three measurements are right."""
    truth, index = seeded_point(m.Oblique(3, 5), 1), np.arange(15) // 3
    seen = truth.T[index] + (np.arange(15) % 3 == 0)[:, None] * rng.standard_normal((15, 3))
    rows = RowMap(lambda x: x - seen, [(0, index)], axis=axis)
    problem = CompositeProblem(m.Oblique(3, 5), nonsmooth=terms.L21(), nonlinear_map=rows)
    start = truth + rng.normal(0, 0.2, truth.shape)
    result = solve(problem, start / norm(start, axis=0))
    assert result.converged
    np.testing.assert_allclose(result.point, truth, atol=1e-5)


def test_each_pair_may_have_its_own_axis(rng):
    """A direction times a length is to match each vector."""
    seen, index = rng.standard_normal((4, 3)), np.arange(4)
    rows = RowMap(lambda x, r: x * r[:, None] - seen, [(0, index), (1, index)], axis=[1, 0])
    manifold = m.Product([m.Oblique(3, 4), m.Euclidean(4)])
    problem = CompositeProblem(manifold, nonsmooth=terms.L21(), nonlinear_map=rows)
    directions, lengths = solve(problem, [seeded_point(m.Oblique(3, 4), 0), np.ones(4)]).point
    np.testing.assert_allclose(directions * lengths, seen.T, atol=1e-5)


@pytest.mark.parametrize(
    ("axis", "message"),
    [(0, "axis=1 on Oblique"), (2, "over axis 2"), (0.5, "an integer"), ([1, 1], "per pair")],
)
def test_a_bad_axis_is_refused_at_once(axis, message):
    with pytest.raises((TypeError, ValueError), match=message):
        CompositeProblem(
            m.Oblique(3, 5),
            nonsmooth=terms.L1(),
            nonlinear_map=RowMap(anp.sin, [(0, [0, 4])], axis=axis),
        )


def test_a_pickle_from_before_there_was_an_axis_reads_the_first():
    old = object.__new__(RowMap)
    vars(old).update(function=operator.sub, arguments=[(0, np.array([1])), (0, np.array([0]))])
    rows = pickle.loads(pickle.dumps(old))
    problem = CompositeProblem(m.Euclidean(2, 2), nonsmooth=terms.L21(), nonlinear_map=rows)
    assert problem.cost([[1, 2], [4, 6]]) == pytest.approx(5)


@pytest.mark.parametrize(
    ("function", "pairs", "message"),
    [
        (anp.sin, [(0, [0, 4])], "index 4, which is out of range"),
        (anp.sin, [(0, [0, -1])], "index -1 is out of range"),
        (anp.sin, [(1, [0, 1])], "factor 1, which is out of range"),
        (anp.sin, [(0, [0.5, 1])], "whole numbers"),
        (anp.sin, [(0, [True, False])], "not a mask"),
        (anp.sin, [(0, [])], "empty|one entry per row"),
        (anp.sin, (0, [0, 1]), r"a pair \(factor, index\)"),
        (anp.add, [(0, [0, 1]), (0, [1])], r"differ in length: \[2, 1\]"),
        (None, [(0, [0, 1])], "Pass a function"),
        (lambda a: a - anp.mean(a, axis=0), [(0, [0, 1])], "mixes rows"),
        (lambda a: a[::-1], [(0, [0, 1])], "mixes rows"),
        (lambda a: a / anp.linalg.norm(a), [(0, [0, 1, 2])], "mixes rows"),
        (lambda a: a.T, [(0, [0, 1])], "one row for each"),
        (lambda a, b: a - b, [(0, [0, 1])], "one array per pair"),
        (lambda a: np.linalg.norm(a, axis=1), [(0, [0, 1])], "not numpy"),
    ],
)
def test_a_bad_row_map_is_refused_at_once(function, pairs, message):
    with pytest.raises((TypeError, ValueError), match=message):
        CompositeProblem(
            m.Euclidean(4, 3), nonsmooth=terms.L1(), nonlinear_map=RowMap(function, pairs)
        )


def crowded_graph(rng):
    """Nodes in the plane with about fifteen neighbours each, but for the last, which has one."""
    places = rng.random((31, 2))
    i, j = np.nonzero(np.triu(norm(places[:30, None] - places[:30], axis=2) < 0.5, 1))
    return places, np.r_[i, 0], np.r_[j, 30]


@pytest.mark.parametrize("wild", [1.0, 1e10, 1e20, 3.4e38])
@pytest.mark.parametrize("term", [terms.L21(), terms.L1()], ids=repr)
def test_a_wild_measurement_pulls_no_harder_than_a_mild_one(rng, term, wild):
    places, i, j = crowded_graph(rng)
    seen = places[j] - places[i]
    seen[7] += wild
    rows = RowMap(lambda a, b: b - a - seen, [(0, i), (0, j)])
    problem = CompositeProblem(m.Euclidean(31, 2), nonsmooth=term, nonlinear_map=rows)
    result = solve(problem, places + rng.normal(0, 0.03, places.shape))
    assert result.converged
    np.testing.assert_allclose(result.point - result.point[0], places - places[0], atol=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_sensor_with_one_range_leaves_the_others_as_they_were(seed):
    """It fits exactly anywhere on a circle, so the cost is that of the wrong ranges alone."""
    places, i, j = crowded_graph(rng := np.random.default_rng(seed))
    ranges = norm(places[i] - places[j], axis=1)
    ranges[5:-1:40] += 0.5
    rows = RowMap(lambda a, b: anp.sqrt(anp.sum((a - b) ** 2, 1)) - ranges, [(0, i), (0, j)])
    problem = CompositeProblem(m.Euclidean(31, 2), nonsmooth=terms.L1(), nonlinear_map=rows)
    result = solve(problem, places + rng.normal(0, 0.01, places.shape), max_iterations=150)
    assert result.converged
    assert result.cost == pytest.approx(0.5 * len(ranges[5:-1:40]), rel=1e-4)


def test_very_wide_rows_form_no_dense_blocks():
    """A dense block for each row would hold 2 · width times as many numbers as the point."""
    count, width = 40, 300
    target = np.random.default_rng(0).standard_normal((count, width))
    rows = RowMap(lambda a, b: a + b - target, [(0, range(count)), (0, range(1, count + 1))])
    start = np.zeros((count + 1, width))
    tracemalloc.start()
    try:
        problem = CompositeProblem(
            m.Euclidean(*start.shape), nonsmooth=terms.L21(), nonlinear_map=rows
        )
        result = ARADMM(verbosity=0, max_iterations=2).run(problem, initial_point=start)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.cost < problem.cost(start)
    assert peak < width * start.nbytes
