"""JAX and PyTorch are tested where they are installed; ``.ci/run`` installs both."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from oracles import norm, seeded_point, soft, solve
from pymanopt.manifolds import ComplexEuclidean, Euclidean, Product, Sphere

from pymanopt_aradmm import CompositeProblem, terms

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
