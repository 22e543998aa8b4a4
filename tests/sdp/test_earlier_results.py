"""``solve_sdp(..., warm_start=result)`` saves work, and believes nothing that the result says."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest
from semidefinite_cases import Case, diagonal, entries, paley, planted, ring_cut, theta

from pymanopt_aradmm import Status

# The first rows of a planted program, which decide its manifold.
FIRST = {"free": None, "diagonal": diagonal(8).toarray(), "trace": np.eye(8).reshape(1, -1)}
CASES = {
    **{kind: planted(0, first=first) for kind, first in FIRST.items()},
    "cut": ring_cut(31),
    "theta": theta(13, paley(13), 13**0.5),
    "held at zero": Case(np.ones((3, 3)), diagonal(3), [1, 0, 4], [1, 0, 4], 1),
    "no cost": Case(np.zeros((3, 3)), entries(3, [0, 1], [1, 2]), [1, -2], [1, -2], 0),
    "optima without end": Case(np.diag([1.0, -1]), np.array([[1.0, 0, 0, -1]]), 3, np.inf, 3),
}
each_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
each_manifold = pytest.mark.parametrize("first", FIRST.values(), ids=FIRST)


def product(result):
    return result.factor @ result.factor.T


@each_case
def test_its_own_result_is_certified_at_once_and_left_alone(case):
    result = case.solve()
    stored = pickle.dumps(result)
    again = case.check(case.solve(pickle.loads(stored)))
    assert again.iterations == case.solve(again).iterations == case.solve(result).iterations == 0
    np.testing.assert_allclose(product(again), product(result), atol=1e-5)
    assert ("covers" in again.stopping_criterion) == ("covers" in result.stopping_criterion)
    assert pickle.dumps(result) == stored


@each_case
def test_a_result_of_an_earlier_release_serves(case):
    """Its pickle holds the public fields alone."""
    result = case.solve()
    old = copy.copy(result)
    for name in [name for name in vars(old) if name.startswith("_")]:
        del vars(old)[name]
    again = case.check(case.solve(pickle.loads(pickle.dumps(old))))
    np.testing.assert_allclose(product(again), product(result), atol=1e-5)


@each_manifold
@pytest.mark.parametrize("seed", range(2))
def test_a_run_in_pieces_ends_about_when_the_whole_does(seed, first):
    case, result = planted(seed, first=first), None
    piece = case.solve().iterations // 4 + 1
    for _ in range(8):
        result = case.solve(result, max_iterations=piece)
    case.check(result)


@each_manifold
def test_a_small_change_costs_less(first):
    """Scaling the limits and the cost scales the optimum."""
    warm = cold = 0
    for seed in range(3):
        case = planted(seed, first=first)
        result = case.solve()
        # Adding a multiple of an equality's row to the cost moves its multiplier alone.
        row = np.flatnonzero(case.lower == case.upper)[-1]
        cost = 1.002 * case.cost + 0.01 * case.constraints[row].reshape(8, 8)
        optimum = 1.003 * (1.002 * case.optimum + 0.01 * case.lower[row])
        changed = Case(cost, case.constraints, 1.003 * case.lower, 1.003 * case.upper, optimum)
        warm += changed.check(changed.solve(result)).iterations
        cold += changed.check().iterations
    assert warm <= 0.7 * cold


@each_manifold
@pytest.mark.parametrize("rank", [1, 3])
def test_the_result_of_an_unrelated_program_leads_to_the_right_answer(rank, first):
    case = planted(1, first=first)
    case.check(case.solve(planted(2, rank=rank, first=first).solve()))


@pytest.mark.parametrize("case", [planted(3, n=4, count=6), CASES["cut"], CASES["theta"]])
@pytest.mark.parametrize("size", [0.0, 1e-200, 1e-3, 1e3, 1e200])
def test_so_does_one_in_other_units(case, size):
    result = case.solve()
    scaled = {"factor": size * result.factor, "multiplier": size * result.multiplier}
    case.check(case.solve(dataclasses.replace(result, **scaled)))


# With X₀₀ = X₁₁ = 1, the cost is 2X₀₁ + c X₂₂, and X₀₁ has a lower limit.
def family(c, limit):
    cost, rows = np.array([[0, 1, 0], [1, 0, 0], [0, 0, c]]), entries(3, [0, 1, 0], [0, 1, 1])
    return Case(cost, rows, [1, 1, limit], [1, 1, np.inf], 2 * limit)


ENDINGS = {
    Status.CONVERGED: family(1, 0.5),
    Status.INFEASIBLE: family(1, 2),
    Status.UNBOUNDED: family(-1, 0.5),
}


@pytest.mark.parametrize("before", ENDINGS, ids=lambda status: status.name)
@pytest.mark.parametrize("status", ENDINGS, ids=lambda status: status.name)
def test_no_verdict_carries_over(before, status):
    case = ENDINGS[status]
    result = case.solve(ENDINGS[before].solve())
    assert result.status is status
    if status is Status.CONVERGED:
        case.check(result)


def test_what_is_not_a_result_is_refused():
    case = ring_cut(5)
    with pytest.raises(TypeError, match=r"warm_start is of type ndarray.*whole result"):
        case.solve(case.solve().factor)


@pytest.mark.parametrize("other", [ring_cut(7), theta(5, ([0], [1]), 4)])
def test_a_result_of_other_shapes_is_refused(other):
    with pytest.raises(ValueError, match=r"warm_start has .* n = 5 and 5 rows"):
        ring_cut(5).solve(other.solve())


def test_a_result_with_nan_is_refused():
    case = ring_cut(5)
    spoilt = dataclasses.replace(case.solve(), multiplier=np.full(5, np.nan))
    with pytest.raises(ValueError, match=r"warm_start\.multiplier contains NaN"):
        case.solve(spoilt)
