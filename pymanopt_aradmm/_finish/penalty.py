"""The rule by which the envelope finish changes λ and ρ. It is a pure function."""

import enum
import math
from typing import NamedTuple

from pymanopt_aradmm._model.residuals import Progress
from pymanopt_aradmm._support.arrays import ROUNDING, Array

# A cold run keeps λ = 0, and solves each subproblem to this share of the relative gap. Looser
# solves or early dual steps fix the zeros too soon, at a higher minimum.
PATH_ACCURACY = 0.003
# It takes the first dual step once the relative gap is this.
_PATH_END = 0.02
# ρ grows by this factor while λ is 0. Later it stays if the gap fell by as much,
GROWTH = 4.0
# or if so many more rounds like the last would close it.
_FEW = 3
# A subproblem is solved once stationarity is within this factor of the relative gap. Each dual step
# that fails to halve the gap halves the factor.
LAG = 8.0
# However wide the gap is, stationarity must be below this.
_LOOSEST = 0.03
# No subproblem is solved further than this share of the tolerance.
_ENOUGH = 0.3
# A gap or a residual has not moved if it keeps this share of its size.
_UNMOVED = 0.9


class Ending(enum.Enum):
    """How the descent on one subproblem ended."""

    SOLVED = enum.auto()
    NO_DESCENT = enum.auto()
    TOO_COSTLY = enum.auto()
    OVERTAKEN = enum.auto()  # The verdict's Newton step has found a decrease that these steps left.
    RAN_AWAY = enum.auto()  # f falls faster than the penalty rises.
    GAP_LEFT = enum.auto()  # The residuals pass, but the verdict wants a smaller gap.
    SADDLE = enum.auto()  # The verdict has found a lower point.


class Round(NamedTuple):
    """One descent.

    Attributes:
        multiplier: λ after the dual step.
        gap: ‖F(x) − y‖.
        is_violated: F(x) is outside the domain of h, by more than the tolerance.
        is_cheap: It took so few evaluations that a larger ρ is affordable.
    """

    ending: Ending
    multiplier: Array
    progress: Progress
    gap: float
    is_violated: bool = False
    is_cheap: bool = True


class Pace(NamedTuple):
    """What the problem says about ρ.

    Attributes:
        growth: The factor by which ρ changes after a dual step.
        least: ρ does not fall below this.
        balanced: The ρ at which the penalty is as stiff as f and h.
        floor: A ρ that grows is at least this. A far start makes the term look flatter than it is.
    """

    growth: float
    least: float
    balanced: float
    floor: float = 0.0


class Subproblem(NamedTuple):
    """λ and ρ, with what the rule remembers.

    ``stuck`` and ``idle`` count rounds. Each round multiplies them by ``Pace.growth``, so that one
    limit suits both a slow and a fast growth of ρ.

    Attributes:
        multiplier: None while it is held at 0.
        goal: The feasibility residual at which the gap counts as closed.
        lag: How far stationarity may lag behind the gap; see ``LAG``.
        gap: That of the last round.
        stuck: The rounds since a violated constraint last came any nearer.
        best: The least residual so far.
        idle: The rounds since it last fell.
    """

    multiplier: Array | None
    rho: float
    goal: float
    lag: float
    gap: float = math.inf
    stuck: float = 1.0
    best: float = math.inf
    idle: float = 1.0


def is_solved(subproblem: Subproblem, progress: Progress) -> bool:
    """Whether the dual step is due. While the gap does not move, that takes a better solve."""
    accuracy = min(subproblem.lag * progress.coarse_feasibility, _LOOSEST)
    if subproblem.multiplier is None:
        accuracy = PATH_ACCURACY * progress.coarse_feasibility
    if subproblem.stuck > 1:
        accuracy = min(accuracy, progress.coarse_feasibility / subproblem.stuck)
    enough = _ENOUGH * min(subproblem.goal, progress.feasibility)
    return progress.coarse_stationarity <= accuracy or progress.stationarity <= enough


def next_subproblem(last: Subproblem, done: Round, pace: Pace) -> Subproblem:
    if done.ending is Ending.RAN_AWAY:
        return last._replace(rho=last.rho * GROWTH**2)
    if done.ending is Ending.SADDLE:  # ρ may have grown while x stood still, and would now hold it.
        return Subproblem(done.multiplier, GROWTH * pace.balanced, last.goal, last.lag)
    fall = done.gap / (last.gap or math.inf)
    new = _remembering(last, done, fall, pace.growth)
    if last.multiplier is None and done.progress.coarse_feasibility > _PATH_END:
        return new._replace(rho=max(last.rho * GROWTH, pace.floor))
    rho = last.rho
    if done.ending in (Ending.NO_DESCENT, Ending.TOO_COSTLY, Ending.OVERTAKEN):
        # Work and rounding grow with ρ.
        rho = max(rho / pace.growth, min(rho, pace.least))
    elif fall * GROWTH > 1 and done.progress.feasibility * fall**_FEW > new.goal:
        if done.is_cheap or new.stuck > 1:
            rho *= pace.growth
        rho = max(rho, pace.floor)
    return new._replace(multiplier=done.multiplier, rho=rho)


def _remembering(last: Subproblem, done: Round, fall: float, growth: float) -> Subproblem:
    closer = max(min(last.goal, done.progress.feasibility / GROWTH), ROUNDING**2)
    # Under a nonconvex term ρ grows too slowly for a dual step to halve the gap.
    lags = fall > 0.5 and last.multiplier is not None and growth == GROWTH
    better = done.progress.residual < _UNMOVED * last.best
    return last._replace(
        goal=closer if done.ending is Ending.GAP_LEFT else last.goal,
        lag=max(last.lag / 2, 1.0) if lags else last.lag,
        gap=done.gap,
        stuck=last.stuck * growth if done.is_violated and _UNMOVED < fall < 1 / _UNMOVED else 1.0,
        best=done.progress.residual if better else last.best,
        idle=1.0 if better else last.idle * growth,
    )
