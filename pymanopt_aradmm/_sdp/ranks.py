"""Run ARADMM on a factor whose number of columns follows the rank of the answer."""

import math
from collections.abc import Callable

import numpy as np

from pymanopt_aradmm._model.state import State
from pymanopt_aradmm._sdp.duality import Pair
from pymanopt_aradmm._sdp.program import Program
from pymanopt_aradmm._sdp.runs import Runs, pair_at
from pymanopt_aradmm._sdp.spectrum import gershgorin
from pymanopt_aradmm._support.arrays import Array, inner, norm, probe_generator

# The first factor has enough columns for the constraints that the manifold does not hold, but
# within these limits.
_FIRST_COLUMNS = 12, 48
# A review costs an eigenvalue problem. The next is due after this share of the run's gradients so
# far, or the second share once the miss is below _NEAR, but not before _LEAST_PAUSE of them.
_PAUSE, _LAST_PAUSE, _NEAR, _LEAST_PAUSE = 0.6, 0.15, 10.0, 25
# It is due at once if the trace has grown by this factor, for the program may be unbounded.
_GROWTH = 100.0
# A negative eigenvalue of S is due to too few columns, and not to an unfinished run, if it is this
# many times the gradient.
_CLEAR = 5.0
# A new column gets at least this share of the mean column's trace, or it would take long to grow.
_NEW_SHARE = 0.01
# Negligible columns are dropped once they are this share of all, since a new run has its price.
_IDLE_SHARE = 0.4
# So many negligible columns stay, for the run to fill if it needs them.
_SPARE = 2
# The search gives up after this many runs in a row that ended by themselves and gained nothing.
_RETRIES = 3
# It also gives up unless the miss falls by this factor within so much work, and so much more for
# each entry of the factor: the steps that a sound program needs grow with its size.
_GAIN, _PATIENCE, _PATIENCE_PER_ENTRY = 4.0, 40_000, 20
# A multiplier or a trace beyond this, in working units, has left the data behind in its rounding.
_LOST = 1e40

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
    """Improves ``pair`` until the judge returns at most 1, the budget ends, or nothing helps."""

    def __init__(self, runs: Runs, pair: Pair, judge: Judge) -> None:
        self._runs, self.pair, self._judge = runs, pair, judge
        self._values, self._vectors = np.zeros(0), np.zeros((pair.program.n, 0))
        self._miss = math.inf
        self._rho: float | None = None  # Of a run that was ended only to change the columns.
        self._best, self._best_miss = pair, math.inf
        self._record, self._give_up = math.inf, math.inf  # The miss to beat, and by what work.
        self._patience = _PATIENCE + _PATIENCE_PER_ENTRY * pair.factor.size

    def run(self, *, briefly: bool = False) -> None:
        """``briefly`` allows the work for one gain, however many it brings."""
        runs, best, retries = self._runs, math.inf, 0
        self._limit = runs.work + self._patience if briefly else math.inf
        while not runs.stop:
            self._reviewed, self._due = False, float(_LEAST_PAUSE)
            last = runs.run(self.pair, self._rho, self._ends)
            if not self._reviewed:
                self.pair, self._rho = last, None
                if runs.stop:
                    return
                self._review(last)
                retries = 0 if self._miss < best / 2 else retries + 1
                best = min(best, self._miss)
            if self._miss <= 1:
                return
            if retries >= _RETRIES or runs.work >= self._give_up or not self.pair.trace < _LOST:
                self.pair = self._best
                return
            self.pair = self._resized()

    def _ends(self, state: State, age: int) -> bool:
        self._rho, trace = state.rho, inner(state.point.x, state.point.x)
        if not trace < _LOST or (state.multiplier is not None and _is_lost(state.multiplier)):
            return True
        grown = trace >= _GROWTH * max(self.pair.trace, 1.0)
        if age < self._due and self._runs.work < self._give_up and not grown:
            return False
        self._review(pair_at(self.pair.program, state.point.x, state.multiplier))
        self._due = age + max(age * (_LAST_PAUSE if self._miss < _NEAR else _PAUSE), _LEAST_PAUSE)
        columns = self.pair.factor.shape[1]
        idle = columns - self.pair.rank - _SPARE >= max(_IDLE_SHARE * columns, _SPARE)
        resizes = bool(self._ways_down().any()) or (idle and not (self._values < 0).any())
        self._reviewed = self._miss <= 1 or resizes or self._runs.work >= self._give_up
        return self._reviewed

    def _review(self, pair: Pair) -> None:
        runs = self._runs
        least, self._values, self._vectors = pair.estimate(runs.deadline, self._vectors)
        self.pair = pair
        self._miss = miss = self._judge(pair, least)
        if miss < self._best_miss or (pair.is_feasible and pair.value < self._best.value):
            self._best, self._best_miss = pair, miss
        if miss <= self._record:
            self._record, self._give_up = miss / _GAIN, min(runs.work + self._patience, self._limit)

    def _ways_down(self) -> Array:
        """Which of the eigenvectors would lower the cost as new columns."""
        gradient = norm(self.pair.slack @ self.pair.factor) / (norm(self.pair.factor) or 1.0)
        return self._values < -_CLEAR * gradient

    def _resized(self) -> Pair:
        """The pair without its negligible columns, and with one more for each way down."""
        pair, down = self.pair, self._ways_down()
        program, low, high = pair.program, *gershgorin(pair.slack)
        # The cost falls as the square of a new column's length, and rises as its fourth power.
        shares = np.maximum(
            -self._values[down] / (high - low or 1.0), _NEW_SHARE / (pair.rank or 1)
        )
        squares = shares * max(pair.trace, 1.0)
        if len(program.rows) and self._rho:  # So does the penalty.
            gaps = np.array([norm(program.rows.at(v[:, None])) for v in self._vectors[:, down].T])
            squares = np.minimum(squares, -self._values[down] / (self._rho * gaps**2))
        kept = pair.principal[1][:, : pair.rank + _SPARE]
        factor = np.hstack([kept, self._vectors[:, down] * np.sqrt(squares)])
        multiplier = pair.multiplier * (not _is_lost(pair.multiplier))
        return Pair(program, program.on_manifold(factor), multiplier)


def _is_lost(multiplier: Array) -> bool:
    return not norm(multiplier) < _LOST
