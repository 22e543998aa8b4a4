"""The two finishes in turn: first-order steps on the envelope, and Newton steps under a barrier."""

from collections.abc import Generator
from dataclasses import dataclass, replace

from pymanopt_aradmm._finish.barrier import barrier_finish
from pymanopt_aradmm._finish.choice import Choice
from pymanopt_aradmm._finish.envelope import Finish
from pymanopt_aradmm._finish.first_barrier import Start
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._model.state import Flaw, Halt, State, States
from pymanopt_aradmm._result import Status
from pymanopt_aradmm._support.arrays import Array

# From a good point, the penalty starts this many times ρ₀, so that the run stays near it.
WARM_PENALTY = 100.0
# The envelope of a nonconvex term is nearly convex at this share of ρ₀.
_NONCONVEX_START = 0.1
# A second try holds the constraint this stiffly: its slope may shrink by decades on the way.
_RETRY_PENALTY = 1e5
# Where the barrier got the residuals below this, the envelope goes on from there, at this penalty.
_NEARLY, _POLISH_PENALTY = 1e-3, 1e6


@dataclass
class Handover:
    """Where the next phase starts.

    Attributes:
        sound: Steps with no line search are safe.
        explores: A search for a deeper minimum is still worth its cost.
        warm: The point and the multiplier are good, so the run stays near them.
    """

    point: Point
    multiplier: Array | None
    rho: float
    sound: bool
    explores: bool
    warm: bool


def finish(model: Model, at: Handover, choice: Choice) -> States:
    """First-order steps, until the barrier is the better bet or they stall.

    If the barrier cannot finish either, they go on: from its point if that is good, or else from
    where they were.
    """
    start, ahead = Start(at.point, at.multiplier, at.rho), not at.explores
    envelope, stalled = _on_the_envelope(model, at), False
    try:
        if not choice.favours_the_barrier(at.point, ahead=ahead):
            for state in choice.until_the_barrier(envelope, ahead=ahead):
                yield state
                start = Start(state.point, state.multiplier, state.rho)
    except Halt as halt:
        if halt.status is not Status.STALLED or halt.cause or not choice.can_afford(start.point):
            raise
        stalled = True
    last = yield from _under_the_barrier(model, start)
    if last is not None and last.estimate < _NEARLY and not model.is_above_start(last):
        rho = _POLISH_PENALTY * model.certificate.scales.balanced_penalty
        at = replace(at, point=last.point, multiplier=last.multiplier, rho=rho, warm=True)
        envelope = _on_the_envelope(model, at)
    elif stalled:
        yield state  # The run ends on the better of the two.
    yield from envelope


def _under_the_barrier(model: Model, start: Start) -> Generator[State, None, State | None]:
    """f may draw x to where the constraints cannot be met, so a second try lets them go first."""
    try:
        return (yield from barrier_finish(model, start))
    except Halt as halt:
        if halt.status is not Status.INFEASIBLE or model.is_convex:
            raise
    if model.is_small:
        return None
    return (yield from barrier_finish(model, Start(model.start, stiffness=_RETRY_PENALTY)))


def _on_the_envelope(model: Model, at: Handover) -> States:
    if not at.warm:
        # A convex problem has no minima to choose among. For a nonconvex term, dual steps along the
        # path let it change its support, which finds deeper ones.
        at.multiplier = model.A.codomain.zeros() if model.is_convex or not model.h.convex else None
        at.rho *= 1.0 if model.h.convex else _NONCONVEX_START
        if model.is_small and model.h._is_constraint and model.h.convex:
            at.multiplier, at.rho = model.A.codomain.zeros(), WARM_PENALTY * at.rho
    # f may draw x to where the term no longer pulls, so a second try lets the term go first. A
    # stiff start may stop at a local minimum of the violation, so a third lets f go first.
    finish, point = Finish(model, at.multiplier, at.rho), at.point
    retries = [_RETRY_PENALTY, 1.0][: 1 if at.multiplier is None else 2]
    while True:
        try:
            yield from finish.states(point)
        except Halt as halt:
            above = halt.cause == Flaw.ABOVE_START.value
            lost = halt.status is Status.INFEASIBLE or (
                halt.status is Status.STALLED and halt.cause
            )
            if not retries or not (above or (lost and not model.is_convex)):
                raise
        model.certificate.follow(point := model.start)
        finish = Finish(model, None, retries.pop(0) * model.certificate.scales.balanced_penalty)
