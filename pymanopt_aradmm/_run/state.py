"""What passes from a method to the driver. A method is a generator of states."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pymanopt_aradmm._result import Status


@dataclass(slots=True)
class State:
    """One iterate. Its arrays are never written to once it has been yielded.

    Attributes:
        estimate: A cheap value of the residual that does not exceed the true one by much. The
            driver pays for a certificate only when this is within the tolerance.
        witness: A known element of ∂h(y), if −multiplier is not one.
        rho: The penalty; with ``tau`` and ``gamma``, the primal and dual steps, for the log.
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


States = Iterator[State]


class Halt(Exception):
    """Raised by a method that cannot go on."""

    def __init__(self, status: Status, cause: str | None = None) -> None:
        super().__init__(status)
        self.status, self.cause = status, cause
