"""What a state may still leave to gain, in the units of the cost."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.state import State
from pymanopt_aradmm._support.arrays import NOISE, Array, filled, inner, typical

# The margin between a quantity and what it must stay clear of, such as its own rounding.
DIGIT = 10.0


def duality_gap(model: Model, z: Array, y: Array, multiplier: Array) -> float:
    """What h(z) is above h(y), plus the price of closing each gap between z and y."""
    value = model.h._penalty(y)
    excess = abs(model.h._value_near(z, y) - value) - NOISE * abs(value) if model.h.convex else 0.0
    return max(excess, 0.0) + inner(np.abs(multiplier), np.abs(z - y))


class Stakes(NamedTuple):
    """The sizes of the objective at one state.

    Attributes:
        energy: What f and h change by when x moves by its own size.
        noise: What rounding x and the rows does to the objective.
        allowed: The tolerance's share of the objective, plus that noise. A constant in the cost
            has no energy, so the objective counts for no more than ``energy``.
        widest: The largest gap that each row may keep, by the numbers that it adds up.
    """

    energy: float
    noise: float
    allowed: float
    widest: Array

    @classmethod
    def of(cls, model: Model, state: State) -> Stakes:
        point, y, scales = state.point, state.y, model.scales
        gauge, prices = scales.gauge(point), np.abs(state.multiplier)
        energy = gauge.energy + inner(prices, gauge.moves)
        # A gap is paid for at the term's full slope, and so is its rounding.
        blur = DIGIT * NOISE * gauge.sums
        noise = max(duality_gap(model, z, y, 0 * prices) for z in (y + blur, y - blur))
        noise += DIGIT * gauge.noise
        # It costs its multiplier too. But on a set with no interior, multipliers can grow without
        # bound while they cancel each other, and their rounding would then excuse any error.
        noise += min(inner(prices, blur), DIGIT**2 * noise)
        # A cost that ends at zero has no size of its own. It had one at the start.
        first = model.cost_size(model.start, model.start.image) or 1.0
        size = model.cost_size(point, y)
        if size <= NOISE * first:
            noise += NOISE * first
        size = min(size + first if model.plain else size, energy)
        centre = np.broadcast_to(model.h._centre(y) / scales.rows, y.shape)
        # An offset inflates what a row adds up, but not the spread of the term's data.
        spread = scales.rows * (typical(np.abs(centre) - typical(centre)) or math.inf)
        rough = filled(gauge.moves + np.abs(point.image))
        # A row that is zero but for rounding has no size of its own.
        blur += DIGIT * NOISE * gauge.moves.clip(scales.rows * typical(gauge.moves / scales.rows))
        widest = model.accuracy * np.minimum(rough, spread / DIGIT) + blur
        return cls(energy, noise, min(model.tolerance, 1.0) * size + noise, widest)
