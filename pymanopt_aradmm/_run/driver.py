"""The one loop that runs every method: stopping, observation, interruption and failure."""

import collections
import copy
import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from pymanopt_aradmm._model.gradient_check import slip_at
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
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
from pymanopt_aradmm._run.report import consistent_state, describe, remark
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
        model.budgets = started + limits.max_time, limits.max_cost_evaluations
        # The result is the newest that is finite among the last two states, the last whose cost is
        # known to be finite, and the first. Each has its number, and its description or None.
        start = consistent_state(
            model, model.start, model.initial_auxiliary, model.first_multiplier
        )
        self._first: tuple[int, State, Any] = 0, start, None
        self._good = self._first
        self._recent: collections.deque[tuple[int, State, Any]] = collections.deque(
            [self._first], 2
        )
        self._objection: Objection | None = None
        self._threshold = model.tolerance
        # A cold start may be a corner with a way down that only the default's own steps find.
        self._steps_first = limits.max_iterations and not (model.has_multiplier or model.plain)

    def run(self, states: States) -> Result:
        with self._monitor:
            try:
                self._loop(states)
            except Halt as halt:
                return self._conclude(halt.status, halt.reason)
            except KeyboardInterrupt:
                return self._conclude(Status.INTERRUPTED, None)

    def _loop(self, states: States) -> NoReturn:
        k, state, _ = self._first
        callback = self._limits.callback
        reach = self._model.scales.reach
        while True:
            if state.estimate <= self._model.tolerance:  # It may be judged, so the scales must fit.
                self._model.remeasure(state.point, exactly=True)
            iterate = self._observe(k, state)
            self._keep(k, state._replace(expansion=None) if state.expansion else state, iterate)
            stop = callback(copy.deepcopy(iterate)) if k and iterate and callback else False
            self._objection = self._judge(iterate, state) if iterate else None
            self._check_limits(k, state, stop)
            if self._model.is_default and falls_freely(self._model, state, reach):
                raise Halt(Status.UNBOUNDED)
            state = self._next(states, k)
            k += 1

    def _next(self, states: States, k: int) -> State:
        """A numerical breakdown inside a method, though not inside a callback, is a status."""
        try:
            if not k and (fault := self._fault(self._model.start)):
                raise ValueError(fault)
            state = advance(states, self._objection if k else None)
        except BREAKDOWNS as error:
            raise Halt(Status.NOT_FINITE) from error
        if state is None:
            raise Halt(Status.STALLED)
        if state.has_diverged:
            raise Halt(Status.NOT_FINITE)
        return state

    def _fault(self, point: Point) -> str | None:
        """What is grossly wrong with the user's functions here. A slight slip warns, once."""
        slip = self._checks and slip_at(self._model, point)
        if slip and (self._model.plain or not slip.gross):
            warnings.warn(slip.description, RuntimeWarning, stacklevel=6)
            self._checks = False
        return slip.description if slip and self._checks else None

    def _observe(self, k: int, state: State) -> Iterate | None:
        """Describe a state, if it may be the answer or anyone is watching."""
        shown = self._monitor.tick(k, state)
        passes = state.estimate <= self._model.tolerance
        if not (passes or shown or self._limits.callback or self._monitor.logs):
            return None
        iterate = describe(self._model, state, k)
        if not (iterate or state.tentative):
            raise Halt(Status.NOT_FINITE)
        if k and iterate:  # The start has a row only if it is also the end.
            self._monitor.record(iterate, state, shown)
        return iterate

    def _keep(self, k: int, state: State, iterate: Iterate | None) -> None:
        counted = self._limits.max_cost_evaluations < math.inf
        if not state.tentative and (counted or is_checkpoint(k) or state.point.knows_cost):
            if not math.isfinite(state.point.cost):
                raise Halt(Status.NOT_FINITE)
            self._good = k, state, None
        self._recent.appendleft((k, state, iterate))

    def _judge(self, iterate: Iterate, state: State) -> Objection | None:
        """End the run at a minimum. Otherwise return the objection, if the residuals pass."""
        waits = self._model.is_default and self._steps_first and not iterate.iteration
        if waits or not (residual := residual_of(iterate)) <= self._threshold:
            return None
        if not (objection := objection_to(self._model, state, iterate.iteration)):
            raise Halt(Status.CONVERGED)
        if not self._model.is_default:
            if objection.reason is Reason.SADDLE:
                raise Halt(Status.STALLED, Reason.HELD)
            self._threshold = residual / 2  # It takes no notice, so it must get further first.
        return objection

    def _check_limits(self, k: int, state: State, stop: Any) -> None:
        if stop:
            raise Halt(Status.CALLBACK)
        if k >= self._limits.max_iterations:
            raise Halt(Status.MAX_ITERATIONS)
        self._model.check_budgets()
        if k and state.step_size < self._limits.min_step_size:
            raise Halt(Status.MIN_STEP_SIZE)

    def _last_good(self) -> tuple[Iterate, State]:
        for k, state, known in (*self._recent, self._good, self._first):
            try:
                if iterate := known or describe(self._model, state, k):
                    return iterate, state
            except KeyboardInterrupt:
                if not k:  # Not even the start could be described.
                    raise
        raise ValueError(
            "The objective or its residuals are NaN or infinite at the initial point. "
            "Check the term and the linear map."
        )

    def _audit(self, status: Status, state: State) -> tuple[Status, str | None]:
        """A run that has converged or stalled may owe that to a wrong derivative or prox.

        A slip can vanish at the start, as a wrong factor on Ax does at x = 0.
        """
        model = self._model
        step = model.scales.rows**2 / np.fmax(state.rho, model.scales.penalty)
        try:
            fault = not model.plain and self._fault(state.point)
            if doubt := fault or model.h._doubt(state.y, state.subgradient, step, model.tolerance):
                return Status.STALLED, doubt
        except KeyboardInterrupt:
            return Status.INTERRUPTED, None
        return status, self._objection and self._objection.reason.value

    def _conclude(self, status: Status, reason: Reason | None) -> Result:
        model = self._model
        iterate, state = self._last_good()
        k, newest, _ = self._recent[0]
        model.matrix = None  # Or its factor would wait for the garbage collector.
        cause = reason and reason.value
        if iterate.iteration < k and status is not Status.INTERRUPTED and not newest.tentative:
            status = Status.NOT_FINITE
        elif status in (Status.CONVERGED, Status.STALLED) and not reason:
            status, cause = self._audit(status, state)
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
            _bookmark=model.bookmark.after(
                state, model.visits, goes_on=status is not Status.CONVERGED
            ),
        )
