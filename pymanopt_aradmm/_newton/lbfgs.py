"""Riemannian L-BFGS, in the compact form of Byrd, Nocedal and Schnabel (1994)."""

import functools

import numpy as np

from pymanopt_aradmm._newton.lagrangian import Value
from pymanopt_aradmm._support.arrays import Array, flatten, scaled

# The memory holds this many numbers, which costs next to nothing, but between these counts of
# pairs. On a small problem that is all of BFGS, which copes with any conditioning.
_NUMBERS, _LEAST_PAIRS, _MOST_PAIRS = 4000, 8, 60


class LBFGS:
    """The last few steps s and changes of gradient u, in a ring of rows.

    Attributes:
        scale: The size of the first guess at the inverse Hessian, fitted to the newest pair.
    """

    def __init__(self, start: Value) -> None:
        self._geometry = start.model.geometry
        self.scale = start.scales.step(start.rho)
        size = flatten(start.gradient).size
        self._pairs = int(np.clip(_NUMBERS // size, _LEAST_PAIRS, _MOST_PAIRS))
        self._rows, self._curvatures = np.zeros((2 * self._pairs, size)), np.zeros(self._pairs)
        # The inverse of the triangle of ⟨sᵢ, uⱼ⟩, i no newer than j. Unused slots hold zeros.
        self._inverse, self._count = np.zeros((self._pairs, self._pairs)), 0
        # The pairs hold for this point and this ρ.
        self._point, self._rho = start.point, start.rho

    def step(self, here: Value) -> tuple[Value, float]:
        """The next iterate and its distance, which is 0 if not even a fresh memory finds a step."""
        if here.point is not self._point or here.rho != self._rho:
            self._forget()
            self.scale *= self._rho / here.rho
            self._point, self._rho = here.point, here.rho
        found = here.search(here.completed(here.free_part(self._direction(here))))
        if not found and self._count:
            self._forget()
            return self.step(here)
        if not found:
            return here, 0.0
        step, there = found
        carried = functools.partial(self._geometry.transport, here.point.x, there.point.x)
        self._rows, self._point = carried(self._rows), there.point
        step = carried(step)
        self._add(there, step, there.gradient - carried(here.gradient))
        return there, self._geometry.norm(there.point.x, step)

    def _forget(self) -> None:
        self._inverse.fill(0.0)
        self._count = 0

    def _shaped(self, here: Value, v: Array) -> Array:
        """By a plain problem's preconditioner, or else by the units of the coordinates."""
        if given := here.model.plain and here.model.smooth.preconditioner:
            geometry, x = self._geometry, here.point.x
            return geometry.embed(x, given(geometry.to_user(x), geometry.to_tangent(x, v)))
        return scaled(v, here.scales.columns**2)

    def _add(self, here: Value, step: Array, change: Array) -> None:
        inverse = self._inverse
        curvature = self._geometry.inner(here.point.x, step, change)
        squared = self._geometry.inner(here.point.x, change, self._shaped(here, change))
        if curvature > 0 and squared > 0:
            slot, u = self._count % self._pairs, flatten(change)
            self._rows[slot], self._rows[self._pairs + slot] = flatten(step), u
            inverse[slot] = inverse[:, slot] = 0.0
            overlaps = self._geometry.inners(here.point.x, self._rows[: self._pairs], u)
            inverse[:, slot] = inverse.dot(overlaps) / -curvature
            self._curvatures[slot], inverse[slot, slot] = curvature, 1 / curvature
            self.scale, self._count = curvature / squared, self._count + 1

    def _direction(self, here: Value) -> Array:
        """−Hg, where H is the first guess, corrected by the pairs."""
        geometry, x = self._geometry, here.point.x
        steps, changes = self._rows[: self._pairs], self._rows[self._pairs :]
        g = flatten(here.free_part(here.gradient) if here.face else here.gradient)
        first = self._inverse.dot(geometry.inners(x, steps, g))
        r = geometry.tangents.unflatten(first.dot(changes) - g)
        r = flatten(self.scale * self._shaped(here, r))
        second = (self._curvatures * first + geometry.inners(x, changes, r)).dot(self._inverse)
        return geometry.tangents.unflatten(r - second.dot(steps))
