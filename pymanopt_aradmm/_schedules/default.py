"""The default schedule: Algorithm 1, then the penalty path, then the finish that fits."""

import itertools
import math
from collections.abc import Generator

from pymanopt_aradmm._result import Status
from pymanopt_aradmm._run.model import Model
from pymanopt_aradmm._run.state import Halt, State, States, is_checkpoint
from pymanopt_aradmm._schedules.momentum import momentum_finish
from pymanopt_aradmm._schedules.paper import PaperSchedule
from pymanopt_aradmm._schedules.path import PENALTIES, deepest
from pymanopt_aradmm._schedules.quasi_newton.finish import QuasiNewtonFinish
from pymanopt_aradmm._support.arrays import BREAKDOWNS

# Algorithm 1 brings a random start near the minima in this many steps; the path does the rest.
# Where the path is sure to follow, half as many end no higher.
_OPENING_LENGTH = 20
# It has nothing more to find once the zeros of y have stayed the same for this many.
_SETTLED = 2
# The envelope of a nonconvex term is nearly convex at this share of ρ₀.
_NONCONVEX_START = 0.1
# From a good point, the penalty starts this many times ρ₀, so that the run stays near it.
_WARM_PENALTY = 100.0
# The path leads many starts to one minimum. So the runs of a multistart take turns to join it
# late, at these multiples of ρ₀; None stands for the whole default.
ENTRIES = None, _WARM_PENALTY, 10.0, _WARM_PENALTY
# A second try holds the constraint this stiffly: its slope may shrink by decades on the way.
_RETRY_PENALTY = 1e5


def default_schedule(model: Model, entry: float | None = None) -> States:
    scales, geometry = model.certificate.scales, model.geometry
    point, multiplier = model.start, model.initial_multiplier
    warm = multiplier is not None
    rho = scales.penalty * (_WARM_PENALTY if warm else entry or 1.0)
    # Steps with no line search need good units, and on a linear space they can overflow.
    sound = scales.units.as_given and geometry.ambient and model.h._convex
    explores = sound and not warm and not geometry.flat
    if explores and entry is None:
        opening = _Opening(model)
        last, sound = yield from _within_the_domain(model, iter(opening))
        if last is not None and (first := model.objective(point)) < _objective(model, last):
            # A start that no step improved on is a good one. Any other joins the path.
            rho *= _WARM_PENALTY if first <= opening.lowest else PENALTIES[0]
        elif last is not None:
            point, multiplier, rho = last.point, last.multiplier, PENALTIES[0] * scales.penalty
        explores = geometry.has_bases or not opening.settled
    if explores and (last := (yield from deepest(model, point, rho))) is not None:
        point, multiplier, rho = last.point, last.multiplier, last.rho
    if sound and model.A.is_identity:
        guess = model.A.codomain.zeros() if multiplier is None else multiplier
        momentum = momentum_finish(model, point, guess, scales.step(scales.penalty))
        last, sound = yield from _within_the_domain(model, momentum)
        # It cannot leave a start whose projection lies outside the domain of f.
        if last is not None and sound and last.point is not point:
            point, multiplier, warm = last.point, last.multiplier, True
            rho = _WARM_PENALTY * scales.penalty
    if not warm:
        # A convex problem has no minima to choose among. For a nonconvex term, dual steps along the
        # path let it change its support, which finds deeper ones.
        multiplier = model.A.codomain.zeros() if model.is_convex or not model.h._convex else None
        rho *= 1.0 if model.h._convex else _NONCONVEX_START
    try:
        yield from QuasiNewtonFinish(model, multiplier, rho).states(point)
    except Halt as halt:
        if model.is_convex or not (halt.status is Status.INFEASIBLE or halt.cause):
            raise
        # f may have drawn x to where the constraint no longer pulls. Let the constraint go first.
        model.certificate.follow(model.start)
        rho = _RETRY_PENALTY * model.certificate.scales.balanced_penalty
        yield from QuasiNewtonFinish(model, None, rho).states(model.start)


class _Opening:
    """Calibrated Algorithm 1, until the zeros of y have ``settled``, or for its full length.

    ``lowest`` is the least objective among the checkpoints.
    """

    def __init__(self, model: Model) -> None:
        self._model, self.settled, self.lowest = model, False, math.inf

    def __iter__(self) -> States:
        zeros, same = b"", 0
        length = _OPENING_LENGTH // 2 if self._model.geometry.has_bases else _OPENING_LENGTH
        states = itertools.islice(PaperSchedule()._states(self._model), length)
        for k, state in enumerate(states, 1):
            yield state
            if is_checkpoint(k):
                self.lowest = min(self.lowest, _objective(self._model, state))
            before, zeros = zeros, (state.y == 0).tobytes()
            same = same + 1 if before == zeros and state.y.any() else 0
            if same == _SETTLED:
                self.settled = True
                return


def _objective(model: Model, state: State) -> float:
    return state.point.cost + model.h._value_near(state.point.image, state.y)


def _within_the_domain(
    model: Model, states: States
) -> Generator[State, None, tuple[State | None, bool]]:
    """Follow a rule that never asks for the value of f, and ask for it now and then.

    Returns the last state known to be in the domain of f, and whether the rule stayed there. If
    it did not, the run goes on with a line search, which shortens such steps.
    """
    good = state = None
    try:
        for k, state in enumerate(states, 1):
            if state.has_diverged:
                return good, False
            if is_checkpoint(k) or state.estimate <= model.tolerance:
                if not math.isfinite(state.point.cost):
                    return good, False
                good = state
            state.tentative = good is not state
            yield state
    except BREAKDOWNS:
        return good, False
    return (state, True) if state is None or math.isfinite(state.point.cost) else (good, False)
