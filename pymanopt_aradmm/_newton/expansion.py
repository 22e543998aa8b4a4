"""φ = f + h_μ(F) to second order at one point: its gradient, and K = H + JᵀWJ.

Lengths are shares of x: a step of length 1 moves each coordinate by about its own size. So a shift
of the Newton matrix by s times the metric is an energy s, in the units of the cost.
"""

from __future__ import annotations

import math

import numpy as np

from pymanopt_aradmm._linalg.systems import push
from pymanopt_aradmm._linalg.weights import Weights
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._newton.matrix import Local, matrix_of
from pymanopt_aradmm._newton.smoothing import Smoothing
from pymanopt_aradmm._support.arrays import (
    NOISE,
    Array,
    Space,
    flatten,
)
from pymanopt_aradmm._support.lazy import lazy


class Expansion:
    """All arrays are flattened.

    Args:
        pair: If (y, u) is given, the term is moved by the gap F(x) − y, and u is its slope.
        exactly: H must be up to date, as where its parts cancel.
        straight: Under a loss, H leaves out the curvature of a nonlinear map, as Gauss-Newton's
            method does.

    Attributes:
        z: The image at which the term is expanded.
        u: The multiplier in H, the Hessian of f + ⟨u, F⟩.
        slope: The gradient of h_μ at z. Its curvature there, W, is ``weights``.
        parts: The slope and the weights of each piece of the term.
    """

    def __init__(
        self,
        model: Model,
        smoothing: Smoothing,
        point: Point,
        pair: tuple[Array, Array] | None = None,
        *,
        exactly: bool = False,
        straight: bool = False,
    ) -> None:
        self.model, self.smoothing, self.point = model, smoothing, point
        self._exactly = exactly
        self.z, self.u = pair or (flatten(point.image), smoothing.multiplier)
        self.is_straight = straight and model.nonsmooth.is_loss and not model.A.is_linear
        self.slope, self.weights, self.parts = smoothing.expand(self.z)
        self.gauge = matrix_of(model).derivatives.gauge(point)
        self.metric = 1 / (len(self.gauge.sizes) * self.gauge.sizes**2)

    def gradient(self, u: Array) -> Array:
        """Of f + ⟨u, F⟩, from the user's own derivatives."""
        return self.point.euclidean_gradient + self.point.flat_pullback(u)

    @lazy
    def matrix(self) -> Local:
        """J and K. Forming them is most of the work, so it waits until they are asked for."""
        u = 0 * self.u if self.is_straight else self.u
        return matrix_of(self.model).at(self.point, self.weights, u, exactly=self._exactly)

    def push(self, step: Array) -> Array:
        return push(self.matrix.jacobian, step)

    def stiffness(self, dz: Array) -> Array:
        return self.weights.times(dz, self.smoothing.groups)

    def softened(self, energy: float) -> Expansion:
        """With no row so stiff that its rounding in K could hold a move worth ``energy``."""
        other = Expansion(self.model, self.smoothing, self.point, (self.z, self.u), exactly=True)
        diagonal, left, right, wide, gains = self.weights
        excess = np.maximum(NOISE * len(self.metric) * diagonal * self.gauge.moves**2 / energy, 1.0)
        for piece in self.smoothing.pieces:
            if piece.rank:
                excess[piece.rows] = excess[piece.rows].max()
        if (groups := self.smoothing.groups) is not None:
            excess = groups.spread(groups.sums(excess) / groups.sizes)
            left = left / excess
        wide = None if wide is None else (wide * excess[:, None] ** -0.5).tocsc()
        # Nor may a unit that was guessed too small let the shift hold a coordinate.
        other.metric = np.minimum(self.metric, 1 / (self.gauge.sizes @ self.gauge.sizes))
        other.weights = Weights(diagonal / excess, left, right, wide, gains)
        return other

    def length(self, step: Array) -> float:
        return math.sqrt((step * step) @ self.metric)

    @lazy
    def _values(self) -> Array:
        return self.smoothing.values(self.z)

    def rise(self, z: Array) -> float:
        """Of the smoothed term, from here to the image z."""
        return float(np.sum(self.smoothing.values(z) - self._values))

    @lazy
    def allowance(self) -> float:
        """The tolerance's share of the objective."""
        return self.model.tolerance * self.model.cost_size(self.point, self.point.image)

    @lazy
    def energy(self) -> float:
        """The energy of all but the constraints."""
        penalties = (piece for piece in self.smoothing.pieces if not piece.is_constraint)
        terms = (abs(p.scale * p.multiplier) @ self.gauge.moves[p.rows] for p in penalties)
        return self.gauge.energy + sum(terms)

    @lazy
    def noise(self) -> float:
        """What rounding x and the sums does to φ."""
        term = self.smoothing.steepness @ self.gauge.sums + self.smoothing.mu * len(self._values)
        return self.gauge.noise + NOISE * (abs(self.point.cost) + term)

    def moved(self, step: Array) -> Point | None:
        """Where a step leads; None outside a bound or the domain of the map."""
        x = matrix_of(self.model).chart.move(flatten(self.point.x), step)
        inside = not self.model.bounds or self.smoothing.is_inside(self.z + self.push(step))
        if x is None or not (inside and np.isfinite(x).all()):
            return None
        there = self.model.within(Space.of(self.point.x).unflatten(x))
        return there if np.isfinite(there.image).all() else None
