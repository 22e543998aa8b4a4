"""Notice when a method has stopped getting anywhere."""

import math

from pymanopt_aradmm._support.arrays import ROUNDING


class Watchdog:
    """A stall is ``patience`` calls with no halving of the residual and no fall in the value.

    A run that has been slow so far may rest for longer: for up to half of its calls.
    """

    def __init__(self, patience: int) -> None:
        self._patience = patience
        self._residual = self._value = math.inf
        self._idle = self._calls = 0

    def has_stalled(self, residual: float, value: float) -> bool:
        self._idle += 1
        self._calls += 1
        if residual < self._residual / 2:
            self._residual, self._idle = residual, 0
        if value + ROUNDING * abs(value) < self._value:
            self._value, self._idle = value, 0
        return self._idle >= max(self._patience, self._calls / 2)
