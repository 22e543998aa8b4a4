"""Decide whether a program is solved, infeasible or unbounded, and keep the best lower bound."""

import contextlib
import math
from typing import Any

import numpy as np

from pymanopt_aradmm._result import Status
from pymanopt_aradmm._sdp import rays, spectrum
from pymanopt_aradmm._sdp.duality import REACH, Pair, trace_limit
from pymanopt_aradmm._sdp.program import Program
from pymanopt_aradmm._sdp.ranks import Search, first_pair
from pymanopt_aradmm._sdp.runs import LOST, Runs
from pymanopt_aradmm._support.arrays import EPSILON, norm

# A ray is sought once the cost has fallen this many times as far as the rows have moved towards
# their limits, and again whenever that ratio has grown by the second factor.
_STEEP, _STEEPER = 30.0, 3.0
# A limit on the trace that is this many times the answer's asks for too many digits of S.
_LOOSE = 10.0
# To bound the trace of an optimum, the cost is tilted by these shares of its size in turn. Each
# try gets as many iterations as went before it, and at least so many.
TILTS, _LEAST_ITERATIONS = (1e-2, 1e-4), 500
# The share of the tolerance that a proof leaves to rounding.
_MARGIN = 0.05
# A proof is tried once the estimate of S's least eigenvalue is this share of what the gap allows.
_ESTIMATE = 0.5

_CONDITIONAL = (
    " Nothing was found to bound the trace of an optimum, so the bound covers every X up to "
    f"{REACH:g} times the size of this one."
)
_UNCERTAIN = (
    " The dual matrix was too large to factorise: its eigenvalues were bounded from a random "
    f"start, which fails with probability {spectrum.RISK:g}."
)


