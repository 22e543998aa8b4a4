"""Decide whether a program is solved, infeasible or unbounded, and keep the best lower bound."""

import contextlib
import math

import numpy as np

from pymanopt_aradmm._result import Status
from pymanopt_aradmm._sdp import rays, spectrum
from pymanopt_aradmm._sdp.duality import Pair, trace_limit
from pymanopt_aradmm._sdp.program import Program
from pymanopt_aradmm._sdp.ranks import Search, first_pair
from pymanopt_aradmm._sdp.runs import Runs
from pymanopt_aradmm._support.arrays import EPSILON, norm

# A ray is sought once the cost has fallen this many times as far as the rows have moved towards
# their limits, and again whenever that ratio has grown by the second factor.
_STEEP, _STEEPER = 30.0, 3.0
# Where nothing bounds the trace of an optimum, the bound covers this multiple of the answer's.
REACH = 1e4
# A limit on the trace that is this many times the answer's asks for too many digits of S.
_LOOSE = 10.0
# To bound the trace of an optimum, the cost is tilted by these shares of its size in turn. Each
# try gets as many iterations as went before it, and at least so many.
_TILTS, _LEAST_ITERATIONS = (1e-2, 1e-4), 500
# The share of the tolerance that a proof leaves to rounding.
_MARGIN = 0.05
# A proof is tried once the estimate of S's least eigenvalue is this share of what the gap allows.
_ESTIMATE = 0.5


