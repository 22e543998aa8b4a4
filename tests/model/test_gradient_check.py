"""A wrong gradient is named, and a right one is left in peace."""

import warnings

import numpy as np
import pymanopt
import pytest
from oracles import assert_solved, composite, nearest_point_problem, seeded_point, soft, solve
from pymanopt import manifolds as m

from pymanopt_aradmm import CompositeProblem, terms

pytestmark = pytest.mark.filterwarnings("error")
TARGET, START = np.array([2, -1, 0.1, 3, -0.2]), np.array([0.5, 1, -1, 0.3, 2])
SPACE, L1 = m.Euclidean(5), terms.L1(0.3)


def cost(x):
    return np.sum(abs(x - TARGET) ** 2) / 2


def run(gradient, start=START, manifold=SPACE, function=cost, **options):
    problem = composite(manifold, function, gradient, nonsmooth=L1)
    return solve(problem, start, **{"max_iterations": 500, **options})


@pytest.mark.parametrize(
    "manifold", [SPACE, m.Sphere(5), m.PoincareBall(5), m.ComplexEuclidean(5)], ids=str
)
@pytest.mark.parametrize(
    ("gradient", "message"),
    [
        (lambda x: 2 * (x - TARGET), "2 times"),
        (lambda x: (x - TARGET) / 5, "0.2 times"),
        (lambda x: TARGET - x, "sign"),
        (lambda x: x - TARGET * [1, 1, 1, 0, 1], "missing term"),
        (lambda x: 0 * x, "does not match"),
    ],
)
def test_a_gross_slip_is_named(manifold, gradient, message):
    with pytest.raises(ValueError, match=f"{message}.*check_gradient=False"):
        run(gradient, seeded_point(manifold, 0), manifold)


@pytest.mark.parametrize("manifold", [m.ComplexEuclidean(5), m.ComplexCircle(5)], ids=str)
def test_a_missing_conjugate_is_named(manifold):
    with pytest.raises(ValueError, match="conjugate"):
        run(lambda x: (x - TARGET).conj(), seeded_point(manifold, 0), manifold)


def test_a_joint_function_is_checked_too():
    problem = CompositeProblem(SPACE, cost_and_gradient=lambda x: (cost(x), x), nonsmooth=L1)
    with pytest.raises(ValueError, match="does not match"):
        solve(problem, START)


@pytest.mark.parametrize("gradient", [lambda x: 2 * x - TARGET, lambda x: x + x**3 - TARGET])
def test_a_slip_that_vanishes_at_the_start_is_not_certified(gradient):
    result = run(gradient, np.zeros(5))
    assert not result.converged
    assert "does not match" in result.stopping_criterion


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_slip_in_one_variable_shows_in_any_unit(unit):
    columns = np.array([1, 1, 1, unit, 1])
    problem = composite(
        SPACE,
        lambda x: cost(columns * x),
        lambda x: columns * (columns * x - TARGET * [1, 1, 1, -1, 1]),
        nonsmooth=L1,
        linear_map=np.diag(columns),
    )
    with pytest.raises(ValueError, match="does not match"):
        solve(problem, START / columns, max_iterations=500)


def test_a_few_percent_only_warn():
    with pytest.warns(RuntimeWarning, match="1.03 times") as caught:
        result = run(lambda x: 1.03 * (x - TARGET))
    assert [warning.filename for warning in caught] == [solve.__code__.co_filename]
    assert_solved(result, soft(TARGET, 0.3), 0.02)


def test_a_plain_problem_only_warns():
    numpy = pymanopt.function.numpy(SPACE)
    twice = numpy(lambda x: 2 * (x - TARGET))
    with pytest.warns(RuntimeWarning, match="2 times"):
        result = solve(pymanopt.Problem(SPACE, numpy(cost), euclidean_gradient=twice), START)
    assert_solved(result, TARGET)


def test_the_check_can_be_switched_off():
    result = run(lambda x: 2 * (x - TARGET), check_gradient=False, max_iterations=3)
    assert cost(result.point) < cost(START)


def single(x):
    return x.astype(np.float32) - TARGET.astype(np.float32)


