"""The two finishes in turn: first-order steps on the envelope, and Newton steps under a barrier."""

from pymanopt_aradmm._finish.barrier import barrier_finish
from pymanopt_aradmm._finish.choice import Choice
from pymanopt_aradmm._finish.envelope import envelope_finish
from pymanopt_aradmm._finish.first_barrier import Start
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.state import Halt, Objection, Reason, State, States, until
from pymanopt_aradmm._result import Status
from pymanopt_aradmm._verdict.verdict import is_above_start

# A second try holds the constraints this stiffly: their slope may shrink by decades on the way.
# The envelope polishes the barrier's point at the second multiple of the balanced ρ. Under a softer
# one it crawls along the concave valleys of a graph.
_STIFF, _POLISH = 1e5, 1e6
# Unless the problem is convex, it does so only if the barrier got the residuals below this.
_NEARLY = 1e-3


def finish(model: Model, start: Start, choice: Choice) -> States:
    """A nonconvex problem gets three tries at a point that is feasible and below its start.

    f may draw x to where the term no longer pulls, so the second lets the term go first. That may
    stop at a local minimum of the violation, so the third lets f go first.
    """
    rho = model.scales.balanced_penalty
    for each in (start, Start(model.start, None, _STIFF * rho, _STIFF)):
        try:
            return (yield from until(_in_turn(model, each, choice), _halt_if_above_start))
        except Halt as halt:
            is_local = halt.status is Status.INFEASIBLE and not model.is_convex
            if not (is_local or halt.reason in (Reason.ABOVE_START, Reason.TRAPPED, Reason.LOST)):
                raise
        model.remeasure(model.start)
    yield from until(envelope_finish(model, model.start, None, rho), _halt_if_above_start)


def _halt_if_above_start(state: State, objection: Objection | None) -> bool:
    if objection and objection.reason is Reason.ABOVE_START:
        raise Halt(Status.STALLED, objection.reason)
    return False


def _in_turn(model: Model, start: Start, choice: Choice) -> States:
    """The envelope, until the barrier is the better bet or it stalls. Then the barrier.

    If that cannot finish either, the envelope goes on: from the barrier's point if that is good.
    """
    if not choice.favours_the_barrier(start.point):
        if last := (yield from until(envelope_finish(model, *start[:3]), choice.after_step)):
            start = Start(last.point, last.multiplier, last.rho)
        if not choice.can_afford(start.point):
            return
    last = yield from until(barrier_finish(model, start), lambda *_: False)
    is_good = last and (model.is_convex or last.estimate < _NEARLY)
    if is_good and not is_above_start(model, last):
        start = Start(last.point, last.multiplier, _POLISH * model.scales.balanced_penalty)
    yield from envelope_finish(model, *start[:3])
