"""Gradient steps of Barzilai and Borwein's two lengths in turn, with a nonmonotone search."""

import itertools
from collections.abc import Iterator

from pymanopt_aradmm._newton.lagrangian import Value
from pymanopt_aradmm._support.arrays import inner, norm
from pymanopt_aradmm.baselines._baseline import DECREASE
from pymanopt_aradmm.baselines._semismooth import longest_step

# A step must improve on an average of past values, whose weights fade at this rate. This and the
# search's constants are those of the ALMSSN authors' code.
_MEMORY = 0.85
_SHRINKING, _TRIALS = 0.1, 5


def barzilai_borwein(here: Value) -> Iterator[Value]:
    """Iterates on one subproblem, until the search fails."""
    t = safe = here.scales.step(here.rho)
    average, weight = here.value, 1.0
    for k in itertools.count():
        if not (size := norm(here.gradient)):
            return
        t = min(t, longest_step(here) / size)
        for _ in range(_TRIALS):
            there = here.lagrangian.at(here.model.move(here.point, -t * here.gradient))
            if there.value <= average - DECREASE * t * size**2:
                break
            t *= _SHRINKING
        else:
            return
        s, y = there.point.x - here.point.x, there.gradient - here.gradient
        if curvature := abs(inner(s, y)):
            t = inner(s, s) / curvature if k % 2 else curvature / inner(y, y)
        else:
            t = safe
        weight = _MEMORY * weight + 1
        here, average = there, average + (there.value - average) / weight
        yield here
