"""A problem as the methods see it during one run. A plain ``Problem`` is one with no term."""

import copy
import functools
import math
import time
import warnings
from typing import Any

import numpy as np
import pymanopt

from pymanopt_aradmm._composite.nonsmooth import Nonsmooth
from pymanopt_aradmm._composite.problem import CompositeProblem
from pymanopt_aradmm._composite.smooth import Smooth
from pymanopt_aradmm._geometry import geometry_of
from pymanopt_aradmm._maps.nonlinear import SINGLE_PRECISION
from pymanopt_aradmm._model.bounds import bounds_of, confined
from pymanopt_aradmm._model.certificate import CANCELLATION, Certificate
from pymanopt_aradmm._model.equilibration import Units
from pymanopt_aradmm._model.gradient_check import Derivative, Slip, hessian_slip
from pymanopt_aradmm._model.jacobian import signs
from pymanopt_aradmm._model.point import Evaluator, Point
from pymanopt_aradmm._model.scales import Scales
from pymanopt_aradmm._model.state import KINK, Halt, State, States
from pymanopt_aradmm._result import Iterate, Status
from pymanopt_aradmm._support.arrays import ROUNDING, Array, inner, norm, probe_generator, ratio

_UNCHECKED = "If it is meant to be inexact, pass check_gradient=False."
# A start on a bound at which f has no derivative moves inside by this share of the way.
_INWARD = 1e-3
# Two values at one point that differ by more than this share are not due to the order of a sum.
_RANDOM = 1e-5


