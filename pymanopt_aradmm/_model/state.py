"""What passes between a method and the driver.

A method is a generator. It yields states, and is sent the verdict's objection to each, or None.
"""

import enum
import math
from collections.abc import Callable, Generator
from typing import Any, NamedTuple

from pymanopt_aradmm._result import Status

# Beyond this a run has diverged, and its squares are about to overflow.
_DIVERGED = 1e120
# Some methods never need the value of f. It is checked anyway, halfway through every so many steps.
_CHECKPOINT_INTERVAL = 25
# The ``estimate`` of a state that is not offered as the answer. Every tolerance is below it.
UNJUDGED = 1.0


def is_checkpoint(k: int) -> bool:
    return k % _CHECKPOINT_INTERVAL == _CHECKPOINT_INTERVAL // 2


class Reason(enum.Enum):
    """Why a point is not the answer, or why a run cannot go on, in the words of its message."""

    GAP = "The residuals pass, but one row of the map still misses its term."
    DECREASE = "The residuals pass, but a Newton step still lowers the cost."
    SADDLE = "The residuals pass, but the cost curves down here: this is a saddle or a maximum."
    HELD = f"{SADDLE} ARADMM's default leaves such points. Use it, or another initial_point."
    ABOVE_START = "The run reached a stationary point that is worse than its initial_point."
    KINK = (
        "A derivative is NaN or infinite where the value is finite, as that of a norm or a root is "
        "at 0. Move such a part into nonsmooth: terms.L2 for a norm, terms.L21 for a sum of norms, "
        "terms.L1 for absolute values."
    )
    TRAPPED = (
        "The constraints cannot be met on the support that the nonconvex term has chosen, though "
        "they may be on another. Try another initial_point, or multistart."
    )
    LOST = (
        "The constraints cannot be met near this point, but they are nearer to being met on the "
        "way back to the start. Try an initial_point that nearly meets them."
    )


class Objection(NamedTuple):
    """The verdict's answer to a state whose residuals pass, but which is no minimum.

    Attributes:
        lower: A better point, if one was found.
        by_factor: It took a factorisation to see this, so first-order steps may not mend it.
    """

    reason: Reason
    lower: Any = None
    by_factor: bool = False


class State(NamedTuple):
    """One iterate. Its arrays are never written to once it has been yielded.

    Attributes:
        estimate: A cheap value of the residual that does not exceed the true one by much. The
            driver computes the residuals only when this is within the tolerance.
        rho: The penalty; with ``tau`` and ``gamma``, the primal and dual steps, for the log.
        height: The barrier's duality gap, if there is a barrier.
        witness: A known element of ∂h(y), if −multiplier is not one.
        expansion: The method's own second-order model at this point, if it has one.
        tentative: The point may lie outside the domain of f. The method will then go back.
    """

    phase: str
    point: Any
    y: Any
    multiplier: Any
    estimate: float
    step_size: float
    rho: float = math.nan
    tau: float = math.nan
    gamma: float = math.nan
    witness: Any = None
    expansion: Any = None
    tentative: bool = False
    height: float = 0.0

    @property
    def subgradient(self) -> Any:
        """An element of ∂h(y)."""
        return -self.multiplier if self.witness is None else self.witness

    @property
    def has_diverged(self) -> bool:
        return not self.estimate + self.step_size < _DIVERGED


States = Generator[State, Objection | None, Any]


class Halt(Exception):
    """Ends a run."""

    def __init__(self, status: Status, reason: Reason | None = None) -> None:
        self.status, self.reason = status, reason


def advance(states: States, objection: Objection | None) -> State | None:
    """The next state, or None if the method has no more."""
    try:
        return states.send(objection)
    except StopIteration:
        return None


def until(states: States, is_over: Callable[[State, Objection | None], bool]) -> States:
    """Pass a method's states up and the objections down. Returns the last state, if any."""
    last = objection = None
    while state := advance(states, objection):
        last = state._replace(expansion=None)
        objection = yield state
        if is_over(state, objection):
            break
    return last
