"""Several runs of ARADMM that look like one: they share the budgets, the display and the log."""

import contextlib
import copy
import dataclasses
import math
import time
from collections.abc import Iterator

from pymanopt_aradmm._finish.envelope import envelope_finish
from pymanopt_aradmm._model.equilibration import Units
from pymanopt_aradmm._model.model import Beginning, Model
from pymanopt_aradmm._model.state import Halt, State
from pymanopt_aradmm._optimizer import ARADMM
from pymanopt_aradmm._result import Iterate, Status
from pymanopt_aradmm._run.monitor import Monitor
from pymanopt_aradmm._run.report import describe
from pymanopt_aradmm._sdp.duality import Pair
from pymanopt_aradmm._sdp.program import Program
from pymanopt_aradmm._support import pymanopt_internals
from pymanopt_aradmm._support.arrays import BREAKDOWNS, norm

# The duality gap says when to stop, so a run's own tolerance is near what rounding allows.
_TOLERANCE = 1e-12
# The first penalty is this many times as stiff as the cost.
_FIRST_PENALTY = 10.0
# A step that follows the runs may take this share of the time so far, and at least so many seconds.
_GRACE, _LEAST_GRACE = 0.1, 0.1
# A multiplier or a trace beyond this, in working units, has left the data behind in its rounding.
LOST = 1e40


class Runs:
    """The counts are totals over all runs.

    Attributes:
        halt: An ending that came from outside the budgets, such as the user's.
    """

    def __init__(self, optimizer: ARADMM, program: Program, started: float) -> None:
        self._limits, self._program, self._started = optimizer._limits, program, started
        self.iterations = self._cost_evaluations = self.gradient_evaluations = 0
        self.halt: Status | None = None
        log = pymanopt_internals.new_log(copy.copy(optimizer), optimizer._parameters())
        log["stopping_criteria"]["tolerance"] = optimizer._tolerance
        self.monitor = Monitor(log, **optimizer._display)
        self._latest: tuple[Model, State] | None = None
        self._speaks = optimizer._display["verbosity"] >= 1
        self._is_seen = self._speaks or self.monitor.logs or optimizer._display["progress_bar"]

    @property
    def stop(self) -> Status | None:
        """Why no run may go on, if that is so."""
        if self.halt:
            return self.halt
        if self.iterations >= self._limits.max_iterations:
            return Status.MAX_ITERATIONS
        if self._cost_evaluations >= self._limits.max_cost_evaluations:
            return Status.MAX_COST_EVALUATIONS
        return Status.MAX_TIME if self._program.spectra.is_late else None

    def states(self, start: Pair, rho: float | None) -> Iterator[State]:
        """The iterates of one run, until it ends by itself or there is a reason to ``stop``.

        The program has its units, and the Jacobian is no guide to them where rows of Y vanish.
        """
        program, rank = start.program, start.factor.shape[1]
        multiplier = start.multiplier if len(start.multiplier) else None
        beginning = Beginning(program.point(start.factor), multiplier=multiplier)
        model = Model(program.problem(rank), _TOLERANCE, beginning, is_default=True, units=Units())
        model.budgets = program.spectra.deadline, math.inf
        try:
            for state in _finish(model, rho):
                self.iterations += 1
                self._cost_evaluations += model.cost_evaluations
                self.gradient_evaluations += model.gradient_evaluations
                model.cost_evaluations = model.gradient_evaluations = 0
                self._show(model, state._replace(phase=f"rank {rank}"))
                if state.step_size < self._limits.min_step_size:
                    self.halt = Status.MIN_STEP_SIZE
                yield state
                if self.stop or state.estimate <= _TOLERANCE:
                    return
        except KeyboardInterrupt:
            self.halt = Status.INTERRUPTED

    def allow_grace(self) -> None:
        """Move the deadline for a step that begins now, when the runs are over."""
        now, spectra = time.perf_counter(), self._program.spectra
        soon = now + max(_GRACE * (now - self._started), _LEAST_GRACE)
        spectra.deadline = soon if self.halt is Status.INTERRUPTED else max(soon, spectra.deadline)

    def finish(self, sentence: str) -> None:
        if self._is_seen and self._latest and (iterate := self._describe(*self._latest)):
            self.monitor.finish(iterate, self._latest[1], sentence)
        elif self._speaks:
            print(sentence, end="\n\n")

    def _show(self, model: Model, state: State) -> None:
        shown, callback = self.monitor.tick(self.iterations, state), self._limits.callback
        self._latest = model, state
        if (shown or callback or self.monitor.logs) and (iterate := self._describe(model, state)):
            self.monitor.record(iterate, state, shown)
            if callback and callback(iterate):
                self.halt = Status.CALLBACK

    def _describe(self, model: Model, state: State) -> Iterate | None:
        """The point is the user's factor, and the cost and the multiplier are in their units."""
        program = self._program
        pair, iterate = pair_at(program, state), describe(model, state, self.iterations)
        return iterate and dataclasses.replace(
            iterate,
            point=program.users_factor(pair.factor),
            cost=pair.value * program.cost_unit,
            gradient_evaluations=self.gradient_evaluations,
            auxiliary=None,
            multiplier=program.users_multiplier(pair.multiplier, pair.diagonal),
        )


def pair_at(program: Program, state: State) -> Pair:
    return Pair(program, program.factor(state.point.x), state.multiplier)


def _finish(model: Model, rho: float | None) -> Iterator[State]:
    """ARADMM's finish alone, while its numbers make sense. Duality replaces its verdicts."""
    with contextlib.suppress(Halt, *BREAKDOWNS):
        model.check_budgets()  # On a large program, each part of the set-up takes seconds.
        rho = rho or _FIRST_PENALTY * model.scales.balanced_penalty
        model.check_budgets()
        multiplier = model.first_multiplier if model.has_multiplier else None
        for state in envelope_finish(model, model.start, multiplier, rho):
            if state.has_diverged or not norm(state.point.x) ** 2 + norm(state.multiplier) < LOST:
                return
            yield state
