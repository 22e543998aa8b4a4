"""A line search for the weak Wolfe conditions that still works at the limit of rounding."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from pymanopt_aradmm._model.state import Halt, Reason
from pymanopt_aradmm._result import Status

_DECREASE = 1e-4
# A step is long enough once the slope is down to this share. The Lagrangian has kinks in its
# gradient, and a stricter search than usual steps across more of them.
_FLATTENING = 0.7
# A user's cost may be this many times less exact than rounding alone would leave it.
_BLUR = 500.0
_EXPANSION = 3.0
_MARGIN = 0.1
_MAX_TRIALS = 30


class _End(NamedTuple):
    """One end of the interval in which the step is sought."""

    t: float
    value: float
    slope: float
    trial: Any


def wolfe_search(
    trial_at: Callable[[float], Any],
    slope_at: Callable[[Any], float],
    start: Any,
    slope: float,
    *,
    longest: float,
    is_confined: bool,
) -> tuple[float, Any] | None:
    """A step length t and its trial, starting from t = 1; None if no step descends.

    Args:
        trial_at: Evaluates the function at a step length, as something with a ``value``.
        slope_at: The derivative at a trial; asked for only if its value is acceptable.
        start: The trial at 0. Its ``noise`` is the rounding error of its value.
        slope: Its derivative at 0, which is negative.
        longest: The largest step length allowed.
        is_confined: Steps are projected on bounds, where f may well have no derivative. Otherwise
            it is an error if no step has one.
    """
    low = _End(0.0, start.value, slope, start)
    high = None
    t = min(1.0, longest)
    defined = False
    for _ in range(_MAX_TRIALS):
        trial = trial_at(t)
        rise = trial.value - start.value
        # Values within rounding are told apart by their slopes alone (Hager and Zhang 2005).
        is_low = rise <= 0 or rise <= _BLUR * start.noise
        end = _End(t, trial.value, slope_at(trial) if is_low else math.inf, trial)
        finite = math.isfinite(rise + end.slope if is_low else rise)
        defined = defined or finite
        descends = (
            end.slope <= -_FLATTENING * slope or rise <= _DECREASE * t * slope - _BLUR * start.noise
        )
        if not (finite and descends):
            high = end
        elif end.slope >= _FLATTENING * slope or t >= longest:
            return t, trial
        else:
            low = end
        t = _between(low, high) if high else min(_EXPANSION * t, longest)
    if not (defined or is_confined):
        raise Halt(Status.NOT_FINITE, Reason.KINK if math.isfinite(rise) else None)
    return (low.t, low.trial) if low.value < start.value else None


def _between(low: _End, high: _End) -> float:
    """The least of a parabola, by both slopes if they are known, and clear of either end."""
    width = high.t - low.t
    bend = high.slope - low.slope
    if not math.isfinite(bend):
        bend = 2 * ((high.value - low.value) / width - low.slope)
    share = -low.slope / bend if bend > 0 else 0.0
    return low.t + width * min(max(share, _MARGIN), 1 - _MARGIN)
