"""Programs that are badly scaled or degenerate, and what a solve leaves of the process."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from semidefinite_cases import Case, diagonal, entries, planted, ring_cut

from pymanopt_aradmm import Status


def assert_no_false_claim(case, result):
    assert result.status not in (Status.INFEASIBLE, Status.UNBOUNDED), result
    assert result.bound <= case.optimum + 1e-9 * abs(case.optimum)
    assert not result.converged or result.value == pytest.approx(case.optimum, rel=1e-4)


@pytest.mark.parametrize("small", [1e-3, 1e-6, 1e-9])
def test_a_program_that_is_feasible_only_far_away_is_not_infeasible(small):
    """X₀₁ = 1 and X₀₀ ≤ small need X₁₁ ≥ 1 / small."""
    case = Case(np.diag([0.0, 1]), entries(2, [0, 0], [1, 0]), [1, -np.inf], [1, small], 1 / small)
    assert_no_false_claim(case, case.solve(max_iterations=200))


@pytest.mark.parametrize("small", [1e-3, 1e-6, 1e-9])
def test_a_program_that_is_bounded_only_far_away_is_not_unbounded(small):
    """With X₀₀ = 1 and X₀₁ = t, the cost is at least small · t² − 2t."""
    case = Case(np.array([[0, -1], [-1, small]]), entries(2, 0, 0), 1, 1, -1 / small)
    assert_no_false_claim(case, case.solve(max_iterations=200))


@pytest.mark.parametrize("tiny", [1e-4, 1e-8])
def test_tiny_limits_are_met_beside_a_large_one(tiny):
    lower, upper = [tiny, 2 * tiny, -np.inf], [np.inf, np.inf, 1e6]
    result = Case(np.eye(3), diagonal(3), lower, upper, 3 * tiny).check()
    np.testing.assert_allclose(np.sum(result.factor[:2] ** 2, axis=1), lower[:2], rtol=1e-4)


@pytest.mark.parametrize(("seed", "ties"), [(0, 2), (1, 15), (2, 29)])
def test_a_cost_with_tied_eigenvalues(seed, ties):
    axes = np.linalg.qr(np.random.default_rng(seed).standard_normal((30, 30)))[0]
    cost = axes * np.where(np.arange(30) < ties, -2.0, 1.0) @ axes.T
    Case(cost, np.eye(30).reshape(1, -1), 1, 1, -2).check()


@pytest.mark.parametrize("room", [0.0, 1e6])
@pytest.mark.parametrize("seed", range(2))
def test_a_redundant_inequality_changes_nothing(seed, room):
    """It is the sum of two equations, so with no room it is active too."""
    case = planted(seed, n=5, count=8, inequalities=False)
    case._replace(
        constraints=np.vstack([case.constraints, case.constraints[:2].sum(axis=0)]),
        lower=np.r_[case.lower, -np.inf],
        upper=np.r_[case.upper, case.upper[:2].sum() + room],
    ).check()


@pytest.mark.parametrize("coupling", [0.0, 1.0])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_row_that_holds_a_diagonal_entry_at_zero_gets_a_dual_feasible_multiplier(sign, coupling):
    cost = np.array([[-5, coupling, 0], [coupling, 0, 1], [0, 1, 0]])
    rows = diagonal(3).toarray() * [[sign], [1], [1]]
    result = Case(cost, rows, [0, 1, 1], [0, 1, 1], -2).check()
    assert sign * result.multiplier[0] <= -5
    assert not result.factor[0].any()


def test_solves_in_threads_leave_the_warning_filters_and_the_global_generator_alone():
    case = ring_cut(401)  # Large enough for the iterative eigensolver.
    alone = case.solve(max_iterations=30)
    filters, state = list(warnings.filters), np.random.get_state()  # noqa: NPY002
    with ThreadPoolExecutor(3) as pool:
        values = list(pool.map(lambda _: case.solve(max_iterations=30).value, range(3)))
    assert warnings.filters == filters
    np.testing.assert_equal(np.random.get_state(), state)  # noqa: NPY002
    assert values == pytest.approx([alone.value] * 3)


def test_an_infimum_that_is_not_attained_ends_the_run_and_names_another_solver():
    """X₀₁ = 1 lets X₀₀ approach 0, but only as X₁₁ grows without end."""
    result = Case(np.diag([1.0, 0]), entries(2, 0, 1), 1, 1).solve(max_iterations=10**6)
    assert (result.status, result.converged) == (Status.STALLED, False)
    assert result.bound <= 0
    assert "Clarabel" in result.stopping_criterion
