"""Random piecewise linear problems, tidy and untidy, against HiGHS."""

import pytest
from oracles import solve

from benchmarks.scoreboard.convex import draw
from pymanopt_aradmm import Status


@pytest.mark.parametrize("seed", range(40))
def test_a_random_problem_is_solved(seed):
    problem, start, optimum = draw(seed, untidy=False)
    result = solve(problem, start, max_iterations=3000)
    assert result.status is (Status.UNBOUNDED if optimum is None else Status.CONVERGED)
    assert optimum is None or result.cost == pytest.approx(optimum, rel=2e-5, abs=2e-5)


def test_untidy_problems_get_no_false_verdict_and_nearly_all_are_solved():
    unsolved = []
    for seed in range(40):
        problem, start, optimum = draw(seed, untidy=True)
        result = solve(problem, start, max_iterations=3000)
        assert result.status not in (Status.INFEASIBLE, Status.NOT_FINITE), seed
        if result.status is Status.UNBOUNDED:
            assert optimum is None, seed
        elif result.converged:
            assert result.cost == pytest.approx(optimum, rel=2e-5, abs=2e-5), seed
        else:
            unsolved.append(seed)
    assert len(unsolved) <= 1, unsolved
