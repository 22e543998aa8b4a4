"""A stationary point that is no minimum is left, or named, but never certified."""

import itertools

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from oracles import assert_solved, differentiated, nearest_point_problem, norm, solve
from pymanopt import manifolds as m

from pymanopt_aradmm import ARADMM, CompositeProblem, PaperSchedule, Status, baselines, terms

BUDGET = {"max_iterations": 2000}


def assert_costs(result, value):
    assert result.cost == pytest.approx(value, rel=1e-4, abs=1e-6), result
    assert result.converged, result.stopping_criterion


@pytest.mark.parametrize("n", [5, 40, 3000])
@pytest.mark.parametrize("axis", [1, -1])
def test_an_eigenvector_is_left_for_the_least_one(n, axis):
    values = np.r_[1.0, np.linspace(2, 3, n - 1)]
    start = np.zeros(n)
    start[axis] = 1
    assert_costs(solve(differentiated(m.Sphere(n), lambda x: values @ x**2), start), 1)


@pytest.mark.parametrize("kind", [m.Stiefel, m.Grassmann])
def test_a_variable_that_never_varies_is_dropped_from_the_components(kind, rng):
    data = rng.standard_normal((80, 30)) * (np.arange(30) > 1)
    problem = differentiated(kind(30, 3), lambda x: -anp.sum((data @ x) ** 2))
    assert_costs(solve(problem, np.eye(30, 3)), -np.sum(np.linalg.svd(data)[1][:3] ** 2))


@pytest.mark.parametrize("size", [4, 50])
@pytest.mark.parametrize("term", [None, terms.Box(-90, 90)])
def test_a_factorisation_from_zeros_reaches_the_truncated_svd(size, term, rng):
    data = rng.standard_normal((size, 3)) * [4, 2, 0.5] @ rng.standard_normal((3, size))
    problem = differentiated(
        m.Euclidean(2 * size, 2),
        lambda x: anp.sum((x[:size] @ x[size:].T - data) ** 2),
        nonsmooth=term,
    )
    result = solve(problem, np.zeros((2 * size, 2)), **BUDGET)
    assert_costs(result, np.linalg.svd(data)[1][2] ** 2)


def test_an_inflection_inside_a_box_is_passed():
    problem = differentiated(m.Euclidean(1), lambda x: x[0] ** 3, nonsmooth=terms.Box(-1, 1))
    assert_solved(solve(problem, np.array([0.7]), **BUDGET), -1)


def test_a_saddle_with_no_curvature_is_left():
    problem = differentiated(m.Euclidean(3), lambda x: -anp.prod(x), nonsmooth=terms.Box(0, 2))
    assert_solved(solve(problem, np.zeros(3), **BUDGET), 2)


@pytest.mark.parametrize("n", [3, 4])
def test_a_flat_corner_is_left_along_a_constraint(n):
    """The largest product with a given sum has equal factors. The last coordinate is a slack."""
    manifold = m.Euclidean(n + 1)
    problem = CompositeProblem(
        manifold,
        pymanopt.function.autograd(manifold)(lambda x: -anp.prod(x[:n])),
        nonsmooth=[terms.Box(0, 2 * n), terms.Equal(0)],
        linear_map=[None, np.r_[np.ones(n), -1][None]],
    )
    assert_costs(solve(problem, np.zeros(n + 1), **BUDGET), -(2**n))


@pytest.mark.parametrize("n", [20, 300])
def test_a_way_down_is_found_beside_a_stiff_constraint(n):
    """Products of pairs with a given total are largest at equal shares, and 0 at a vertex."""
    manifold = m.Euclidean(n)
    problem = CompositeProblem(
        manifold,
        pymanopt.function.autograd(manifold)(lambda x: anp.sum(x) ** 2 - x @ x),
        nonsmooth=[terms.Box(0, 5), terms.Equal(3)],
        linear_map=[None, np.ones((1, n))],
    )
    assert solve(problem, np.zeros(n), **BUDGET).point.max() == pytest.approx(3, rel=1e-4)


