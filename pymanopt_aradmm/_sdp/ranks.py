"""Run ARADMM on a factor whose number of columns follows the rank of the answer."""

import math
from collections.abc import Callable

import numpy as np

from pymanopt_aradmm._sdp.duality import Pair
from pymanopt_aradmm._sdp.program import Program
from pymanopt_aradmm._sdp.runs import Runs, pair_at
from pymanopt_aradmm._sdp.spectrum import gershgorin
from pymanopt_aradmm._support.arrays import Array, inner, norm, probe_generator

# The first factor has enough columns for the constraints that the manifold does not hold, but
# within these limits.
_FIRST_COLUMNS = 12, 48
# A review costs an eigenvalue problem. The next is due after this share of the run's gradients so
# far, but not before so many.
_PAUSE, _LEAST_PAUSE = 0.45, 25
# It is due at once if the trace has grown by this factor, for the program may be unbounded.
_GROWTH = 100.0
# A negative eigenvalue of S is due to too few columns, and not to an unfinished run, if it is this
# many times the gradient.
_CLEAR = 5.0
# Negligible columns are dropped once they are this share of all, since a new run has its price.
_IDLE_SHARE = 0.4
# So many negligible columns stay, for the run to fill if it needs them.
_SPARE = 2
# The search gives up unless the miss falls by this factor within so many iterations, and so many
# more for each entry of the factor: the steps that a sound program needs grow with its size.
_GAIN, _PATIENCE, _PATIENCE_PER_ENTRY = 4.0, 3000, 1.7
# A run that ends by itself uses up this share of them, however short it was.
_DEAD_END = 1 / 4

# Given a pair and an estimate of S's least eigenvalue: by what factor the pair misses its aim.
Judge = Callable[[Pair, float], float]


def first_pair(program: Program) -> Pair:
    """A random factor. Some answer has r(r + 1)/2 ≤ the number of constraints (Pataki 1998)."""
    enough, wanted = (math.isqrt(2 * m) + 2 for m in (program.count, len(program.rows)))
    wanted = max(wanted, round((3 * program.count) ** (1 / 3)))  # As random max-cut programs need.
    columns = min(enough, program.n + 1, int(np.clip(wanted, *_FIRST_COLUMNS)))
    factor = probe_generator().standard_normal((program.n, columns)) / math.sqrt(columns)
    return Pair(program, program.on_manifold(factor), np.zeros(len(program.rows)))


class Search:
    """Improves ``pair`` until the judge returns at most 1, the budget ends, or nothing helps.

    Attributes:
        rho: The penalty to go on with; None for that of a new start.
    """

    def __init__(self, runs: Runs, pair: Pair, judge: Judge, rho: float | None = None) -> None:
        self._runs, self.pair, self._judge, self.rho = runs, pair, judge, rho
        self._values, self._vectors = np.zeros(0), np.zeros((pair.program.n, 0))
        self._best = pair
        self._miss = self._best_miss = self._to_beat = math.inf
        self._patience = _PATIENCE + _PATIENCE_PER_ENTRY * pair.factor.size
        self._give_up = runs.iterations + self._patience

    def run(self, *, warm: bool) -> None:
        """A ``warm`` pair may already be the answer, so it is reviewed before any step."""
        if warm:
            self._review(self.pair)
        while not (self._miss <= 1 or self._runs.stop):
            if self._runs.iterations >= self._give_up:
                self.pair, self.rho = self._best, None
                return
            self.pair = self._resized() if warm or self._runs.iterations else self.pair
            self._descend()

    def _descend(self) -> None:
        """One run, until a review finds the aim met, the patience used up or the columns wrong."""
        runs, program, state = self._runs, self.pair.program, None
        began, due = runs.gradient_evaluations, float(_LEAST_PAUSE)
        for state in runs.states(self.pair, self.rho):
            self.rho, age = state.rho, runs.gradient_evaluations - began
            grown = inner(state.point.x, state.point.x) >= _GROWTH * self.pair.extent
            if age >= due or runs.iterations >= self._give_up or grown:
                self._review(pair_at(program, state))
                if self._miss <= 1 or runs.iterations >= self._give_up or self._needs_resizing():
                    return
                due = age + max(_PAUSE * age, _LEAST_PAUSE)
        if state:
            self.pair = pair_at(program, state)
        if not runs.stop:
            self._give_up -= _DEAD_END * self._patience
            self.rho = None
            self._review(self.pair)

    def _review(self, pair: Pair) -> None:
        least, self._values, self._vectors = pair.estimate(self._vectors)
        self.pair = pair
        self._miss = miss = self._judge(pair, least)
        if miss < self._best_miss or (pair.is_feasible and pair.value < self._best.value):
            self._best, self._best_miss = pair, miss
        if miss < self._to_beat:
            self._to_beat, self._give_up = miss / _GAIN, self._runs.iterations + self._patience

    def _needs_resizing(self) -> bool:
        columns = self.pair.factor.shape[1]
        idle = columns - self.pair.rank - _SPARE >= max(_IDLE_SHARE * columns, _SPARE)
        return bool(self._ways_down().any()) or (idle and not (self._values < 0).any())

    def _ways_down(self) -> Array:
        """Which of the eigenvectors would lower the cost as new columns."""
        gradient = norm(self.pair.slack @ self.pair.factor) / (norm(self.pair.factor) or 1.0)
        return self._values < -_CLEAR * gradient

    def _resized(self) -> Pair:
        """The pair without its negligible columns, and with one more for each way down."""
        pair, down = self.pair, self._ways_down()
        program, low, high = pair.program, *gershgorin(pair.slack)
        # The cost falls as the square of a new column's length, and rises as its fourth power.
        squares = -self._values[down] / (high - low or 1.0) * pair.extent
        if len(program.rows) and self.rho:  # So does the penalty.
            gaps = np.array([norm(program.rows.at(v[:, None])) for v in self._vectors[:, down].T])
            squares = np.minimum(squares, -self._values[down] / (self.rho * gaps**2))
        kept = pair.principal[1][:, : pair.rank + _SPARE]
        factor = np.hstack([kept, self._vectors[:, down] * np.sqrt(squares)])
        return Pair(program, program.on_manifold(factor), pair.multiplier)
