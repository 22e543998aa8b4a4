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


def nearest(target, **split):
    def both(x):
        return norm(x - target) ** 2 / 2, x - target

    return CompositeProblem(Euclidean(len(target)), cost_and_gradient=both, **split)


@pytest.mark.parametrize("through", ["constant", "callback"])
@pytest.mark.parametrize("seed", range(3))
def test_a_jax_map_follows_data_that_is_idle_at_the_start(seed, through):
    jax = pytest.importorskip("jax")
    slopes = np.random.default_rng(seed).uniform(1, 2, 3)

    def function(x):
        held, kind = slopes.copy(), jax.ShapeDtypeStruct((3,), float)
        factor = held if through == "constant" else jax.pure_callback(lambda: held, kind)
        return x + factor * jax.numpy.maximum(x - 1, 0) ** 2

    decorated = pymanopt.function.jax(Euclidean(3))(function)
    problem = nearest(np.full(3, 9.0), nonsmooth=terms.Box(upper=2), nonlinear_map=decorated)
    for _ in range(2):
        result = solve(problem, np.zeros(3))
        assert result.converged
        root = 1 + (np.sqrt(1 + 4 * slopes) - 1) / (2 * slopes)
        np.testing.assert_allclose(result.point, root, atol=1e-4)
        slopes[seed] *= 3


@pytest.mark.parametrize("seed", range(3))
def test_a_backward_rule_may_use_numpy(seed):
    jax, target = pytest.importorskip("jax"), 2 + np.random.default_rng(seed).random(3)
    square = jax.custom_vjp(lambda x: x @ x)
    square.defvjp(lambda x: (x @ x, x), lambda x, v: (2 * float(v) * np.asarray(x),))
    decorated = pymanopt.function.jax(Euclidean(3))(lambda x: square(x))
    result = solve(nearest(target, nonsmooth=terms.Box(upper=1), nonlinear_map=decorated), target)
    assert result.converged
    np.testing.assert_allclose(result.point, target / norm(target), atol=1e-5)


@pytest.mark.parametrize("role", ["cost", "cost_and_gradient", "nonlinear_map"])
@pytest.mark.parametrize("seed", range(3))
def test_a_failed_cholesky_in_pytorch_marks_the_end_of_the_domain(seed, role):
    """⟨prices, x⟩ is least at 1 / prices, with −log det diag(x) added to it or bounded."""
    torch, manifold = pytest.importorskip("torch"), Euclidean(3)
    prices, failures = np.random.default_rng(seed).uniform(20, 50, 3), []
    decorate, weights = pymanopt.function.pytorch(manifold), torch.from_numpy(prices)

    def barrier(x):
        failures.append(bool(x.min() <= 0))
        return -2 * torch.linalg.cholesky(torch.diag(x)).diagonal().log().sum()

    def both(x):
        return x @ prices + barrier(torch.tensor(x)), prices - 1 / x

    given = {
        "cost": {"cost": decorate(lambda x: x @ weights + barrier(x))},
        "cost_and_gradient": {role: both},
        "nonlinear_map": {"cost": decorate(lambda x: x @ weights), role: decorate(barrier)},
    }[role]
    problem = CompositeProblem(manifold, nonsmooth=terms.Box(upper=np.log(prices).sum()), **given)
    result = solve(problem, np.ones(3))
    assert result.converged
    assert any(failures)
    np.testing.assert_allclose(result.point, 1 / prices, rtol=1e-3)


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_pytorch_cost_may_call_a_module_and_start_from_a_parameter(seed, plain):
    torch, manifold = pytest.importorskip("torch"), Euclidean(3)
    torch.manual_seed(seed)
    layer, start = torch.nn.Linear(3, 8).double(), torch.nn.Parameter(torch.ones(3))
    cost = pymanopt.function.pytorch(manifold)(lambda x: layer(x).square().sum())
    problem = pymanopt.Problem(manifold, cost)
    if not plain:
        problem = CompositeProblem.from_problem(problem, nonsmooth=terms.Box(-50, 50))
    result = solve(problem, start)
    matrix, offset = (part.detach().numpy() for part in layer.parameters())
    assert result.converged
    np.testing.assert_allclose(result.point, np.linalg.lstsq(matrix, -offset, None)[0], atol=1e-4)
    assert [part.grad for part in (start, *layer.parameters())] == [None] * 3
    assert start.tolist() == [1, 1, 1]


@pytest.mark.parametrize("role", ["cost", "nonlinear_map"])
@pytest.mark.parametrize("kind", ["module", "normalisation", "matrix", "loss"])
def test_float32_data_in_pytorch_is_named_with_its_cure(kind, role):
    torch, manifold = pytest.importorskip("torch"), Euclidean(3)
    part = {
        "module": torch.nn.Linear(3, 2),
        "normalisation": torch.nn.LayerNorm(3),
        "matrix": torch.ones(2, 3).matmul,
        "loss": lambda x: torch.nn.functional.huber_loss(x, torch.zeros(3)),
    }[kind]
    given = {role: pymanopt.function.pytorch(manifold)(lambda x: part(x).sum())}
    with pytest.raises(ValueError, match=r"float32.*\.double\(\)"):
        solve(CompositeProblem(manifold, nonsmooth=terms.L1(), **given), np.ones(3))