class Verdict:
    """Solves a program. Whenever it is stopped, its attributes describe the latest pair.

    Attributes:
        bound: A lower bound on the optimum.
        certain: It does not rest on the Lanczos method's random start.
        conditional: It holds only up to a far larger trace.
    """

    def __init__(self, program: Program, runs: Runs, tolerance: float) -> None:
        self._program, self._runs, self._tolerance = program, runs, tolerance
        self._search = Search(runs, first_pair(program), self._judge)
        self.status: Status | None = Status.INFEASIBLE if program.misses.any() else None
        self.bound, self.certain, self.conditional = -math.inf, True, False
        self._trace = float(program.n) if program.fixed else math.inf
        # A dual value and a positive floor under its S, once they have been sought.
        self._interior: tuple[float, float] | None = None
        self._tilts = list(_TILTS)
        self._feasible: Pair | None = None  # The first that was seen.
        self._steep = _STEEP

    @property
    def pair(self) -> Pair:
        return self._search.pair

    def reach(self, *, briefly: bool = False) -> None:
        if self.status is not None:
            return
        self._trace = trace_limit(self._program, self._runs.deadline)
        self._search.run(briefly=briefly)
        if self.status is Status.UNBOUNDED and self._feasible:
            self._search.pair = self._feasible
        elif self.status is Status.UNBOUNDED or not (self.status or self._feasible):
            self._ask_for_feasibility()

    def conclude(self) -> Status:
        """Bound the optimum from the last pair, and drop the columns that an answer can spare."""
        pair = self.pair
        if self.status is None and self._trace < math.inf:
            self.bound = pair.bound(pair.floor(-math.inf, 0.0).value, self._trace)
            self.certain = True
            with contextlib.suppress(KeyboardInterrupt):
                least = pair.estimate(self._runs.grace())[0]
                goal = 1.1 * min(least, 0.0) - self._tolerance * pair.size / (self._trace or 1.0)
                found = pair.floor(goal, self._runs.grace(), insist=True)
                self.bound, self.certain = pair.bound(found.value, self._trace), found.certain
        if self.status is Status.CONVERGED:
            self._trim()
        return self.status or self._runs.stop or Status.STALLED

    def _judge(self, pair: Pair, least: float) -> float:
        if pair.is_feasible:
            self._feasible = self._feasible or pair
        if not pair.program.price:  # Every feasible point is optimal, as λ = 0 proves.
            miss = pair.violation / self._tolerance
            if miss <= 1:
                self.status, self.bound = Status.CONVERGED, 0.0
                self._search.pair = Pair(pair.program, pair.factor, 0 * pair.multiplier)
        elif self._trace == math.inf and self._falls_for_ever(pair):
            self.status = Status.UNBOUNDED
        else:
            miss = self._try_optimality(pair, least)
        if not (self.status or self._feasible):
            self._try_infeasibility(pair)
        return 0.0 if self.status else max(miss, 1 + _MARGIN)

    def _falls_for_ever(self, pair: Pair) -> bool:
        pressure = norm(rays.barred(pair.program, pair.factor)) + EPSILON * pair.trace
        if -pair.value <= self._steep * pressure:
            return False
        self._steep = _STEEPER * -pair.value / pressure
        return rays.falls_for_ever(pair, self._runs.deadline)

    def _try_optimality(self, pair: Pair, least: float) -> float:
        """Prove that the gap is closed, if the estimate says so. Returns error over tolerance."""
        tolerance = self._tolerance
        if (miss := pair.error(pair.bound(least, pair.trace)) / tolerance) > 1:
            return miss
        while self._trace_of_optimum(pair) > _LOOSE * max(pair.trace, 1.0) and self._tilts:
            self._seek_interior(pair, self._tilts.pop(0))
        trace = self._trace_of_optimum(pair)
        if conditional := trace == math.inf:
            trace = REACH * max(pair.trace, 1.0)
        if (miss := pair.error(pair.bound(least / _ESTIMATE, trace)) / tolerance) > 1 - _MARGIN:
            return miss
        lowest = pair.value - (1 - _MARGIN) * tolerance * pair.size
        found = pair.floor((lowest - pair.dual) / (trace or 1.0), self._runs.deadline)
        bound = min(pair.bound(found.value, trace), max(pair.value, pair.dual))
        if pair.error(bound) <= tolerance:
            self.status, self.bound, self.conditional = Status.CONVERGED, bound, conditional
            self.certain &= found.certain
        return miss

    def _trace_of_optimum(self, pair: Pair) -> float:
        """A bound on the trace of every feasible X that costs no more than the pair's values."""
        if self._interior is None:
            return self._trace
        dual, least = self._interior
        return min(self._trace, max(max(pair.value, pair.dual) - dual, 0.0) / least)

    def _seek_interior(self, pair: Pair, share: float) -> None:
        """Find a multiplier whose S is positive definite, by roughly solving for the cost C − εI.

        Then ⟨C, X⟩ ≥ its dual value + trace(X) ε/2, so a good X has a small trace. There is no such
        multiplier if the optima reach to infinity.
        """
        runs = self._runs
        size = max(pair.size, pair.program.price * max(pair.trace, 1.0))
        tilt = share * size / max(pair.trace, 1.0)
        end = runs.iterations + max(runs.iterations, _LEAST_ITERATIONS)

        def judge(tilted: Pair, least: float) -> float:
            if least > -tilt / 4:
                inside = Pair(pair.program, tilted.factor, tilted.multiplier)
                found = inside.floor(tilt / 2, runs.deadline)
                if found.value > 0:
                    self._interior, self._tilts = (inside.dual, found.value), []
                    self.certain &= found.certain
                    return 0.0
            lost = runs.iterations > end or tilted.trace > REACH * max(pair.trace, 1.0)
            return 0.0 if lost else max(-4 * least / tilt, 2.0)

        start = Pair(pair.program.with_cost(1.0, -tilt), pair.factor, pair.multiplier)
        if judge(start, start.estimate(runs.deadline)[0]):
            Search(runs, start, judge).run()

    def _try_infeasibility(self, pair: Pair) -> None:
        """With no cost, a positive lower bound means that nothing is feasible (Farkas' lemma)."""
        costless, deadline = self._program.with_cost(0.0, 0.0), self._runs.deadline
        for weights in (pair.miss, pair.multiplier):
            ray = Pair(costless, pair.factor, weights / (norm(weights) or 1.0))
            trace = min(self._trace, REACH * max(pair.trace, 1.0))
            # The columns of Y already show most failures, at no cost.
            seen = np.einsum("ir,ir->", pair.factor, ray.slack @ pair.factor) / (pair.trace or 1.0)
            if ray.bound(seen, trace) <= 0 or ray.bound(ray.estimate(deadline)[0], 2 * trace) <= 0:
                continue
            proof = None
            if self._trace < math.inf:
                goal = -(1 - _MARGIN) * ray.dual / self._trace if self._trace else -math.inf
                found = ray.floor(goal, deadline)
                proof = (ray, found.certain) if ray.bound(found.value, self._trace) > 0 else None
            if proof := proof or (None if costless.fixed else rays.farkas(ray, deadline)):
                self.status, (self._search.pair, self.certain) = Status.INFEASIBLE, proof
                return

    def _ask_for_feasibility(self) -> None:
        """Drop the cost. A ray needs a feasible point to start from, and a stall may have none."""
        found, self.status = self.status, None
        if self._runs.stop or not self._program.price:
            return
        inner = Verdict(self._program.with_cost(0.0, 0.0), self._runs, self._tolerance)
        inner.reach(briefly=found is None)
        if inner.status is Status.INFEASIBLE:
            self.status, self._search.pair = inner.status, inner.pair
            self.certain = inner.certain
        elif inner.status is Status.CONVERGED and found is Status.UNBOUNDED:
            self.status, self._search.pair = found, inner.pair

    def _trim(self) -> None:
        pair = self.pair
        weights, columns = pair.principal
        for share in (self._tolerance, self._tolerance**2):
            kept = columns[:, : max(np.count_nonzero(weights > share * weights[0]), 1)]
            trimmed = Pair(self._program, self._program.on_manifold(kept), pair.multiplier)
            if trimmed.error(self.bound) <= self._tolerance:
                trimmed.diagonal, self._search.pair = pair.diagonal, trimmed
                return

    @property
    def proviso(self) -> str:
        """What the finding rests on, beyond a proof."""
        text = ""
        if self.conditional:
            text += (
                " Nothing was found to bound the trace of an optimum, so the bound covers every X "
                f"up to {REACH:g} times the size of this one."
            )
        if not self.certain:
            text += (
                " The dual matrix was too large to factorise: its eigenvalues were bounded from a "
                f"random start, which fails with probability {spectrum.RISK:g}."
            )
        return text
