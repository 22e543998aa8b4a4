"""The augmented Lagrangian with y minimised out, which leaves a smooth function of x."""

from __future__ import annotations

from typing import NamedTuple

from pymanopt_aradmm._run.model import Model
from pymanopt_aradmm._run.point import Point
from pymanopt_aradmm._schedules.quasi_newton.line_search import wolfe_search
from pymanopt_aradmm._support.arrays import Array, inner, norm, ratio


class Progress(NamedTuple):
    """The certificate's relative residuals."""

    stationarity: float
    gap: float


class Lagrangian:
    """x ↦ f(x) + min_y h(y) + ρ/2 ‖Ax − λ/ρ − y‖², for one λ and one ρ."""

    def __init__(self, model: Model, multiplier: Array | None, rho: float) -> None:
        self.model, self.rho = model, rho
        self.shift = None if multiplier is None else multiplier * (1 / rho)

    def at(self, point: Point) -> Value:
        return Value(self, point)

    def search(self, here: Value, direction: Array) -> tuple[Array, Value] | None:
        """A good step along a tangent direction and where it leads; None if there is none."""
        model, geometry, point = self.model, self.model.geometry, here.point

        def slope_at(trial: Value) -> float:
            x = trial.point.x
            return geometry.inner(x, trial.gradient, geometry.transport(point.x, x, direction))

        slope = geometry.inner(point.x, here.gradient, direction)
        if not slope < 0:
            return None
        found = wolfe_search(
            lambda t: Value(self, model.move(point, direction if t == 1 else t * direction)),
            slope_at,
            here.value,
            slope,
            magnitude=here.magnitude(),
            longest=geometry.longest_multiple(point.x, direction),
        )
        if found is None:
            return None
        t, there = found
        return (direction if t == 1 else t * direction), there


class Value:
    """The Lagrangian at a point: its value, the y that attains it, and on demand its gradient."""

    __slots__ = (
        "_gradient",
        "_pulled",
        "_squared",
        "lagrangian",
        "point",
        "remainder",
        "value",
        "y",
    )

    def __init__(self, lagrangian: Lagrangian, point: Point) -> None:
        self.lagrangian, self.point = lagrangian, point
        h, rho, shift = lagrangian.model.h, lagrangian.rho, lagrangian.shift
        z = point.image if shift is None else point.image - shift
        self.y, self.remainder = h._split(z, 1 / rho)
        self._squared = inner(self.remainder, self.remainder)
        penalty = h._penalty_at_prox(self.y, self.remainder, 1 / rho)
        self.value = point.cost + penalty + rho / 2 * self._squared
        self._pulled: Array | None = None
        self._gradient: Array | None = None

    @property
    def pulled(self) -> Array:
        """−A*λ̄, the gradient of the part that comes from h."""
        if self._pulled is None:
            self._pulled = self.lagrangian.rho * self.point.pullback(self.remainder)
        return self._pulled

    @property
    def gradient(self) -> Array:
        """P(∇f − A*λ̄), the Riemannian gradient."""
        if self._gradient is None:
            self._gradient = self.lagrangian.model.descent(self.point, self.pulled)
        return self._gradient

    def multiplier(self) -> Array:
        """λ̄ = λ − ρ(Ax − y), whose negative is a subgradient of h at y."""
        return self.remainder * -self.lagrangian.rho

    def magnitude(self) -> float:
        """The size of what was summed to give the value, and of its change as x is rounded."""
        cost = self.point.cost
        return abs(cost) + abs(self.value - cost) + norm(self.pulled) * norm(self.point.x)

    def progress(self) -> Progress:
        model, shift, point = self.lagrangian.model, self.lagrangian.shift, self.point
        scales, pieces = model.scales, model.nonsmooth.pieces
        multiplier, length = self.lagrangian.rho * self._squared**0.5, scales.length(point.x)
        force = scales.force(norm(point.gradient), norm(self.pulled), multiplier, length)
        violation = self.remainder if shift is None else self.remainder + shift
        pairs = zip(pieces(violation), pieces(point.image), strict=True)
        gap = max(ratio(norm(part), scales.image(norm(image), length)) for part, image in pairs)
        return Progress(ratio(norm(self.gradient), force), gap)
