"""Published optima under bounds, equalities and inequalities."""

import pytest

from benchmarks.constraints.problems import CASES
from benchmarks.constraints.solvers import attempt


@pytest.mark.parametrize("number", [5, 10, 35, 40, 65])
@pytest.mark.parametrize("solver", ["ARADMM", "SLSQP"])
def test_the_published_optimum_is_reached(solver, number):
    outcome = attempt(solver, CASES[number])
    assert outcome.claimed
    assert outcome.reached


def test_bilinear_constraints_in_mixed_units_do_not_let_the_run_escape_its_box():
    outcome = attempt("ARADMM", CASES[106], max_iterations=600)
    assert outcome.reached
    assert outcome.claimed
