"""JAX and PyTorch are tested where they are installed; ``.ci/run`` installs both."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from oracles import norm, seeded_point, soft, solve
from pose_graphs import PoseGraph
from pymanopt.manifolds import ComplexEuclidean, Euclidean, Product, Sphere

from pymanopt_aradmm import CompositeProblem, RowMap, terms

MANIFOLD, TARGET = Sphere(9), np.random.default_rng(0).standard_normal(9)
NUMPY = pymanopt.function.numpy(MANIFOLD)


def smooth_problem(backend):
    if backend == "autograd":
        cost = pymanopt.function.autograd(MANIFOLD)(lambda x: -anp.dot(x, TARGET))
    elif backend == "jax":
        jnp = pytest.importorskip("jax.numpy")
        cost = pymanopt.function.jax(MANIFOLD)(lambda x: -jnp.dot(x, TARGET))
    elif backend == "pytorch":
        target = pytest.importorskip("torch").from_numpy(TARGET)
        cost = pymanopt.function.pytorch(MANIFOLD)(lambda x: -(x @ target))
    else:
        gradients = {
            "euclidean_gradient": NUMPY(lambda x: -TARGET),
            "riemannian_gradient": NUMPY(lambda x: (x @ TARGET) * x - TARGET),
        }
        return pymanopt.Problem(
            MANIFOLD, NUMPY(lambda x: -x @ TARGET), **{backend: gradients[backend]}
        )
    return pymanopt.Problem(MANIFOLD, cost)


@pytest.mark.parametrize("weight", [None, 0.5])
@pytest.mark.parametrize(
    "backend", ["autograd", "euclidean_gradient", "riemannian_gradient", "jax", "pytorch"]
)
def test_each_backend_reaches_the_closed_form(backend, weight):
    problem, expected = smooth_problem(backend), soft(TARGET, weight or 0)
    if weight:
        problem = CompositeProblem.from_problem(problem, nonsmooth=terms.L1(weight))
    result = solve(problem, seeded_point(MANIFOLD, 0))
    assert result.converged
    assert type(result.cost) is float
    np.testing.assert_allclose(result.point, expected / norm(expected), atol=1e-5)


def test_a_supplied_gradient_wins_over_autograd():
    calls = []
    problem = CompositeProblem(
        MANIFOLD,
        smooth_problem("autograd")._original_cost,
        riemannian_gradient=NUMPY(lambda x: calls.append(None) or (x @ TARGET) * x - TARGET),
        nonsmooth=terms.L1(0.5),
    )
    assert solve(problem).gradient_evaluations == len(calls)


def test_a_problem_that_was_solved_before_gives_the_same_run():
    smooth, start, results = smooth_problem("autograd"), seeded_point(MANIFOLD, 0), []
    for _ in range(2):
        results.append(solve(CompositeProblem.from_problem(smooth, nonsmooth=terms.L1(0.5)), start))
        pymanopt.optimizers.SteepestDescent(verbosity=0).run(smooth)
    assert results[0].kkt == results[1].kkt


def test_cost_and_gradient_in_one_call():
    calls = []

    def both(x):
        calls.append(None)
        return -x @ TARGET, -TARGET

    result = solve(CompositeProblem(MANIFOLD, cost_and_gradient=both, nonsmooth=terms.L1(0.5)))
    assert result.cost == pytest.approx(-norm(soft(TARGET, 0.5)), abs=1e-5)
    assert len(calls) == result.gradient_evaluations


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("backend", ["autograd", "jax", "pytorch"])
def test_each_backend_differentiates_a_map_of_a_product(backend, is_complex):
    """The map's image fixes z³ and r, and has no use for the last factor."""
    pytest.importorskip({"pytorch": "torch"}.get(backend, backend))
    root = np.array([1.0, -2, 1.5]) + (0.5j if is_complex else 0)
    first = (ComplexEuclidean if is_complex else Euclidean)(3)
    manifold = Product([first, Euclidean(3), MANIFOLD])
    decorate = getattr(pymanopt.function, backend)(manifold)
    problem = CompositeProblem(
        manifold,
        nonsmooth=[terms.Shifted(terms.L1(), 2 * root**3), terms.Equal(8)],
        nonlinear_map=[decorate(lambda z, r, _: r * z**3), decorate(lambda z, r, _: r**3)],
    )
    start = [root + 0.3, np.full(3, 1.5), TARGET / norm(TARGET)]
    result = solve(problem, start, max_iterations=300)
    assert result.converged
    for part, known in zip(result.point, [root, 2, start[2]], strict=True):
        np.testing.assert_allclose(part, known, atol=1e-4)


