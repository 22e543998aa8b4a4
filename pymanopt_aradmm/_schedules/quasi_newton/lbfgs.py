"""L-BFGS on ambient arrays, in the compact form of Byrd, Nocedal and Schnabel (1994)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pymanopt_aradmm._support.arrays import Array, Space, flatten

PAIRS = 8
# A pair whose step and change of gradient are closer to orthogonal than this is mostly rounding.
LEAST_COSINE = 1e-10


class Memory:
    """The last few steps s and changes of gradient u, in a ring of rows.

    Pairs are not transported: projecting the final direction on the tangent space does as well.

    Attributes:
        scale: ⟨s, u⟩ / ⟨u, u⟩ of the newest pair, the usual first guess at the inverse Hessian.
        diagonal: Weights on the coordinates in that guess, if any.
    """

    def __init__(self, space: Space, scale: float) -> None:
        self._space, self.scale = space, scale
        self._steps, self._changes = np.zeros((2, PAIRS, space.size))
        self._curvatures = np.zeros(PAIRS)
        # The inverse of the triangle of ⟨sᵢ, uⱼ⟩, i no newer than j. Unused slots hold zeros.
        self._inverse = np.zeros((PAIRS, PAIRS))
        self.count = 0
        self.diagonal: Array | None = None

    def clear(self) -> None:
        self._inverse.fill(0.0)
        self.count = 0

    def add(self, step: Array, change: Array) -> None:
        s, u = flatten(step), flatten(change)
        curvature, squared = float(s.dot(u)), float(u.dot(u))
        if not curvature > LEAST_COSINE * squared**0.5 * float(s.dot(s)) ** 0.5:
            return
        slot, inverse = self.count % PAIRS, self._inverse
        self._steps[slot], self._changes[slot], self._curvatures[slot] = s, u, curvature
        inverse[slot] = inverse[:, slot] = 0.0
        inverse[:, slot] = inverse.dot(self._steps.dot(u)) / -curvature
        inverse[slot, slot] = 1 / curvature
        self.scale = curvature / (squared if self.diagonal is None else (u * u).dot(self.diagonal))
        self.count += 1

    def direction(self, gradient: Array, guess: Callable[[Array], Array] | None) -> Array:
        """−H · gradient, where H updates ``guess``, or else the scaled diagonal."""
        if guess is not None and not self.count:
            return -guess(gradient)
        g = flatten(gradient)
        first = self._inverse.dot(self._steps.dot(g))
        r = first.dot(self._changes)
        r -= g
        if guess is None:
            r *= self.scale if self.diagonal is None else self.scale * self.diagonal
        else:
            r = flatten(guess(self._space.unflatten(r)))
        second = (self._curvatures * first + self._changes.dot(r)).dot(self._inverse)
        r -= second.dot(self._steps)
        return self._space.unflatten(r)
