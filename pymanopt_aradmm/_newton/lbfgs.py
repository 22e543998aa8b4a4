"""Riemannian L-BFGS, in the compact form of Byrd, Nocedal and Schnabel (1994)."""

from collections.abc import Callable

import numpy as np

from pymanopt_aradmm._geometry import Geometry
from pymanopt_aradmm._newton.lagrangian import Value
from pymanopt_aradmm._support.arrays import Array, flatten, norm, ratio

# A function of a point and a tangent vector there that acts like an inverse Hessian.
Guess = Callable[[Array, Array], Array]

# The memory holds this many numbers, which costs next to nothing, but between these counts of
# pairs. On a small problem that is all of BFGS, which copes with any conditioning.
_NUMBERS, _LEAST_PAIRS, _MOST_PAIRS = 4000, 8, 60
# So many Euclidean steps count as one iteration.
_MOST_ESCAPES = 200
# A step stretched this far without meeting any curvature sets the length of the next.
_FLAT = 1e3


class LBFGS:
    """The last few steps s and changes of gradient u, in a ring of rows.

    Attributes:
        preconditioner: The shape of the first guess at the inverse Hessian, if not the identity.
        scale: Its size, fitted to the newest pair.
        stretch: The multiple of its direction that the last step took.
    """

    def __init__(self, geometry: Geometry, scale: float) -> None:
        self._geometry, self.scale, self.stretch = geometry, scale, 1.0
        self._pairs = int(np.clip(_NUMBERS // geometry.tangents.size, _LEAST_PAIRS, _MOST_PAIRS))
        self._rows = np.zeros((2 * self._pairs, geometry.tangents.size))
        self._curvatures = np.zeros(self._pairs)
        # The inverse of the triangle of ⟨sᵢ, uⱼ⟩, i no newer than j. Unused slots hold zeros.
        self._inverse = np.zeros((self._pairs, self._pairs))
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
        bounded = here.lagrangian.model.bounds
        gradient = here.free_part(here.gradient) if bounded else here.gradient
        direction = here.free_part(self._direction(x, gradient, guess))
        direction = direction + here.to_bounds if bounded else direction
        if (found := here.lagrangian.search(here, direction)) is None:
            if not self._count:
                return None
            self.clear()
            return self.step(here, guess)
        step, there = found
        new, along = there.point.x, geometry.inner(x, step, direction)
        self.stretch = ratio(along, geometry.inner(x, direction, direction)) or 1.0
        self._rows = geometry.transport(x, new, self._rows)
        step = geometry.transport(x, new, step)
        size, count = geometry.norm(new, step), self._count
        change = there.gradient - geometry.transport(x, new, here.gradient)
        if bounded:  # Only the directions that are free tell of the curvature.
            step, change = (there.free_part(here.free_part(v)) for v in (step, change))
        self._add(new, step, change)
        if self._count == count and self.stretch > _FLAT:
            self.clear()
            self.scale *= self.stretch if guess is None else 1.0
        return there, size

    def escape(self, here: Value, gain: float) -> tuple[Value, float] | None:
        """Euclidean steps that each win ``gain``, where the metric hides the way down."""
        there = here
        for _ in range(_MOST_ESCAPES):
            if (lower := here.lagrangian.escape(there, gain)) is None:
                break
            there = lower
        if there is here:
            return None
        self.clear()
        return there, norm(there.point.x - here.point.x)

    def _add(self, x: Array, step: Array, change: Array) -> None:
        geometry = self._geometry
        curvature = geometry.inner(x, step, change)
        shaped = change if self.preconditioner is None else self.preconditioner(x, change)
        if not (curvature > 0 and (squared := geometry.inner(x, change, shaped)) > 0):
            return
        slot, inverse, u = self._count % self._pairs, self._inverse, flatten(change)
        self._rows[slot], self._rows[self._pairs + slot] = flatten(step), u
        self._curvatures[slot] = curvature
        inverse[slot] = inverse[:, slot] = 0.0
        inverse[:, slot] = (
            inverse.dot(geometry.inners(x, self._rows[: self._pairs], u)) / -curvature
        )
        inverse[slot, slot] = 1 / curvature
        self.scale = curvature / squared
        self._count += 1

    def _direction(self, x: Array, gradient: Array, guess: Guess | None) -> Array:
        if guess is not None and not self._count:
            return -guess(x, gradient)
        inners, shaped = self._geometry.inners, self._geometry.tangents.unflatten
        steps, changes, g = self._rows[: self._pairs], self._rows[self._pairs :], flatten(gradient)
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
