"""A term given by two functions, and the tests that keep it honest."""

import contextlib
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import EPSILON, Array, Space, inner, norm, probe_generator
from pymanopt_aradmm.terms._audit import NOT_CONVEX, NOT_MINIMAL, Audit
from pymanopt_aradmm.terms._base import SolverTerm

# The sizes of argument and the steps at which a foreign prox is tested.
PROBES = (1.0, 0.03), (1.0, 0.3), (1.0, 3.0), (4.0, 0.3), (-0.5, 0.1), (4.0, 3.0), (30.0, 20.0)
# Probes refuse only gross faults, since some proxes are themselves solved iteratively.
PROBE_TOLERANCE = 1e-3
# Arguments of these sizes lie inside or outside most sets.
_SET_SIZES = 1.0, -30.0, 1e-3, 1e6
# h jumps if, within the first share of the way from y to z, it makes the second of its rise.
_NEXT_TO, _JUMP = 1e-6, 1e-3
# At these steps a prox is a minimiser of h, if h has one.
_HUGE_STEPS = 1e50, 1e60


class Custom(SolverTerm):
    """A term given by two functions, each of which receives a copy of z.

    The certificate trusts the prox, so a ``CompositeProblem`` first tests the two functions
    against each other at a few points, and raises an error for a gross fault. Before a run is
    certified, and when it stalls, they are tested at the solution to the run's tolerance; a fault
    ends the run as ``STALLED``. The tests sample points, so they catch slips and prove nothing. A
    constraint's value may be lenient, so a projection on a set that is smaller by less than 0.4%
    of the largest entry, plus 0.0004, goes unseen.

    Args:
        value: ``value(z)`` is h(z), and ``inf`` outside the domain. A bool stands for a
            constraint: True if it is met.
        prox: ``prox(z, step)`` minimises h(y) + ‖y − z‖² / (2 step) over y.
        convex: False if h is not convex. The prox must then return a global minimiser.
    """

    def __init__(
        self,
        value: Callable[[Array], Any],
        prox: Callable[[Array, float], Any],
        convex: bool = True,
    ) -> None:
        for name, function in (("value", value), ("prox", prox)):
            if not callable(function):
                raise TypeError(f"Custom: {name} must be a function, not {function!r}.")
        self._function, self._prox, self.convex = value, prox, checks.flag(convex, "Custom: convex")

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Version 0.1 stored ``convex`` under a private name."""
        vars(self).update({"convex" if key == "_convex" else key: state[key] for key in state})

    def __repr__(self) -> str:
        return "Custom()" if self.convex else "Custom(convex=False)"

    def _value(self, z: Array) -> float:
        return self._number(self._function(z.copy()))

    @staticmethod
    def _number(returned: Any) -> float:
        value = np.asarray(returned)
        if value.size != 1:
            raise ValueError(
                f"The term's value has shape {value.shape}. Return one number, such as the sum."
            )
        if value.dtype == bool:
            return 0.0 if value else math.inf
        return float(value.real.item())

    def _penalty(self, z: Array) -> float:
        value = self._value(z)
        return 0.0 if value == math.inf else value  # A projection can miss its set by rounding.

    def _value_near(self, z: Array, y: Array) -> float:
        """Also h(y) if h jumps there, as a count does: z has tiny entries where y has zeros."""
        value = super()._value_near(z, y)
        if self.convex:
            return value
        at_y, next_to_y = self._penalty(y), self._penalty(y + _NEXT_TO * (z - y))
        return at_y if next_to_y - at_y > _JUMP * abs(value - at_y) else value

    def _allows(self, z: Array, slack: float = 0.0) -> bool:
        return self._value(z) != math.inf

    def _split(self, z: Array, step: Any) -> tuple[Array, Array]:
        y = np.array(self._prox(z.copy(), step), order="C")
        if y.shape != z.shape:
            raise ValueError(
                f"The term's prox returned shape {y.shape} for an argument of shape {z.shape}. "
                "It must return an array of its argument's shape."
            )
        y = Space.of(z).cast(y)
        return y, z - y

    def _centre(self, z: Array) -> Any:
        """Where proxes of the origin with huge steps agree, if the origin is not the centre."""
        origin = np.zeros_like(z)
        with contextlib.suppress(ArithmeticError, ValueError):
            if self._value(origin):
                near, far = (self._split(origin, step)[0] for step in _HUGE_STEPS)
                return far if norm(far - near) < PROBE_TOLERANCE * norm(far) else 0.0
        return 0.0

    def _verify(self, space: Space) -> None:
        if fault := self._probe(space):
            raise ValueError(f"The term's prox {fault}. {self._cure()}")
        self._is_constraint = self.convex and self._projects(space)

    def _projects(self, space: Space) -> bool:
        """Whether h is seen to be 0 or ∞ and not always 0, with a prox that ignores its step."""
        direction, values = space.sample(probe_generator()), set()
        with np.errstate(all="ignore"), contextlib.suppress(ArithmeticError, ValueError):
            for size in _SET_SIZES:
                z = size * direction
                y = self._split(z, 1.0)[0]
                values |= {self._value(z), self._value(y)}
                if not values <= {0.0, math.inf}:
                    return False
                if not norm(self._split(z, 1e3)[0] - y) <= PROBE_TOLERANCE * norm(z - y):
                    return False
            return math.inf in values
        return False

    def _doubt(self, y: Array, slope: Array, step: Any, tolerance: float) -> str | None:
        step = float(np.min(step))  # An output of the prox stays one at every shorter step.
        z = y + step * slope
        fault = self._audit(z, step, tolerance, convex=self.convex)
        if fault == NOT_CONVEX and not (fault := self._audit(z, step, tolerance, convex=False)):
            warnings.warn(
                "The term is not convex, though its prox is right at this point. Declare it with "
                f"{self._how_to_declare_nonconvex()}.",
                stacklevel=2,
            )
        return fault and f"At this point the term's prox {fault}. {self._cure()}"

    def _how_to_declare_nonconvex(self) -> str:
        return "terms.Custom(value, prox, convex=False)"

    def _cure(self) -> str:
        convexity = (
            f"If the term is not convex, use {self._how_to_declare_nonconvex()}."
            if self.convex
            else "It must return a global minimiser."
        )
        return (
            "Check that the prox uses both the step and the weight. If it iterates and is "
            f"inexact, raise its accuracy (niter, tol). {convexity}"
        )

    def _audit(self, z: Array, step: float, tolerance: float, *, convex: bool) -> str | None:
        # The audit strays from the solution, to where the functions need not be defined.
        def value(z: Array) -> float:
            with contextlib.suppress(ArithmeticError, ValueError):
                return self._value(z)
            return math.nan

        def prox(z: Array, step: float) -> Array:
            with contextlib.suppress(ArithmeticError, ValueError):
                if np.isfinite(y := self._split(z, step)[0]).all():
                    return y
            return z * math.nan

        with np.errstate(all="ignore"):
            return Audit(value, prox, z, step, convex=convex).fault(tolerance)

    def _probe(self, space: Space) -> str | None:
        """What is wrong with the prox at a few arguments of moderate size, or None."""
        z = space.sample(probe_generator())
        probes = [(step, *self._split(size * z, step)) for size, step in PROBES]
        values = [self._value(y) for _, y, _ in probes]
        if np.isnan(values).any() or not all(np.isfinite(y).all() for _, y, _ in probes):
            return "or its value is NaN at a finite argument"
        if not self.convex:
            faults = (
                self._audit(size * z, step, PROBE_TOLERANCE, convex=False) for size, step in PROBES
            )
            return next(filter(None, faults), None)
        # Test h(b) ≥ h(a) + ⟨s, b − a⟩, where a is a prox and s the subgradient that it claims.
        # The b are the other proxes, and points next to a on its line to z.
        for (step, a, rest), at_a in zip(probes, values, strict=True):
            force = norm(rest) / step
            rounding = 1e3 * EPSILON * (norm(z) ** 2 / step + abs(at_a) + force * norm(a))
            tests = [
                (b, at_b, 1e-2 * force * (norm(b - a) + 1e-2 * norm(z)))
                for (_, b, _), at_b in zip(probes, values, strict=True)
            ]
            for b in (a + 0.05 * rest, a - 0.05 * rest):
                if (at_b := self._value(b)) or at_a:  # An indicator may be lenient this close.
                    tests.append((b, at_b, 0.3 * force * norm(b - a)))
            for b, at_b, slack in tests:
                if at_b + slack + rounding < at_a + inner(rest, b - a) / step < math.inf:
                    return NOT_MINIMAL
        return None
