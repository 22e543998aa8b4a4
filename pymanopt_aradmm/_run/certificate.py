"""The certificate of every method: how far a state is from the optimality conditions."""

import math

from pymanopt_aradmm._result import KKT, Residuals
from pymanopt_aradmm._run.point import Evaluator
from pymanopt_aradmm._run.scales import Scales
from pymanopt_aradmm._run.state import State
from pymanopt_aradmm._support.arrays import norm, ratio


def certify(model: Evaluator, scales: Scales, state: State, tolerance: float) -> KKT:
    """The residuals of a state, from its arrays alone: no method's bookkeeping is trusted."""
    point, multiplier = state.point, state.multiplier
    pulled = point.pullback(multiplier)
    stationarity = model.geometry.norm(point.x, model.descent(point, -pulled))
    length = scales.length(point.x)
    sizes = norm(point.gradient), norm(pulled), norm(multiplier), length
    force = scales.force(*sizes)
    passes = max(state.estimate, ratio(stationarity, force)) <= tolerance
    if passes and scales.localise(point, force):
        force = scales.force(*sizes)

    parts, units = model.nonsmooth.parts, model.nonsmooth.units
    images, ys, multipliers = parts(point.image), parts(state.y), parts(multiplier, dual=True)
    gaps = [norm(image - y) for image, y in zip(images, ys, strict=True)]
    # Each block is held to the tolerance by itself, so that a large one hides no small one.
    feasibility = max(
        ratio(gap, scales.image(norm(image), length, unit))
        for gap, image, unit in zip(gaps, images, units, strict=True)
    )
    distances, subgradient = [0.0], 0.0
    if state.witness is not None:
        witnesses = parts(state.witness, dual=True)
        distances = [
            block.term._distance(ys[i], -multipliers[i], witnesses[i])
            for i, block in enumerate(model.nonsmooth.blocks)
        ]
        subgradient = max(
            ratio(distance, scales.dual(norm(part), force, unit))
            for distance, part, unit in zip(distances, multipliers, units, strict=True)
        )
    return KKT(
        Residuals(ratio(stationarity, force), subgradient, feasibility),
        Residuals(stationarity, math.hypot(*distances), math.hypot(*gaps)),
    )
