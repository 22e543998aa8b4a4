"""A problem as the methods see it during one run. A plain ``Problem`` is one with no term."""

import math
import time
from typing import Any, NamedTuple

import numpy as np
import pymanopt

from pymanopt_aradmm._composite.nonsmooth import Nonsmooth
from pymanopt_aradmm._composite.problem import CompositeProblem
from pymanopt_aradmm._composite.smooth import Smooth
from pymanopt_aradmm._geometry import geometry_of
from pymanopt_aradmm._model.bounds import Bounds
from pymanopt_aradmm._model.equilibration import Units
from pymanopt_aradmm._model.point import Evaluator, Point
from pymanopt_aradmm._model.scales import LEAST_LENGTH, Scales
from pymanopt_aradmm._model.state import Halt, Reason, State
from pymanopt_aradmm._result import Bookmark, Result, Status
from pymanopt_aradmm._support.arrays import Array
from pymanopt_aradmm._support.lazy import lazy


class Beginning(NamedTuple):
    """The user's x₀, y₀ and λ₀, each of which may be None. ``prefix`` names them in errors."""

    point: Any = None
    auxiliary: Any = None
    multiplier: Any = None
    bookmark: Bookmark = Bookmark()
    prefix: str = "initial_"

    @classmethod
    def of(cls, earlier: Result | None, *given: Any) -> "Beginning":
        if earlier is None:
            return cls(*given)
        if not isinstance(earlier, Result):
            raise TypeError(
                f"warm_start must be the Result of a run, not a {type(earlier).__name__}. "
                "Pass a point as initial_point."
            )
        if any(each is not None for each in given):
            raise ValueError(
                "warm_start replaces initial_point, initial_auxiliary and initial_multiplier. "
                "Pass it or them, not both."
            )
        return cls(
            earlier.point, earlier.auxiliary, earlier.multiplier, earlier._bookmark, "warm_start."
        )


class Model(Evaluator):
    """The problem, its start, its scales and its budgets.

    Args:
        is_default: The method is ARADMM's default, which projects on bounds and acts on the
            verdict's objections. The others keep the iterates of their papers.
        units: Those of a problem that needs no equilibration.

    Attributes:
        plain: There is no term, and ``tolerance`` bounds the norm of the gradient.
        accuracy: tolerance^⅔, the relative error that is allowed in x and in each row's gap.
        has_multiplier: The user gave one. Otherwise ``first_multiplier`` is 0.
        is_convex: The manifold and the map are linear, and h is convex. f is not examined.
        budgets: The deadline and the most cost evaluations, which the driver sets.
        matrix: The run's Newton matrix, once something has asked for it.
    """

    budgets = math.inf, math.inf
    matrix: Any = None

    def __init__(
        self,
        problem: CompositeProblem | pymanopt.Problem,
        tolerance: float,
        beginning: Beginning,
        *,
        is_default: bool,
        units: Units | None = None,
    ) -> None:
        point, y, multiplier, self.bookmark, name = beginning
        self.problem, self.plain = problem, isinstance(problem, pymanopt.Problem)
        geometry = geometry_of(problem.manifold) if self.plain else problem._geometry
        x = geometry.admit(
            problem.manifold.random_point() if point is None else point, f"{name}point"
        )
        if self.plain:
            smooth, nonsmooth, units = Smooth.of(problem), Nonsmooth.none(geometry), Units()
        else:
            smooth, nonsmooth = problem._smooth, problem._nonsmooth(x)
        bounds = Bounds.of(geometry, nonsmooth) if is_default else None
        super().__init__(geometry, smooth, nonsmooth, bounds)
        self.tolerance = tolerance
        self.accuracy = min(tolerance, 1.0) ** (2 / 3)
        self.is_default, self._units = is_default, units
        self.is_convex = geometry.flat and self.A.is_linear and self.h.convex
        self.start = self._first_point(x, 1.0 if point is None else None)
        self.initial_auxiliary = nonsmooth.from_user(y, f"{name}auxiliary")
        given = nonsmooth.from_user(multiplier, f"{name}multiplier", dual=True)
        self.has_multiplier = given is not None
        self.first_multiplier = self.A.codomain.zeros() if given is None else given
        self.scales = Scales(self, self.start, units)

    def _first_point(self, x: Array, inward: float | None) -> Point:
        """A start on a bound at which f has no derivative moves a little inside."""
        start = self.at(self.confined(x, inward))
        if self.bounds and _undefined(start):
            start = self.at(self.confined(x, LEAST_LENGTH))
        if name := _undefined(start):
            cure = (
                "Check the data, or"
                if name in ("cost", "nonlinear_map")
                else f"{Reason.KINK.value} Or"
            )
            raise ValueError(
                f"The {name} is NaN or infinite at the initial point. {cure} pass an "
                "initial_point at which it is smooth."
            )
        return start

    @lazy
    def raw_scales(self) -> Scales:
        """Of the problem as it was given, at the start. They calibrate the published methods."""
        return self.scales if self.scales.as_given else Scales(self, self.start, Units())

    def remeasure(self, point: Point, *, exactly: bool = False, anew: bool = False) -> None:
        """Replace the scales, if a point has left those in use behind.

        Args:
            exactly: Under a nonlinear map, any move counts. Beside an offset, a relatively tiny
                one can change the Jacobian entirely.
            anew: Choose the units again, even under a nonlinear map. They are otherwise kept,
                since a unit would vanish wherever the map's derivative does.
        """
        old, geometry = self.scales, self.geometry
        if old.point is point or (self.A.is_linear and geometry.ambient and geometry.is_rigid):
            return
        if not old.hold_at(point) or (exactly and not self.A.is_linear):
            units = None if self.A.is_linear or anew else old.units
            self.scales = Scales(self, point, self._units or units, old)

    def measure_afresh(self, point: Point) -> None:
        """Replace the scales as if the run began here, so that its start no longer counts."""
        self.scales = Scales(self, point, self._units)

    def check_budgets(self) -> None:
        if time.perf_counter() >= self.budgets[0]:
            raise Halt(Status.MAX_TIME)
        if self.cost_evaluations >= self.budgets[1]:
            raise Halt(Status.MAX_COST_EVALUATIONS)

    def reported_cost(self, state: State) -> float:
        """f + h, where a jump of h that only the gap crosses does not count."""
        return state.point.cost + self.h._value_near(state.point.image, state.y)


def _undefined(point: Point) -> str | None:
    """The name of the first of the user's functions that is not finite here."""
    values: dict[str, Any] = {
        "cost": point.cost,
        "gradient": point.gradient,
        "nonlinear_map": point.image,
        "pullback of nonlinear_map": point.pullback(np.ones_like(point.image)),
    }
    return next((name for name, value in values.items() if not np.isfinite(value).all()), None)
