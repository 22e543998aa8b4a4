"""The one loop that runs every method: stopping, observation, interruption and failure."""

import collections
import copy
import itertools
import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pymanopt_aradmm._model.gradient_check import Slip, randomness, slip_at
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.state import (
    Halt,
    Objection,
    Reason,
    State,
    States,
    advance,
    is_checkpoint,
)
from pymanopt_aradmm._result import Iterate, Result, Status
from pymanopt_aradmm._run.monitor import Monitor, residual_of, stopping_sentence
from pymanopt_aradmm._run.report import describe, initial_state, remark
from pymanopt_aradmm._support.arrays import BREAKDOWNS
from pymanopt_aradmm._verdict.no_answer import falls_freely
from pymanopt_aradmm._verdict.verdict import is_above_start, objection_to


@dataclass(frozen=True)
class Limits:
    """What ends a run short of convergence."""

    max_time: float
    max_iterations: float
    max_cost_evaluations: float
    min_step_size: float
    callback: Callable[[Iterate], Any] | None


class Driver:
    """One run.

    Args:
        started: The reading of ``time.perf_counter`` from which it is timed.
        checks: Whether to test what the user wrote by hand.
    """

    def __init__(
        self, model: Model, limits: Limits, monitor: Monitor, started: float, checks: bool
    ) -> None:
        self._model, self._limits, self._monitor = model, limits, monitor
        self._started, self._checks = started, checks
        # The last two states with their numbers, the last whose cost is known to be finite, and
        # the first. The result is the newest of them that is finite.
        self._first = self._good = 0, initial_state(model)
        self._recent = collections.deque([self._first], 2)
        self._objection: Objection | None = None
        self._threshold = model.tolerance

    def run(self, states: States) -> Result:
        model, limits = self._model, self._limits
        model.deadline = self._started + limits.max_time
        model.most_evaluations = limits.max_cost_evaluations
        with self._monitor:
            try:
                halt = Halt(self._loop(states))
            except Halt as raised:
                halt = Halt(raised.status, raised.reason)
            except KeyboardInterrupt:
                halt = Halt(Status.INTERRUPTED)
            model.matrix = None  # Or its factor would wait for the garbage collector.
            return self._conclude(halt)

    def _loop(self, states: States) -> Status:
        model, limits = self._model, self._limits
        state, reach = self._first[1], model.scales.reach
        for k in itertools.count():
            iterate = self._observe(k, state)
            stop = k and iterate and limits.callback and limits.callback(copy.deepcopy(iterate))
            self._objection = None
            if iterate and self._is_minimum(iterate, state):
                return Status.CONVERGED
            self._check_limits(k, state, stop)
            if model.is_default and falls_freely(model, state, reach):
                return Status.UNBOUNDED
            if not (state := self._next(states, k)):
                break
        return Status.STALLED

    def _next(self, states: States, k: int) -> Any:
        """A numerical breakdown inside a method, though not inside a callback, is a status."""
        try:
            if not k and self._checks:
                self._check_the_start()
            return advance(states, self._objection if k else None)
        except BREAKDOWNS as error:
            raise Halt(Status.NOT_FINITE) from error

    def _check_the_start(self) -> None:
        if slip := randomness(self._model) or slip_at(self._model, self._model.start):
            if slip.gross and not self._model.plain:
                raise ValueError(slip.description)
            self._warn(slip)

    def _warn(self, slip: Slip) -> None:
        warnings.warn(slip.description, RuntimeWarning, stacklevel=7)
        self._checks = False

    def _observe(self, k: int, state: State) -> Iterate | None:
        """Describe a state, if it may be the answer or anyone is watching."""
        model, limits, monitor = self._model, self._limits, self._monitor
        if k and state.has_diverged:
            raise Halt(Status.NOT_FINITE)
        shown, iterate = monitor.tick(k, state), None
        if passes := state.estimate <= model.tolerance:
            model.remeasure(state.point, exactly=True)
        if any([passes, shown, limits.callback, monitor.logs]):
            if iterate := describe(model, state, k):
                monitor.record(iterate, state, shown)
            elif not state.tentative:
                raise Halt(Status.NOT_FINITE)
        self._keep(k, state._replace(expansion=None) if state.expansion else state)
        return iterate

    def _keep(self, k: int, state: State) -> None:
        counted = self._limits.max_cost_evaluations < math.inf
        if not state.tentative and (counted or is_checkpoint(k) or state.point.knows_cost):
            if not math.isfinite(state.point.cost):
                raise Halt(Status.NOT_FINITE)
            self._good = k, state
        self._recent.appendleft((k, state))

    def _is_minimum(self, iterate: Iterate, state: State) -> bool:
        """Otherwise the objection is kept, to be sent to the method."""
        model, residual = self._model, residual_of(iterate)
        if not residual <= self._threshold or (not iterate.iteration and self._looks_first):
            return False
        self._objection = objection_to(model, state, iterate.iteration)
        if self._objection and not model.is_default:
            if self._objection.reason is Reason.SADDLE:
                raise Halt(Status.STALLED, Reason.SADDLE)
            self._threshold = residual / 2  # It takes no notice, so it must get further first.
        return self._objection is None

    @property
    def _looks_first(self) -> bool:
        """A cold start may be a corner with a way down that only the default's own steps find."""
        model = self._model
        is_cold = model.initial_multiplier is None and not model.plain
        return model.is_default and is_cold and self._limits.max_iterations > 0

    def _check_limits(self, k: int, state: State, stop: Any) -> None:
        if stop:
            raise Halt(Status.CALLBACK)
        if k >= self._limits.max_iterations:
            raise Halt(Status.MAX_ITERATIONS)
        self._model.check_budgets()
        if k and state.step_size < self._limits.min_step_size:
            raise Halt(Status.MIN_STEP_SIZE)

    def _last_good(self) -> tuple[Iterate, State]:
        for k, state in (*self._recent, self._good, self._first):
            try:
                if iterate := describe(self._model, state, k):
                    return iterate, state
            except KeyboardInterrupt:
                if not k:  # Not even the start could be described.
                    raise
        raise ValueError(
            "The objective or its residuals are NaN or infinite at the initial point. "
            "Check the term and the linear map."
        )

    def _doubt(self, state: State) -> str | None:
        """Why a derivative or a prox cannot be trusted at this state, if there is a reason."""
        model, scales = self._model, self._model.scales
        # A slip can vanish at the start, as a wrong factor on Ax does at x = 0.
        if self._checks and not model.plain and (slip := slip_at(model, state.point)):
            if slip.gross:
                return slip.description
            self._warn(slip)
        step = scales.rows**2 / (state.rho if state.rho > 0 else scales.penalty)
        return model.h._doubt(state.y, state.slope, step, model.tolerance)

    def _ending(self, halt: Halt, iterate: Iterate, state: State) -> tuple[Status, str | None]:
        status, (k, newest) = halt.status, self._recent[0]
        if iterate.iteration < k and status is not Status.INTERRUPTED and not newest.tentative:
            return Status.NOT_FINITE, None
        if halt.reason or status not in (Status.CONVERGED, Status.STALLED):
            return status, halt.reason and halt.reason.value
        try:
            doubt = self._doubt(state)
        except KeyboardInterrupt:
            return Status.INTERRUPTED, None
        if doubt:
            return Status.STALLED, doubt
        return status, self._objection and self._objection.reason.value

    def _conclude(self, halt: Halt) -> Result:
        model, (iterate, state) = self._model, self._last_good()
        status, cause = self._ending(halt, iterate, state)
        if model.is_default and is_above_start(model, state):
            state = self._first[1]
            iterate = describe(model, state, iterate.iteration) or iterate
        elapsed = time.perf_counter() - self._started
        sentence = stopping_sentence(status, iterate, elapsed, cause) + remark(model, status)
        self._monitor.finish(iterate, state, sentence)
        return Result(
            point=iterate.point,
            cost=iterate.cost,
            iterations=iterate.iteration,
            stopping_criterion=sentence,
            time=elapsed,
            cost_evaluations=model.cost_evaluations,
            step_size=iterate.step_size,
            gradient_norm=iterate.gradient_norm,
            log=self._monitor.log,
            auxiliary=iterate.auxiliary,
            multiplier=iterate.multiplier,
            kkt=iterate.kkt,
            converged=status is Status.CONVERGED,
            status=status,
            gradient_evaluations=model.gradient_evaluations,
        )
