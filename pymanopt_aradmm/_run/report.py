"""A state as the user sees it."""

import copy
import math
from typing import Any

import numpy as np

from pymanopt_aradmm._maps.nonlinear import SINGLE_PRECISION
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._model.residuals import relative_gap, residuals
from pymanopt_aradmm._model.state import State
from pymanopt_aradmm._result import Iterate, Status
from pymanopt_aradmm._support.arrays import BREAKDOWNS, Array, norm


def consistent_state(model: Model, point: Point, y: Array | None, multiplier: Array) -> State:
    """A prox makes −λ a subgradient at y, and leaves both alone if it is one. None is y = F(x)."""
    scales = model.scales
    possible = scales.operator_norm * scales.length(point.x)
    rho = max(scales.penalty, norm(multiplier * scales.rows) / possible)
    step = scales.rows**2 / rho
    y, rest = model.h._split((point.image if y is None else y) - step * multiplier, step)
    return State("start", point, y, rest / -step, relative_gap(model, point, point.image - y), 0.0)


def describe(model: Model, state: State, iteration: int) -> Iterate | None:
    """The full account of a state, or None if any of it is not finite."""
    try:
        kkt, cost = residuals(model, state), model.reported_cost(state)
    except BREAKDOWNS:
        return None
    if not math.isfinite(cost + sum(kkt.absolute)):
        return None
    composite: dict[str, Any] = {
        "auxiliary": model.nonsmooth.to_user(state.y),
        "multiplier": model.nonsmooth.to_user(state.multiplier, dual=True),
        "kkt": kkt,
    }
    return Iterate(
        iteration=iteration,
        point=copy.deepcopy(model.geometry.to_user(state.point.x)),
        cost=cost,
        gradient_norm=kkt.absolute.stationarity,
        step_size=state.step_size,
        phase=state.phase,
        gradient_evaluations=model.gradient_evaluations,
        **({} if model.plain else composite),
    )


def remark(model: Model, status: Status) -> str:
    """What has most likely held back a run that failed."""
    if status not in (Status.MAX_ITERATIONS, Status.MAX_TIME, Status.STALLED):
        return ""
    if any(getattr(block.map, "is_single", False) for block in model.nonsmooth.blocks):
        return f" The likely cause is the precision of nonlinear_map. {SINGLE_PRECISION}"
    named = ("the map's rows", model.scales.rows), ("the columns", 1 / model.scales.columns)
    found = ", and ".join(
        f"{name} differ in size by {sizes.max() / sizes.min():.0e} (the largest is number "
        f"{sizes.argmax()}, the smallest number {sizes.argmin()})"
        for name, sizes in named
        if np.ndim(sizes)
    )
    return found and f" A likely cause: {found}. Centre and standardise the data."
