"""φ = f + h_μ(F) to second order at one point, and the moves that this model suggests.

Lengths are shares of x: a step of length 1 moves each coordinate by about its own size. So a shift
of the Newton matrix by s times the metric is an energy s, in the units of the cost.
"""

from __future__ import annotations

import contextlib
import math

import numpy as np

from pymanopt_aradmm._linalg.systems import pull, push
from pymanopt_aradmm._linalg.weights import Weights
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._newton.matrix import Local, matrix_of
from pymanopt_aradmm._newton.smoothing import Smoothing
from pymanopt_aradmm._support.arrays import (
    BREAKDOWNS,
    NOISE,
    Array,
    Space,
    flatten,
    probe_generator,
)
from pymanopt_aradmm._support.krylov import truncated_cg
from pymanopt_aradmm._support.lazy import lazy

# A shift that leaves the matrix indefinite grows by this factor.
GROWTH = 4.0
# Inverse iteration ends after so many solves, or once its eigenvalue falls by less than this share.
_INVERSE_ITERATIONS, _SETTLED = 30, 0.02
# A flat direction is tried down to this share of x.
_FAIR = 0.05
# A step gets at most so many second-order corrections.
_CORRECTIONS = 4
# Conjugate gradients refine a solve to this relative residual, with at most so many products.
_ACCURACY, _PRODUCTS = 1e-5, 20


class Expansion:
    """All arrays are flattened.

    Args:
        pair: If (y, u) is given, the term is moved by the gap F(x) − y, and u is its slope.
        exactly: H must be up to date, as where its parts cancel.
        straight: Under a loss, H leaves out the curvature of a nonlinear map, as Gauss-Newton's
            method does.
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
    def _formed(self) -> Local:
        u = 0 * self.u if self.is_straight else self.u
        return matrix_of(self.model).at(self.point, self.weights, u, exactly=self._exactly)

    def push(self, step: Array) -> Array:
        return push(self._formed.jacobian, step)

    def stiffness(self, dz: Array) -> Array:
        return self.weights.times(dz, self.smoothing.groups)

    def factorise(self, shift: float, *, closely: bool = False) -> float:
        """Of K + shift · metric, with a larger shift if it takes that to be positive definite.

        Returns the shift, which is within ``GROWTH``² of the least if it is found ``closely``. The
        factor serves the methods below, until another one is made.
        """
        growth = GROWTH
        while (solve := self._formed.shifted(shift * self.metric)) is None:
            shift *= growth
            growth = GROWTH**2 if closely else 2 * growth
            if not 0 < shift < math.inf:
                raise FloatingPointError
        self._shift, self._solve = shift, solve
        return shift

    def newton(self, gradient: Array) -> Array:
        """−(K + shift · metric)⁻¹ gradient.

        Beside stiff rows, forming K rounds its soft directions away. Products with K keep them, so
        the factor only preconditions conjugate gradients. Mostly one iteration is enough.
        """
        return truncated_cg(
            lambda v: self._formed.project(self._formed.times(v) + self._shift * self.metric * v),
            self._formed.project(gradient),
            accuracy=_ACCURACY,
            products=_PRODUCTS,
            precondition=self._solve,
        ).step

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
    def pull(self) -> float:
        """The energy of all but the constraints."""
        penalties = (piece for piece in self.smoothing.pieces if not piece.is_constraint)
        terms = (abs(p.scale * p.multiplier) @ self.gauge.moves[p.rows] for p in penalties)
        return self.gauge.energy + sum(terms)

    @lazy
    def noise(self) -> float:
        """What rounding x and the sums does to φ."""
        term = self.smoothing.steepness @ self.gauge.sums + self.smoothing.mu * len(self._values)
        return self.gauge.noise + NOISE * (abs(self.point.cost) + term)

    def _trial(self, step: Array) -> Point | None:
        """Where a step leads; None outside a bound or the domain of the map."""
        x = matrix_of(self.model).chart.move(flatten(self.point.x), step)
        inside = not self.model.bounds or self.smoothing.is_inside(self.z + self.push(step))
        if x is None or not (inside and np.isfinite(x).all()):
            return None
        there = self.model.within(Space.of(self.point.x).unflatten(x))
        return there if np.isfinite(there.image).all() else None

    def follow(self, step: Array, goal: float) -> tuple[Point, float, float] | None:
        """The end of a step, its rise, and the part of that which is due to the map's curvature.

        None unless the rise is at most ``goal``. Where the map or the manifold bends away from
        stiff rows, second-order corrections lead back to them (Nocedal and Wright, section 15.6).
        """
        bend, before = 0 * step, math.inf
        with contextlib.suppress(*BREAKDOWNS):
            for _ in range(1 + _CORRECTIONS):
                if not (there := self._trial(step + bend)):
                    break
                # The image, less the gap by which the term was moved.
                z = flatten(there.image) - (flatten(self.point.image) - self.z)
                rise = there.cost - self.point.cost + self.rise(z)
                if not -math.inf < rise < before:
                    break
                if rise <= goal and np.isfinite(there.gradient).all():
                    return there, rise, self.u @ (z - self.z - self.push(step + bend))
                force = pull(self._formed.jacobian, self.stiffness(z - self.z - self.push(step)))
                bend, before = bend - self._solve(force), rise
                if not 0 < self.length(bend) < self.length(step):
                    break
        return None

    def way_down(self, gain: float, *, flat: bool) -> Point | None:
        """A point lower by ``gain``, along the least eigenvector of K.

        Where K is flat only a higher derivative can lead down, and only over a fair distance. That
        is tried if ``flat``.
        """
        v = self.gauge.sizes * probe_generator().standard_normal(len(self.metric))
        gain = max(gain, self.noise)
        shifted = math.inf  # The least eigenvalue of K + shift · metric, as far as it is known.
        for _ in range(_INVERSE_ITERATIONS):
            solved, last = self._solve(self.metric * v), shifted
            if not (length := self.length(solved)):
                return None
            shifted, v = (solved * v) @ self.metric / length**2, solved / length
            if last - shifted <= _SETTLED * abs(shifted - self._shift):
                break
        if shifted - self._shift > max(self.model.accuracy * self.pull, gain / _FAIR**2):
            return None
        t = 1.0
        while (flat and t >= _FAIR) or (self._shift - shifted) * t * t > gain:
            if found := self.follow(t * v, -gain) or self.follow(-t * v, -gain):
                return found[0]
            t /= GROWTH
        return None
