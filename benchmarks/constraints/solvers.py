"""Each solver at its defaults, with exact first derivatives, and one judge for them all."""

import functools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pymanopt
import scipy.optimize

from benchmarks.constraints.problems import Case, OverBudget
from pymanopt_aradmm import ARADMM, CompositeProblem, terms

# A point is feasible if it misses no constraint by more than this share of max(1, its largest
# entry). Two costs tie if they differ by at most this share of max(1, the lower one's size).
VIOLATION, ACCURACY = 1e-5, 1e-4
# So many that only the limit on evaluations ends a run, for all solvers alike.
ITERATIONS = 50_000


@dataclass(frozen=True)
class Outcome:
    """``evaluations`` counts the distinct points at which any function was taken.

    ``failure`` says why, if there is no feasible answer.
    """

    cost: float
    feasible: bool
    claimed: bool
    evaluations: int
    failure: str = "infeasible"


def _aradmm(case):
    manifold = pymanopt.manifolds.Euclidean(len(case.start))
    nonsmooth = [terms.Box(np.where(case.equal, 0, -np.inf), 0)]
    if np.isfinite([case.lower, case.upper]).any():
        nonsmooth.append(terms.Box(case.lower, case.upper))
    function = pymanopt.function.numpy(manifold)
    problem = CompositeProblem(
        manifold,
        function(case.cost),
        euclidean_gradient=function(case.gradient),
        nonsmooth=nonsmooth,
        nonlinear_map=[(case.rows, lambda x, v: v @ case.jacobian(x)), None][: len(nonsmooth)],
    )
    optimizer = ARADMM(verbosity=0, max_iterations=ITERATIONS)
    result = optimizer.run(problem, initial_point=case.start)
    return result.point, result.converged


def _scipy(method, case):
    def constraint(rows, lower):
        return scipy.optimize.NonlinearConstraint(
            lambda x: case.rows(x)[rows], lower, 0, lambda x: case.jacobian(x)[rows]
        )

    kinds = (case.equal, 0), (~case.equal, -np.inf)
    result = scipy.optimize.minimize(
        case.cost,
        case.start,
        jac=case.gradient,
        method=method,
        bounds=scipy.optimize.Bounds(case.lower, case.upper),
        constraints=[constraint(*kind) for kind in kinds if kind[0].any()],
        options={"maxiter": ITERATIONS},
    )
    return result.x, bool(result.success)


SOLVERS = {
    "ARADMM": _aradmm,
    "SLSQP": functools.partial(_scipy, "SLSQP"),
    "trust-constr": functools.partial(_scipy, "trust-constr"),
}


def attempt(solver: str, name: str) -> Outcome:
    case = Case(name)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            x, claimed = SOLVERS[solver](case)
        except OverBudget:
            return Outcome(np.nan, False, False, len(case.points), "over budget")
        except ValueError:  # As when a solver meets a NaN.
            return Outcome(np.nan, False, False, len(case.points), "error")
        case.budget = np.inf
        return outcome_at(case, x, claimed)


def outcome_at(case: Case, x: np.ndarray, claimed: bool) -> Outcome:
    evaluations, cost = len(case.points), float(case.cost(x))
    feasible = case.violation(x) <= VIOLATION * max(1, np.abs(x).max())
    return Outcome(cost, bool(feasible and np.isfinite(cost)), claimed, evaluations)


def at_lowest(outcomes: Sequence[Outcome]) -> list[bool]:
    """Which of the runs on one problem are feasible, and tie with the lowest that is."""
    lowest = min((outcome.cost for outcome in outcomes if outcome.feasible), default=0.0)
    return [o.feasible and o.cost <= lowest + ACCURACY * max(1, abs(lowest)) for o in outcomes]
