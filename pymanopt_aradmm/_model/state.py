"""What passes from a method to the driver. A method is a generator of states."""

import enum
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from pymanopt_aradmm._result import Status

# Beyond this a run has diverged, and its squares are about to overflow.
_DIVERGED = 1e120
_CHECKPOINT_INTERVAL = 25
KINK = (
    "A derivative is NaN or infinite where the value is finite, as that of a norm or a root is at "
    "0. Move such a part into nonsmooth: terms.L2 for a norm, terms.L21 for a sum of norms, "
    "terms.L1 for absolute values."
)


def is_checkpoint(k: int) -> bool:
    """Some methods never need the value of f. It is checked at these iterations anyway."""
    return k % _CHECKPOINT_INTERVAL == 0 or k in (4, 12)


class Flaw(enum.Enum):
    """Why a point whose residuals pass is not yet the answer, in the words of a run's message."""

    GAP = "The residuals pass, but one row of the map still misses its term."
    DECREASE = "The residuals pass, but a Newton step still lowers the cost."
    SADDLE = (
        "The residuals pass, but the cost curves down here: this is a saddle or a maximum. "
        "ARADMM's default schedule leaves such points. Use it, or another initial_point."
    )
    ABOVE_START = "The run reached a stationary point that is worse than its initial_point."


@dataclass(frozen=True)
class Objection:
    """The verdict's answer. ``lower`` is a better point, for a penalty of at least ``rho``."""

    flaw: Flaw
    lower: Any = None
    rho: float = 0.0
    by_factor: bool = False


@dataclass(slots=True)
class State:
    """One iterate. Its arrays are never written to once it has been yielded.

    Attributes:
        estimate: A cheap value of the residual that does not exceed the true one by much. The
            driver pays for a certificate only when this is within the tolerance.
        witness: A known element of ∂h(y), if −multiplier is not one.
        rho: The penalty; with ``tau`` and ``gamma``, the primal and dual steps, for the log.
        expansion: The method's own second-order model at this point, if it has one.
        tentative: The point may lie outside the domain of f. The method will then go back.
        objection: Set by the driver if the residuals pass and the verdict does not.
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
    tentative: bool = field(default=False, init=False)
    objection: Objection | None = field(default=None, init=False)

    @property
    def has_diverged(self) -> bool:
        return not self.estimate + self.step_size < _DIVERGED


States = Iterator[State]


class Halt(Exception):
    """Raised by a method that cannot go on."""

    def __init__(self, status: Status, cause: str | None = None) -> None:
        super().__init__(status)
        self.status, self.cause = status, cause
