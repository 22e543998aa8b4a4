"""The barrier's first μ and weights. They all follow from one guess: the energy of the start."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._newton.damped import KEPT
from pymanopt_aradmm._newton.expansion import Expansion
from pymanopt_aradmm._newton.matrix import matrix_of
from pymanopt_aradmm._newton.smoothing import Smoothing
from pymanopt_aradmm._support.arrays import EPSILON, Array, filled, flatten, norm, typical
from pymanopt_aradmm._verdict.stakes import duality_gap
from pymanopt_aradmm.terms._barriers import Piece

# A violated constraint's weight stays this multiple of its multiplier.
MARGIN = 3.0
# A margin on each guess. The first weights and leashes are this many times their natural size, and
# the first duality gap is this many times below the energy. A wild residual is cut down to this
# many typical ones.
_AMPLE = 10.0
# A warm start's μ is at least this share of a cold one's. Steps crawl under a μ that is too small.
_WARMEST = 1e-3


class Start(NamedTuple):
    """Where a finish starts. The envelope needs only the first three fields.

    Attributes:
        multiplier: With ``rho``, the λ of the envelope that led here. The barrier starts no
            smoother than that, and so stays with the minimum that has been found.
        stiffness: A factor on the constraints' first weights.
        is_warm: The point is good even if the problem is convex, which otherwise starts afresh.
        height: The duality gap of a barrier which was cut short here, or 0.
    """

    point: Point
    multiplier: Array | None = None
    rho: float = math.nan
    stiffness: float = 1.0
    is_warm: bool = False
    height: float = 0.0


def first_barrier(model: Model, start: Start) -> Expansion:
    """At a point that lies strictly within the bounds."""
    smoothing, point = Smoothing(model), _inside(model, start.point, 1.0)
    gauge = matrix_of(model).derivatives.gauge(point)
    z, reach = flatten(point.image), filled(gauge.moves)
    energy = (gauge.energy + _penalties(smoothing, z, reach)) or 1.0
    gap = energy
    for piece in smoothing.pieces:
        own, argument = abs(piece.scale) * reach[piece.rows], piece.argument(z)
        piece.leash = _AMPLE * (own + np.abs(argument))
        if piece.is_constraint:
            share = _AMPLE * start.stiffness * energy / math.sqrt(smoothing.count)
            piece.weight = share / (piece.pool(own) + piece.misses(argument))
            gap += piece.weight @ piece.misses(argument)
    for wall in smoothing.walls:
        wall.weight = wall.weight / EPSILON**2
    for envelope in smoothing.envelopes:
        envelope.weight = energy / norm(envelope.scale * reach[envelope.rows]) ** 2
    smoothing.mu = gap / (_AMPLE * smoothing.count)
    if start.multiplier is not None and (start.is_warm or not model.is_convex):
        point = _warm_up(model, smoothing, start, start.multiplier)
    else:
        smoothing.start(z)
    return Expansion(model, smoothing, point, straight=True)


def _inside(model: Model, point: Point, share: float) -> Point:
    return model.within(model.confined(point.x, share)) if model.bounds else point


def _penalties(smoothing: Smoothing, z: Array, reach: Array) -> float:
    """Their value, less their outliers."""

    def penalty(piece: Piece) -> float:
        misses = piece.misses(piece.argument(z))
        real = misses > math.sqrt(EPSILON) * typical(piece.scale * reach[piece.rows])
        return np.sum(piece.weight * np.minimum(misses, _AMPLE * typical(misses * real)))

    return sum(penalty(piece) for piece in smoothing.pieces if not piece.is_constraint)


def _warm_up(model: Model, smoothing: Smoothing, start: Start, multiplier: Array) -> Point:
    """Lower μ to about the mean duality gap of the start, and take over its multiplier.

    Returns the start, moved inside the bounds by as little as that μ allows.
    """
    step, u = model.scales.rows**2 / start.rho, -flatten(multiplier)
    y, rest = model.h._split(start.point.image - step * multiplier, step)
    gap = duality_gap(model, start.point.image, y, rest / step) / (1 if start.is_warm else MARGIN)
    share = np.clip(gap / smoothing.gap, start.height / smoothing.gap or _WARMEST, 1.0)
    smoothing.mu *= share
    for piece in smoothing.constraints:
        forces = np.abs(u[piece.rows] / piece.scale)
        forces = forces if len(forces) == len(piece.weight) else forces.max()
        piece.weight = np.maximum(piece.weight, MARGIN * forces)
    point = _inside(model, start.point, share)
    z = flatten(point.image)
    smoothing.start(z)
    for piece in smoothing.pieces:
        target = u[piece.rows] / piece.scale - piece.tilt(smoothing.mu)
        piece.advance(piece.argument(z), smoothing.mu, 0 * target, target, KEPT)
    return point
