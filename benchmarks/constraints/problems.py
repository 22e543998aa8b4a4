"""CUTEst problems in Gratton and Toint's translation S2MPJ, which optiprofiler ships."""

import functools
import logging
from collections.abc import Callable

import numpy as np
from optiprofiler.problem_libs.s2mpj import s2mpj_load, s2mpj_select

# Those with general constraints and an objective, up to this many variables and constraints.
LARGEST = 5
# S2MPJ interprets each problem in Python, so the run takes a sample, and limits the points at
# which a solver may evaluate one.
STRIDE, BUDGET = 3, 1000

logging.getLogger("optiprofiler").setLevel(logging.ERROR)  # It logs each step out of a domain.


@functools.cache
def catalogue() -> list[str]:
    criteria = {"ptype": "ln", "maxdim": LARGEST, "maxcon": LARGEST, "oracle": 1}
    options = {"variable_size": "default", "test_feasibility_problems": 0}
    return sorted(s2mpj_select(criteria, library_options=options))[::STRIDE]


class OverBudget(Exception):
    pass


class Case:
    """min cost(x) with lower ≤ x ≤ upper, and rows(x) ≤ 0, where the ``equal`` rows are 0.

    Attributes:
        points: Where any function or derivative has been evaluated.
    """

    def __init__(self, name: str) -> None:
        p = s2mpj_load(name)
        self.start, self.lower, self.upper, self.points = p.x0, p.xl, p.xu, set()
        self.budget = BUDGET
        self.equal = np.arange(p.mcon) < p.m_linear_eq + p.m_nonlinear_eq
        self.cost, self.gradient = self._counted(p.fun), self._counted(p.grad)
        self.rows = self._counted(
            lambda x: np.concatenate([p.aeq @ x - p.beq, p.ceq(x), p.aub @ x - p.bub, p.cub(x)])
        )
        self.jacobian = self._counted(lambda x: np.vstack([p.aeq, p.jceq(x), p.aub, p.jcub(x)]))

    def _counted(self, function: Callable) -> Callable:
        @functools.lru_cache(maxsize=4)
        def at(point: bytes):
            self.points.add(point)
            if len(self.points) > self.budget:
                raise OverBudget
            return function(np.frombuffer(point))

        return lambda x: np.array(at(np.asarray(x, float).tobytes()))[()]

    def violation(self, x: np.ndarray) -> float:
        rows = self.rows(x)
        return float(np.max([0, *(self.lower - x), *(x - self.upper), *rows, *-rows[self.equal]]))
