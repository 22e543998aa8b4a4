"""The default schedule: open with Algorithm 1, then finish with the rule that fits."""

import itertools
import math
from collections.abc import Generator

from pymanopt_aradmm._result import Status
from pymanopt_aradmm._run.model import Model
from pymanopt_aradmm._run.state import Halt, State, States, is_checkpoint
from pymanopt_aradmm._schedules.momentum import momentum_finish
from pymanopt_aradmm._schedules.paper import PaperSchedule
from pymanopt_aradmm._schedules.quasi_newton.finish import quasi_newton_finish
from pymanopt_aradmm._support.arrays import BREAKDOWNS

# Enough for the slowly growing penalty to choose a basin; 100 are little better.
_OPENING_LENGTH = 50
# From a good point, the penalty starts this many times ρ₀, so that the run stays near it.
_WARM_PENALTY = 100.0


def default_schedule(model: Model) -> States:
    scales, geometry = model.certificate.scales, model.geometry
    point, multiplier = model.start, model.initial_multiplier
    warm = multiplier is not None
    rho = scales.penalty * (_WARM_PENALTY if warm else 1)
    # Steps with no line search need good units, and on a linear space they can overflow.
    sound = scales.units.as_given and geometry.ambient
    if sound and not warm and not geometry.flat:
        opening = itertools.islice(PaperSchedule()._states(model), _OPENING_LENGTH)
        last, sound = yield from _within_the_domain(model, opening)
        if last is not None and model.objective(point) < _objective(model, last):
            rho *= _WARM_PENALTY
        elif last is not None:
            point, multiplier, rho = last.point, last.multiplier, last.rho
    if sound and model.A.is_identity and model.h._convex:
        guess = model.A.codomain.zeros() if multiplier is None else multiplier
        momentum = momentum_finish(model, point, guess, scales.step(scales.penalty))
        last, sound = yield from _within_the_domain(model, momentum)
        if last is not None and sound:
            point, multiplier, warm = last.point, last.multiplier, True
            rho = _WARM_PENALTY * scales.penalty
    convex = geometry.flat and model.A.is_linear and model.h._convex
    if not warm:
        multiplier = model.A.codomain.zeros() if convex else None
    try:
        yield from quasi_newton_finish(model, point, multiplier, rho)
    except Halt as halt:
        if convex or not (halt.status is Status.INFEASIBLE or halt.cause):
            raise
        # f may have drawn x to where the constraint no longer pulls. Let the constraint go first.
        model.certificate.follow(model.start)
        rho = _WARM_PENALTY * model.certificate.scales.balanced_penalty
        yield from quasi_newton_finish(model, model.start, None, rho)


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
