"""Each rival solves a kind of problem, or says that it cannot."""

import numpy as np
import pytest
from oracles import composite, nearest_point_problem, norm, soft
from pymanopt.manifolds import Euclidean, Positive, Stiefel

from pymanopt_aradmm import CompositeProblem, Status, baselines, terms

GENERAL = ["MADMM", "OADMM", "RADMM", "RSG"]
LINEAR = sorted(set(baselines.__all__) - set(GENERAL))
SINH = (np.sinh, lambda x, v: np.cosh(x) * v)
TARGET = np.array([1.5, -0.2, 0.1, -1.0])


def run(name, problem, start, **options):
    return getattr(baselines, name)(verbosity=0, **options).run(problem, initial_point=start)


@pytest.mark.parametrize("name", baselines.__all__)
def test_a_nonconvex_term_is_refused(name):
    with pytest.raises(ValueError, match=f"{name} needs a convex term"):
        run(name, CompositeProblem(Stiefel(4, 2), nonsmooth=terms.MCP(0.1)), None)


@pytest.mark.parametrize("name", LINEAR)
def test_a_nonlinear_map_is_refused(name):
    problem = CompositeProblem(Stiefel(4, 2), nonsmooth=terms.L1(), nonlinear_map=SINH)
    with pytest.raises(ValueError, match=f"{name} needs a linear map"):
        run(name, problem, None)


@pytest.mark.parametrize("name", LINEAR)
def test_a_metric_of_its_own_is_refused(name):
    with pytest.raises(ValueError, match=f"{name} needs a manifold with the metric"):
        run(name, CompositeProblem(Positive(4, 1), nonsmooth=terms.L1()), np.ones((4, 1)))


@pytest.mark.parametrize("name", GENERAL)
def test_a_nonlinear_map_is_solved(name):
    problem = nearest_point_problem(
        Euclidean(4), TARGET, nonsmooth=terms.L1(0.3), nonlinear_map=SINH
    )
    result = run(name, problem, np.full(4, 0.5), max_iterations=3000)
    grid = np.linspace(-2, 2, 40_001)[:, None]
    best = np.argmin((grid - TARGET) ** 2 / 2 + 0.3 * np.abs(np.sinh(grid)), axis=0)
    np.testing.assert_allclose(result.point, grid[best, 0], atol=1e-4)
    assert result.converged or name == "RSG"


@pytest.mark.parametrize("name", GENERAL)
def test_a_metric_of_its_own_is_solved(name):
    target, ones = 1 + TARGET[:, None] / 2, np.ones((4, 1))
    problem = composite(
        Positive(4, 1),
        lambda x: norm(x - target) ** 2 / 2,
        lambda x: x - target,
        nonsmooth=terms.Shifted(terms.L1(0.2), ones),
    )
    result = run(name, problem, 1.2 * ones, max_iterations=2000)
    np.testing.assert_allclose(result.point, 1 + soft(target - 1, 0.2), atol=1e-4)
    assert result.converged or name == "RSG"


@pytest.mark.parametrize("name", ["ALMSSN", "ALMSRTR"])
def test_the_newton_rivals_report_a_box_that_misses_the_manifold(name):
    problem = nearest_point_problem(Stiefel(4, 1), TARGET[:, None], nonsmooth=terms.Box(2, 3))
    assert run(name, problem, np.eye(4, 1)).status is Status.INFEASIBLE