class Verdict:
    """Solves a program. Whenever it is stopped, its attributes describe the latest pair.

    Attributes:
        search: It holds that pair, and its penalty.
        bound: A lower bound on the optimum.
        interior: A pair whose S may be positive definite, which bounds the trace of an optimum.
        tilts: Those that are left to find one with.
    """

    def __init__(self, program: Program, runs: Runs) -> None:
        self._program, self._runs, self._tolerance = program, runs, program.tolerance
        self.search = Search(runs, first_pair(program), self._judge)
        self.status: Status | None = Status.INFEASIBLE if program.misses.any() else None
        self.bound = -math.inf
        self.interior: Pair | None = None
        self.tilts: tuple[float, ...] = TILTS
        self._has_ray = self._is_conditional = False
        self._trace = math.inf  # A bound for every feasible X.
        self._feasible: Pair | None = None  # The first that was seen.
        self._steep = _STEEP

    def reach(self, earlier: Any) -> None:
        """Go on from an earlier ``SDPResult``, if there is one. If that stalls, start afresh."""
        if self.status:
            return
        self._trace, afresh = trace_limit(self._program), self.search
        if earlier:
            self._resume(earlier)
        if not (self.status or self._has_ray or self._runs.stop):
            self.search = afresh
            self.search.run(warm=False)
        # A ray needs a feasible point to start from, and a stall may be due to there being none.
        if self._program.price and not (self.status or self._feasible or self._runs.stop):
            costless = first_pair(self._program.with_cost(0.0, 0.0))
            Search(self._runs, costless, self._judge_feasibility).run(warm=False)
        if self._has_ray and self._feasible:
            self.status, self.search.pair = Status.UNBOUNDED, self._feasible

    def _resume(self, earlier: Any) -> None:
        """Nothing that it holds is believed, and numbers that drown the data are not used."""
        program = self._program
        start = Pair(program, *program.from_user(earlier.factor, earlier.multiplier))
        if not start.trace + norm(start.multiplier) < LOST:
            return
        if earlier._interior is not None:
            self.interior = Pair(program, *program.from_user(earlier.factor, earlier._interior))
        self.search = Search(self._runs, start, self._judge, earlier._penalty)
        self.tilts = earlier._tilts
        self.search.run(warm=True)

    def conclude(self) -> Status:
        """Bound the optimum from the last pair, and drop the columns that an answer can spare."""
        pair, status = self.search.pair, self.status or self._runs.stop or Status.STALLED
        if self.status is None and self._trace < math.inf:
            self.bound = pair.bound(pair.floor(-math.inf), self._trace)
            with contextlib.suppress(KeyboardInterrupt):
                self._runs.allow_grace()
                least = pair.estimate()[0] if self._runs.iterations else 0.0
                goal = 1.1 * min(least, 0.0) - self._tolerance * pair.size / (self._trace or 1.0)
                self._runs.allow_grace()
                self.bound = pair.bound(pair.floor(goal, insist=True), self._trace)
        if status is Status.CONVERGED:
            self._trim()
        return status

    def _judge(self, pair: Pair, least: float) -> float:
        self._settle_feasibility(pair)
        miss = pair.violation / self._tolerance
        if self._program.price and not self.status:
            self._has_ray = self._trace == math.inf and self._falls_for_ever(pair)
            miss = 0.0 if self._has_ray else max(self._try_optimality(pair, least), 1 + _MARGIN)
        elif pair.is_feasible:  # With no cost it is optimal, as λ = 0 proves.
            self.status, self.bound = Status.CONVERGED, 0.0
            self.search.pair = Pair(pair.program, pair.factor, 0 * pair.multiplier)
        return 0.0 if self.status else miss

    def _judge_feasibility(self, pair: Pair, least: float) -> float:
        """Unless a ray waits for the answer, no gain earns the search more work."""
        self._settle_feasibility(pair)
        if self._feasible or self.status:
            return 0.0
        return pair.violation / self._tolerance if self._has_ray else math.inf

    def _settle_feasibility(self, pair: Pair) -> None:
        if not self._feasible and pair.is_feasible:
            self._feasible = pair
        if not self._feasible and (ray := rays.proof_of_no_point(pair, self._trace)):
            self.status, self.search.pair, self.search.rho = Status.INFEASIBLE, ray, None

    def _falls_for_ever(self, pair: Pair) -> bool:
        pressure = norm(rays.barred(pair.program, pair.factor)) + EPSILON * pair.trace
        if -pair.value <= self._steep * pressure:
            return False
        self._steep = _STEEPER * -pair.value / pressure
        return rays.falls_for_ever(pair)

    def _try_optimality(self, pair: Pair, least: float) -> float:
        """Prove that the gap is closed, if the estimate says so. Returns error over tolerance."""
        tolerance = self._tolerance
        if (miss := pair.error(pair.bound(least, pair.trace)) / tolerance) > 1:
            if not self._runs.iterations:  # So what an earlier solve tried was for another program.
                self.tilts = TILTS
            return miss
        while self._trace_of_optimum(pair) > _LOOSE * pair.extent and self.tilts:
            self._seek_interior(pair)
        limit = self._trace_of_optimum(pair)
        trace = limit if limit < math.inf else REACH * pair.extent
        if (miss := pair.error(pair.bound(least / _ESTIMATE, trace)) / tolerance) > 1 - _MARGIN:
            return miss
        lowest = pair.value - (1 - _MARGIN) * tolerance * pair.size
        floor = pair.floor((lowest - pair.dual) / (trace or 1.0))
        bound = min(pair.bound(floor, trace), max(pair.value, pair.dual))
        if pair.error(bound) <= tolerance:
            self.status, self.bound, self._is_conditional = Status.CONVERGED, bound, trace < limit
        return miss

    def _trace_of_optimum(self, pair: Pair) -> float:
        """A bound on the trace of every feasible X that costs no more than the pair's values."""
        value = max(pair.value, pair.dual)
        return min(self._trace, self.interior.trace_below(value) if self.interior else math.inf)

    def _seek_interior(self, pair: Pair) -> None:
        """Find a multiplier whose S is positive definite, by roughly solving for the cost C − εI.

        Then ⟨C, X⟩ ≥ its dual value + trace(X) ε/2, so a good X has a small trace. There is no such
        multiplier if the optima reach to infinity.
        """
        runs = self._runs
        tilt = self.tilts[0] * max(pair.size / pair.extent, pair.program.price)
        self.tilts = self.tilts[1:]
        end = runs.iterations + max(runs.iterations, _LEAST_ITERATIONS)

        def judge(tilted: Pair, least: float) -> float:
            inside = Pair(pair.program, tilted.factor, tilted.multiplier)
            if least > -tilt / 4 and inside.trace_below(pair.value) < math.inf:
                self.interior, self.tilts = inside, ()
                return 0.0
            lost = runs.iterations > end or tilted.trace > REACH * pair.extent
            return 0.0 if lost else max(-4 * least / tilt, 2.0)

        start = Pair(pair.program.with_cost(1.0, -tilt), pair.factor, pair.multiplier)
        Search(runs, start, judge).run(warm=True)

    def _trim(self) -> None:
        pair = self.search.pair
        weights, columns = pair.principal
        for share in (self._tolerance, self._tolerance**2):
            kept = columns[:, : max(np.count_nonzero(weights > share * weights[0]), 1)]
            trimmed = Pair(self._program, self._program.on_manifold(kept), pair.multiplier)
            if trimmed.error(self.bound) <= self._tolerance:
                trimmed.diagonal, self.search.pair = pair.diagonal, trimmed
                return

    @property
    def proviso(self) -> str:
        """What the finding rests on, beyond a proof."""
        conditional = _CONDITIONAL if self._is_conditional else ""
        return conditional + ("" if self._program.spectra.is_certain else _UNCERTAIN)
