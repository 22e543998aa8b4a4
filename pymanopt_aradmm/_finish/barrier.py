"""The barrier finish: Newton steps on f + h_μ(F), while μ falls and the constraints' weights rise.

It settles all kinks at once, in tens of steps.
"""

from __future__ import annotations

import contextlib
import enum
import math

import numpy as np

from pymanopt_aradmm._finish.crossover import crossover, is_near_the_end
from pymanopt_aradmm._finish.first_barrier import MARGIN, Start, first_barrier
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._model.state import Halt, States
from pymanopt_aradmm._newton.damped import DampedNewton, Step
from pymanopt_aradmm._newton.expansion import Expansion
from pymanopt_aradmm._newton.smoothing import Smoothing
from pymanopt_aradmm._result import Status
from pymanopt_aradmm._support.arrays import BREAKDOWNS, EPSILON, ROUNDING, Array, flatten, norm
from pymanopt_aradmm._verdict.stakes import DIGIT

# μ falls by this factor at a central point, and by its square if there is a digit to spare.
_FALL = 0.2
# When μ falls by a factor q, an equation's weight falls by at most q to this power,
_SOFTENING = 0.35
# and it stays this multiple of the equation's multiplier.
_RESERVE = 30.0
# The constraints cannot be met once their violation costs this many times all else. By Farkas'
# lemma, linear ones then have no solution within as many lengths of x.
_INFEASIBLE = 1e10
# The finish ends once the duality gap is this many times below the rounding error of φ.
_LOWEST = 1e4
# It gives up after so many steps without a lower μ, or so many new beginnings.
_PATIENCE = 100
# After so many such steps it suspects the scales, which a far start may have misled. If the gap is
# closed already, it gives up then: the steps may be crawling along a concave valley.
_SHORT_PATIENCE = 12


def barrier_finish(model: Model, start: Start) -> States:
    """It ends if it can get no further."""
    with contextlib.suppress(*BREAKDOWNS):
        for _ in range(_PATIENCE):
            start = yield from _follow_the_centres(model, start)
            if start is None:
                return


def _follow_the_centres(model: Model, start: Start) -> States:
    """Returns where to begin again, if anywhere: off a saddle, or far from the first guesses."""
    here, newton = first_barrier(model, start), DampedNewton()
    smoothing = here.smoothing
    first_size, first_gap = norm(here.gauge.sizes), smoothing.gap
    gained = 0.0
    lowest, age = math.inf, 0  # The lowest μ so far, and the steps since it was reached.
    while _is_hopeful(here, age, first_gap) and (step := newton.step(here)):
        gained += step.gain
        if gained > DIGIT * first_gap and norm(step.point.x) > MARGIN * first_size:
            return Start(step.point)
        point = _change_the_subproblem(here, step)
        age = 0 if smoothing.mu < lowest else age + 1
        lowest = min(lowest, smoothing.mu)
        if age == _SHORT_PATIENCE:
            model.measure_afresh(point)
        here = Expansion(model, smoothing, point, exactly=step.is_damped, straight=step.is_straight)
        if is_near_the_end(here):
            model.remeasure(point, anew=model.geometry.has_linear_factor)
        state = crossover(here, step.factor, first_gap)
        objection = yield state
        if objection and objection.lower:
            return Start(objection.lower, state.multiplier, state.rho, is_warm=True)


def _is_closed(here: Expansion) -> bool:
    return here.smoothing.gap <= here.allowance / DIGIT


def _is_hopeful(here: Expansion, age: int, first_gap: float) -> bool:
    rounding = max(here.noise / _LOWEST, EPSILON**2 * first_gap)
    patience = _SHORT_PATIENCE if _is_closed(here) and not here.model.is_convex else _PATIENCE
    return age <= patience and here.smoothing.gap > rounding


class Change(enum.Enum):
    """What becomes of the subproblem after a step."""

    NONE = enum.auto()
    RAISE_THE_WEIGHTS = enum.auto()
    LOWER_MU = enum.auto()
    INFEASIBLE = enum.auto()


