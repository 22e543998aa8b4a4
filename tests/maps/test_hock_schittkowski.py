"""Optima that Hock and Schittkowski (1981) published, under bounds, equalities and inequalities.

Each function takes the variables apart. SLSQP confirms that a problem is stated as published.
"""

from math import inf, pi, sqrt
from typing import Any, NamedTuple

import autograd
import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
import scipy.optimize

from pymanopt_aradmm import ARADMM, CompositeProblem, terms


class Case(NamedTuple):
    """min cost with equal = 0, above ≥ 0 and the bounds."""

    start: list
    optimum: float
    cost: Any
    equal: Any = None
    above: Any = None
    lower: Any = -inf
    upper: Any = inf


def above_106(a, b, c, d, e, f, g, h):
    return [
        1 - (d + f) / 400,
        1 - (e + g - d) / 400,
        1 - (h - e) / 100,
        a * (f - 100) - 833.33252 * d + 83333.333,
        b * (g - d) - 1250 * (e - d),
        c * (h - e) + 2500 * e - 1250000,
    ]


CASES = {
    5: Case(
        [0, 0], -sqrt(3) / 2 - pi / 3,
        lambda a, b: anp.sin(a + b) + (a - b) ** 2 - 1.5 * a + 2.5 * b + 1,
        lower=[-1.5, -3], upper=[4, 3],
    ),
    10: Case(
        [-10, 10], -1, lambda a, b: a - b, above=lambda a, b: [1 - 3 * a**2 + 2 * a * b - b**2]
    ),
    35: Case(
        [0.5] * 3, 1 / 9,
        lambda a, b, c: 9 - 8 * a - 6 * b - 4 * c + 2 * a * (a + b + c) + 2 * b**2 + c**2,
        above=lambda a, b, c: [3 - a - b - 2 * c], lower=0,
    ),
    40: Case(
        [0.8] * 4, -0.25, lambda a, b, c, d: -a * b * c * d,
        equal=lambda a, b, c, d: [a**3 + b**2 - 1, a**2 * d - c, d**2 - b],
    ),
    65: Case(
        [-5, 5, 0], 0.9535288567,
        lambda a, b, c: (a - b) ** 2 + (a + b - 10) ** 2 / 9 + (c - 5) ** 2,
        above=lambda a, b, c: [48 - a**2 - b**2 - c**2],
        lower=[-4.5, -4.5, -5], upper=[4.5, 4.5, 5],
    ),
    106: Case(
        [5000, 5000, 5000, 200, 350, 150, 225, 425], 7049.330923, lambda *x: x[0] + x[1] + x[2],
        above=above_106, lower=[100, 1000, 1000, *[10] * 5], upper=[10000] * 3 + [1000] * 5,
    ),
}  # fmt: skip


def of_vector(function):
    return lambda x: anp.array(function(*x))


def aradmm(case, **options):
    manifold = pymanopt.manifolds.Euclidean(len(case.start))
    decorate = pymanopt.function.autograd(manifold)
    pairs = [(terms.Equal(0), case.equal), (terms.NonNegative(), case.above)]
    blocks = [(term, decorate(of_vector(function))) for term, function in pairs if function]
    if (case.lower, case.upper) != (-inf, inf):
        blocks.append((terms.Box(case.lower, case.upper), None))
    nonsmooth, maps = map(list, zip(*blocks, strict=True))
    cost = decorate(lambda x: case.cost(*x))
    problem = CompositeProblem(manifold, cost, nonsmooth=nonsmooth, nonlinear_map=maps)
    result = ARADMM(verbosity=0, **options).run(problem, initial_point=case.start)
    assert result.converged
    return result.point


def slsqp(case):
    result = scipy.optimize.minimize(
        lambda x: case.cost(*x),
        case.start,
        jac=autograd.grad(lambda x: case.cost(*x)),
        method="SLSQP",
        bounds=scipy.optimize.Bounds(case.lower, case.upper),
        constraints=[
            {"type": kind, "fun": of_vector(function)}
            for kind, function in (("eq", case.equal), ("ineq", case.above))
            if function
        ],
    )
    assert result.success
    return result.x


def assert_optimal(case, x):
    assert case.cost(*x) == pytest.approx(case.optimum, rel=1e-4)
    misses = [*(case.lower - x), *(x - case.upper)]
    misses += [abs(row) for row in case.equal(*x)] if case.equal else []
    misses += [-row for row in case.above(*x)] if case.above else []
    assert np.max(misses) <= 1e-5 * max(1, np.abs(x).max())


@pytest.mark.parametrize("number", [5, 10, 35, 40, 65])
@pytest.mark.parametrize("solver", [aradmm, slsqp])
def test_the_published_optimum_is_reached(solver, number):
    assert_optimal(CASES[number], solver(CASES[number]))


def test_bilinear_constraints_in_mixed_units_do_not_let_the_run_escape_its_box():
    assert_optimal(CASES[106], aradmm(CASES[106], max_iterations=600))
