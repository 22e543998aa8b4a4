"""The augmented Lagrangian with y minimised out, which leaves a smooth function φ of x:

    φ(x) = f(x) + min_y  h(y) + ρ/2 ‖F(x) − λ/ρ − y‖².

The second part is the Moreau envelope of h. Bounds on x are no part of it: they are projected on.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pymanopt_aradmm._model.bounds import Bounds
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._model.residuals import Yardstick
from pymanopt_aradmm._model.scales import Scales
from pymanopt_aradmm._model.state import State
from pymanopt_aradmm._newton.line_search import wolfe_search
from pymanopt_aradmm._support.arrays import Array, inner, norm
from pymanopt_aradmm._support.lazy import lazy


class Lagrangian:
    """φ for one λ and one ρ, in the units of ``scales``. None stands for λ = 0.

    Attributes:
        step: That of the prox, 1/ρ in each row's unit.
        weights: Its inverse, and 0 in the rows of a bound.
        shift: λ/ρ, and likewise 0 there.
    """

    def __init__(self, model: Model, scales: Scales, multiplier: Array | None, rho: float) -> None:
        self.model, self.scales, self.rho = model, scales, rho
        self.step = scales.rows**2 / rho
        split: Any = 1.0
        if model.bounds:
            split = np.ones_like(model.start.image)
            split.put(model.bounds.rows, 0.0)
        self.weights: Any = split / self.step
        self.shift: Any = 0.0 if multiplier is None else multiplier * (split * self.step)

    def at(self, point: Point) -> Value:
        return Value(self, point)


class Value:
    """φ at a point: its value, the y that attains it, and on demand its gradient.

    Attributes:
        argument: What the prox was taken of. It is ``y`` plus ``remainder``.
        multiplier: λ − ρ(F(x) − y), whose negative is a subgradient of h at y.
        objective: f(x) + h(y).
    """

    def __init__(self, lagrangian: Lagrangian, point: Point) -> None:
        self.lagrangian, self.model, self.point = lagrangian, lagrangian.model, point
        self.scales, self.rho = lagrangian.scales, lagrangian.rho
        self.argument = point.image - lagrangian.shift
        if np.isfinite(self.argument).all():
            self.y, self.remainder = self.model.h._split(self.argument, lagrangian.step)
        else:  # The map is not defined here, and a prox may not take NaN.
            self.y, self.remainder = np.zeros_like(self.argument), self.argument + math.nan
        self.multiplier = self.remainder * -lagrangian.weights
        self.objective = point.cost + self.model.h._penalty_at_prox(self.y, self.multiplier)
        self.value = self.objective - inner(self.multiplier, self.remainder) / 2

    @lazy
    def pulled(self) -> Array:
        """−A*λ, the gradient of the envelope."""
        return -self.point.pullback(self.multiplier)

    @lazy
    def slope(self) -> Array:
        """The Riemannian gradient of φ."""
        return self.model.descent(self.point, self.pulled)

    @lazy
    def face(self) -> Face | None:
        return Face(self, self.model.bounds) if self.model.bounds else None

    @lazy
    def gradient(self) -> Array:
        """The slope, less what the bounds bear."""
        return self.slope + self.face.force if self.face else self.slope

    def free_part(self, v: Array) -> Array:
        """The tangent part of v, along the bounds that hold."""
        v = self.model.geometry.project(self.point.x, v)
        return self.face.along(v) if self.face else v

    def completed(self, direction: Array) -> Array:
        """A direction along the bounds that hold, with the step onto them."""
        return direction + self.face.onto if self.face else direction

    @property
    def gap(self) -> Array:
        """F(x) − y."""
        return self.remainder + self.lagrangian.shift

    @property
    def discount(self) -> float:
        """ρ/2 ‖F(x) − y‖². By about this much, φ flatters a point at which λ is out of date."""
        return inner(self.gap * self.lagrangian.weights, self.gap) / 2

    @lazy
    def noise(self) -> float:
        """The rounding error of the value. ‖A‖ ‖λ‖ ‖x‖ bounds the term's energy, at no cost."""
        point, scales = self.point, self.scales
        size = abs(point.cost) + abs(self.value - point.cost)
        size += abs(inner(self.multiplier, point.image))
        term = norm(self.multiplier * scales.rows) * scales.operator_norm * scales.length(point.x)
        return scales.gauge(point).blur(size + term)

    def search(self, direction: Array) -> tuple[Array, Value] | None:
        """A good step along a direction, and where it leads; None if there is none."""
        geometry, x = self.model.geometry, self.point.x

        def slope_at(trial: Value) -> float:
            return geometry.inner(
                trial.point.x, trial.gradient, geometry.transport(x, trial.point.x, direction)
            )

        if not (slope := geometry.inner(x, self.gradient, direction)) < 0:
            return None
        found = wolfe_search(
            lambda t: Value(self.lagrangian, self.model.at(geometry.glide(x, t * direction))),
            slope_at,
            self,
            slope,
            longest=geometry.longest_multiple(x, direction),
            is_confined=bool(self.model.bounds),
        )
        return (found[0] * direction, found[1]) if found else None

    def yardstick(self) -> Yardstick:
        return Yardstick(self.model, self.point, self.multiplier, self.pulled)

    def state(
        self,
        phase: str,
        estimate: float,
        size: float,
        tau: float = math.nan,
        gamma: float = math.nan,
    ) -> State:
        """With the y and the multiplier of the bounds too."""
        y, multiplier = self.face.filled_in(self) if self.face else (self.y, self.multiplier)
        return State(phase, self.point, y, multiplier, estimate, size, self.rho, tau, gamma)


class Face:
    """The bounds that hold at a point: those that a gradient step would cross (Bertsekas 1982).

    Attributes:
        force: With which they resist that step.
        onto: The step from the point onto them.
    """

    def __init__(self, here: Value, bounds: Bounds) -> None:
        stable = np.full(here.slope.shape, here.scales.step(here.rho)) * here.scales.columns**2
        x = np.take(here.point.x, bounds.places)
        step = bounds.term._pool(stable.take(bounds.coordinates))
        z = np.nan_to_num(x - step * here.slope.take(bounds.coordinates))
        self._bounds = bounds
        self._y, rest = bounds.term._split(z, step)
        self._derivative = bounds.term.prox_derivative(z, step)
        self.force = bounds.as_vector(rest / step)
        self.onto = bounds.as_vector(self._y - x - self._derivative(self._y - x))

    def along(self, v: Array) -> Array:
        v = v.copy()
        v.put(self._bounds.coordinates, self._derivative(v.take(self._bounds.coordinates)))
        return v

    def filled_in(self, here: Value) -> tuple[Array, Array]:
        y, multiplier = here.y.copy(), here.multiplier.copy()
        y.put(self._bounds.rows, self._y)
        multiplier.put(self._bounds.rows, -self.force.take(self._bounds.coordinates))
        return y, multiplier
