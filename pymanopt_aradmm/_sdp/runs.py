"""Several runs of ARADMM that look like one: they share the budgets, the display and the log."""

import copy
import dataclasses
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from pymanopt_aradmm._finish.envelope import envelope_finish
from pymanopt_aradmm._model.equilibration import Units
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.state import Halt, State, States, until
from pymanopt_aradmm._optimizer import ARADMM
from pymanopt_aradmm._result import Iterate, Status
from pymanopt_aradmm._run.monitor import Monitor
from pymanopt_aradmm._run.report import describe
from pymanopt_aradmm._sdp.duality import Pair
from pymanopt_aradmm._sdp.program import Program
from pymanopt_aradmm._support import pymanopt_internals
from pymanopt_aradmm._support.arrays import Array

# The duality gap says when to stop, so a run's own tolerance is near what rounding allows.
_TOLERANCE = 1e-12
# The first penalty is this many times as stiff as the cost.
_FIRST_PENALTY = 10.0
# A step that follows the runs may take this share of the time so far, and at least so many seconds.
_GRACE, _LEAST_GRACE = 0.1, 0.1
# On a small program, an iteration takes about as long as this many products, beside its own.
_OVERHEAD = 10
# These end one run. Any other status ends them all.
_OWN_ENDINGS = Status.CONVERGED, Status.STALLED, Status.INFEASIBLE, Status.NOT_FINITE


class _Watched(ARADMM):
    """ARADMM, with each state shown to ``watch``, which may end the run. A callback costs more."""

    watch: Callable[[Model, State], bool]
    rho: float | None

    def _prepare(self, problem: Any, starts: tuple[Any, Any, Any]) -> tuple[Model, States]:
        """The finish alone: duality replaces the search for a deep minimum.

        The program has its units, and the Jacobian is no guide to them where rows of Y vanish.
        """
        model = Model(problem, _TOLERANCE, starts, is_default=True, units=Units())
        rho = self.rho or _FIRST_PENALTY * model.scales.balanced_penalty
        states = envelope_finish(model, model.start, model.initial_multiplier, rho)
        return model, until(states, lambda state, _: self.watch(model, state))


class Runs:
    """``stop`` is None until a budget is spent, or the user has asked for the end."""

    def __init__(self, optimizer: ARADMM, program: Program, started: float) -> None:
        self._limits, self._program = optimizer._limits, program
        self._started, self.deadline = started, started + self._limits.max_time
        self.iterations = self.cost_evaluations = self.gradient_evaluations = 0
        self.work = 0  # In products with the factor. Unlike the time, it is repeatable.
        self.stop: Status | None = None
        log = pymanopt_internals.new_log(copy.copy(optimizer), optimizer._parameters())
        log["stopping_criteria"]["tolerance"] = optimizer._tolerance
        self.monitor = Monitor(log, **optimizer._display)
        self._latest: tuple[Model, State] | None = None
        self._speaks = optimizer._display["verbosity"] >= 1

    def run(self, start: Pair, rho: float | None, ends: Callable[[State, int], bool]) -> Pair:
        """The last pair of a run. ``ends`` is shown each state and the count of gradients."""
        limits, ended = self._limits, False
        if time.perf_counter() >= self.deadline:  # To set a run up takes several products.
            self.stop = Status.MAX_TIME
            return start

        def spend() -> None:
            self.work += 1

        def watch(model: Model, state: State) -> bool:
            nonlocal ended
            self.iterations += 1
            self._latest, self.work = (model, state), self.work + _OVERHEAD
            self._show(model, state)
            if self.iterations >= limits.max_iterations:  # A run within this one counts too.
                self.stop = self.stop or Status.MAX_ITERATIONS
            ended = bool(self.stop or ends(state, model.gradient_evaluations) or self.stop)
            return ended

        optimizer = _Watched(
            tolerance=_TOLERANCE,
            max_time=max(self.deadline - time.perf_counter(), 0.0),
            max_iterations=math.inf if self.iterations < limits.max_iterations else 0,
            max_cost_evaluations=max(limits.max_cost_evaluations - self.cost_evaluations, 0),
            min_step_size=limits.min_step_size,
            check_gradient=False,
            verbosity=0,
        )
        optimizer.watch, optimizer.rho = watch, rho
        result = optimizer.run(
            start.program.problem(start.factor.shape[1], spend),
            initial_point=start.program.point(start.factor),
            initial_multiplier=start.multiplier if len(start.multiplier) else None,
        )
        self.cost_evaluations += result.cost_evaluations or 0
        self.gradient_evaluations += result.gradient_evaluations
        if not ended and result.status not in _OWN_ENDINGS:
            self.stop = self.stop or result.status
        return pair_at(start.program, result.point, result.multiplier)

    def grace(self) -> float:
        """The deadline for a step that begins now, when the runs are over."""
        now = time.perf_counter()
        soon = now + max(_GRACE * (now - self._started), _LEAST_GRACE)
        return soon if self.stop is Status.INTERRUPTED else max(soon, self.deadline)

    def finish(self, sentence: str) -> None:
        if self._latest is not None:
            self.monitor.finish(self._describe(*self._latest), self._latest[1], sentence)
        elif self._speaks:
            print(sentence, end="\n\n")

    def _show(self, model: Model, state: State) -> None:
        shown = self.monitor.tick(self.iterations, state := self._named(state))
        if shown or self._limits.callback or self.monitor.logs:
            iterate = self._describe(model, state)
            self.monitor.record(iterate, state, shown)
            if self._limits.callback and self._limits.callback(iterate):
                self.stop = Status.CALLBACK

    def _named(self, state: State) -> State:
        columns = state.point.x.size // self._program.n
        return state._replace(phase=f"rank {columns}")

    def _describe(self, model: Model, state: State) -> Iterate:
        """The point is the user's factor, and the cost and the multiplier are in their units."""
        program, iterate = self._program, describe(model, self._named(state), self.iterations)
        if iterate is None:
            raise Halt(Status.NOT_FINITE)
        pair = pair_at(program, iterate.point, iterate.multiplier)
        return dataclasses.replace(
            iterate,
            point=program.users_factor(pair.factor),
            cost=pair.value * program.cost_unit,
            auxiliary=None,
            multiplier=program.users_multiplier(pair.multiplier, pair.diagonal),
        )


def pair_at(program: Program, point: Array, multiplier: Array | None) -> Pair:
    return Pair(program, program.factor(point), np.zeros(0) if multiplier is None else multiplier)
