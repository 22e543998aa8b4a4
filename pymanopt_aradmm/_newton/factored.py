"""What one factorisation of the Newton matrix gives: a step, its corrections, and a way down."""

from __future__ import annotations

import contextlib
import math

import numpy as np

from pymanopt_aradmm._linalg.systems import pull
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._newton.expansion import Expansion
from pymanopt_aradmm._support.arrays import BREAKDOWNS, Array, flatten, probe_generator
from pymanopt_aradmm._support.krylov import truncated_cg

# A shift that leaves the matrix indefinite grows by this factor.
GROWTH = 4.0
# Inverse iteration ends after so many solves,
_INVERSE_ITERATIONS = 30
# or once its eigenvalue falls by less than this share.
_SETTLED = 0.02
# A flat direction is tried down to this share of x.
_FAIR = 0.05
# A step gets at most so many second-order corrections.
_CORRECTIONS = 4
# Conjugate gradients refine a solve to this relative residual,
_ACCURACY = 1e-5
# with at most so many products.
_PRODUCTS = 20


class Factored:
    """A factor of K + shift · metric. It serves until the run's next one reuses its memory.

    Args:
        shift: It is raised if the matrix is not positive definite otherwise.
        closely: Raise it slowly, so that it ends within ``GROWTH``² of the least that will do.
    """

    def __init__(self, here: Expansion, shift: float, *, closely: bool = False) -> None:
        growth = GROWTH
        while (solve := here.matrix.shifted(shift * here.metric)) is None:
            shift *= growth
            growth = GROWTH**2 if closely else 2 * growth
            if not 0 < shift < math.inf:
                raise FloatingPointError
        self.here, self.shift, self._solve = here, shift, solve

    def newton(self, gradient: Array) -> Array:
        """−(K + shift · metric)⁻¹ gradient.

        Beside stiff rows, forming K rounds its soft directions away. Products with K keep them, so
        the factor only preconditions conjugate gradients. Mostly one iteration is enough.
        """
        matrix = self.here.matrix
        return truncated_cg(
            lambda v: matrix.project(matrix.times(v) + self.shift * self.here.metric * v),
            matrix.project(gradient),
            accuracy=_ACCURACY,
            products=_PRODUCTS,
            precondition=self._solve,
        ).step

    def follow(self, step: Array, goal: float) -> tuple[Point, float, float] | None:
        """The end of a step, the rise of φ, and the part of it that is due to the map's curvature.

        None unless the rise is at most ``goal``. Where the map or the manifold bends away from
        stiff rows, second-order corrections lead back to them (Nocedal and Wright, section 15.6).
        """
        here, bend, before = self.here, 0 * step, math.inf
        with contextlib.suppress(*BREAKDOWNS):
            for _ in range(1 + _CORRECTIONS):
                if not (there := here.moved(step + bend)):
                    break
                # The image, less the gap by which the term was moved.
                z = flatten(there.image) - (flatten(here.point.image) - here.z)
                rise = there.cost - here.point.cost + here.rise(z)
                if not -math.inf < rise < before:
                    break
                if rise <= goal and np.isfinite(there.gradient).all():
                    return there, rise, here.u @ (z - here.z - here.push(step + bend))
                force = pull(here.matrix.jacobian, here.stiffness(z - here.z - here.push(step)))
                bend, before = bend - self._solve(force), rise
                if not 0 < here.length(bend) < here.length(step):
                    break
        return None

    def way_down(self, gain: float, *, flat: bool) -> Point | None:
        """A point lower by ``gain``, along the least eigenvector of K.

        Where K is flat only a higher derivative can lead down, and only over a fair distance. That
        is tried if ``flat``.
        """
        here = self.here
        gain = max(gain, here.noise)
        v = here.gauge.sizes * probe_generator().standard_normal(len(here.metric))
        least = math.inf  # The least eigenvalue of K, as far as inverse iteration has found it.
        for _ in range(_INVERSE_ITERATIONS):
            solved, last = self._solve(here.metric * v), least
            if not (length := here.length(solved)):
                return None
            least, v = (solved * v) @ here.metric / length**2 - self.shift, solved / length
            if last - least <= _SETTLED * abs(least):
                break
        if least > max(here.model.accuracy * here.energy, gain / _FAIR**2):
            return None
        t = 1.0
        while (flat and t >= _FAIR) or -least * t * t > gain:
            if found := self.follow(t * v, -gain) or self.follow(-t * v, -gain):
                return found[0]
            t /= GROWTH
        return None
