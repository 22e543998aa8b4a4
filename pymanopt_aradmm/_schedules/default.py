"""The default schedule: a search for a deep minimum, then the finish that fits.

Each phase takes the handover from the one before, and returns it unchanged if it has nothing to do.
"""

import contextlib
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import scipy.sparse

from pymanopt_aradmm._finish.choice import Choice
from pymanopt_aradmm._finish.first_barrier import Start
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._model.state import Objection, State, States, is_checkpoint
from pymanopt_aradmm._schedules.finishes import finish
from pymanopt_aradmm._schedules.momentum import momentum_finish
from pymanopt_aradmm._schedules.paper import PaperSchedule
from pymanopt_aradmm._schedules.partition import partition
from pymanopt_aradmm._schedules.path import PENALTIES, deepest, effort_for
from pymanopt_aradmm._support.arrays import BREAKDOWNS, Array, norm

# From a good point, the penalty starts this many times ρ₀, so that the run stays near it.
_WARM = 100.0
# At this multiple, a run joins the path at its last stage.
_LATE = 10.0
# A search that was cut short resumes in at most so many warm starts in a row.
_PIECES = 3
# The envelope of a nonconvex term is nearly convex at this share of ρ₀.
_NONCONVEX_START = 0.1
# Algorithm 1 brings a random start near the minima in this many steps; the path does the rest.
_OPENING_LENGTH = 10
# The path leads many starts to one minimum. So the runs of a multistart take turns to join it
# late, at these multiples of ρ₀; None stands for the whole default.
ENTRIES = None, _WARM, _LATE, _WARM


class Handover(NamedTuple):
    """Where the next phase starts.

    Attributes:
        penalty: ρ, as a multiple of ρ₀.
        sound: Steps with no line search are safe.
        explores: A search for a deeper minimum is still worth its cost.
        warm: The point and the multiplier are good, so the run stays near them.
    """

    point: Point
    multiplier: Array
    penalty: float
    sound: bool
    explores: bool
    warm: bool


def default_schedule(model: Model, entry: float | None = None, effort: float = 1.0) -> States:
    choice = Choice(model)
    at = _first_handover(model, entry)
    at = yield from _partition_the_rows(model, at, effort)
    at = yield from _open(model, at, effort)
    at = yield from _follow_the_path(model, at, effort)
    at = yield from _use_momentum(model, at, choice)
    # Under a nonconvex term the first-order steps choose the support, so they always go first.
    choice.ahead = model.h.convex and not at.explores
    yield from finish(model, _start(model, at), choice)


def _first_handover(model: Model, entry: float | None) -> Handover:
    penalty, warm = entry or 1.0, model.has_multiplier
    if warm:
        penalty, warm = _going_on(model)
    # Steps with no line search need good units, and on a linear space they can overflow.
    sound = model.scales.as_given and model.geometry.ambient and model.h.convex
    explores = sound and not (warm or model.geometry.flat or _is_a_graph(model))
    return Handover(model.start, model.first_multiplier, penalty, sound, explores, warm)


def _going_on(model: Model) -> tuple[float, bool]:
    """The penalty for a start that has a multiplier, and whether to stay near that start.

    A search that was cut short goes on, but not in every piece of a run, or it would never end.
    """
    phase, rho, _, pieces, _ = model.bookmark
    if phase in ("Algorithm 1", "path", "partition") and 0 < pieces <= _PIECES:
        return _LATE, False
    return rho / model.scales.penalty if phase == "quasi-Newton" else _WARM, True


def _is_a_graph(model: Model) -> bool:
    """Whether the map is a ``RowMap``, or a sparse matrix on many small manifolds."""
    if not model.A.is_linear:
        return model.nonsmooth.has_rows
    couples = model.geometry.has_cells and not model.A.is_identity
    return couples and all(scipy.sparse.issparse(b.map.matrix()) for b in model.nonsmooth.blocks)


def _staying_at(at: Handover, state: State) -> Handover:
    return at._replace(point=state.point, multiplier=state.multiplier, penalty=_WARM, warm=True)


def _partition_the_rows(model: Model, at: Handover, effort: float) -> States:
    last = yield from partition(model, 0.0 if at.warm else effort)
    return _staying_at(at, last)._replace(explores=False) if last else at


