"""Each family solves the problem of one seed, and has it judged by something other than ARADMM."""

from typing import NamedTuple

import numpy as np
from pymanopt.manifolds import SpecialOrthogonalGroup
from scipy.spatial.transform import Rotation

from benchmarks.common import random_start
from benchmarks.constraints import solvers
from benchmarks.constraints.problems import Case, OverBudget, catalogue
from benchmarks.scoreboard import convex, planted
from pymanopt_aradmm import ARADMM, CompositeProblem, RowMap, Status, linear_maps, problems, terms

# A planted point must be found to this relative error, and a cost or a residual to the second.
POINT, VALUE = 1e-3, 2e-5
_VERDICTS = Status.CONVERGED, Status.INFEASIBLE, Status.UNBOUNDED


class Score(NamedTuple):
    """Whether the run gave a verdict, whether the judge agrees with it, and what it evaluated."""

    claimed: bool
    right: bool
    evaluations: int


def _solve(problem, start):
    return ARADMM(verbosity=0, max_iterations=5000).run(problem, initial_point=start)


def _score(result, right, expected=Status.CONVERGED):
    right = bool(right) and result.status is expected
    return Score(result.status in _VERDICTS, right, result.gradient_evaluations)


def in_wild_units(seed, decades):
    case = planted.draw(seed, decades)
    result = _solve(case.problem, case.start)
    return _score(result, case.error(result.point) <= POINT)


def random_convex(seed, untidy):
    problem, start, optimum = convex.draw(seed, untidy)
    result = _solve(problem, start)
    if optimum is None:
        return _score(result, True, Status.UNBOUNDED)
    return _score(result, abs(result.cost - optimum) <= VALUE * max(abs(optimum), 1))


def cutest(seed):
    """The answer must be feasible, and SLSQP, started there, must find nothing lower."""
    names = catalogue()
    case = Case(names[seed % len(names)])
    try:
        case.start, claimed = solvers.SOLVERS["ARADMM"](case)
    except OverBudget:
        return Score(False, False, len(case.points))
    evaluations, case.budget = len(case.points), np.inf
    ends = case.start, solvers.SOLVERS["SLSQP"](case)[0]
    outcomes = [solvers.outcome_at(case, x, claimed) for x in ends]
    return Score(claimed, solvers.at_lowest(outcomes)[0], evaluations)


def graph(seed):
    """Rotations from exact measurements and a tenth of wrong ones. The truth bounds the cost."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(20, 200))
    first = np.arange(6 * count) // 6
    second = (first + rng.integers(1, rng.choice([8, count]), len(first))) % count

    def turns(number, angle):
        return Rotation.from_rotvec(rng.normal(0, angle, (number, 3))).as_matrix()

    truth, wrong = turns(count, 3.0), rng.random(len(first)) < 0.1
    seen = truth[first].swapaxes(1, 2) @ truth[second]
    seen[wrong] = turns(wrong.sum(), 3.0)
    rows = RowMap(lambda a, b: (b - a @ seen).reshape(-1, 9), [(0, first), (0, second)])
    differences = linear_maps.GraphDifference(np.c_[first, second], seen)
    given = {"nonlinear_map": rows} if seed % 2 else {"linear_map": differences}
    problem = CompositeProblem(SpecialOrthogonalGroup(3, k=count), nonsmooth=terms.L21(), **given)
    result = _solve(problem, truth @ turns(count, 0.3))
    return _score(result, problem.cost(result.point) <= problem.cost(truth) * (1 + VALUE))


def sparse_pca(seed):
    """The first-order conditions, by their textbook formulas."""
    rng = np.random.default_rng(seed)
    n, p, weight = rng.integers(30, 400), rng.integers(1, 9), rng.uniform(0.1, 0.8)
    data = rng.standard_normal((40, n)) / 40**0.5
    problem = problems.sparse_pca(data, int(p), weight)
    result = _solve(problem, random_start(problem, seed))
    x, y, slope = (a.reshape(n, p) for a in (result.point, result.auxiliary, -result.multiplier))
    gradient = -data.T @ (data @ x)
    force = gradient + slope
    misses = [
        np.linalg.norm(force - x @ (x.T @ force + force.T @ x) / 2) / np.linalg.norm(gradient),
        np.linalg.norm(x - y) / np.linalg.norm(x),
        np.abs(np.where(y, np.sign(y), (slope / weight).clip(-1, 1)) - slope / weight).max(),
    ]
    return _score(result, max(misses) <= VALUE)
