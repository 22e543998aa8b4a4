"""The two finishes in turn: first-order steps on the envelope, and Newton steps under a barrier."""

from pymanopt_aradmm._finish.barrier import barrier_finish
from pymanopt_aradmm._finish.choice import Choice
from pymanopt_aradmm._finish.envelope import envelope_finish
from pymanopt_aradmm._finish.first_barrier import Start
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.state import Halt, Objection, Reason, State, States, until
from pymanopt_aradmm._result import Status
from pymanopt_aradmm._verdict.no_answer import is_lost
from pymanopt_aradmm._verdict.verdict import is_above_start

# A second try holds the constraints this stiffly: their slope may shrink by decades on the way.
# The envelope does likewise to polish a point of the barrier.
_STIFF = 1e5
# It does so if the barrier got the residuals below this.
_NEARLY = 1e-3


def finish(model: Model, start: Start, choice: Choice, ahead: bool) -> States:
    """A nonconvex problem gets three tries at a point that is feasible and below its start.

    f may draw x to where the term no longer pulls, so the second lets the term go first. That may
    stop at a local minimum of the violation, so the third lets f go first.

    Args:
        ahead: No search has gone before, so the envelope would have all its steps still to take.
    """
    run, rho = _Finishes(model, choice, ahead), model.scales.balanced_penalty
    tries = [
        run.in_turn(start),
        run.in_turn(Start(model.start, None, _STIFF * rho, _STIFF)),
        run.on_the_envelope(Start(model.start, None, rho)),
    ]
    for states in tries:
        try:
            return (yield from states)
        except Halt as halt:
            if not _may_be_local(model, halt):
                raise
            ending = halt.status, halt.reason
        model.remeasure(model.start)
    if ending[0] is Status.INFEASIBLE and is_lost(model, run.point):
        raise Halt(Status.STALLED, Reason.LOST)
    raise Halt(*ending)


def _may_be_local(model: Model, halt: Halt) -> bool:
    if halt.status is Status.INFEASIBLE:
        return not model.is_convex
    return halt.reason in (Reason.ABOVE_START, Reason.TRAPPED)


class _Finishes:
    """``point`` is the latest of any try."""

    def __init__(self, model: Model, choice: Choice, ahead: bool) -> None:
        self._model, self._choice, self._ahead, self.point = model, choice, ahead, model.start

    def in_turn(self, start: Start) -> States:
        """The envelope, until the barrier is the better bet or it stalls. Then the barrier.

        If that cannot finish either, the envelope goes on: from its point if that is good.
        """
        model = self._model
        if not self._choice.favours_the_barrier(start.point, None, self._ahead):
            if last := (yield from until(envelope_finish(model, *start[:3]), self._gives_way)):
                start = Start(last.point, last.multiplier, last.rho)
            if not self._choice.can_afford(start.point):
                return
        last = yield from until(barrier_finish(model, start), self._is_lost)
        if last and last.estimate < _NEARLY and not is_above_start(model, last):
            start = Start(last.point, last.multiplier, _STIFF * model.scales.balanced_penalty)
        yield from self.on_the_envelope(start)

    def on_the_envelope(self, start: Start) -> States:
        return until(envelope_finish(self._model, *start[:3]), self._is_lost)

    def _is_lost(self, state: State, objection: Objection | None) -> bool:
        self.point = state.point
        if objection and objection.reason is Reason.ABOVE_START:
            raise Halt(Status.STALLED, objection.reason)
        return False

    def _gives_way(self, state: State, objection: Objection | None) -> bool:
        self._is_lost(state, objection)
        return self._choice.favours_the_barrier(state.point, objection, self._ahead)