def next_change(
    violation: float, gap: float, energy: float, *, is_central: bool, is_pressed: bool
) -> Change:
    """The rule of this finish. Its three numbers are in the units of the cost.

    On a set with no interior the barrier itself pushes x outside, but at a cost of no more than the
    duality gap. A weight that rose for that would never stop.

    Args:
        violation: What the violated constraints cost at their weights.
        gap: The duality gap.
        energy: What all else can gain when x moves by its own size.
        is_central: The point is near the least of φ.
        is_pressed: A violated constraint uses over a third of its weight; see ``Piece.load``.
    """
    if violation > _INFEASIBLE * max(energy, gap) and is_central:
        return Change.INFEASIBLE
    if is_pressed and gap < violation <= _INFEASIBLE * energy:
        return Change.RAISE_THE_WEIGHTS
    return Change.LOWER_MU if is_central else Change.NONE


def _change_the_subproblem(here: Expansion, step: Step) -> Point:
    """Returns the point to go on from, which is off a saddle of φ if the step ended on one."""
    smoothing, point = here.smoothing, step.point
    # The decrement over μ says how far the point is from the central path.
    radius = smoothing.mu * math.sqrt(smoothing.count)
    if _is_closed(here):
        radius = min(radius, DIGIT * smoothing.mu + here.noise)
    if step.is_damped and not here.is_straight and step.left < radius:
        point = step.factor.way_down(smoothing.mu, flat=False) or point
    central = step.left < radius and point is step.point
    z = flatten(point.image)
    violation, needs = _violation(smoothing, z, ROUNDING * here.gauge.sums)
    pressed = max(map(np.max, needs), default=0) > 1
    change = next_change(
        violation, smoothing.gap, here.energy, is_central=central, is_pressed=pressed
    )
    if change is Change.INFEASIBLE:
        raise Halt(Status.INFEASIBLE)
    if change is Change.RAISE_THE_WEIGHTS:
        _raise(smoothing, needs, violation, central)
    elif change is Change.LOWER_MU:
        _lower(smoothing, z, easy=DIGIT * step.left < radius)
    return point


def _violation(smoothing: Smoothing, z: Array, rounding: Array) -> tuple[float, list[Array]]:
    """What the constraints cost beyond rounding, and the factor that each weight falls short by."""
    total, needs = 0.0, []
    for piece in smoothing.constraints:
        misses = piece.misses(piece.argument(z))
        cost = piece.weight * (misses - piece.pool(abs(piece.scale) * rounding[piece.rows])).clip(0)
        total += cost.sum()
        needs.append(MARGIN * piece.load() * (cost > 2 * smoothing.mu))
    return total, needs


def _raise(smoothing: Smoothing, needs: list[Array], violation: float, central: bool) -> None:
    """By the factor that each needs, or 10 at a central point.

    μ rises too, if the duality gap would otherwise be below 1% of what the violations cost.
    """
    for piece, need in zip(smoothing.constraints, needs, strict=True):
        piece.weight = piece.weight * np.where(need > 1, DIGIT if central else need, 1.0)
    smoothing.mu = max(smoothing.mu, violation / DIGIT**2 / smoothing.count)


def _lower(smoothing: Smoothing, z: Array, *, easy: bool) -> None:
    """Lower μ, and take the dual step of each equation and each envelope."""
    fall = _FALL**2 if easy else _FALL
    for piece in smoothing.constraints:
        if piece.is_equality:
            piece.weight = piece.weight * np.clip(
                _RESERVE * piece.load().max(), fall**_SOFTENING, 1
            )
            piece.anchor, piece.multiplier = piece.anchor + piece.multiplier, 0 * piece.multiplier
    for envelope in smoothing.envelopes:
        envelope.shift = envelope.slope(envelope.argument(z))
    smoothing.mu *= fall
