"""The default schedule: Algorithm 1, then the penalty path, then the finish that fits."""

import itertools
import math
from collections.abc import Generator

import scipy.sparse

from pymanopt_aradmm._finish.choice import Choice
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.state import Flaw, State, States, is_checkpoint
from pymanopt_aradmm._schedules.finishes import WARM_PENALTY, Handover, finish
from pymanopt_aradmm._schedules.momentum import has_run_away, momentum_finish
from pymanopt_aradmm._schedules.paper import PaperSchedule
from pymanopt_aradmm._schedules.partition import partition
from pymanopt_aradmm._schedules.path import PENALTIES, deepest, effort_for
from pymanopt_aradmm._support.arrays import BREAKDOWNS, norm
from pymanopt_aradmm._verdict.unbounded import while_bounded

# Algorithm 1 brings a random start near the minima in this many steps; the path does the rest.
# Where the path is sure to follow, half as many end no higher.
_OPENING_LENGTH = 20
# It has nothing more to find once the zeros of y have stayed the same for this many, or once its
# steps have shrunk to this share.
_SETTLED, _AT_REST = 2, 0.02
# The path leads many starts to one minimum. So the runs of a multistart take turns to join it
# late, at these multiples of ρ₀; None stands for the whole default.
ENTRIES = None, WARM_PENALTY, 10.0, WARM_PENALTY


def default_schedule(model: Model, entry: float | None = None, effort: float = 1.0) -> States:
    states = _phases(model, entry, effort)
    yield from while_bounded(model, states) if model.geometry.has_linear_factor else states


def _phases(model: Model, entry: float | None, effort: float) -> States:
    scales, geometry = model.certificate.scales, model.geometry
    warm = model.initial_multiplier is not None
    on_a_graph = model.h.convex and _is_a_graph(model)
    # A graph has no opening, so it starts where that would have joined the path.
    rho = scales.penalty * (WARM_PENALTY if warm else entry or (PENALTIES[0] if on_a_graph else 1))
    # Steps with no line search need good units, and on a linear space they can overflow.
    sound = scales.units.as_given and geometry.ambient and model.h.convex
    explores = sound and not (warm or geometry.flat or on_a_graph)
    at = Handover(model.start, model.initial_multiplier, rho, sound, explores, warm)
    yield from _partition_the_rows(model, at, effort)
    if at.explores and entry is None:
        yield from _open(model, at, effort)
    if at.explores:
        yield from _follow_the_path(model, at, effort)
    choice = Choice(model)
    if at.sound and model.A.is_identity and not (model.is_small and geometry.flat):
        yield from _use_momentum(model, at, choice)
    yield from finish(model, at, choice)


def _is_a_graph(model: Model) -> bool:
    """Whether the map is a ``RowMap``, or a sparse matrix on many small manifolds."""
    if not model.A.is_linear:
        return model.nonsmooth.has_rows
    couples = model.geometry.has_cells and not model.A.is_identity
    return couples and scipy.sparse.issparse(model.certificate.scales.jacobian.matrix)


def _partition_the_rows(model: Model, at: Handover, effort: float) -> States:
    if (last := (yield from partition(model, 0.0 if at.warm else effort))) is not None:
        at.point, at.multiplier, at.warm, at.explores = last.point, last.multiplier, True, False
        at.rho = WARM_PENALTY * model.certificate.scales.penalty


def _open(model: Model, at: Handover, effort: float) -> States:
    opening = _Opening(model)
    last, at.sound = yield from _within_the_domain(model, iter(opening))
    at.explores = model.geometry.has_bases or not opening.settled
    if last is None:
        return
    at.explores |= effort_for(model, last.point, effort) > 0
    if last.objection and last.objection.lower:
        at.point, at.explores = last.objection.lower, True
    elif (first := model.objective(at.point)) < model.reported_cost(last):
        # A start that no step improved on is a good one. Any other joins the path.
        at.rho *= WARM_PENALTY if first <= opening.lowest else PENALTIES[0]
    else:
        at.point, at.multiplier, at.rho = last.point, last.multiplier, PENALTIES[0] * at.rho


def _follow_the_path(model: Model, at: Handover, effort: float) -> States:
    if (last := (yield from deepest(model, at.point, at.rho, effort))) is not None:
        at.point, at.multiplier, at.rho = last.point, last.multiplier, last.rho


def _use_momentum(model: Model, at: Handover, choice: Choice) -> States:
    """From a saddle it starts again, for as long as each is lower than the last."""
    scales, saddle = model.certificate.scales, math.inf
    while True:
        guess = model.A.codomain.zeros() if at.multiplier is None else at.multiplier
        momentum = momentum_finish(model, at.point, guess, scales.step(scales.penalty))
        last, at.sound = yield from _within_the_domain(
            model, choice.until_the_barrier(momentum, ahead=False)
        )
        # It cannot leave a start whose projection lies outside the domain of f.
        if last is None or not at.sound or (last.point is at.point and not last.objection):
            return
        at.point, at.multiplier = last.point, last.multiplier
        at.warm = bool(last.objection) or not has_run_away(model, last)
        at.rho = (WARM_PENALTY if at.warm else PENALTIES[0]) * scales.penalty
        choice.hear(last.objection)
        if not (objection := last.objection):
            return
        at.point, before, saddle = objection.lower or at.point, saddle, model.reported_cost(last)
        if objection.flaw is not Flaw.SADDLE or saddle > before - model.tolerance * abs(saddle):
            return


class _Opening:
    """Calibrated Algorithm 1, until the zeros of y have ``settled``, x rests, or time is up.

    ``lowest`` is the least objective among the checkpoints.
    """

    def __init__(self, model: Model) -> None:
        self._model, self.settled, self.lowest = model, False, math.inf

    def __iter__(self) -> States:
        model, zeros, same, longest = self._model, b"", 0, 0.0
        # For A = I its norm is no estimate, so the steps can be as long as is stable at all.
        stride = 2 if model.A.is_identity else 1
        schedule = PaperSchedule(c_tau=stride * model.scales.step(model.scales.penalty))
        length = _OPENING_LENGTH // 2 if model.geometry.has_bases else _OPENING_LENGTH
        for k, state in enumerate(itertools.islice(schedule._states(model), length), 1):
            yield state
            if is_checkpoint(k):
                self.lowest = min(self.lowest, model.reported_cost(state))
            before, zeros = zeros, (state.y == 0).tobytes()
            same = same + 1 if before == zeros and state.y.any() else 0
            self.settled, longest = same == _SETTLED, max(longest, state.step_size)
            if self.settled or state.step_size < _AT_REST * longest:
                return


def _within_the_domain(
    model: Model, states: States
) -> Generator[State, None, tuple[State | None, bool]]:
    """Follow a rule that never asks for the value of f, and ask for it now and then.

    Returns the last state known to be in the domain of f, and whether the rule stayed there. If
    it did not, the run goes on with a line search, which shortens such steps. An objection of the
    verdict also ends the rule.
    """
    good = state = None
    try:
        for k, state in enumerate(states, 1):
            if state.has_diverged:
                return good, False
            if is_checkpoint(k) or state.estimate <= model.tolerance:
                if not _is_defined(state):
                    return good, False
                good = state
            state.tentative = good is not state
            yield state
            if state.objection:
                return state, True
    except BREAKDOWNS:
        return good, False
    return (state, True) if state is None or _is_defined(state) else (good, False)


def _is_defined(state: State) -> bool:
    return math.isfinite(state.point.cost + norm(state.point.gradient))
