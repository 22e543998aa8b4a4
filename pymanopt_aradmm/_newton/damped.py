"""One damped Newton step on the barrier's φ."""

from __future__ import annotations

from typing import NamedTuple

from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._newton.expansion import Expansion
from pymanopt_aradmm._newton.factored import GROWTH, Factored
from pymanopt_aradmm._support.arrays import ROUNDING

# A step must gain this share of what its model promises.
_SUFFICIENT = 0.1
# Kinks shorten a step by this factor at a time. That costs no evaluation, so it can be gentle.
_SHORTER = 0.7
# No step is longer than this multiple of x.
_LONGEST = 3.0
# In a step that is cut short, a multiplier keeps this share of its distance from the edge of its
# set. In a full one it keeps the square, which lets it keep up with μ.
KEPT = 0.2
# This share of the duality gap is always added as a shift. It bounds a step along a symmetry.
_LEAST_SHIFT = 1e-6


class Step(NamedTuple):
    """Where a step led.

    Attributes:
        factor: Of K where the step began.
        gain: By how much φ fell.
        left: About what the decrement gᵀK⁻¹g is after it, with what the damping has held back.
            The decrement is twice what a quadratic φ has left to give.
        is_damped: K may curve down: it had more than the least shift.
        is_straight: The map's curvature made little difference to it.
    """

    point: Point
    factor: Factored
    gain: float
    left: float
    is_damped: bool
    is_straight: bool


class DampedNewton:
    """It remembers the damping, which falls after a good step and rises after a poor one."""

    damping = 0.0

    def step(self, here: Expansion) -> Step | None:
        """Also moves the smoothing's multipliers. None if no step descends."""
        least = _LEAST_SHIFT * here.smoothing.gap
        asked = self.damping + least
        factor = Factored(here, asked)
        gradient = here.gradient(here.slope)
        direction = factor.newton(gradient)
        dz, length = here.push(direction), here.length(direction)
        decrement = float(-gradient @ direction)
        damped = factor.shift * length**2  # The part of the decrement that the shift makes.
        # Only the term is evaluated in this model of φ along the direction. The rest is quadratic.
        slope = -decrement - here.slope @ dz
        curvature = max(decrement - dz @ here.stiffness(dz), damped)

        def foreseen(t: float) -> float:
            return t * slope + t * t * curvature / 2 + here.rise(here.z + t * dz)

        blur = here.gauge.blur() + here.noise  # A rise of φ below this may be rounding.
        t, rise = min(1.0, _LONGEST / (length or 1.0)), 0.0
        while t > ROUNDING and not (rise := foreseen(t)) <= blur - _SUFFICIENT * t * decrement:
            t *= _SHORTER
        meant = t
        while not (found := factor.follow(t * direction, _SUFFICIENT * rise + blur)):
            t /= 2
            if not t > ROUNDING:
                return None
            rise = foreseen(t)
        self.damping = (factor.shift - least) / (2 if factor.shift > asked else 2 * GROWTH)
        if t < meant:
            wanted = max(factor.shift, _SUFFICIENT * decrement / length**2)
            self.damping = wanted * min(meant / t, 2 * GROWTH)
        here.smoothing.advance(here.z, here.parts, dz, t / meant, KEPT if t < 1 else KEPT**2)
        left = decrement * (1 - (1 - _SUFFICIENT) * t) + _LONGEST * damped
        point, change, bent = found
        is_straight = abs(bent) < blur - _SUFFICIENT * rise
        return Step(point, factor, -change, left, factor.shift > 2 * least, is_straight)
