"""When a run that keeps descending has shown that there is no minimum."""

from __future__ import annotations

from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.state import Halt, State, States
from pymanopt_aradmm._result import Status
from pymanopt_aradmm._support.arrays import EPSILON, ROUNDING, norm


def while_bounded(model: Model, states: States) -> States:
    """The same states, until x has gone so far that its start is lost in rounding."""
    horizon = model.certificate.scales.reach / ROUNDING
    for state in states:
        yield state
        if state.step_size > horizon and _falls_freely(model, state):
            raise Halt(Status.UNBOUNDED)


def _falls_freely(model: Model, state: State) -> bool:
    """Whether the objective fell with the distance, and no constraint lies further on that way."""
    start, point, h = model.start, state.point, model.h
    before, here = (p.cost + h._penalty(p.image) for p in (start, point))
    if not here < -abs(before) / ROUNDING**0.5:
        return False
    # On this ray, only the part of the image that has grown must stay within the term's domain.
    for z in (point.image, start.image + (point.image - start.image) / EPSILON):
        if not norm(h._split(z, EPSILON)[1]) <= model.tolerance * norm(z):
            return False
    return True
