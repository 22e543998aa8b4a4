"""The rivals' rules and defaults, and what an explicit setting means."""

import numpy as np
import pytest
from oracles import composite, l1_residuals, norm, orthonormal, pca_problem, tangent
from pymanopt.manifolds import Euclidean

from pymanopt_aradmm import baselines, problems, terms


def sparse_pca(n, m, p, weight, seed=0):
    data = problems.make_sparse_pca_data(m, n, seed=seed)
    start = orthonormal(np.random.default_rng(seed), n, p)
    return data, pca_problem(data, p, nonsmooth=terms.L1(weight)), start


def run(name, problem, start, **options):
    return getattr(baselines, name)(verbosity=0, **options).run(problem, initial_point=start)


def residual(data, problem, result):
    gradient, identity = -data.T @ (data @ result.point), np.eye(data.shape[1])
    weight = problem.nonsmooth.weight
    return l1_residuals(problem.manifold, gradient, identity, weight, result)[1].max()


@pytest.mark.parametrize(("name", "growth"), [("ALMSSN", 1.25), ("ALMSRTR", 2.0)])
def test_the_penalty_only_grows_on_the_way_to_a_certificate(name, growth):
    data, problem, start = sparse_pca(200, 30, 8, 0.3)
    result = run(name, problem, start, log_verbosity=1, log_points=False, max_iterations=5000)
    rho = np.array(result.log["iterations"]["rho"])
    assert set(np.round(rho[1:] / rho[:-1], 9)) == {1, growth}
    assert rho[0] == pytest.approx(1.5 * norm(data, 2) ** 2, rel=0.25)
    assert residual(data, problem, result) <= 1e-6


def test_almssn_takes_the_two_barzilai_borwein_steps_in_turn():
    curvatures = np.array([1.0, 2, 4, 9])
    problem = composite(
        Euclidean(4),
        lambda x: x @ (curvatures * x) / 2,
        lambda x: curvatures * x,
        nonsmooth=terms.Box(-9, 9),
    )
    log = run("ALMSSN", problem, np.ones(4), log_verbosity=1, max_iterations=3).log
    x = np.array([np.ones(4), *log["iterations"]["point"]])
    s = np.diff(x, axis=0)
    y = curvatures * s
    np.testing.assert_allclose(s[1], -(s[0] @ y[0]) / (y[0] @ y[0]) * curvatures * x[1])
    np.testing.assert_allclose(s[2], -(s[1] @ s[1]) / (s[1] @ y[1]) * curvatures * x[2])


@pytest.mark.parametrize(("name", "budget"), [("RADMM", 500), ("MADMM", 800), ("OADMM", 300)])
def test_a_default_admm_certifies_sparse_pca_within_its_budget(name, budget):
    data, problem, start = sparse_pca(60, 20, 3, 0.2)
    result = run(name, problem, start)
    assert result.gradient_evaluations <= budget
    assert residual(data, problem, result) <= 1e-6


def test_oadmm_settles_where_the_term_is_strong():
    data, problem, start = sparse_pca(500, 50, 5, 1.0)
    assert residual(data, problem, run("OADMM", problem, start, max_iterations=1000)) <= 1e-6


def test_the_default_rsg_reaches_the_reference_value_for_compressed_modes():
    """The reference is what the ManPG authors' code gives."""
    problem = problems.compressed_modes(problems.make_hamiltonian(128), 4, 0.1)
    start = orthonormal(np.random.default_rng(0), 128, 4)
    assert run("RSG", problem, start, max_iterations=2000).cost == pytest.approx(1.88494, rel=0.02)


@pytest.mark.parametrize(
    ("settings", "steps"),
    [({"step": 0.01}, 0.01 / np.sqrt([1, 2, 3])), ({"step": 0.01, "decay": 0.5}, [0.01, 0.005])],
)
def test_rsg_takes_the_steps_that_it_is_given(settings, steps):
    data, problem, x = sparse_pca(8, 5, 1, 0.2)
    result = run("RSG", problem, x, max_iterations=len(steps), **settings)
    for step in steps:
        x = x - step * tangent(problem.manifold, x, 0.2 * np.sign(x) - data.T @ (data @ x))
        x = x / norm(x)
    np.testing.assert_allclose(result.point, x, atol=1e-8)


@pytest.mark.parametrize("factor", [1e-3, 1e3])
@pytest.mark.parametrize("distance", [0.003, 0.1, 0.3])
def test_the_default_rsg_closes_the_gap_from_a_near_start(distance, factor):
    data, _, start = sparse_pca(80, 30, 3, 0.2)
    problem = pca_problem(factor * data, 3, nonsmooth=terms.L1(0.2 * factor**2))
    answer = run("AManPG", problem, start)
    near = problem.manifold.retraction(answer.point, distance * start)
    left = run("RSG", problem, near, max_iterations=400).cost - answer.cost
    assert left < 0.03 * (problem.cost(near) - answer.cost)


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_the_default_rsg_closes_the_gap_from_a_far_start(factor):
    """The answer is the minimum that another method reaches from where RSG ends."""
    data, _, start = sparse_pca(80, 30, 3, 0.2)
    problem = pca_problem(factor * data, 3, nonsmooth=terms.L1(0.2 * factor**2))
    reached = run("RSG", problem, start, max_iterations=1000)
    answer = run("AManPG", problem, reached.point)
    assert reached.cost - answer.cost < 1e-3 * (problem.cost(start) - answer.cost)
