"""Iterated local search: disturb the best point so far, descend again, and keep what is lower.

The moves and the descents are the caller's. This file decides when to give up a try, and when to
stop trying. None of it bears on the verdict, which the run's last state must pass like any other.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.state import State, States
from pymanopt_aradmm._schedules.bases import is_like_pca
from pymanopt_aradmm._support.arrays import norm

# The steps of one try, each with its objective, or with None where that is not worth finding.
Descent = Iterator[tuple[float | None, State]]

# A try is given up when it is above the best by this many times its latest decrease.
_HOPELESS = 10.0
# Two values this close, as a share of ‖∇f‖ ‖x‖ + |h|, count as one minimum.
_SAME = 3e-5
# A try that returns to the best minimum says more than one that ends above it: as much as so many.
_RETURN = 4
# Minima differ much only where most of y lies on kinks. With more than the first share of it off
# them, a try that ends within the second share of h of the best counts as such a return.
_DENSE, _ALIKE = 0.55, 0.02
# At the default effort, the fruitless tries in a row after which a search on bases ends.
PATIENCE = 12


def search(
    model: Model,
    first: Descent,
    retry: Callable[[State, int], Descent],
    patience: float,
    steps: float,
    curvature: float,
) -> States:
    """Returns the end of the best descent, if any took a step.

    During later tries, it is the best state so far that is reported.

    Args:
        model: The problem.
        first: The descent from the start.
        retry: Makes each later one, from the best state so far and the number of the try.
        patience: The search ends after so many tries in a row that find nothing lower.
        steps: Or when one more try of average length would exceed so many steps in all.
        curvature: What shortens the descents' steps, if anything, and so blurs their last values.
    """
    descent, lowest, fruitless = first, math.inf, math.inf
    best: Any = None
    taken, same, alike = 0, 0.0, 0.0
    for attempt in itertools.count():
        value, end = math.inf, best
        for found, state in _while_hopeful(descent, lowest - same):
            taken += 1
            # A state that meets the tolerance would end the run, so it waits for the search.
            yield (best or state)._replace(estimate=1.0)
            if found is not None:
                value, end = found, state
        fruitless += _RETURN if value < lowest + alike else 1
        if value < lowest - same:
            lowest, best, (same, alike) = value, end, _margins(model, end, curvature)
            # Dense principal components gain next to nothing, so their tries take extra effort.
            is_dense = min(patience, alike - same) > 0
            fruitless = PATIENCE * (is_dense and is_like_pca(model.start, end.point))
        if fruitless >= patience or taken * (1 + 1 / (attempt + 1)) > steps:
            break
        descent = retry(best, attempt)
    return best


def _while_hopeful(descent: Descent, goal: float) -> Descent:
    last = math.inf
    for value, state in descent:
        yield value, state
        if value is not None:
            if value - goal > _HOPELESS * abs(last - value):
                return
            last = value


def _margins(model: Model, state: State, curvature: float) -> tuple[float, float]:
    """Within which a value is the same as this state's, and is like it.

    They are shares of sizes that no constant added to f alters.
    """
    length, term = norm(state.point.x), abs(model.h._penalty(state.y))
    same = _SAME * (max(norm(state.point.gradient), curvature * length) * length + term)
    return same, same + _ALIKE * term * (np.mean(state.y != model.h._centre(state.y)) > _DENSE)
