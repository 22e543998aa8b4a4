"""What passes from a method to the driver. A method is a generator of states."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from pymanopt_aradmm._result import Status

# Beyond this a run has diverged, and its squares are about to overflow.
_DIVERGED = 1e120
_CHECKPOINT_INTERVAL = 25


def is_checkpoint(k: int) -> bool:
    """Some methods never need the value of f. It is checked at these iterations anyway."""
    return k % _CHECKPOINT_INTERVAL == 0 or k in (4, 12)


@dataclass(slots=True)
class State:
    """One iterate. Its arrays are never written to once it has been yielded.

    Attributes:
        estimate: A cheap value of the residual that does not exceed the true one by much. The
            driver pays for a certificate only when this is within the tolerance.
        witness: A known element of ∂h(y), if −multiplier is not one.
        rho: The penalty; with ``tau`` and ``gamma``, the primal and dual steps, for the log.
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
    tentative: bool = field(default=False, init=False)

    @property
    def has_diverged(self) -> bool:
        return not self.estimate + self.step_size < _DIVERGED


States = Iterator[State]


class Halt(Exception):
    """Raised by a method that cannot go on."""

    def __init__(self, status: Status, cause: str | None = None) -> None:
        super().__init__(status)
        self.status, self.cause = status, cause
