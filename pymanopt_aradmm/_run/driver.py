"""The one loop that runs every method: stopping, observation, interruption and failure."""

import copy
import itertools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.state import Flaw, Halt, Objection, State, States, is_checkpoint
from pymanopt_aradmm._result import Iterate, Result, Status
from pymanopt_aradmm._run.monitor import Monitor, residual_of, stopping_sentence
from pymanopt_aradmm._support.arrays import BREAKDOWNS
from pymanopt_aradmm._verdict.verdict import Verdict

_MAY_HAVE_A_CAUSE = (Status.MAX_ITERATIONS, Status.MAX_TIME, Status.STALLED)


@dataclass(frozen=True)
class Limits:
    """What ends a run short of convergence."""

    max_time: float
    max_iterations: float
    max_cost_evaluations: float
    min_step_size: float
    callback: Callable[[Iterate], Any] | None


class Driver:
    """One run. ``started`` is the reading of ``time.perf_counter`` from which it is timed."""

    def __init__(self, model: Model, limits: Limits, monitor: Monitor, started: float) -> None:
        self.model, self.limits, self.monitor, self.started = model, limits, monitor, started
        # The newest state, the one before it, the last checkpoint, and the start.
        self.fallbacks = [(0, model.initial_state())] * 4
        self.described: tuple[Iterate, State] | None = None
        self.verdict = Verdict(model)
        # The last state that the verdict saw, and its residual.
        self.judged: tuple[State | None, float] = (None, math.inf)

    def run(self, states: States) -> Result:
        with self.monitor:
            cause = None
            try:
                status = self._loop(states)
            except Halt as halt:
                status, cause = halt.status, halt.cause
            except KeyboardInterrupt:
                status = Status.INTERRUPTED
            result = self._conclude(status, cause)
            self.model.matrix = None  # Or its factor would wait for the garbage collector.
            return result

    def _loop(self, states: States) -> Status:
        model, limits, monitor, fallbacks = self.model, self.limits, self.monitor, self.fallbacks
        observed = bool(limits.callback) or monitor.logs or limits.max_cost_evaluations < math.inf
        model.deadline = self.started + limits.max_time
        model.most_evaluations = limits.max_cost_evaluations
        for k, state in enumerate(itertools.chain([fallbacks[0][1]], _guarded(states))):
            if k and state.has_diverged:
                return Status.NOT_FINITE
            shown, iterate = monitor.tick(k, state), None
            if observed or shown or state.estimate <= model.tolerance:
                if (iterate := self._describe(state, k)) is None and not state.tentative:
                    return Status.NOT_FINITE
            elif not state.tentative and (is_checkpoint(k) or state.point.knows_cost):
                if not math.isfinite(state.point.cost):
                    return Status.NOT_FINITE
                fallbacks[2] = (k, state)
            fallbacks[:2] = (k, state), fallbacks[0]

            if iterate is not None:
                if k:
                    monitor.record(iterate, state, shown)
                stop = k and limits.callback and limits.callback(copy.deepcopy(iterate))
                # A metric can hide a gradient, so there the method looks at the start first.
                if (k or model.geometry.ambient) and self._is_minimum(iterate, state):
                    return Status.CONVERGED
                if state.objection and state.objection.flaw is Flaw.SADDLE and not model.is_default:
                    return Status.STALLED
                if stop:
                    return Status.CALLBACK
            if k >= limits.max_iterations:
                return Status.MAX_ITERATIONS
            model.check_budgets()
            if k and state.step_size < limits.min_step_size:
                return Status.MIN_STEP_SIZE
        return Status.STALLED

    def _is_minimum(self, iterate: Iterate, state: State) -> bool:
        model, residual, (last, before) = self.model, residual_of(iterate), self.judged
        if not residual <= model.tolerance:
            return False
        if last is not state:
            # A method that takes no notice of an objection is asked again once it has got further.
            if last and last.objection and not model.is_default and residual > before / 2:
                return False
            if model.is_default and model.is_above_start(state):
                lost = model.plain or model.is_above_start(state, at_y=True)
                state.objection = Objection(Flaw.ABOVE_START if lost else Flaw.GAP)
            else:
                state.objection = self.verdict.objection(state, iterate.iteration)
            self.judged = state, residual
        return state.objection is None

    def _describe(self, state: State, k: int) -> Iterate | None:
        """The full account of a state, or None if any of it is not finite."""
        try:
            iterate = self.model.describe(state, k)
        except BREAKDOWNS:
            return None
        numbers = iterate.kkt.absolute if iterate.kkt else (iterate.gradient_norm,)
        if not math.isfinite(iterate.cost + sum(numbers)):
            return None
        self.described = (iterate, state)
        return iterate

    def _last_good(self) -> tuple[Iterate, State]:
        for k, state in self.fallbacks:
            if self.described is not None and self.described[0].iteration >= k:
                break
            try:
                if self._describe(state, k) is not None:
                    break
            except KeyboardInterrupt:
                if state is self.fallbacks[-1][1]:  # Not even the start could be described.
                    raise
        if self.described is None:
            raise ValueError(
                "The objective or its residuals are NaN or infinite at the initial point. "
                "Check the term and the linear map."
            )
        return self.described

    def _conclude(self, status: Status, cause: str | None) -> Result:
        iterate, state = self._last_good()
        k, newest = self.fallbacks[0]
        self.model.deadline = self.model.most_evaluations = math.inf
        try:
            passes = self._is_minimum(iterate, state)
            if passes or (status is Status.STALLED and not cause):
                cause = self.model.doubt(state)
        except KeyboardInterrupt:
            passes, status = False, Status.INTERRUPTED
        if passes:
            status = Status.STALLED if cause else Status.CONVERGED
        elif iterate.iteration < k and status is not Status.INTERRUPTED and not newest.tentative:
            status = Status.NOT_FINITE
        elif status is Status.STALLED and state.objection:
            cause = cause or state.objection.flaw.value
        if not passes and self.model.is_default and self.model.is_above_start(state):
            state = self.fallbacks[-1][1]
            iterate = self.model.describe(state, iterate.iteration)
        elapsed = time.perf_counter() - self.started
        sentence = stopping_sentence(status, iterate, elapsed, cause)
        if status in _MAY_HAVE_A_CAUSE:
            sentence += self.model.remark()
        self.monitor.finish(iterate, state, sentence)
        return Result(
            point=iterate.point,
            cost=iterate.cost,
            iterations=iterate.iteration,
            stopping_criterion=sentence,
            time=elapsed,
            cost_evaluations=self.model.cost_evaluations,
            step_size=iterate.step_size,
            gradient_norm=iterate.gradient_norm,
            log=self.monitor.log,
            auxiliary=iterate.auxiliary,
            multiplier=iterate.multiplier,
            kkt=iterate.kkt,
            converged=status is Status.CONVERGED,
            status=status,
            gradient_evaluations=self.model.gradient_evaluations,
        )


def _guarded(states: States) -> States:
    """Turn a numerical breakdown inside a method, though not inside a callback, into a status."""
    try:
        yield from states
    except BREAKDOWNS as error:
        raise Halt(Status.NOT_FINITE) from error
