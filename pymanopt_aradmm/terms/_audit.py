"""Check one output of a prox that is not ours against the term's value, in any units."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from pymanopt_aradmm._support.arrays import EPSILON, Array, Space, inner, norm, probe_generator

NOT_MINIMAL = "does not minimise value(y) + ‖y − z‖² / (2 step)"
TOO_STRICT = "keeps to a smaller set than the one on which the value is finite"
NOT_CONVEX = "is that of a term that is not convex"

# What a right prox or value may lose to rounding, relative to its size; an SVD loses this much.
_ROUNDING = 200 * EPSILON
# One that subtracts a far centre and adds it again rounds more coarsely, up to this.
_COARSEST_ROUNDING = 1e-6
# Noise that was seen in a few samples can be this many times larger in the next.
_MARGIN = 10.0
# An output of the prox stays one at every shorter step, convex or not.
_SHORTER_STEPS = 0.3, 0.01
# Moves of z, relative to its size: those that show noise, and those that find other points of h.
_TINY_MOVES = 1e-14, 1e-12, 1e-10, 1e-8
_MOVES = 1e-5, 1e-2, 1.0
# A misplaced jump of a nonconvex prox shows against its outputs at these multiples of the step.
_OTHER_STEPS = 0.1, 0.5, 0.8, 0.95, 1.05, 1.25, 2.0, 10.0
# Moves of z that change which entries of a nonconvex prox are zero.
_PATTERN_MOVES = 0.03, 0.1, 0.3, 1.0
# Shares of the size of z at which h is read along a line. A wrong slope shows best at about its
# own relative error, and no value resolves one below √ε.
_LADDER = tuple(4.0**-k for k in range(14))
# At this share of the step a prox does little but project on the domain.
_PROJECTING_STEP = 1e-9
# This near to a, a slope that is right still holds, however h bends further on.
_PART_WAY = 0.01
# A point is interior if it can move sideways by this share of its distance from a.
_ASIDE = 1e-3
# A value may admit points that are off its set by this share of the largest entry, and by this much
# besides: tolerances are often absolute, and pyproximal's reach 1e-4.
_LENIENCY, _LENIENCY_AT_ZERO = 2e-3, 2e-4
# So many entries are moved one at a time, in case only some of their bounds are wrong.
_SINGLE_ENTRIES = 100
# This many sizes of z away, a value that knows of a set at all is infinite.
_REMOTE = 1e6


class Audit:
    """The claim that a = prox(z, step) minimises h(y) + ‖y − z‖² / (2 step).

    The claim is that s = (z − a) / step is a subgradient: h(b) ≥ h(a) + ⟨s, b − a⟩ for every b,
    less ‖b − a‖² / (2 step) if h is not convex. An indicator may be lenient, so b is an output
    of the prox, or lies well off them. The noise of both functions is measured, and allowed for.
    """

    def __init__(
        self,
        value: Callable[[Array], float],
        prox: Callable[[Array, float], Array],
        z: Array,
        step: float,
        *,
        convex: bool,
    ) -> None:
        self.value, self.prox, self.z, self.step, self.convex = value, prox, z, step, convex
        self.a = prox(z, step)
        self.slope, self.at_a = (z - self.a) / step, value(self.a)
        self.force = norm(self.slope)
        self.length = norm(self.a) + step * self.force
        self.leniency = _LENIENCY * np.abs(self.a).max() + _LENIENCY_AT_ZERO
        self.generator = probe_generator()

    def fault(self, tolerance: float) -> str | None:
        """What is wrong by more than ``tolerance``, as the predicate of "the prox", or None."""
        if not math.isfinite(self.length) or math.isnan(self.at_a):
            return "or the value is NaN"
        if not self.length:
            return None  # There is no scale to hold it to.
        a = self.a
        again = [self.prox(a + t * self.step * self.slope, t * self.step) for t in _SHORTER_STEPS]
        close = [b for b in again if np.isfinite(b).all()]
        drift = max((norm(b - a) for b in close), default=0.0)
        # h / ‖s‖ is how far away a centre may lie, which the prox then subtracts and adds.
        reach = abs(self.at_a) / self.force if self.force and self.at_a < math.inf else 0.0
        rounding = _ROUNDING * self.length
        if drift > tolerance * self.length + rounding + _ROUNDING * reach:
            return f"is inexact: it moves by {drift / self.length:.0e} of its size with the step"
        noise = drift + min(EPSILON * reach, _COARSEST_ROUNDING * self.length)
        for move, b in self._moved(_TINY_MOVES):
            if norm(b - a) <= max(tolerance, _COARSEST_ROUNDING) * self.length:
                # A convex prox stays in the ball that has the move for a diameter.
                noise = max(noise, norm(b - a - move / 2) - norm(move) / 2)
                close.append(b)
        if self.at_a == math.inf and (
            self._misses_domain(tolerance) if self.convex else self._keeps_too_many()
        ):
            return "returns a point where the value is infinite"
        return self._defeat(close, _MARGIN * noise + rounding, tolerance)

    def _defeat(self, close: list[Array], noise: float, tolerance: float) -> str | None:
        """The fault, if some point gains more on a than an error of ``noise`` in a explains."""
        a, step = self.a, self.step
        far = [b for _, b in self._moved(_MOVES)]
        lines = self._lines([self.slope, a, *(b - a for b in far)])
        if not self.convex:
            far += [self.prox(self.z, t * step) for t in _OTHER_STEPS]
            # A prox that chooses the wrong zeros loses to z with those that it chooses nearby.
            patterns = [b != 0 for _, b in self._moved(_PATTERN_MOVES)]
            far += [self.prox(self.z * kept, step) for kept in patterns]
        values = [self.value(b) for b in (*close, *far)]
        if self._is_projection([self.at_a, *values], noise):
            at_a, values = 0.0, [0.0] * len(values)  # It can miss its set by rounding.
        elif (at_a := self.at_a) == math.inf:
            return None

        def gain(b: Array, at_b: float) -> float:
            bend = 0.0 if self.convex else norm(b - a) ** 2 / (2 * step)
            return at_a + inner(self.slope, b - a) - at_b - bend

        # The value's noise: its scatter next to a, and the least by which it ever changes.
        near = noise + _MARGIN * _TINY_MOVES[1] * self.length
        pairs = list(zip((*close, *far), values, strict=True))
        scatter = [abs(gain(b, v)) for b, v in pairs if norm(b - a) <= near and v < math.inf]
        grain = min((abs(v - at_a) for v in values if v != at_a and v < math.inf), default=0.0)
        if not self.convex:  # There the least change may be a true jump.
            grain = min(grain, float(np.finfo(np.float32).eps) * abs(at_a))
        floor = _MARGIN * max([grain, *scatter]) + _ROUNDING * abs(at_a) + noise * self.force
        rate = tolerance * self.force + noise / step

        def wins(b: Array, at_b: float) -> bool:
            return gain(b, at_b) > floor + rate * norm(b - a) + _ROUNDING * abs(at_b)

        suspects = (b for b in lines if wins(b, self.value(b)))
        projected = (self.prox(b, _PROJECTING_STEP * step) for b in suspects)
        rivals = itertools.chain(pairs, ((b, self.value(b)) for b in projected))
        b, at_b = next((rival for rival in rivals if wins(*rival)), (None, 0.0))
        if b is None:
            return TOO_STRICT if self._shuns_a_winner(wins) else None
        # Under a convex h, each point between a and b has its share of the gain.
        between = a + _PART_WAY * (b - a)
        fair = gain(between, self.value(between)) > _PART_WAY * gain(b, at_b) / 2 - floor
        return NOT_MINIMAL if fair or not self.convex else NOT_CONVEX

    def _shuns_a_winner(self, wins: Callable[[Array, float], bool]) -> bool:
        """Whether the value prefers a point that the prox turns away, by more than leniency."""
        for direction in self._outward():
            b = self.a + direction * (2 * self.leniency / np.abs(direction).max())
            if not wins(b, self.value(b)):
                continue
            if np.abs(self.prox(b, _PROJECTING_STEP * self.step) - b).max() > self.leniency:
                # A value that is finite everywhere leaves the set to the prox.
                lines = direction, Space.of(b).sample(self.generator)
                remote = (t * self.length / norm(v) * v for v in lines for t in (_REMOTE, -_REMOTE))
                return any(self.value(b + v) == math.inf for v in remote)
        return False

    def _outward(self) -> Iterator[Array]:
        """The slope, its two signs apart, and its largest entries one by one."""
        slope, indices = self.slope, np.arange(self.slope.size).reshape(self.slope.shape)
        largest = np.argsort(-np.abs(slope), axis=None)[:_SINGLE_ENTRIES]
        masks = itertools.chain(
            [slope != 0, slope.real > 0, slope.real < 0], (indices == k for k in largest)
        )
        return (part for mask in masks if norm(part := slope * mask))

    def _moved(self, shares: tuple[float, ...]) -> Iterator[tuple[Array, Array]]:
        """Random moves of z both ways, with their proxes, which stay on the kinks that a is on."""
        for share in shares:
            direction = Space.of(self.z).sample(self.generator)
            direction *= share * self.length / norm(direction)
            for move in (direction, -direction):
                yield move, self.prox(self.z + move, self.step)

    def _lines(self, directions: list[Array]) -> Iterator[Array]:
        for direction in directions:
            if size := norm(direction):
                unit = direction * (self.length / size)
                yield from (self.a + sign * share * unit for share in _LADDER for sign in (1, -1))

    def _is_projection(self, values: list[float], noise: float) -> bool:
        return all(value in (0, math.inf) for value in values) and (
            norm(self.prox(self.z, _SHORTER_STEPS[-1] * self.step) - self.a) <= noise
        )

    def _keeps_too_many(self) -> bool:
        """Whether a enters the domain only when some of its entries go from clearly not 0 to 0."""
        moduli = np.abs(self.a)
        sizes, start = np.sort(moduli[moduli > self.leniency]), self.a * (moduli > self.leniency)
        for doublings in range(max(len(sizes) - 1, 0).bit_length()):
            if self.value(b := self.a * (moduli > sizes[2**doublings - 1])) < math.inf:
                return self.value(start) == self.value((start + b) / 2) == math.inf
        return False

    def _misses_domain(self, tolerance: float) -> bool:
        """Whether a line from a enters the interior of the domain, but only well beyond a."""
        space = Space.of(self.z)
        aside = space.sample(self.generator)
        aside *= _ASIDE * self.length / norm(aside)
        for direction in (-self.slope, self.prox(space.zeros(), self.step) - self.a):
            unit = direction * (self.length / (norm(direction) or 1.0))
            inside = [t for t in _LADDER if self.value(self.a + t * unit) < math.inf]
            if not inside or min(inside) <= _MARGIN * max(tolerance, _COARSEST_ROUNDING):
                continue
            # On a line that runs along the boundary, a point is inside by luck.
            for t in inside:
                if all(self.value(self.a + t * (unit + v)) < math.inf for v in (aside, -aside)):
                    return True
        return False
