"""The default schedule: open with Algorithm 1, then finish with the rule that fits."""

import itertools
from collections.abc import Generator

from pymanopt_aradmm._result import Status
from pymanopt_aradmm._run.model import Model
from pymanopt_aradmm._run.state import Halt, State, States
from pymanopt_aradmm._schedules.momentum import momentum_finish
from pymanopt_aradmm._schedules.paper import PaperSchedule
from pymanopt_aradmm._schedules.quasi_newton.finish import quasi_newton_finish

# Enough for the slowly growing penalty to choose a basin; 100 are little better.
_OPENING_LENGTH = 50
# From a good point, the penalty starts this many times ρ₀, so that the run stays near it.
_WARM_PENALTY = 100.0


def default_schedule(model: Model) -> States:
    scales = model.scales
    point, multiplier = model.start, model.initial_multiplier
    warm = multiplier is not None
    rho = scales.penalty * (_WARM_PENALTY if warm else 1)
    # Without a bound on x, a step with no line search can overflow, and the theorem does not hold.
    if not warm and not model.geometry.flat:
        opened = yield from _opening(model)
        if opened is None:
            rho *= _WARM_PENALTY
        else:
            point, multiplier, rho = opened.point, opened.multiplier, opened.rho
    if model.A.is_identity:
        guess = model.A.codomain.zeros() if multiplier is None else multiplier
        last = yield from momentum_finish(model, point, guess, scales.step(scales.penalty))
        if last is not None:
            point, multiplier, warm = last.point, last.multiplier, True
            rho = _WARM_PENALTY * scales.penalty
    try:
        yield from quasi_newton_finish(model, point, multiplier if warm else None, rho)
    except Halt as halt:
        if halt.status is not Status.INFEASIBLE:
            raise
        # f may have drawn x to where the constraint no longer pulls. Let the constraint go first.
        yield from quasi_newton_finish(
            model, model.start, None, _WARM_PENALTY * scales.balanced_penalty
        )


def _opening(model: Model) -> Generator[State, None, State | None]:
    """Calibrated Algorithm 1. Returns its last state, or None if the start was better."""
    for state in itertools.islice(PaperSchedule()._states(model), _OPENING_LENGTH):
        yield state
    reached = state.point.cost + model.h._value_near(state.point.image, state.y)
    return None if model.objective(model.start) < reached else state