def noise(x):
    return np.random.default_rng(np.frombuffer(x.tobytes(), np.uint32)).standard_normal()


RIGHT = {
    "float32": (lambda x: np.sum(single(x) ** 2) / 2, single),
    "float32 with a constant": (lambda x: np.sum(single(x) ** 2) / 2 + np.float32(1e4), single),
    "faint noise": (lambda x: cost(x) + 1e-9 * noise(x), lambda x: x - TARGET),
    "loud noise": (lambda x: cost(x) + 1e-2 * noise(x), lambda x: x - TARGET),
    "rounded": (lambda x: round(cost(x), 3), lambda x: x - TARGET),
    "kink": (lambda x: cost(x) + abs(x - START).sum(), lambda x: x - TARGET + np.sign(x - START)),
    "relu": (lambda x: cost(x) + x.clip(0).sum(), lambda x: x - TARGET + (x > 0)),
    "huge constant": (lambda x: cost(x) + 1e15, lambda x: x - TARGET),
    "huge": (lambda x: 1e40 * cost(x), lambda x: 1e40 * (x - TARGET)),
    "tiny": (lambda x: 1e-40 * cost(x), lambda x: 1e-40 * (x - TARGET)),
    "ripple": (lambda x: np.sin(1e5 * x).sum(), lambda x: 1e5 * np.cos(1e5 * x)),
    "steep": (lambda x: np.exp(30 * x).sum(), lambda x: 30 * np.exp(30 * x)),
    "flat": (lambda x: np.sum(x**4), lambda x: 4 * x**3),
}


@pytest.mark.parametrize("start", [START, TARGET, 0 * START], ids=["any", "stationary", "zero"])
@pytest.mark.parametrize("name", RIGHT)
def test_a_right_gradient_is_left_in_peace(name, start):
    function, gradient = RIGHT[name]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = run(gradient, start, function=function, max_iterations=150)
    assert [str(warning.message) for warning in caught] == []
    assert "does not match" not in result.stopping_criterion


@pytest.mark.parametrize("seed", range(5))
def test_a_right_gradient_in_wild_units_is_left_in_peace(seed):
    rng = np.random.default_rng(seed)
    columns = 10 ** rng.uniform(-8, 8, 5)
    origin = 1e6 * rng.standard_normal(5) / columns
    problem = composite(
        SPACE,
        lambda x: cost(columns * (x - origin)),
        lambda x: columns * (columns * (x - origin) - TARGET),
        nonsmooth=terms.Shifted(terms.L1(0.3 * columns), origin),
    )
    result = solve(problem, origin + START / columns, max_iterations=500)
    np.testing.assert_allclose(columns * (result.point - origin), soft(TARGET, 0.3), atol=1e-3)
    assert result.converged


@pytest.mark.parametrize(
    "manifold",
    [
        m.SymmetricPositiveDefinite(3, k=2),
        m.SpecialHermitianPositiveDefinite(3),
        m.SpecialOrthogonalGroup(3),
        m.Positive(2, 3),
        m.UnitaryGroup(2),
    ],
    ids=str,
)
def test_a_right_gradient_passes_in_any_metric(manifold):
    """Any warning is an error here."""
    problem = nearest_point_problem(
        manifold, 2 * seeded_point(manifold, 1), nonsmooth=terms.L1(0.1)
    )
    result = solve(problem, seeded_point(manifold, 0), max_iterations=2)
    assert result.status.name == "MAX_ITERATIONS"


@pytest.mark.parametrize("seed", range(3))
def test_a_right_gradient_passes_on_fixed_rank_matrices(seed, rng):
    manifold, target = m.FixedRankEmbedded(5, 4, 2), rng.standard_normal((5, 4))

    def both(point):
        u, s, vt = point
        miss = (u * s) @ vt - target
        return np.sum(miss**2) / 2, (miss @ vt.T * s, np.diag(u.T @ miss @ vt.T), (u * s).T @ miss)

    problem = CompositeProblem(manifold, cost_and_gradient=both, nonsmooth=terms.L1(0.1))
    result = solve(problem, seeded_point(manifold, seed), max_iterations=2)
    assert result.status.name == "MAX_ITERATIONS"
