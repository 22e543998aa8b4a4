"""When the finish gives up: on a gap that no penalty closes, or a residual that stays."""

import contextlib
import math

import numpy as np

from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._model.state import Halt
from pymanopt_aradmm._newton.dense_hessian import hessian_at
from pymanopt_aradmm._newton.hessian import MOST_PRODUCTS
from pymanopt_aradmm._newton.lagrangian import Lagrangian, Progress, Value
from pymanopt_aradmm._result import Status
from pymanopt_aradmm._support.arrays import BREAKDOWNS, EPSILON, ROUNDING, norm
from pymanopt_aradmm._verdict.saddles import way_down

# A gap has not moved if it keeps the first share of its size. At the second it is closing.
_UNMOVED, _CLOSING = 0.9, 0.2
# A constraint is missed if the gap has not moved while ρ grew this much, and A*λ is at most this
# share of ‖A‖ ‖λ‖, which by Farkas' lemma leaves no feasible point within 1/share gaps of x. On a
# curved manifold or map, where the verdict is local anyway, the second share serves.
_STUCK, _FARKAS, _LOCAL_FARKAS = 500.0, 1e-10, 1e-5
# Any run gives up after enough rounds without progress for ρ to grow this much. Under
# a map in single precision, rounding is the likely cause, and far fewer suffice.
_HOPELESS = 1e20
_TRAPPED = (
    "The constraints cannot be met on the support that the nonconvex term has chosen, though they "
    "may be on another. Try another initial_point, or multistart."
)
_LOST = (
    "The constraints cannot be met near this point, but they are nearer to being met on the way "
    "back to the start. Try an initial_point that nearly meets them."
)
# On a linear space that way is tried at these shares of its length; elsewhere, at its end.
_SHARES = 0.7 ** np.arange(60)


class Stalls:
    """Rounds are counted by the growth of ρ that they allow.

    Attributes:
        stuck: That growth since the gap last moved.
    """

    def __init__(self) -> None:
        self.stuck, self._idle, self._best = 1.0, 1.0, math.inf

    def forget_the_residual(self) -> None:
        self._best = math.inf

    def review(self, here: Value, progress: Progress, fall: float, growth: float) -> Point | None:
        """End the run, or return a point nearer to feasible if the gap only rests on a saddle.

        ``fall`` is the gap over that of the round before.
        """
        model = here.lagrangian.model
        self._idle *= growth
        if progress.residual < _UNMOVED * self._best or fall < _CLOSING < progress.gap:
            self._best, self._idle = progress.residual, 1.0
        unmoved = _UNMOVED < fall < 1 / _UNMOVED and progress.feasibility > model.tolerance
        missed = unmoved and not model.h._allows(here.point.image)
        self.stuck = self.stuck * growth if missed else 1.0
        if self.stuck >= _STUCK and _no_step_closes_the_gap(here):
            if not model.h.convex:
                raise Halt(Status.STALLED, _TRAPPED)
            self.stuck = 1.0
            return _nearer_to_feasible(here)
        hopeless = _STUCK if model.is_single and self.stuck == 1 else _HOPELESS
        if self._idle >= hopeless or model.tolerance < progress.residual < 100 * EPSILON:
            raise Halt(Status.STALLED)
        return None


def _no_step_closes_the_gap(here: Value) -> bool:
    model, x = here.lagrangian.model, here.point.x
    scales = model.certificate.scales
    rows, size = scales.units.rows, scales.operator_norm
    pull = norm(scales.units.reduce(model.geometry.project(x, here.pulled)))
    force, reach = norm(here.multiplier * rows), norm(here.violation / rows) / scales.length(x)
    if not model.is_convex:
        return pull <= _LOCAL_FARKAS * max(size, reach) * force
    # Far from the origin, λ has fewer digits.
    rounding = 10 * EPSILON * size * scales.reach / norm(here.violation / rows)
    return pull <= min(max(_FARKAS, rounding), 1e3 * _FARKAS) * size * force


def _nearer_to_feasible(here: Value) -> Point:
    """The violation is stationary here. Find a way down from it, or end the run.

    With λ = 0 and a huge ρ, φ is the violation alone, so the verdict's questions apply to it.
    """
    model, units = here.lagrangian.model, here.lagrangian.units
    violation = Lagrangian(model, None, here.lagrangian.rho / ROUNDING, units)
    there = violation.at(here.point)
    gain = _LOCAL_FARKAS * abs(there.value)
    if not model.is_convex and (lower := way_down(hessian_at(there, MOST_PRODUCTS), gain)):
        return lower
    if not model.A.is_linear:  # A map can be flat all round a point, as a saturated one is.
        for share in _SHARES if model.geometry.flat else [1.0]:
            with contextlib.suppress(*BREAKDOWNS):
                between = model.at((1 - share) * here.point.x + share * model.start.x)
                if violation.at(between).discount < _UNMOVED**2 * there.discount:
                    raise Halt(Status.STALLED, _LOST)
    raise Halt(Status.INFEASIBLE)
