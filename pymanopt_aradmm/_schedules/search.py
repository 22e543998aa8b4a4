"""Iterated local search: disturb the best point so far, descend again, and keep what is lower.

The moves and the descents are the caller's. This file decides when to give up a try, and when to
stop trying. None of it bears on the verdict, which the run's last state must pass like any other.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.state import UNJUDGED, State, States

# The steps of one try, each with its objective, or with None where that is not worth finding.
Descent = Iterator[tuple[float | None, State]]

# A try is given up when it is above the best by this many times its latest decrease.
_HOPELESS = 10.0
# Two values this close, as a share of the energy of f plus |h|, count as one minimum. No constant
# added to f alters that.
_SAME = 3e-5
# A try that returns to the best minimum says more than one that ends above it: as much as so many.
_RETURN = 4


def search(
    model: Model,
    first: Descent,
    retry: Callable[[State, int], Descent],
    effort: Callable[[State], float],
    *,
    patience: float,
    steps: float,
) -> States:
    """Returns the end of the best descent, if any took a step.

    During later tries, it is the best state so far that is reported.

    Args:
        model: The problem.
        first: The descent from the start.
        retry: Makes each later one, from the best state so far and the number of the try.
        effort: Gives, for the best state so far, the factor on the next two limits.
        patience: The search ends after so many tries in a row that find nothing lower.
        steps: Or when one more try of average length would exceed so many steps in all.
    """
    best: Any = None
    descent, lowest = first, math.inf
    same, factor = 0.0, 0.0  # They are known once there is a best state.
    fruitless, taken = 0, 0
    for attempt in itertools.count():
        value, end = math.inf, best
        for found, state in _while_hopeful(descent, lowest - same):
            taken += 1
            # A state that meets the tolerance would end the run, so it waits for the search.
            yield (best or state)._replace(estimate=UNJUDGED)
            if found is not None:
                value, end = found, state
        fruitless += _RETURN if value < lowest + same else 1
        if value < lowest - same:
            best, lowest, fruitless = end, value, 0
            same = _SAME * (model.scales.gauge(best.point).energy + abs(model.h._penalty(best.y)))
            factor = effort(best)
        if fruitless >= factor * patience or taken + taken / (attempt + 1) > factor * steps:
            return best
        descent = retry(best, attempt)


def _while_hopeful(descent: Descent, goal: float) -> Descent:
    last = math.inf
    for value, state in descent:
        yield value, state
        if value is not None:
            if value - goal > _HOPELESS * abs(last - value):
                return
            last = value
