"""Test what the user wrote by hand against differences, and that the functions are not random."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pymanopt_aradmm._model.jacobian import DIFFERENCE, WIDE_STEP, random_tangent, signs
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._support.arrays import Array, flatten, inner, norm, probe_generator

_UNCHECKED = "If it is meant to be inexact, pass check_gradient=False."
_OF_THE_COST = "The gradient does not match the cost"
# Two values at one point that differ by more than this share are not due to the order of a sum.
_RANDOM = 1e-5
# Relative errors up to the first pass. Up to the second, a guess at the cause fits. Beyond the
# third they are gross.
_AGREED, _FITS, _GROSS = 2e-3, 0.02, 0.1
# One difference is nearly always enough. Otherwise the steps, as shares of x, reach from where
# single precision and noise resolve a slope to below any ripple.
_STEPS = 10.0 ** -np.arange(1.5, 10)
# Along a random direction an error shows at up to this multiple of its relative size.
_CHANCE = 2.5


class Slip(NamedTuple):
    """What is wrong with a function, and whether it is too wrong to work with."""

    description: str
    gross: bool


def _randomness(model: Model) -> Slip | None:
    """Differences and line searches mean nothing if one point has several values."""
    first, again = model.start, Point(model.start.x, model)
    size = abs(first.cost) + norm(first.gradient) * model.geometry.length(first.x)
    is_random = abs(again.cost - first.cost) > _RANDOM * size
    if not (is_random or norm(again.image - first.image) > _RANDOM * norm(first.image)):
        return None
    return Slip(
        f"The {'cost' if is_random else 'nonlinear_map'} gave two values at one point. It must be "
        f"deterministic: draw any random batch or noise once, outside it. {_UNCHECKED}",
        True,
    )


def slip_at(model: Model, point: Point) -> Slip | None:
    """The first hand-written derivative that differences disprove, or a function that is random."""
    if point is model.start and (slip := _randomness(model)):
        return slip
    for claim, value, gradient in _claims(model, point):
        if slip := _slip(model, point, value, gradient):
            # One random row of a matrix can make a gross slip look slight.
            gross = slip.gross or claim != _OF_THE_COST
            return Slip(f"{claim}: {slip.description}. {_UNCHECKED}", gross)
    return None


def _claims(
    model: Model, point: Point
) -> Iterator[tuple[str, Callable[[Point], Any], Callable[[Point], Any]]]:
    """Real functions of a point, each with what the user says is its gradient."""
    geometry = model.geometry
    if model.smooth.by_hand:
        yield _OF_THE_COST, lambda p: p.cost, lambda p: p.gradient
    if model.A.by_hand:
        u = signs(model.A.codomain, probe_generator()) / model.scales.rows
        claim = "The pullback of nonlinear_map does not match its forward function"
        yield claim, lambda p: inner(u, p.image - point.image), lambda p: p.pullback(u)
    if hessian := model.smooth.hessian:
        v = signs(geometry.space, probe_generator())

        def product(p: Point) -> Array:
            found = hessian(geometry.to_user(p.x), geometry.to_user(v.copy()))
            return geometry.lift(p.x, geometry.from_user(found))

        yield (
            "euclidean_hessian does not match the gradient",
            lambda p: flatten(v) @ p.euclidean_gradient,
            product,
        )


class _Trials(NamedTuple):
    """Steps as long as x, the slope that is claimed along each, and a typical slope for each."""

    steps: list[Array]
    claimed: Array
    sizes: Array

    def error(self, slopes: Any) -> float:
        return (np.abs(slopes - self.claimed) / self.sizes).max()


def _slip(
    model: Model, point: Point, value: Callable[[Point], Any], gradient: Callable[[Point], Any]
) -> Slip | None:
    """None unless differences that agree with each other disagree with the gradient."""

    def moved(step: Array) -> float:
        """What a bound takes from the step counts at the claimed slope."""
        lost = inner(gradient(point), model.bounds.blocked(point.x, step)) if model.bounds else 0.0
        return value(model.move(point, step)) + lost

    trials = _trials(model, point, gradient(point), 1)
    slopes = [(moved(DIFFERENCE * v) - value(point)) / DIFFERENCE for v in trials.steps]
    if trials.error(slopes) < _AGREED / _CHANCE:
        return None
    point = model.move(point, WIDE_STEP * trials.steps[-1])
    if not math.isfinite(value(point) + norm(gradient(point))):
        return None
    trials = _trials(model, point, gradient(point), 2)
    slopes = [_central(moved, *trial) for trial in zip(*trials, strict=True)]
    conjugate = model.geometry.conjugate(gradient(point))
    mirrored = [model.geometry.inner(point.x, conjugate, v) for v in trials.steps]
    return _diagnosis(trials, np.array(slopes), np.array(mirrored))


def _trials(model: Model, point: Point, gradient: Array, count: int) -> _Trials:
    """One along the gradient, and so many at random."""
    geometry, x = model.geometry, point.x
    tangent = geometry.project(x, gradient)
    length = model.scales.length(x)
    generator = probe_generator()
    ways = [
        tangent * model.scales.columns,
        *(random_tangent(geometry, x, generator) for _ in range(count)),
    ]
    steps = [
        geometry.project(x, v * model.scales.columns * (length / (geometry.norm(x, v) or 1.0)))
        for v in ways
    ]
    shares = np.array([1.0, *count * [_CHANCE / math.sqrt(gradient.size)]]).clip(max=1.0)
    sizes = geometry.norm(x, gradient * model.scales.columns) * length * shares + math.ulp(0.0)
    return _Trials(steps, np.array([geometry.inner(x, tangent, v) for v in steps]), sizes)


def _central(moved: Callable[[Array], float], step: Array, claimed: float, size: float) -> float:
    """The slope if three differences in a row agree on it, and none supports the claim."""
    slopes = [(moved(t * step) - moved(-t * step)) / (2 * t) for t in _STEPS]
    runs = zip(slopes, slopes[1:], slopes[2:], strict=False)
    steady = [r for r in runs if all(r) and np.ptp(r) < _GROSS / 2 * abs(r[1] - claimed)]
    supported = any(abs(slope - claimed) <= _AGREED * size for slope in slopes)
    return claimed if supported or not steady else min(steady, key=np.ptp)[1]


def _diagnosis(trials: _Trials, slopes: Array, mirrored: Array) -> Slip | None:
    """``mirrored`` are the slopes that the conjugate of the gradient would claim."""
    if not (error := trials.error(slopes)):
        return None
    if trials._replace(claimed=mirrored).error(slopes) <= _FITS < trials.error(mirrored):
        cure = "Return its conj(): the gradient of |z|² is 2z"
        return Slip(f"it is the complex conjugate of the right one. {cure}", True)
    factor = trials.claimed[0] / slopes[0]
    if not (trials.error(factor * slopes) <= _FITS and factor not in (0, 1)):
        cure = "Look for a missing term, a transpose or a sign"
        return Slip(f"it is off by about {error:.1%}. {cure}", error > _GROSS)
    if abs(factor + 1) <= _FITS:
        return Slip("it has the wrong sign. Negate it", True)
    cure = f"it is {factor:.3g} times the right one. Divide it by that factor"
    return Slip(cure, max(abs(factor - 1), error) > _GROSS)
