"""Each solver at its defaults, with exact first derivatives, and one judge for them all."""

import functools
import warnings
from dataclasses import dataclass

import autograd
import autograd.numpy as anp
import numpy as np
import pymanopt
import scipy.optimize

from benchmarks.constraints.problems import Case
from pymanopt_aradmm import ARADMM, CompositeProblem, terms

# The optimum is reached if the cost is this near, relatively (or absolutely, where it is 0),
# and no constraint is missed by more than this share of max(1, the largest entry of x).
ACCURACY, VIOLATION = 1e-4, 1e-5


@dataclass(frozen=True)
class Outcome:
    """``evaluations`` counts the distinct points at which the cost or its gradient was taken."""

    cost: float
    violation: float
    reached: bool
    claimed: bool
    evaluations: int


def _of_vector(function):
    return lambda x: anp.array(function(*x))


def _aradmm(case, cost, start, **options):
    manifold = pymanopt.manifolds.Euclidean(len(start))
    decorate = pymanopt.function.autograd(manifold)
    pairs = [(terms.Equal(0), case.equal), (terms.NonNegative(), case.above)]
    blocks = [(term, decorate(_of_vector(function))) for term, function in pairs if function]
    if case.bounded:
        blocks.append((terms.Box(case.lower, case.upper), None))
    nonsmooth, maps = map(list, zip(*blocks, strict=True))
    problem = CompositeProblem(manifold, decorate(cost), nonsmooth=nonsmooth, nonlinear_map=maps)
    result = ARADMM(verbosity=0, **options).run(problem, initial_point=start)
    return result.point, result.converged


def _scipy(method, case, cost, start):
    constraints = [
        {"type": kind, "fun": _of_vector(function), "jac": autograd.jacobian(_of_vector(function))}
        for kind, function in (("eq", case.equal), ("ineq", case.above))
        if function
    ]
    bounds = scipy.optimize.Bounds(case.lower, case.upper) if case.bounded else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = scipy.optimize.minimize(
            cost, start, jac=autograd.grad(cost), method=method, bounds=bounds,
            constraints=constraints,
        )  # fmt: skip
    return result.x, bool(result.success)


SOLVERS = {
    "ARADMM": _aradmm,
    "SLSQP": functools.partial(_scipy, "SLSQP"),
    "trust-constr": functools.partial(_scipy, "trust-constr"),
}


def attempt(solver: str, case: Case, **options) -> Outcome:
    points = set()

    def cost(x):
        points.add(autograd.tracer.getval(x).tobytes())
        return case.cost(*x)

    x, claimed = SOLVERS[solver](case, cost, np.array(case.start, float), **options)
    value, violation = float(case.cost(*x)), case.violation(x)
    near = abs(value - case.optimum) <= ACCURACY * (abs(case.optimum) or 1)
    feasible = violation <= VIOLATION * max(1, np.abs(x).max())
    return Outcome(value, violation, bool(near and feasible), claimed, len(points))