@pytest.mark.parametrize("n", [8, 40])
def test_a_robust_factorisation_from_zeros_leaves_two_saddles_promptly(n, rng):
    data = (factor := rng.standard_normal((n, 2))) @ factor.T
    problem = differentiated(
        m.Euclidean(n, 2), None, lambda x: x @ x.T - data, nonsmooth=terms.L1()
    )
    result = solve(problem, np.zeros((n, 2)), max_iterations=400)
    assert result.converged
    np.testing.assert_allclose(result.point @ result.point.T, data, atol=1e-5)


def test_orthonormal_columns_as_a_constraint_are_found_from_equal_ones():
    weights = np.linspace(1, 3, 80)
    problem = differentiated(
        m.Euclidean(80, 3),
        lambda x: anp.sum(weights @ x**2),
        lambda x: x.T @ x,
        nonsmooth=terms.Equal(np.eye(3)),
    )
    assert_costs(solve(problem, np.ones((80, 3)), **BUDGET), weights[:3].sum())


@pytest.mark.parametrize("n", [4, 100])
def test_the_densest_unit_vector_is_left_for_an_axis(n):
    problem = differentiated(m.Sphere(n), nonsmooth=terms.L1())
    assert_costs(solve(problem, np.full(n, n**-0.5), **BUDGET), 1)


@pytest.mark.parametrize("n", [2, 90])
def test_a_maximum_of_the_violation_is_not_infeasibility(n):
    weights = np.arange(2.0, n + 2)
    problem = differentiated(
        m.Euclidean(n), lambda x: weights @ x**2, lambda x: x @ x, nonsmooth=terms.Equal(4)
    )
    assert_costs(solve(problem, np.zeros(n), **BUDGET), 8)


def test_a_minimum_of_the_violation_is():
    problem = differentiated(m.Euclidean(3), None, lambda x: x @ x, nonsmooth=terms.Equal(-1))
    assert solve(problem, np.ones(3), **BUDGET).status is Status.INFEASIBLE


def test_negative_curvature_across_a_kink_is_no_way_down():
    problem = differentiated(m.Euclidean(3), lambda x: -x @ x, nonsmooth=terms.L1(3.0))
    assert_solved(solve(problem, np.zeros(3)), 0)


@pytest.mark.parametrize(
    "run",
    [
        lambda problem, x: solve(problem, x, schedule=PaperSchedule(), **BUDGET),
        lambda problem, x: baselines.MADMM(verbosity=0, **BUDGET).run(problem, initial_point=x),
    ],
)
def test_a_method_that_cannot_leave_a_saddle_says_so(run):
    problem = differentiated(m.Sphere(3), lambda x: x[0] ** 2, nonsmooth=terms.Box(-2, 2))
    result = run(problem, np.array([1.0, 0, 0]))
    assert result.status is Status.STALLED
    assert "saddle" in result.stopping_criterion


def test_a_large_verdict_takes_few_products():
    """Here the start is the answer, so all the work is the verdict's."""
    n = 50_000
    problem = nearest_point_problem(m.Sphere(n), np.eye(1, n)[0], nonsmooth=terms.L1(1e-4))
    result = solve(problem, np.eye(1, n)[0])
    assert_solved(result, np.eye(1, n)[0])
    assert result.gradient_evaluations < 250


