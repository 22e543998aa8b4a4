"""Test what the user wrote by hand against differences, and that the functions are not random."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pymanopt_aradmm._model.jacobian import random_tangent, signs
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._support.arrays import Array, flatten, inner, norm, probe_generator

_UNCHECKED = "If it is meant to be inexact, pass check_gradient=False."
# Two values at one point that differ by more than this share are not due to the order of a sum.
_RANDOM = 1e-5
# Relative errors up to the first pass. Up to the second, a guess at the cause fits. Beyond the
# third they are gross.
_AGREED, _FITS, _GROSS = 2e-3, 0.02, 0.1
# The steps, as shares of the length of x. The first is tried alone, and is nearly always enough.
# The others reach from where single precision and noise resolve a slope to below any ripple.
_QUICK_STEP, _STEPS = 1e-7, 10.0 ** -np.arange(1.5, 10)
# A doubtful point is left by this share of its length, to get off a kink or a stationary point.
_NUDGE = 1e-3
# Along a random direction an error shows at up to this multiple of its relative size.
_CHANCE = 2.5


class Slip(NamedTuple):
    """What is wrong with a function, and whether it is too wrong to work with."""

    description: str
    gross: bool


def randomness(model: Model) -> Slip | None:
    """Differences and line searches mean nothing if one point has several values."""
    first, again = model.start, Point(model.start.x, model)
    work = abs(first.cost) + norm(first.gradient) * model.geometry.length(first.x)
    if abs(again.cost - first.cost) > _RANDOM * work:
        name = "cost"
    elif norm(again.image - first.image) > _RANDOM * norm(first.image):
        name = "nonlinear_map"
    else:
        return None
    cure = "It must be deterministic: draw any random batch or noise once, outside it."
    return Slip(f"The {name} gave two values at one point. {cure} {_UNCHECKED}", True)


def slip_at(model: Model, point: Point) -> Slip | None:
    """The first hand-written derivative that differences disprove."""
    for claim, value, gradient in _claims(model, point):
        if slip := _Derivative(model, value, gradient).slip(point):
            # One random row of a matrix can make a gross slip look slight.
            gross = slip.gross or claim != _OF_THE_COST
            return Slip(f"{claim}: {slip.description}. {_UNCHECKED}", gross)
    return None


_OF_THE_COST = "The gradient does not match the cost"
_Value, _Gradient = Callable[[Point], float], Callable[[Point], Array]


def _claims(model: Model, point: Point) -> Iterator[tuple[str, _Value, _Gradient]]:
    """Real functions of a point, each with what the user says is its gradient."""
    geometry, hessian = model.geometry, model.smooth.hessian
    if model.smooth.by_hand:
        yield _OF_THE_COST, lambda p: p.cost, lambda p: p.gradient
    if model.A.by_hand:
        u = signs(model.A.codomain, probe_generator()) / model.scales.rows
        claim = "The pullback of nonlinear_map does not match its forward function"
        yield claim, lambda p: inner(u, p.image - point.image), lambda p: p.pullback(u)
    if hessian:
        v = signs(geometry.space, probe_generator())

        def product(p: Point) -> Array:
            found = hessian(geometry.to_user(p.x), geometry.to_user(v.copy()))
            return geometry.lift(p.x, geometry.from_user(found))

        claim = "euclidean_hessian does not match the gradient"
        yield claim, lambda p: flatten(v) @ p.euclidean_gradient, product


class _Trial(NamedTuple):
    """A step as long as x, the slope that is claimed along it, and a typical slope."""

    step: Array
    claimed: float
    size: float


class _Derivative:
    def __init__(self, model: Model, value: _Value, gradient: _Gradient) -> None:
        self._model, self._value, self._gradient = model, value, gradient
        self._generator = probe_generator()

    def slip(self, point: Point) -> Slip | None:
        """None unless differences that agree with each other disagree with the gradient."""
        trials, level = self._trials(point), self._value(point)
        rises = (self._moved(point, _QUICK_STEP * trial.step) - level for trial in trials)
        pairs = zip(rises, trials, strict=True)
        if all(abs(rise / _QUICK_STEP - t.claimed) < _AGREED * t.size for rise, t in pairs):
            return None
        point = self._model.move(point, _NUDGE * trials[-1].step)
        if not math.isfinite(self._value(point) + norm(self._gradient(point))):
            return None
        trials = self._trials(point)
        slopes = np.array([self._central(point, trial) for trial in trials])
        return self._diagnosis(point, trials, slopes)

    def _diagnosis(self, point: Point, trials: list[_Trial], slopes: Array) -> Slip | None:
        geometry, (steps, claimed, sizes) = self._model.geometry, zip(*trials, strict=True)
        if not (error := (np.abs(slopes - claimed) / sizes / [1, _CHANCE, _CHANCE]).max()):
            return None
        conjugate = geometry.conjugate(self._gradient(point))
        mirrored = [geometry.inner(point.x, conjugate, step) for step in steps]
        if mirrored != list(claimed) and (np.abs(slopes - mirrored) / sizes).max() <= _FITS:
            cure = "Return its conj(): the gradient of |z|² is 2z"
            return Slip(f"it is the complex conjugate of the right one. {cure}", True)
        factor = claimed[0] / slopes[0]
        if not (
            (np.abs(factor * slopes - claimed) / sizes).max() <= _FITS and factor * (factor - 1)
        ):
            cure = "Look for a missing term, a transpose or a sign"
            return Slip(f"it is off by about {error:.1%}. {cure}", error > _GROSS)
        if abs(factor + 1) <= _FITS:
            return Slip("it has the wrong sign. Negate it", True)
        cure = f"it is {factor:.3g} times the right one. Divide it by that factor"
        return Slip(cure, max(abs(factor - 1), error) > _GROSS)

    def _trials(self, point: Point) -> list[_Trial]:
        """One along the gradient, and two at random."""
        geometry, scales, x = self._model.geometry, self._model.scales, point.x
        gradient, length = self._gradient(point), scales.length(x)
        tangent = geometry.project(x, gradient)
        steepest = geometry.norm(x, gradient * scales.columns) * length or math.ulp(0.0)

        def trial(v: Array, size: float) -> _Trial:
            v = geometry.project(x, v * scales.columns * (length / (geometry.norm(x, v) or 1.0)))
            return _Trial(v, geometry.inner(x, tangent, v), max(size, math.ulp(0.0)))

        randoms = (random_tangent(geometry, x, self._generator) for _ in range(2))
        typical = steepest / math.sqrt(geometry.tangents.size)
        return [trial(tangent * scales.columns, steepest), *(trial(v, typical) for v in randoms)]

    def _moved(self, point: Point, step: Array) -> float:
        """The value after a step. What a bound takes from the step counts at the claimed slope."""
        model = self._model
        value = self._value(model.move(point, step))
        if model.bounds:
            value += inner(self._gradient(point), model.bounds.blocked(point.x, step))
        return value

    def _central(self, point: Point, trial: _Trial) -> float:
        """The slope if three differences in a row agree on it, and none supports the claim."""
        slopes: list[float] = []
        for t in _STEPS:
            ahead, behind = (self._moved(point, s * trial.step) for s in (t, -t))
            slopes.append((ahead - behind) / (2 * t))
            if abs(slopes[-1] - trial.claimed) <= _AGREED * trial.size:
                return trial.claimed
        runs = zip(slopes, slopes[1:], slopes[2:], strict=False)
        steady = [r for r in runs if all(r) and np.ptp(r) < _GROSS / 2 * abs(r[1] - trial.claimed)]
        return min(steady, key=np.ptp)[1] if steady else trial.claimed
