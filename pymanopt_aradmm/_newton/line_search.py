"""A line search for the weak Wolfe conditions that still works at the limit of rounding."""

import math
from collections.abc import Callable
from typing import Protocol, TypeVar

from pymanopt_aradmm._model.state import KINK, Halt
from pymanopt_aradmm._result import Status
from pymanopt_aradmm._support.arrays import ROUNDING

_DECREASE = 1e-4
# A step is long enough once the slope is down to this share. The Lagrangian has kinks in its
# gradient, and a stricter search than usual steps across more of them.
_FLATTENING = 0.7
_EXPANSION = 3.0
_MAX_TRIALS = 30


class Trial(Protocol):
    @property
    def value(self) -> float: ...


T = TypeVar("T", bound=Trial)


def wolfe_search(
    trial_at: Callable[[float], T],
    slope_at: Callable[[float, T], float],
    value: float,
    slope: float,
    *,
    magnitude: float,
    longest: float = math.inf,
) -> tuple[float, T] | None:
    """A step length t and its trial, starting from t = 1; None if no step descends.

    Args:
        trial_at: Evaluates the function at a step length.
        slope_at: The derivative at a trial; asked for only if its value is acceptable.
        value: The function at 0.
        slope: Its derivative at 0, which is negative.
        magnitude: The size of the numbers that were summed to give ``value``.
        longest: The largest step length allowed.
    """
    # Closer values are told apart by their slopes alone (Hager and Zhang 2005).
    noise = ROUNDING * magnitude
    low, low_value, low_slope, high = 0.0, value, slope, math.inf
    t, best, defined = min(1.0, longest), None, False
    for _ in range(_MAX_TRIALS):
        trial = trial_at(t)
        rise = trial.value - value
        descends = rise <= _DECREASE * t * slope - noise
        new_slope = slope_at(t, trial) if rise <= noise else math.inf
        finite = math.isfinite(rise) and (rise > noise or math.isfinite(new_slope))
        defined |= finite
        if not finite:
            high, guess = t, low
        elif not (descends or new_slope <= -_FLATTENING * slope):
            high, width = t, t - low
            excess = trial.value - low_value - low_slope * width
            if new_slope < math.inf:
                guess = low + width * low_slope / (low_slope - new_slope)
            else:
                guess = low - low_slope * width**2 / (2 * excess) if excess > 0 else low
        elif new_slope >= _FLATTENING * slope or t >= longest:
            return t, trial
        else:
            low, low_value, low_slope, best = t, trial.value, new_slope, (t, trial)
            guess = (low + high) / 2
        if high == math.inf:
            t = min(_EXPANSION * t, longest)
        else:
            t = min(max(guess, low + 0.1 * (high - low)), high - 0.1 * (high - low))
    if best is not None and low_value < value:
        return best
    if not defined:
        raise Halt(Status.NOT_FINITE, KINK if math.isfinite(rise) else None)
    return None
