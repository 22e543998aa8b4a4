"""Riemannian L-BFGS, in the compact form of Byrd, Nocedal and Schnabel (1994)."""

from collections.abc import Callable

import numpy as np

from pymanopt_aradmm._geometry import Geometry
from pymanopt_aradmm._schedules.quasi_newton.lagrangian import Value
from pymanopt_aradmm._support.arrays import Array, flatten

# A function of a point and a tangent vector there that acts like an inverse Hessian.
Guess = Callable[[Array, Array], Array]

_PAIRS = 8
# A pair whose step and change of gradient are closer to orthogonal than this is mostly rounding.
_LEAST_COSINE = 1e-10


class LBFGS:
    """The last few steps s and changes of gradient u, in a ring of rows.

    Attributes:
        preconditioner: The shape of the first guess at the inverse Hessian, if not the identity.
        scale: Its size, fitted to the newest pair.
    """

    def __init__(self, geometry: Geometry, scale: float) -> None:
        self._geometry, self.scale = geometry, scale
        self._rows = np.zeros((2 * _PAIRS, geometry.tangents.size))
        self._curvatures = np.zeros(_PAIRS)
        # The inverse of the triangle of ⟨sᵢ, uⱼ⟩, i no newer than j. Unused slots hold zeros.
        self._inverse = np.zeros((_PAIRS, _PAIRS))
        self._count = 0
        self.preconditioner: Guess | None = None

    def clear(self) -> None:
        self._inverse.fill(0.0)
        self._count = 0

    def step(self, here: Value, guess: Guess | None = None) -> tuple[Value, float] | None:
        """The next iterate and its distance; None if not even a fresh memory finds a way down.

        ``guess`` replaces the scaled preconditioner.
        """
        geometry, x = self._geometry, here.point.x
        direction = geometry.project(x, self._direction(x, here.gradient, guess))
        if (found := here.lagrangian.search(here, direction)) is None:
            if not self._count:
                return None
            self.clear()
            return self.step(here, guess)
        step, there = found
        new = there.point.x
        self._rows = geometry.transport(x, new, self._rows)
        step = geometry.transport(x, new, step)
        size = geometry.norm(new, step)
        self._add(new, step, size, there.gradient - geometry.transport(x, new, here.gradient))
        return there, size

    def _add(self, x: Array, step: Array, size: float, change: Array) -> None:
        geometry = self._geometry
        curvature, squared = geometry.inner(x, step, change), geometry.inner(x, change, change)
        if not curvature > _LEAST_COSINE * size * squared**0.5:
            return
        slot, inverse, u = self._count % _PAIRS, self._inverse, flatten(change)
        self._rows[slot], self._rows[_PAIRS + slot] = flatten(step), u
        self._curvatures[slot] = curvature
        inverse[slot] = inverse[:, slot] = 0.0
        inverse[:, slot] = inverse.dot(geometry.inners(x, self._rows[:_PAIRS], u)) / -curvature
        inverse[slot, slot] = 1 / curvature
        if self.preconditioner is not None:
            squared = geometry.inner(x, change, self.preconditioner(x, change))
        self.scale = curvature / squared
        self._count += 1

    def _direction(self, x: Array, gradient: Array, guess: Guess | None) -> Array:
        if guess is not None and not self._count:
            return -guess(x, gradient)
        inners, shaped = self._geometry.inners, self._geometry.tangents.unflatten
        steps, changes, g = self._rows[:_PAIRS], self._rows[_PAIRS:], flatten(gradient)
        first = self._inverse.dot(inners(x, steps, g))
        r = first.dot(changes)
        r -= g
        if guess is None:
            r *= self.scale
        if (apply := guess or self.preconditioner) is not None:
            r = flatten(apply(x, shaped(r)))
        second = (self._curvatures * first + inners(x, changes, r)).dot(self._inverse)
        r -= second.dot(steps)
        return shaped(r)