class Model(Evaluator):
    """The problem, its start, its scales and its certificate.

    Attributes:
        plain: There is no term, and ``tolerance`` bounds the norm of the gradient.
        deadline: With ``most_evaluations``, the budgets that the driver has set.
        matrix: The run's Newton matrix, once something has asked for it.
        accuracy: The longest Newton step that may be left, as a share of x.
        is_convex: The problem is convex if f is.
        is_default: The method is ARADMM's default, which projects on bounds and acts on the
            verdict's objections. The others keep the iterates of their papers.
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
        *,
        is_default: bool = False,
    ) -> None:
        self.tolerance, self.plain = tolerance, isinstance(problem, pymanopt.Problem)
        geometry = geometry_of(problem.manifold) if self.plain else problem._geometry
        x = geometry.admit(
            problem.manifold.random_point() if point is None else point, "initial_point"
        )
        if self.plain:
            super().__init__(geometry, Smooth.of(problem), Nonsmooth.none(geometry))
        else:
            super().__init__(geometry, problem._smooth, problem._nonsmooth(x))
        self.is_default, self.accuracy = is_default, min(tolerance, 1.0) ** (2 / 3)
        if is_default:
            self.bounds = bounds_of(geometry, self.nonsmooth)
        self.start = self._first_point(x, drawn=point is None)
        read = self.nonsmooth.from_user
        self.initial_auxiliary = None if y is None else read(y, "initial_auxiliary")
        self.initial_multiplier = (
            None if multiplier is None else read(multiplier, "initial_multiplier", dual=True)
        )
        self._checks_derivatives = False
        self.deadline = self.most_evaluations = math.inf
        self.matrix: Any = None
        self.is_convex = geometry.flat and self.A.is_linear and self.h.convex

    def check_budgets(self) -> None:
        """For work that takes many evaluations between two iterates."""
        if time.perf_counter() >= self.deadline:
            raise Halt(Status.MAX_TIME)
        if self.cost_evaluations >= self.most_evaluations:
            raise Halt(Status.MAX_COST_EVALUATIONS)

    def _first_point(self, x: Array, *, drawn: bool) -> Point:
        start = self.at(confined(self.bounds, x, float(drawn)))
        if self.bounds and self._undefined(start):
            start = self.at(confined(self.bounds, x, _INWARD))
        if name := self._undefined(start):
            cure = f"{KINK} Or" if name not in ("cost", "nonlinear_map") else "Check the data, or"
            raise ValueError(
                f"The {name} is NaN or infinite at the initial point. {cure} pass an "
                "initial_point at which it is smooth."
            )
        return start

    def _undefined(self, point: Point) -> str | None:
        """The name of the first of the user's functions that is not finite here."""
        values: dict[str, Any] = {"cost": point.cost, "gradient": point.gradient}
        if not self.A.is_linear:
            values["nonlinear_map"] = point.image
            values["pullback of nonlinear_map"] = point.pullback(np.ones_like(point.image))
        return next((name for name, value in values.items() if not np.isfinite(value).all()), None)

    def sizes(self, x: Array, spans: Array) -> Array:
        """The size of each coordinate, which does not vanish with it."""
        return np.maximum(self.geometry.sizes(x), _INWARD * spans)

    def spans(self, x: Array) -> Array:
        """How far each coordinate may be expected to move: its own size, or that of its like."""
        own = self.geometry.sizes(x)
        if self.plain:
            length = max(self.geometry.length(x), _INWARD * self.geometry.length(self.start.x))
            return np.maximum(own, (length or 1.0) / math.sqrt(own.size))
        scales = self.certificate.scales
        length = scales.length(x) if own.any() else scales.reach
        return np.maximum(own, length / math.sqrt(own.size) * scales.units.columns)

    def reported_cost(self, state: State) -> float:
        """f + h, where a jump of h that only the gap crosses does not count."""
        point = state.point
        return point.cost if self.plain else point.cost + self.h._value_near(point.image, state.y)

    def is_above_start(self, state: State, *, at_y: bool = False) -> bool:
        """Whether the objective is clearly above the start's, with no constraint to blame.

        ``at_y`` asks whether it would still be with the gap closed.
        """
        h, point, start = self.h, state.point, self.start
        here = point.cost + h._penalty(state.y) if at_y else self.reported_cost(state)
        first = self.objective(start)
        slack = 10 * self.tolerance * abs(here - point.cost) + ROUNDING * abs(here)
        if not self.plain and state.estimate <= self.tolerance:  # The gap is worth this much.
            slack += 10 * inner(np.abs(state.multiplier), np.abs(point.image - state.y))
        if not here > first + slack:
            return False
        far = self.A.codomain.sample(probe_generator()) * (1 + norm(start.image)) / ROUNDING
        return h._allows(far) and h._allows(-far)

    @functools.cached_property
    def certificate(self) -> Certificate:
        return Certificate(self, self.start)

    @functools.cached_property
    def scales(self) -> Scales:
        """Of the problem as it was given, at the start. The certificate has equilibrated ones."""
        balanced = self.certificate.scales
        if balanced.units.as_given:
            return balanced
        return Scales(self, self.start, balanced.jacobian, Units())

    def starting_multiplier(self) -> Array:
        given = self.initial_multiplier
        return self.A.codomain.zeros() if given is None else given

    def relative_gap(self, point: Point, gap: Array) -> float:
        """A cheap lower bound on the relative feasibility residual, given Ax − y."""
        scales = self.certificate.scales
        rows, possible = scales.units.rows, scales.operator_norm * scales.length(point.x)
        gap, image = (
            (gap / rows, point.image / rows) if not isinstance(rows, float) else (gap, point.image)
        )
        return norm(gap) / max(norm(image), CANCELLATION * possible)

    def relative_force(self, point: Point, size: float, multiplier: Array, pulled: Array) -> float:
        """Likewise for stationarity, given its norm, λ and A*λ, where the units are as given."""
        scales = self.scales
        cancelled = scales.operator_norm * max(norm(multiplier), scales.slope)
        cancelled = max(cancelled, scales.lipschitz * scales.length(point.x) / 100)
        return ratio(size, max(norm(point.gradient), norm(pulled), CANCELLATION * cancelled))

    def initial_state(self) -> State:
        """Iteration 0. A prox makes y and λ consistent, and leaves them alone if they are."""
        start = self.start
        if self.plain:
            slope = self.geometry.norm(start.x, self.geometry.project(start.x, start.gradient))
            return State("start", start, None, None, slope, 0.0)
        y = start.image if self.initial_auxiliary is None else self.initial_auxiliary
        multiplier, scales = self.starting_multiplier(), self.certificate.scales
        rows = scales.units.rows
        possible = scales.operator_norm * scales.length(start.x)
        rho = max(scales.penalty, norm(multiplier * rows) / possible)
        step = rows**2 / rho
        y, rest = self.h._split(y - step * multiplier, step)
        estimate = self.relative_gap(start, start.image - y)
        return State("start", start, y, rest / -step, estimate, 0.0, rho)

    def checking_derivatives(self, states: States) -> States:
        """The same states, once any hand-written derivative has been tested at the start."""

        def checked() -> States:
            if (slip := self._randomness() or self._slip(self.start)) is not None:
                if slip.gross and not self.plain:
                    raise ValueError(slip.description)
                warnings.warn(slip.description, RuntimeWarning, stacklevel=6)
                self._checks_derivatives = False
            yield from states

        self._checks_derivatives = True
        return checked()

    def _randomness(self) -> Slip | None:
        """Differences and line searches mean nothing if one point has several values."""
        first, again = self.start, Point(self.start.x, self)
        work = abs(first.cost) + norm(first.gradient) * self.geometry.length(first.x)
        changes = {
            "cost": abs(again.cost - first.cost) > _RANDOM * work,
            "nonlinear_map": norm(again.image - first.image) > _RANDOM * norm(first.image),
        }
        for name in filter(changes.get, changes):
            cure = "It must be deterministic: draw any random batch or noise once, outside it."
            return Slip(f"The {name} gave two values at one point. {cure} {_UNCHECKED}", True)
        return None

    def _slip(self, point: Point) -> Slip | None:
        if self.plain:
            units, length = Units(), self.geometry.length(point.x) or 1.0
        else:
            scales = self.certificate.scales
            units, length = scales.units, scales.length(point.x)
        claims: dict[str, tuple[Any, Any]] = {}
        if self.smooth.by_hand:
            claims["The gradient does not match the cost"] = lambda p: p.cost, lambda p: p.gradient
        if self.A.by_hand:
            v = signs(self.A.codomain, probe_generator()) / units.rows
            pair = lambda p: inner(v, p.image - point.image), lambda p: p.pullback(v)
            claims["The pullback of nonlinear_map does not match its forward function"] = pair
        for claim, functions in claims.items():
            if (slip := Derivative(self, *functions, units, length).slip(point)) is not None:
                # One random row of a Jacobian can make a gross slip look slight.
                gross = slip.gross or "pullback" in claim
                return Slip(f"{claim}: {slip.description}. {_UNCHECKED}", gross)
        if self.smooth.hessian_by_hand:
            slip = hessian_slip(self, point, self.sizes(point.x, self.spans(point.x)))
            return slip and Slip(f"{slip.description}. {_UNCHECKED}", slip.gross)
        return None

    def doubt(self, state: State) -> str | None:
        """Why a derivative or a prox cannot be trusted at this state, if there is a reason."""
        if self.plain:
            return None
        # A slip can vanish at the start, as a wrong factor on Ax does at x = 0.
        if self._checks_derivatives and (slip := self._slip(state.point)) is not None:
            if slip.gross:
                return slip.description
            warnings.warn(slip.description, RuntimeWarning, stacklevel=5)
        scales = self.certificate.scales
        slope = -state.multiplier if state.witness is None else state.witness
        step = scales.units.rows**2 / (state.rho if state.rho > 0 else scales.penalty)
        return self.h._doubt(state.y, slope, step, self.tolerance)

    @property
    def is_single(self) -> bool:
        """Whether a map works in single precision."""
        return any(getattr(block.map, "is_single", False) for block in self.nonsmooth.blocks)

    def remark(self) -> str:
        """What has most likely held back a run that failed."""
        if self.is_single:
            return f" The likely cause is the precision of nonlinear_map. {SINGLE_PRECISION}"
        return "" if self.plain else self.certificate.scales.units.remark()

    def describe(self, state: State, iteration: int) -> Iterate:
        point = state.point
        account: dict[str, Any] = {"cost": point.cost, "gradient_norm": state.estimate}
        if not self.plain:
            kkt = self.certificate.residuals(state, self.tolerance)
            account = {
                "cost": self.reported_cost(state),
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
