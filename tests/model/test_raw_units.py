"""Raw data, offsets and wild values change neither the answer nor the verdict."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
import scipy.sparse
from oracles import assert_solved, composite, nearest_point_problem, norm, soft, solve
from pymanopt import manifolds as m
from scipy.optimize import linprog
from scipy.sparse.linalg import aslinearoperator

from benchmarks.scoreboard.planted import draw
from pymanopt_aradmm import CompositeProblem, Status, terms
from pymanopt_aradmm._model.model import Beginning, Model

BUDGET = {"max_iterations": 1500}
FORMS = {
    "dense": lambda a: {"linear_map": a},
    "sparse": lambda a: {"linear_map": scipy.sparse.csr_array(a)},
    "operator": lambda a: {"linear_map": aslinearoperator(a)},
    "nonlinear": lambda a: {"nonlinear_map": (lambda x: a @ x, lambda x, v: a.T @ v)},
}


@pytest.fixture(params=FORMS)
def form(request):
    return FORMS[request.param]


def deviations(form, matrix, data):
    term = terms.Shifted(terms.L1(), data)
    problem = CompositeProblem(m.Euclidean(matrix.shape[1]), nonsmooth=term, **form(matrix))
    return solve(problem, np.zeros(matrix.shape[1]), **BUDGET)


def test_the_midrange_far_from_the_origin(form):
    term = terms.Shifted(terms.LInf(), -3e9 + np.array([0, 1, 2, 2.5, 9]))
    problem = CompositeProblem(m.Euclidean(1), nonsmooth=term, **form(np.ones((5, 1))))
    assert_solved(solve(problem, np.zeros(1), **BUDGET), -3e9 + 4.5, 1e-3)


@pytest.mark.parametrize(
    ("origin", "spacing", "degree"), [(1.7e12, 6e4, 1), (2460000.5, 1, 1), (101325, 50, 2)]
)
def test_a_polynomial_in_a_far_off_variable_ignores_an_outlier(form, origin, spacing, degree):
    steps = np.arange(15.0)
    clean, matrix = 2 + (steps / 5 - 1) ** degree, np.vander(origin + spacing * steps, degree + 1)
    result = deviations(form, matrix, clean + 30 * (steps == 6))
    assert norm(matrix @ result.point - clean, np.inf) < 1e-3, result
    assert result.converged


@pytest.mark.parametrize("fill", [-9999, 1e20, -3.4e38])
def test_fill_values_decide_nothing(form, fill, rng):
    matrix, answer = np.c_[np.ones(30), rng.standard_normal((30, 2))], np.array([1, -2, 0.5])
    data = np.where(np.arange(30) % 10 == 3, fill, matrix @ answer)
    assert_solved(deviations(form, matrix, data), answer, 1e-4)


@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_an_active_row_of_another_size_holds_on_the_sphere(form, size):
    term, matrix = terms.Box(upper=[0.6 * size, 0]), np.array([[size, 0, 0], [0, 1, 0]])
    problem = nearest_point_problem(m.Sphere(3), [3, 1, 1], nonsmooth=term, **form(matrix))
    assert_solved(solve(problem, np.array([0, 0.6, 0.8]), **BUDGET), [0.6, 0, 0.8])


@pytest.mark.parametrize("size", [1e-8, 1e8])
@pytest.mark.parametrize("gap", [-0.01, 0.01])
def test_a_thin_slab_is_told_from_an_empty_one(form, size, gap):
    """1 ≤ x₁ + x₂ ≤ 1 + gap in two rows of different sizes, beside x₃ ≤ 1."""
    matrix = np.array([[1, 1, 0], [size, size, 0], [0, 0, 1 / size]])
    term = terms.Box([1, -np.inf, -np.inf], [np.inf, size * (1 + gap), 1 / size])
    problem = nearest_point_problem(m.Euclidean(3), [3, 3, 3], nonsmooth=term, **form(matrix))
    result = solve(problem, np.zeros(3), **BUDGET)
    if gap < 0:
        assert result.status is Status.INFEASIBLE
    else:
        assert_solved(result, [0.505, 0.505, 1])


@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_a_column_of_another_size_moves(form, size, rng):
    columns, target = np.array([1, size, 1]), np.array([2, -3, 0.2])
    problem = composite(
        m.Euclidean(3),
        lambda x: norm(columns * x - target) ** 2 / 2,
        lambda x: columns * (columns * x - target),
        nonsmooth=terms.L1(0.5),
        **form(np.diag(columns)),
    )
    result = solve(problem, rng.standard_normal(3), **BUDGET)
    assert norm(columns * result.point - soft(target, 0.5)) < 1e-4, result
    assert result.converged


@pytest.mark.parametrize("size", [1e-8, 1e8])
@pytest.mark.parametrize("other", [m.Sphere(3), m.Euclidean(3), m.PoincareBall(3)], ids=str)
def test_a_factor_with_a_cost_of_another_size_is_solved_too(other, size):
    manifold, a = m.Product([m.Sphere(3), other]), np.array([2, -1, 0.1])
    b = a / 4

    @pymanopt.function.autograd(manifold)
    def cost(x, y):
        return anp.sum((x - a) ** 2) / 2 + size * anp.sum((y - b) ** 2) / 2

    split = {"nonsmooth": [terms.L1(0.4), terms.L1(0.1 * size)], "factor": [0, 1]}
    start = np.array([0, 0.6, 0.8])
    radius = 1 if isinstance(other, m.Sphere) else norm(soft(b, 0.1))
    result = solve(CompositeProblem(manifold, cost, **split), [start, radius * start], **BUDGET)
    direction = soft(a, 0.4) / norm(soft(a, 0.4))
    assert_solved(result, [direction, radius * direction], 1e-4)


@pytest.mark.parametrize(("height", "time"), [(1, 1), (1e9, 1e-6), (1e-9, 1e6), (1e6, 1e6)])
def test_a_decay_is_fitted_in_any_units(height, time):
    manifold, t = m.Euclidean(2), np.linspace(0, 3, 12) * time
    data = height * (2 * np.exp(-0.7 * t / time) + (np.arange(12) == 5))
    model = pymanopt.function.autograd(manifold)(lambda x: x[0] * anp.exp(-x[1] * t))
    term, unit = terms.Shifted(terms.L1(), data), np.array([height, 1 / time])
    result = solve(CompositeProblem(manifold, nonsmooth=term, nonlinear_map=model), unit, **BUDGET)
    assert norm(result.point / unit - [2, 0.7]) < 1e-4, result
    assert result.converged


@pytest.mark.parametrize("seed", range(12))
def test_rescaling_changes_neither_the_answer_nor_the_verdict(seed):
    for decades in (0, 4, 8):
        case = draw(seed, decades)
        result = solve(case.problem, case.start, max_iterations=3000)
        verdict = result.status, case.error(result.point) <= 1e-3
        assert verdict == (Status.CONVERGED, True), f"{case.label}, {decades} decades"


@pytest.mark.parametrize("flat", ["at the solution", "on the manifold"])
def test_a_row_without_slope_hides_no_other(flat):
    """On the sphere x₁ has no slope at the first axis, and ‖x‖² has none anywhere."""
    sphere, target = m.Sphere(4), np.array([3, 0.3 if flat == "at the solution" else 2, -0.4, 0.1])
    rows = (lambda x: x) if flat == "at the solution" else (lambda x: anp.append(x, x @ x))
    split = {"nonsmooth": terms.L1(0.5), "nonlinear_map": pymanopt.function.autograd(sphere)(rows)}
    result = solve(nearest_point_problem(sphere, target, **split), np.full(4, 0.5), **BUDGET)
    assert_solved(result, soft(target, 0.5) / norm(soft(target, 0.5)))


@pytest.mark.parametrize("offset", [0, 1e4, 1e8])
def test_an_offset_inside_a_nonlinear_map_hides_no_gap(offset):
    sphere, term = m.Sphere(3), terms.Box(upper=offset + 0.36)
    height = pymanopt.function.autograd(sphere)(lambda x: offset + x[0] ** 2)
    problem = nearest_point_problem(sphere, [3, 0, 1], nonsmooth=term, nonlinear_map=height)
    assert_solved(solve(problem, np.array([0.8, 0.6, 0]), **BUDGET), [0.6, 0, 0.8], 1e-4)


@pytest.mark.parametrize("offset", [0, 1e4, 1e8])
def test_an_offset_under_max_changes_nothing(offset):
    """The largest of |x − 1|² and 4 |x + 2|² is least where they meet."""
    line = m.Euclidean(1)
    both = pymanopt.function.autograd(line)(lambda x: offset + (anp.append(x - 1, 2 * x + 4)) ** 2)
    problem = CompositeProblem(line, nonsmooth=terms.Max(), nonlinear_map=both)
    assert_solved(solve(problem, np.array([3.0]), **BUDGET), -1, 1e-4)


def test_a_wild_force_that_a_constraint_bears_hides_no_other():
    problem = nearest_point_problem(
        m.Sphere(3), np.array([1e7, 2, 1]), nonsmooth=terms.Box(upper=[0.5, 9, 9])
    )
    expected = [0.5, 2 * 0.15**0.5, 0.15**0.5]
    assert_solved(solve(problem, np.array([0, 0, 1.0])), expected, 1e-4)


@pytest.mark.parametrize("price", [1e4, 1e8, 1e9])
@pytest.mark.parametrize("seed", range(3))
def test_a_prohibitive_price_hides_no_other(price, seed):
    """A linear program whose last variable is a slack that no one should buy."""
    rng = np.random.default_rng(seed)
    rows, need = np.column_stack([rng.uniform(0.1, 1, (4, 6)), np.ones(4)]), rng.uniform(1, 2, 4)
    prices = np.append(rng.uniform(1, 3, 6), price)
    problem = composite(
        m.Euclidean(7),
        lambda x: prices @ x,
        lambda x: prices,
        nonsmooth=[terms.Box(lower=need), terms.NonNegative()],
        linear_map=[rows, None],
    )
    assert_solved(solve(problem, np.ones(7), **BUDGET), linprog(prices, -rows, -need).x, 1e-3)


def test_a_thin_feasible_set_far_away_is_not_called_infeasible():
    split = {
        "nonsmooth": terms.Box([1, -np.inf], [np.inf, 0]),
        "linear_map": [[1, 1e-8], [1, -1e-8]],
    }
    result = solve(nearest_point_problem(m.Euclidean(2), np.zeros(2), **split), np.zeros(2))
    np.testing.assert_allclose(result.point, [0.5, 0.5e8], rtol=1e-2)


def test_a_missing_timestamp_stored_as_zero_does_not_move_the_line():
    steps = np.arange(30.0)
    term = terms.Shifted(terms.L1(), np.where(steps == 7, 0, 1.7e9 + 3600 * steps))
    problem = CompositeProblem(m.Euclidean(2), nonsmooth=term, linear_map=np.c_[steps**0, steps])
    assert_solved(solve(problem, np.zeros(2)), [1.7e9, 3600], 0.1)


def budget_and_bounds(form, size, leak, large, active):
    """Five dense rows with one ``large`` column, and bounds on three of many coordinates."""
    rng = np.random.default_rng(0)
    answer, weights = rng.standard_normal(size), rng.uniform(1, 3, size)
    dense, force = rng.standard_normal((5, size)), np.array([1, 0.5, 0.8, 0, 0])
    dense[:, -1] = large * (dense[:, -1] - force * (force @ dense[:, -1]) / (force @ force))
    answer[-1] /= large
    matrix = np.vstack([dense, np.eye(3, size) + leak * rng.standard_normal((3, size))])
    force = np.r_[force, np.full(3, active)]
    target = answer + matrix.T @ force / weights
    problem = CompositeProblem(
        m.Euclidean(size),
        cost_and_gradient=lambda x: (weights @ (x - target) ** 2 / 2, weights * (x - target)),
        nonsmooth=terms.Box(upper=matrix @ answer + 5 * (force == 0)),
        **form(matrix),
    )
    return problem, answer


@pytest.mark.parametrize("active", [0, 1])
@pytest.mark.parametrize(("leak", "large"), [(0, 1), (1e-12, 1), (0, 1e8)])
def test_bounds_on_a_few_coordinates_do_not_hide_them(form, leak, large, active):
    problem, answer = budget_and_bounds(form, 600, leak, large, active)
    result = solve(problem, np.zeros(600), **BUDGET)
    # The tolerance allows 3e-4 of the cost, and so an error of 0.02 in one coordinate.
    assert_solved(result, answer, 2e-3)
    assert result.cost == pytest.approx(problem.smooth.cost(answer), rel=1e-6)


@pytest.mark.parametrize("size", [20, 50])
@pytest.mark.parametrize("active", [0, 0.5, 1])
def test_a_coordinate_whose_unit_is_misjudged_is_not_certified_early(active, size):
    problem, answer = budget_and_bounds(FORMS["dense"], size, 1e-12, 1e12, active)
    result = solve(problem, np.zeros(size), **BUDGET)
    assert_solved(result, answer, 1e-3)


@pytest.mark.parametrize("first", [1900, 1950, 2000])
@pytest.mark.parametrize(("count", "bend"), [(12, 0.03), (31, 1.0), (60, -7.0)])
def test_an_exact_fit_is_certified_though_its_gap_is_all_rounding(first, count, bend):
    years = first + np.arange(float(count))
    features, data = np.vander(years, 3), bend * (years - first - 13) ** 2 + 5
    term = terms.Shifted(terms.L1(), data)
    problem = CompositeProblem(m.Euclidean(3), nonsmooth=term, linear_map=features)
    result = solve(problem, np.zeros(3), **BUDGET)
    assert result.converged
    np.testing.assert_allclose(features @ result.point, data, atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_probes_that_cancel_give_a_graph_no_false_units(seed):
    """Positions from their differences, each measured three times and at most once wrongly."""
    rng, n = np.random.default_rng(seed), 150
    truth, i = rng.standard_normal((n, 2)), np.tile(np.arange(n), 3)
    j = (i + 1) % n
    seen = truth[i] - truth[j]
    seen[:n:5] += rng.standard_normal((n // 5, 2))
    manifold = m.Euclidean(n, 2)
    residuals = pymanopt.function.autograd(manifold)(lambda x: x[i] - x[j] - seen)
    problem = CompositeProblem(manifold, nonsmooth=terms.L21(), nonlinear_map=residuals)
    early = solve(problem, truth + 0.1 * rng.standard_normal((n, 2)), max_iterations=1)
    assert "differ in size" not in early.stopping_criterion
    result = solve(problem, early.point, **BUDGET)
    assert result.converged
    np.testing.assert_allclose(result.point - result.point[0], truth - truth[0], atol=1e-3)


def test_a_stiff_start_that_ends_at_a_local_minimum_of_the_violation_is_not_the_last_word():
    case = draw(22597, 9)
    result = solve(case.problem, case.start, **BUDGET)
    assert result.converged
    assert case.error(result.point) < 1e-4


@pytest.mark.parametrize("seed", [35, 70, 674, 823])
def test_a_small_gain_on_a_poor_sparse_model_does_not_pass_for_a_solve(seed):
    case = draw(seed, 0)
    result = solve(case.problem, case.start, **BUDGET)
    assert result.converged
    assert case.error(result.point) < 1e-3


@pytest.mark.parametrize("seed", range(6))
def test_a_curvature_that_short_probes_miss_is_still_found(seed):
    """From so far away, a probe of typical length changes the smallest forces by mere rounding."""
    rng = np.random.default_rng(seed)
    units, far = 10 ** rng.uniform(-4.5, 4.5, 400), 1e6 * rng.standard_normal(400)
    target = rng.standard_normal(400)
    problem = CompositeProblem(
        m.Euclidean(400),
        cost_and_gradient=lambda x: (
            np.sum((units * x - far - target) ** 2) / 2,
            units * (units * x - far - target),
        ),
        nonsmooth=terms.Shifted(terms.L1(0.5), far),
        linear_map=aslinearoperator(np.diag(units)),
    )
    start = rng.standard_normal(400) / units
    with np.errstate(all="ignore"):
        found = Model(problem, 1e-6, Beginning(start), is_default=True).scales.columns * units
    assert found.max() < 100 * found.min()
    result = solve(problem, start, **BUDGET)
    assert result.converged
    np.testing.assert_allclose(units * result.point - far, soft(target, 0.5), atol=1e-3)


@pytest.mark.parametrize("seed", [6227, 6589, 6523, 6803])
def test_nine_decades_and_a_far_offset_excuse_no_error(seed):
    """The first two have hundreds of unknowns, and the others constraints with no interior."""
    case = draw(seed, 9)
    result = solve(case.problem, case.start, max_iterations=3000)
    assert result.converged
    assert case.error(result.point) <= 1e-3
