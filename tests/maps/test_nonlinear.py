"""h(F(x)) in every form of F, and with the rest of the package."""

import collections
import pickle
import tracemalloc

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from oracles import assert_solved, gaussian, nearest_point_problem, norm, seeded_point, solve
from pymanopt import manifolds as m

from pymanopt_aradmm import ARADMM, CompositeProblem, PaperSchedule, baselines, multistart, terms

autograd = pymanopt.function.autograd
SPACE, TARGET, START = m.Euclidean(4), np.array([3.0, -2, 1.2, 0.4]), np.array([1, -1.5, 2, 0.5])
# min (x − t)² / 2 + |x² − 1| / 4 is at t / 1.5 beyond 1, at t / 0.5 within, and else at the kink.
TERM, ANSWER = terms.Shifted(terms.L1(0.25), 1.0), np.array([2, -4 / 3, 1, 0.8])


def square(x):
    return x * x


def square_pullback(x, v):
    return 2 * x * v


def distance(x):
    return anp.sum((x - TARGET) ** 2) / 2


def squares_problem(given=(square, square_pullback)):
    return CompositeProblem(SPACE, autograd(SPACE)(distance), nonsmooth=TERM, nonlinear_map=given)


FORMS = {
    "autograd": autograd(SPACE)(square),
    "entries": autograd(SPACE)(lambda x: [entry**2 for entry in x]),
    "pair": (square, square_pullback),
    "decorated pair": [pymanopt.function.numpy(SPACE)(square), square_pullback],
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reaches_the_closed_form(form):
    smooth = pymanopt.Problem(SPACE, autograd(SPACE)(distance))
    problem = CompositeProblem.from_problem(smooth, nonsmooth=TERM, nonlinear_map=FORMS[form])
    result = solve(problem, START)
    assert_solved(result, ANSWER)
    np.testing.assert_allclose(result.auxiliary, ANSWER**2, atol=1e-4)
    np.testing.assert_allclose(result.multiplier, (ANSWER - TARGET) / (2 * ANSWER), atol=1e-4)
    assert problem.cost(ANSWER) == pytest.approx(distance(ANSWER) + norm(ANSWER**2 - 1, 1) / 4)


@pytest.mark.parametrize("by_hand", [False, True])
@pytest.mark.parametrize("image", ["real", "complex"])
def test_a_complex_point_is_clipped_to_the_unit_disc(rng, image, by_hand):
    """Both |z|² ≤ 1 and the complex |z²| ≤ 1 say |z| ≤ 1."""
    manifold, target = m.ComplexEuclidean(5), gaussian(rng, 5, is_complex=True)
    if image == "real":
        term, pair = terms.Box(upper=1), (lambda z: anp.abs(z) ** 2, lambda z, v: 2 * z * v)
    else:
        term = terms.Custom(lambda z: abs(z).max() < 1 + 1e-9, lambda z, _: z / abs(z).clip(1))
        pair = square, lambda z, v: 2 * z.conj() * v
    given = pair if by_hand else autograd(manifold)(pair[0])
    problem = nearest_point_problem(manifold, target, nonsmooth=term, nonlinear_map=given)
    assert_solved(solve(problem, target / 2, max_iterations=2000), target / abs(target).clip(1))


def test_a_real_point_with_a_complex_image():
    angles = np.array([0.3, -1, 2, 0.9])
    term, turn = terms.Equal(np.exp(1j * angles)), autograd(SPACE)(lambda x: anp.exp(1j * x))
    problem = CompositeProblem(SPACE, nonsmooth=term, nonlinear_map=turn)
    assert_solved(solve(problem, angles + 0.7, max_iterations=2000), angles)


@pytest.mark.parametrize("form", ["autograd", "apart", "together"])
def test_one_term_couples_the_factors_of_a_product(form):
    """A direction and a length, found from their product."""
    manifold = m.Product([m.Sphere(4), m.Euclidean(1)])
    given = {
        "autograd": autograd(manifold)(lambda u, r: r * u),
        "apart": (lambda u, r: r * u, lambda u, r, v: [r * v, np.array([u @ v])]),
        "together": (lambda p: p[1] * p[0], lambda p, v: (p[1] * v, np.array([p[0] @ v]))),
    }[form]
    term = terms.Shifted(terms.L1(), TARGET)
    problem = CompositeProblem(manifold, nonsmooth=term, nonlinear_map=given)
    result = solve(problem, [START / norm(START), np.ones(1)], max_iterations=2000)
    assert result.converged
    np.testing.assert_allclose(
        np.hstack(result.point), [*TARGET / norm(TARGET), norm(TARGET)], 1e-4
    )


def test_none_in_a_list_leaves_a_term_to_its_linear_map():
    problem = nearest_point_problem(
        SPACE,
        TARGET,
        nonsmooth=[TERM, terms.Box(upper=3), terms.Box(lower=-1.25)],
        nonlinear_map=[FORMS["autograd"], None, None],
        linear_map=[None, np.array([[2.0, 0, 0, 0]]), None],
    )
    assert_solved(solve(problem, START), [1.5, -1.25, 1, 0.8])


def test_a_trial_point_takes_one_forward_pass():
    """A Newton step pulls back its slope, its multiplier, and the subgradient of its state."""
    forwards, backwards, seen = collections.Counter(), collections.Counter(), []
    pair = (
        lambda x: forwards.update([x.tobytes()]) or x**2,
        lambda x, v: backwards.update([x.tobytes()]) or 2 * x * v,
    )
    target = np.linspace(-3, 3, 300)
    problem = nearest_point_problem(
        m.Euclidean(300), target, nonsmooth=terms.Box(upper=1), nonlinear_map=pair
    )
    solve(problem, target / 4, callback=seen.append)
    forwards.clear()
    backwards.clear()
    assert_solved(solve(problem, target / 4, check_gradient=False), target.clip(-1, 1), 1e-4)
    iterates = {iterate.point.tobytes() for iterate in seen}
    assert {forwards[x] for x in iterates} == {1}
    assert np.median([backwards[x] for x in iterates]) <= 3
    assert backwards.keys() <= forwards.keys()


def test_a_large_problem_forms_no_jacobian():
    copies, pulls = 1500, []
    size, tiled = 4 * copies, lambda x: np.tile(x, copies)
    pair = square, lambda x, v: pulls.append(None) or square_pullback(x, v)
    problem = nearest_point_problem(
        m.Euclidean(size), tiled(TARGET), nonsmooth=TERM, nonlinear_map=pair
    )
    tracemalloc.start()
    try:
        result = solve(problem, tiled(START), max_iterations=2000)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_solved(result, tiled(ANSWER), 1e-4)
    assert len(pulls) < size / 2
    assert peak < 8 * size**2 / 10


@pytest.mark.parametrize("fault", ["nan", "LinAlgError"])
def test_a_trial_point_outside_the_domain_shortens_the_step(fault):
    """The solution is next to the edge of the domain, and f pulls across it."""
    outside = []

    def forward(x):
        outside.append(x.min() <= 0)
        return np.log(x if fault == "nan" else np.linalg.cholesky(np.diag(x)).diagonal() ** 2)

    split = {"nonsmooth": terms.Box(lower=-4), "nonlinear_map": (forward, lambda x, v: v / x)}
    problem = nearest_point_problem(SPACE, TARGET, **split)
    outside.clear()
    assert_solved(solve(problem, np.ones(4), max_iterations=2000), TARGET.clip(np.exp(-4)))
    assert any(outside)


def test_the_paper_schedule_takes_the_derivative_for_the_matrix():
    constants = {"rho0": 2.0, "c_rho": 1.0, "c_tau": 0.05, "gamma0": 1.0, "c_gamma": 1.0}
    step = solve(squares_problem(), START, schedule=PaperSchedule(**constants), max_iterations=1)
    slope = np.clip(2.0 * (START**2 - 1), -0.25, 0.25)
    np.testing.assert_allclose(step.point, START - 0.05 * (START - TARGET + 2 * START * slope))


def test_the_calibrated_paper_schedule_closes_most_of_the_gap():
    problem = squares_problem()
    result = solve(problem, START, schedule=PaperSchedule(), max_iterations=500)
    least = distance(ANSWER) + norm(ANSWER**2 - 1, 1) / 4
    assert result.cost - least < 0.05 * (problem.cost(START) - least)


def test_a_warm_start_at_the_solution_stays_there():
    multiplier = (ANSWER - TARGET) / (2 * ANSWER)
    warm = {"initial_auxiliary": ANSWER**2, "initial_multiplier": multiplier}
    result = ARADMM(verbosity=0, max_iterations=0).run(
        squares_problem(), initial_point=ANSWER, **warm
    )
    assert_solved(result, ANSWER, 1e-12)


def test_logs_and_callbacks_describe_the_same_unchanged_run():
    seen, problem = [], squares_problem()
    result = solve(problem, START, callback=seen.append, log_verbosity=1)
    assert result.log["iterations"]["cost"] == [iterate.cost for iterate in seen]
    assert [i.cost for i in seen] == pytest.approx([problem.cost(i.point) for i in seen])
    np.testing.assert_array_equal(result.point, solve(problem, START).point)


@pytest.mark.parametrize("form", ["autograd", "pair"])
def test_the_problem_pickles_and_runs_from_many_starts(form):
    twin = pickle.loads(pickle.dumps(squares_problem(FORMS[form])))
    for result in multistart(ARADMM(verbosity=0, max_iterations=2000), twin, 3).results:
        assert_solved(result, ANSWER)


@pytest.mark.parametrize("name", baselines.__all__)
def test_a_rival_improves_on_the_start_or_says_that_it_cannot(name):
    sphere = m.Stiefel(4, 1)
    split = {"nonsmooth": TERM, "nonlinear_map": FORMS["pair"]}
    problem, start = (
        nearest_point_problem(sphere, TARGET[:, None], **split),
        seeded_point(sphere, 0),
    )
    try:
        result = getattr(baselines, name)(verbosity=0, max_iterations=30).run(
            problem, initial_point=start
        )
    except ValueError as error:
        result = str(error)
    assert name in result if isinstance(result, str) else result.cost < problem.cost(start)