def _open(model: Model, at: Handover, effort: float) -> States:
    """Calibrated Algorithm 1, until the zeros of y have settled or time is up."""
    if at.penalty > 1 or not at.explores:
        return at
    costs: list[float] = []  # Of the steps whose cost is known without another evaluation.
    zeros: list[Array] = []

    def is_over(state: State, objection: Objection | None) -> bool:
        if state.point.knows_cost:
            costs.append(model.reported_cost(state))
        zeros.append(state.y == 0)
        return len(zeros) == _OPENING_LENGTH or _has_settled(zeros)

    # For A = I its norm is no estimate, so the steps can be as long as is stable at all.
    step = (2 if model.A.is_identity else 1) * model.scales.step(model.scales.penalty)
    states = PaperSchedule(c_tau=step)._states(model)
    last, lower, sound = yield from _within_the_domain(model, states, is_over)
    has_tries = model.geometry.has_bases or effort_for(model, last, effort) > 0
    at = at._replace(sound=sound, explores=has_tries or not _has_settled(zeros))
    return _after(model, at, last, lower, min(costs, default=math.inf))


def _has_settled(zeros: list[Array]) -> bool:
    """Whether the last two y have the same zeros, and some other entries."""
    return len(zeros) > 1 and zeros[-1].tobytes() == zeros[-2].tobytes() and not zeros[-1].all()


def _after(model: Model, at: Handover, last: State, lower: Point | None, least: float) -> Handover:
    """The opening's end joins the path, unless the start is lower. ``least`` is its lowest cost."""
    if lower or last.point is at.point:
        return at._replace(point=lower or at.point, explores=True)
    if (first := model.objective(at.point)) < model.reported_cost(last):
        # A start that no step improved on is a good one.
        return at._replace(penalty=_WARM if first <= least else PENALTIES[0])
    return at._replace(point=last.point, multiplier=last.multiplier, penalty=PENALTIES[0])


def _follow_the_path(model: Model, at: Handover, effort: float) -> States:
    if at.explores and (last := (yield from deepest(model, at.point, at.penalty, effort))):
        penalty = last.rho / model.scales.penalty
        return at._replace(point=last.point, multiplier=last.multiplier, penalty=penalty)
    return at


def _use_momentum(model: Model, at: Handover, choice: Choice) -> States:
    if model.bookmark.phase == "barrier" or not (at.sound and model.A.is_identity):
        return at
    states = momentum_finish(model, at.point, at.multiplier)
    last, lower, sound = yield from _within_the_domain(model, states, choice.after_step)
    if lower:
        return _staying_at(at, last)._replace(point=lower, penalty=PENALTIES[0])
    # It cannot leave a start whose projection lies outside the domain of f.
    return _staying_at(at, last) if sound and last.point is not at.point else at


def _start(model: Model, at: Handover) -> Start:
    """A convex problem has no minima to choose among, so it needs no penalty path.

    For a nonconvex term, dual steps along the path let it change its support.
    """
    rho, zero = at.penalty * model.scales.penalty, 0 * at.point.image
    if at.warm:
        is_given = at.point is model.start
        return Start(at.point, at.multiplier, rho, is_warm=is_given, height=model.bookmark.height)
    if not model.h.convex:
        return Start(at.point, zero, _NONCONVEX_START * rho)
    return Start(at.point, zero if model.is_convex else None, rho)


def _within_the_domain(
    model: Model, states: States, is_over: Callable[[State, Objection | None], bool]
) -> States:
    """Follow a rule that never asks for the value of f, and ask for it now and then.

    An objection of the verdict ends the rule. Returns the last state known to be in the domain of
    f, a lower point if the verdict found one, and whether the rule stayed in the domain. If it did
    not, the run goes on with a line search, which shortens such steps.
    """
    good = state = State("start", model.start, model.start.image, None, 1.0, 0.0)
    with contextlib.suppress(*BREAKDOWNS):
        for k, state in zip(itertools.count(1), states):
            if is_checkpoint(k) or state.estimate <= model.tolerance or state.has_diverged:
                good = _checked(state)
            objection = yield state._replace(tentative=good is not state)
            if is_over(state, objection) or objection:
                return _checked(state), objection and objection.lower, True
        return _checked(state), None, True
    return good, None, False


def _checked(state: State) -> State:
    if state.has_diverged or not math.isfinite(state.point.cost + norm(state.point.gradient)):
        raise FloatingPointError
    return state
