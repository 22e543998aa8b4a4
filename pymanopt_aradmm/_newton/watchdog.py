"""Notice when a method has stopped getting anywhere."""

import math

from pymanopt_aradmm._support.arrays import ROUNDING


class Watchdog:
    """A stall is ``patience`` calls with no halving of the residual and no fall in the value."""

    def __init__(self, patience: int) -> None:
        self._patience = patience
        self._residual = self._value = math.inf
        self._idle = 0

    def has_stalled(self, residual: float, value: float) -> bool:
        self._idle += 1
        if residual < self._residual / 2:
            self._residual, self._idle = residual, 0
        if value + ROUNDING * abs(value) < self._value:
            self._value, self._idle = value, 0
        return self._idle >= self._patience
