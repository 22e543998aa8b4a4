import numpy as np
import pandas as pd
import pymanopt
import pytest
from oracles import composite, solve
from pymanopt.manifolds import SpecialOrthogonalGroup, Sphere, Stiefel, Symmetric

from pymanopt_aradmm import ARADMM, CompositeProblem, problems, terms

MATRIX = np.random.default_rng(0).integers(-5, 6, (30, 6)).astype(float)
WEIGHTS, START = 1.0 + np.arange(60).reshape(30, 2) % 3, np.eye(6)[:, :2].copy()


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def run(matrix, weights, start):
    problem = CompositeProblem(Stiefel(6, 2), nonsmooth=terms.L1(weights), linear_map=matrix)
    return solve(problem, start).point


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        np.int64,
        np.float32,
        np.matrix,
        pd.DataFrame,
        read_only,
        np.asfortranarray,
    ],
)
def test_any_array_like_gives_the_answer_of_clean_float64(form):
    assert np.array_equal(
        run(form(MATRIX), form(WEIGHTS), form(START)), run(MATRIX, WEIGHTS, START)
    )
    clean, other = (solve(problems.sparse_pca(m, 2, 9), START) for m in (MATRIX, form(MATRIX)))
    assert np.array_equal(clean.point, other.point)


def test_inputs_are_neither_modified_nor_returned(problem, start):
    given = {
        "initial_point": read_only(start),
        "initial_auxiliary": read_only(start),
        "initial_multiplier": read_only(0 * start),
    }
    for steps in (0, 5):
        result = ARADMM(verbosity=0, max_iterations=steps).run(problem, **given)
        for returned in (result.point, result.auxiliary, result.multiplier):
            assert not any(np.shares_memory(returned, array) for array in given.values())


def test_a_start_that_is_off_by_rounding_is_put_back(problem, start):
    x = solve(problem, start.astype(np.float32), max_iterations=0).point
    np.testing.assert_allclose(x.T @ x, np.eye(6), atol=1e-14)
    np.testing.assert_allclose(x, start, atol=1e-6)


@pytest.mark.parametrize(
    ("manifold", "start", "message"),
    [
        (Sphere(2), [1, 1], "not on the manifold"),
        (Sphere(2), [0, 0], "not on the manifold"),
        (Sphere(2), [[1], [0]], r"shape \(2, 1\).*shape \(2,\)"),
        (Sphere(2), [1, np.nan], "contains NaN"),
        (Sphere(2), [1j, 0], "is complex"),
        (Sphere(2), [[1], [0, 0]], "must be an array of numbers"),
        (Stiefel(3, 2), np.ones((3, 2)), "not on the manifold"),
        (Stiefel(3, 2, retraction="polar"), np.zeros((3, 2)), "not on the manifold"),
        (Symmetric(2), [[1, 2], [3, 4]], "not on the manifold"),
        (SpecialOrthogonalGroup(2), [[0, 1], [1, 0]], "determinant"),
    ],
)
def test_a_bad_start_is_named(manifold, start, message):
    with pytest.raises((ValueError, TypeError), match=f"initial_point.*{message}"):
        solve(CompositeProblem(manifold, nonsmooth=terms.L1()), start)


@pytest.mark.parametrize("name", ["initial_auxiliary", "initial_multiplier"])
@pytest.mark.parametrize("value", [np.zeros(3), np.full((64, 6), np.inf)])
def test_a_bad_warm_start_is_named(problem, name, value):
    with pytest.raises(ValueError, match=name):
        ARADMM().run(problem, **{name: value})


@pytest.mark.parametrize(
    ("cost", "gradient", "message"),
    [
        (lambda x: np.nan, np.ones_like, "cost is NaN or infinite at the initial point"),
        (np.sum, lambda x: x + np.inf, "gradient is NaN or infinite at the initial point"),
        (lambda x: x, np.ones_like, "cost must return one real number"),
        (lambda x: None, np.ones_like, "cost must return one real number"),
        (lambda x: 1j, np.ones_like, "complex number"),
        (np.sum, lambda x: x[:, None], r"gradient has shape \(3, 1\).*\(3,\)"),
    ],
)
def test_a_bad_cost_is_named(cost, gradient, message):
    problem = composite(Sphere(3), cost, gradient, nonsmooth=terms.L1())
    with pytest.raises(ValueError, match=message):
        solve(problem)


def test_a_cost_with_no_gradient_is_refused_before_any_work():
    cost = pymanopt.function.numpy(Sphere(3))(lambda x: x.sum())
    with pytest.raises(ValueError, match="cost has no gradient"):
        CompositeProblem(Sphere(3), cost, nonsmooth=terms.L1())
    with pytest.raises(ValueError, match="cost has no gradient"):
        solve(pymanopt.Problem(Sphere(3), cost))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"manifold": "sphere"}, "manifold must be"),
        ({"cost": np.sum}, "cost must be decorated.*autograd"),
        ({"euclidean_gradient": np.sum}, "without its cost"),
        ({"nonsmooth": []}, "empty"),
        ({"nonsmooth": [terms.L1()] * 2, "linear_map": np.eye(3)}, "one entry per term"),
        ({"factor": 0}, "not a Product"),
    ],
)
def test_a_bad_problem_is_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        CompositeProblem(**{"manifold": Sphere(3), "nonsmooth": terms.L1()} | arguments)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("tolerance", 0),
        ("tolerance", 2),
        ("tolerance", np.nan),
        ("max_iterations", -1),
        ("max_iterations", 2.5),
        ("max_time", -1),
        ("max_cost_evaluations", "many"),
        ("min_step_size", -1),
        ("min_gradient_norm", np.nan),
        ("verbosity", None),
        ("callback", 3),
        ("schedule", "paper"),
        ("schedule", object),
        ("tolerence", 1e-3),
    ],
)
def test_a_senseless_setting_is_named(name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        ARADMM(**{name: value})