CASES = [
    (m.Sphere(4), None, lambda x: 0.0, lambda x: x / norm(x)),
    (m.Sphere(4), terms.L1(0.3), lambda x: 0.3 * abs(x).sum(), lambda x: x / norm(x)),
    (m.Euclidean(4), terms.Box(-1, 1), lambda x: 0.0, lambda x: x.clip(-1, 1)),
    (m.Euclidean(4), terms.NonNegative(), lambda x: 0.0, lambda x: x.clip(0)),
    (m.Euclidean(4), terms.L1(0.1), lambda x: 0.1 * abs(x).sum(), lambda x: x),
    (m.Stiefel(3, 2), terms.L1(0.2), lambda x: 0.2 * abs(x).sum(), None),
]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("manifold", "term", "penalty", "project"), CASES)
def test_no_certified_point_has_a_lower_neighbour(manifold, term, penalty, project, seed):
    """The cost is even and often unchanged by permutations, so symmetric starts are stationary."""
    rng, shape = np.random.default_rng(seed), manifold.zero_vector(None).shape
    size = np.prod(shape)
    matrix = rng.standard_normal((size, size))
    matrix = [matrix + matrix.T, np.diag(matrix[0]), matrix[0, 0] + matrix[0, 1] * np.eye(size)]

    def cost(x):
        return anp.ravel(x) @ matrix[seed % 3] @ anp.ravel(x) + anp.sum(x**4) / 4

    def polar(x):
        left, _, right = np.linalg.svd(x, full_matrices=False)
        return left @ right

    project, problem = project or polar, differentiated(manifold, cost, nonsmooth=term)
    starts = [np.eye(*shape) if len(shape) > 1 else np.eye(size)[0], np.ones(shape)]
    for start in starts + [np.zeros(shape)] * isinstance(manifold, m.Euclidean):
        result = solve(problem, project(start), **BUDGET)
        assert result.converged, result.stopping_criterion
        x = project(result.point)
        # Steps that leave entries alone can follow a face or a kink.
        steps = rng.standard_normal((400, *shape)) * (rng.random((400, *shape)) < 0.6)
        values = [cost(near) + penalty(near) for near in map(project, x + 3e-3 * steps)]
        assert min(values) > cost(x) + penalty(x) - 1e-6 * max(1, abs(result.cost))


def test_a_plain_problem_lends_its_hessian():
    manifold, values, calls = m.Sphere(200), np.linspace(1, 2, 200), []
    function = pymanopt.function.numpy(manifold)
    problem = pymanopt.Problem(
        manifold,
        function(lambda x: values @ x**2),
        euclidean_gradient=function(lambda x: 2 * values * x),
        euclidean_hessian=function(lambda x, v: calls.append(None) or 2 * values * v),
    )
    assert_costs(solve(problem, np.eye(200)[-1]), 1)
    assert calls


@pytest.mark.parametrize("seed", range(10))
def test_a_corner_is_left_where_only_one_side_of_each_kink_leads_down(seed):
    """Unless M is copositive, the least of xᵀMx + ‖x‖⁴ over x ≥ 0 is below its value at 0."""
    rng = np.random.default_rng(seed)
    matrix = rng.standard_normal((5, 5))
    matrix += matrix.T + 1.5
    faces = (s for k in range(1, 6) for s in itertools.combinations(range(5), k))
    pairs = (np.linalg.eigh(matrix[np.ix_(face, face)]) for face in faces)
    lows = [values[0] for values, vectors in pairs if abs(np.sign(vectors[:, 0]).mean()) == 1]
    split = {"nonsmooth": terms.NonNegative(), "linear_map": np.diag(rng.uniform(1, 2, 5))}
    problem = differentiated(m.Euclidean(5), lambda x: x @ matrix @ x + (x @ x) ** 2, **split)
    result = solve(problem, np.zeros(5), **BUDGET)
    assert result.converged
    minima = [-(low**2) / 4 for low in lows if low < 0] or [0.0]
    assert min(abs(result.cost - each) for each in minima) < 1e-5


@pytest.mark.parametrize(("pull", "least"), [(0.5, -0.8), (3.0, None)])
def test_a_vertex_needs_no_curvature_only_while_the_kinks_hold_it(pull, least):
    """At the first axis of the sphere, ℓ1 resists a pull of up to 1 towards the second."""
    slopes = np.r_[1.8, pull, np.zeros(48)]
    problem = differentiated(m.Sphere(50), lambda x: -slopes @ x, nonsmooth=terms.L1())
    start = np.eye(50)[0]
    multiplier = -np.r_[1.0, min(pull, 1.0), np.zeros(48)]
    result = ARADMM(verbosity=0).run(problem, initial_point=start, initial_multiplier=multiplier)
    assert_costs(result, least or -np.hypot(0.8, pull - 1))
    assert (result.iterations == 0) == bool(least)