def library_of(backend):
    """Its array functions, and what turns data into its arrays."""
    if backend == "pytorch":
        torch = pytest.importorskip("torch")
        return torch, torch.from_numpy
    return pytest.importorskip(f"{backend}.numpy"), np.asarray


@pytest.mark.parametrize("backend", ["autograd", "jax", "pytorch"])
def test_each_backend_solves_a_pose_graph_by_rows(backend, rng):
    graph = PoseGraph.ring(rng, 30)
    rows = RowMap(graph.residuals(*library_of(backend)), graph.pairs)
    problem = CompositeProblem(graph.manifold, nonsmooth=terms.L21(), nonlinear_map=rows)
    result = solve(problem, graph.start, max_iterations=100)
    assert result.converged
    np.testing.assert_allclose(graph.misfits(result.point), graph.misfits(graph.truth), atol=1e-4)


@pytest.mark.parametrize("backend", ["jax", "pytorch"])
def test_each_backend_sees_rows_that_mix(backend):
    library = library_of(backend)[0]
    rows = RowMap(lambda a: library.cumsum(a, 0), [(0, [0, 1, 2])])
    with pytest.raises(ValueError, match="mixes rows"):
        CompositeProblem(Euclidean(4, 3), nonsmooth=terms.L1(), nonlinear_map=rows)


def cube_roots(function, backend="jax"):
    library_of(backend)
    manifold = Euclidean(9)
    decorated = getattr(pymanopt.function, backend)(manifold)(function)
    return CompositeProblem(manifold, nonsmooth=terms.L1(), nonlinear_map=decorated)


@pytest.mark.parametrize("in_place", [False, True])
def test_a_jax_map_is_compiled_and_follows_its_data(in_place):
    calls, cubes = [], np.arange(1.0, 10)
    problem = cube_roots(lambda x: calls.append(None) or x**3 - cubes)
    for _ in range(2):
        calls.clear()
        result = solve(problem, np.ones(9))
        np.testing.assert_allclose(result.point, np.cbrt(cubes), atol=1e-5)
        assert len(calls) <= 4 < result.iterations
        cubes = np.add(cubes, 1, out=cubes if in_place else None)


def test_a_jax_map_that_cannot_be_traced_still_works():
    result = solve(cube_roots(lambda x: x**3 - 8 if x[0] > 0 else x - 8), np.ones(9))
    assert result.converged
    np.testing.assert_allclose(result.point, 2, atol=1e-5)


@pytest.mark.parametrize("backend", ["autograd", "jax", "pytorch"])
def test_a_single_precision_map_is_named_with_its_cure(backend):
    with pytest.warns(RuntimeWarning, match=r"returns float32.*in float64"):
        cube_roots(lambda x: x.float() if backend == "pytorch" else x.astype(np.float32), backend)


@pytest.mark.parametrize("returned", [np.float32, np.float64])
def test_a_single_precision_run_ends_early_near_the_answer_and_names_the_cause(returned):
    with pytest.warns(RuntimeWarning, match="float32"):
        problem = cube_roots(
            lambda x: (
                (x.astype(np.float32) ** 3).astype(returned) - np.arange(2, 11, dtype=returned)
            ),
            "autograd",
        )
    result = solve(problem, np.ones(9), tolerance=1e-10)
    assert result.status.name == "STALLED"
    assert "float32" in result.stopping_criterion
    assert result.iterations < 300
    np.testing.assert_allclose(result.point, np.cbrt(np.arange(2, 11)), rtol=1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "function", [lambda x: x + 1e12, lambda x: anp.maximum(x - 50, 0), lambda x: 0 * x]
)
def test_a_map_that_is_only_flat_or_offset_is_not_taken_for_single_precision(function):
    point = np.linspace(1, 2, 9)
    assert cube_roots(function, "autograd").cost(point) == pytest.approx(function(point).sum())
