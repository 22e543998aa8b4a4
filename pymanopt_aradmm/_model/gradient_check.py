"""Compare a hand-written derivative with differences of its function."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pymanopt_aradmm._model.equilibration import Units
from pymanopt_aradmm._model.jacobian import PROBE_STEP, gradient_change, signs
from pymanopt_aradmm._model.point import Evaluator, Point
from pymanopt_aradmm._support.arrays import ROUNDING, Array, norm, probe_generator

# Relative errors up to the first pass, and those beyond the second are gross.
_AGREED, _GROSS = 2e-3, 0.1
# The steps, as shares of the length of x. The first is tried alone, and is nearly always enough.
# The others reach from where single precision and noise resolve a slope to below any ripple.
_QUICK_STEP, _STEPS = 1e-7, 10.0 ** -np.arange(1.5, 10)
# A doubtful point is left by this share of its length, to get off a kink or a stationary point.
_NUDGE = 1e-3
# Along a random direction an error shows at up to this multiple of its relative size.
_CHANCE = 2.5


@dataclass(frozen=True)
class Slip:
    """What is wrong with a derivative, and whether it is too wrong to work with."""

    description: str
    gross: bool


@dataclass(frozen=True)
class Derivative:
    """A real function of a point and its claimed gradient. ``length`` is in the given units."""

    model: Evaluator
    value: Callable[[Point], float]
    gradient: Callable[[Point], Array]
    units: Units
    length: float

    def slip(self, point: Point) -> Slip | None:
        """None unless differences that agree with each other disagree with the gradient."""
        generator = probe_generator()
        if all(
            abs(self._forward(point, v) - claimed) < _AGREED * size
            for v, claimed, size in self._directions(point, generator)
        ):
            return None
        nudge = self._directions(point, generator)[-1][0]
        point = self.model.move(point, _NUDGE * nudge)
        if not math.isfinite(self.value(point) + norm(self.gradient(point))):
            return None
        trials = self._directions(point, generator)
        slopes = [self._central(point, *trial) for trial in trials]
        errors = [
            abs(s - claimed) / size for s, (_, claimed, size) in zip(slopes, trials, strict=True)
        ]
        errors[-1] /= _CHANCE
        if not (error := max(errors)):
            return None

        geometry, x = self.model.geometry, point.x
        if geometry.ambient:
            conjugate = geometry.conjugate(self.gradient(point))
            if all(
                abs(geometry.inner(x, conjugate, v) - slope) <= 10 * _AGREED * size
                for slope, (v, _, size) in zip(slopes, trials, strict=True)
            ) and norm(conjugate - self.gradient(point)):
                cure = "Return its conj(): the gradient of |z|² is 2z"
                return Slip(f"it is the complex conjugate of the right one. {cure}", True)
        factor = trials[0][1] / slopes[0] if slopes[0] else math.nan
        if abs(trials[-1][1] - factor * slopes[-1]) <= 10 * _AGREED * trials[-1][2]:
            if abs(factor + 1) <= 10 * _AGREED:
                return Slip("it has the wrong sign. Negate it", True)
            if factor and abs(factor - 1) > _AGREED:
                cure = f"it is {factor:.3g} times the right one. Divide it by that factor"
                return Slip(cure, abs(factor - 1) > _GROSS or error > _GROSS)
        cure = "Look for a missing term, a transpose or a sign"
        return Slip(f"it is off by about {error:.1%}. {cure}", error > _GROSS)

    def _directions(
        self, point: Point, generator: np.random.Generator
    ) -> list[tuple[Array, float, float]]:
        """Along the gradient and at random: a step, its claimed slope, and a typical slope."""
        geometry, units, x = self.model.geometry, self.units, point.x
        gradient = self.gradient(point)
        tangent, full = geometry.project(x, gradient), geometry.norm(x, units.reduce(gradient))
        # Only the manifold's own transport makes an array tangent in a general geometry.
        random = geometry.transport(x, x, signs(geometry.tangents, generator))
        found = []
        for v, spread in (
            (units.reduce(tangent), 1),
            (geometry.project(x, random), geometry.tangents.size),
        ):
            size = geometry.norm(x, v)
            v = geometry.project(x, units.expand(v * (self.length / size if size else 0.0)))
            typical = full * self.length / math.sqrt(spread)
            found.append((v, geometry.inner(x, tangent, v), typical or math.ulp(0.0)))
        return found

    def _moved(self, point: Point, step: Array) -> float:
        """The value after a step. What a bound takes from the step counts at the claimed slope."""
        value = self.value(self.model.move(point, step))
        if self.model.bounds:
            lost = step - self.model.allowed(point.x, step)
            value += self.model.geometry.inner(point.x, self.gradient(point), lost)
        return value

    def _forward(self, point: Point, v: Array) -> float:
        return (self._moved(point, _QUICK_STEP * v) - self.value(point)) / _QUICK_STEP

    def _central(self, point: Point, v: Array, claimed: float, size: float) -> float:
        """The slope if three differences in a row agree on it and none supports ``claimed``."""
        slopes: list[float] = []
        for t in _STEPS:
            ahead, behind = (self._moved(point, s * v) for s in (t, -t))
            slopes.append((ahead - behind) / (2 * t))
            if abs(slopes[-1] - claimed) <= _AGREED * size:
                return claimed
        runs = [slopes[i : i + 3] for i in range(len(slopes) - 2)]
        steady = [r for r in runs if all(r) and np.ptp(r) < 0.05 * abs(r[1] - claimed)]
        return min(steady, key=np.ptp)[1] if steady else claimed


def hessian_slip(model: Evaluator, point: Point, sizes: Array) -> Slip | None:
    """None unless two differences of the gradient agree, and ``euclidean_hessian`` does not."""
    random = PROBE_STEP * sizes * signs(model.geometry.tangents, probe_generator())
    step = model.allowed(point.x, model.geometry.project(point.x, random))
    if (claimed := point.curvature(step)) is None:
        return None
    whole, half = (gradient_change(model, point, t * step) * sizes / t for t in (1, 0.5))
    noise = 10 * norm(whole - half) + ROUNDING * norm(point.gradient * sizes)
    if norm(claimed * sizes - half) <= _GROSS * norm(half) + noise:
        return None
    cure = "It must return the Hessian of the cost times its second argument"
    return Slip(f"euclidean_hessian does not match the gradient. {cure}", True)
