"""A problem as the methods see it during one run. A plain ``Problem`` is one with no term."""

import copy
import functools
import math
from typing import Any

import pymanopt

from pymanopt_aradmm._composite.nonsmooth import Nonsmooth
from pymanopt_aradmm._composite.problem import CompositeProblem
from pymanopt_aradmm._composite.smooth import Smooth
from pymanopt_aradmm._geometry import geometry_of
from pymanopt_aradmm._result import Iterate
from pymanopt_aradmm._run.certificate import certify
from pymanopt_aradmm._run.point import Evaluator, Point
from pymanopt_aradmm._run.scales import Scales
from pymanopt_aradmm._run.state import State
from pymanopt_aradmm._support.arrays import Array, norm, ratio


class Model(Evaluator):
    """The problem, its start and its scales.

    Attributes:
        plain: There is no term, and ``tolerance`` bounds the norm of the gradient.
        initial_auxiliary: y₀, or None if the user gave none.
        initial_multiplier: λ₀, or None likewise.
    """

    def __init__(
        self,
        problem: CompositeProblem | pymanopt.Problem,
        tolerance: float,
        point: Any,
        y: Any,
        multiplier: Any,
    ) -> None:
        self.tolerance, self.plain = tolerance, isinstance(problem, pymanopt.Problem)
        if self.plain:
            geometry = geometry_of(problem.manifold)
            super().__init__(geometry, Smooth.of(problem), Nonsmooth.none(geometry))
        else:
            super().__init__(problem._geometry, problem._smooth, problem._nonsmooth)
        if point is None:
            point = problem.manifold.random_point()
        self.start = self.at(self.geometry.admit(point, "initial_point"))
        read = self.nonsmooth.from_user
        self.initial_auxiliary = None if y is None else read(y, "initial_auxiliary")
        self.initial_multiplier = (
            None if multiplier is None else read(multiplier, "initial_multiplier", dual=True)
        )
        for name, value in (("cost", self.start.cost), ("gradient", norm(self.start.gradient))):
            if not math.isfinite(value):
                raise ValueError(
                    f"The {name} is NaN or infinite at the initial point. Check the data for NaN "
                    "and infinity, or pass an initial_point at which the cost is smooth."
                )

    @functools.cached_property
    def scales(self) -> Scales:
        return Scales(self, self.start)

    def starting_multiplier(self) -> Array:
        given = self.initial_multiplier
        return self.A.codomain.zeros() if given is None else given

    def relative_gap(self, point: Point, gap: float) -> float:
        """The relative feasibility residual, given ‖Ax − y‖."""
        return ratio(gap, self.scales.image(norm(point.image), self.scales.length(point.x)))

    def initial_state(self) -> State:
        """Iteration 0. A prox makes y and λ consistent, and leaves them alone if they are."""
        start = self.start
        if self.plain:
            slope = self.geometry.norm(start.x, self.geometry.project(start.x, start.gradient))
            return State("start", start, None, None, slope, 0.0)
        y = start.image if self.initial_auxiliary is None else self.initial_auxiliary
        multiplier = self.starting_multiplier()
        slope = max(norm(multiplier), self.scales.slope)
        step = (norm(y) or 1.0) / (slope or 1.0)
        y, rest = self.h._split(y - step * multiplier, step)
        estimate = self.relative_gap(start, norm(start.image - y))
        return State("start", start, y, rest / -step, estimate, 0.0)

    def doubt(self, state: State) -> str | None:
        """Why a term's prox cannot be trusted at this state, if there is a reason."""
        if self.plain:
            return None
        slope = -state.multiplier if state.witness is None else state.witness
        step = 1 / (state.rho if state.rho > 0 else self.scales.penalty)
        parts, units = self.nonsmooth.parts, self.nonsmooth.units
        each = zip(
            self.nonsmooth.blocks, parts(state.y), parts(slope, dual=True), units, strict=True
        )
        doubts = (b.term._doubt(y, s, step * unit**2, self.tolerance) for b, y, s, unit in each)
        return next(filter(None, doubts), None)

    def describe(self, state: State, iteration: int) -> Iterate:
        point = state.point
        account: dict[str, Any] = {"cost": point.cost, "gradient_norm": state.estimate}
        if not self.plain:
            kkt = certify(self, self.scales, state, self.tolerance)
            account = {
                "cost": point.cost + self.h._value_near(point.image, state.y),
                "gradient_norm": kkt.absolute.stationarity,
                "auxiliary": self.nonsmooth.to_user(state.y),
                "multiplier": self.nonsmooth.to_user(state.multiplier, dual=True),
                "kkt": kkt,
            }
        return Iterate(
            iteration=iteration,
            point=copy.deepcopy(self.geometry.to_user(point.x)),
            step_size=state.step_size,
            phase=state.phase,
            **account,
        )
