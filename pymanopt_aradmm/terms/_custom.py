"""A term given by two functions, and the tests that keep it honest."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pymanopt_aradmm._support.arrays import EPSILON, Array, Space, inner, norm, probe_generator
from pymanopt_aradmm.terms._base import Term

# The sizes of argument and the steps at which a foreign prox is tested.
_PROBES = (1.0, 0.03), (1.0, 0.3), (1.0, 3.0), (4.0, 0.3), (-0.5, 0.1), (4.0, 3.0), (30.0, 20.0)


class Custom(Term):
    """A convex term given by two functions, each of which receives a copy of z.

    The certificate trusts the prox, so a ``CompositeProblem`` first tests the two functions
    against each other at a few points.

    Args:
        value: ``value(z)`` is h(z), and ``inf`` outside the domain. A bool stands for a
            constraint: True if it is met.
        prox: ``prox(z, step)`` minimises h(y) + ‖y − z‖² / (2 step) over y.
    """

    def __init__(self, value: Callable[[Array], Any], prox: Callable[[Array, float], Any]) -> None:
        for name, function in (("value", value), ("prox", prox)):
            if not callable(function):
                raise TypeError(f"Custom: {name} must be a function, not {function!r}.")
        self._function, self._prox = value, prox

    def _value(self, z: Array) -> float:
        value = np.asarray(self._function(z.copy()))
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

    def _allows(self, z: Array, slack: float = 0.0) -> bool:
        return self._value(z) != math.inf

    def _split(self, z: Array, step: float) -> tuple[Array, Array]:
        y = np.array(self._prox(z.copy(), step), order="C")
        if y.shape != z.shape:
            raise ValueError(
                f"The term's prox returned shape {y.shape} for an argument of shape {z.shape}. "
                "It must return an array of its argument's shape."
            )
        y = Space.of(z).cast(y)
        return y, z - y

    def _verify(self, space: Space) -> None:
        """Test h(b) ≥ h(a) + ⟨s, b − a⟩, where a is a prox and s the subgradient that it claims.

        The b are the other proxes, and points next to a on its line to z. The slack is wide
        because some proxes are themselves solved iteratively.
        """
        z = space.sample(probe_generator())
        probes = [(step, *self._split(size * z, step)) for size, step in _PROBES]
        values = [self._value(y) for _, y, _ in probes]
        if np.isnan(values).any() or not all(np.isfinite(y).all() for _, y, _ in probes):
            raise ValueError("The term's value or prox is NaN at a finite argument. Check both.")
        for (step, a, rest), at_a in zip(probes, values, strict=True):
            force, rounding = norm(rest) / step, 1e3 * EPSILON * (norm(z) ** 2 / step + abs(at_a))
            tests = [
                (b, at_b, 1e-2 * force * (norm(b - a) + 1e-2 * norm(z)))
                for (_, b, _), at_b in zip(probes, values, strict=True)
            ]
            for b in (a + 0.05 * rest, a - 0.05 * rest):
                if (at_b := self._value(b)) or at_a:  # An indicator may be lenient this close.
                    tests.append((b, at_b, 0.3 * force * norm(b - a)))
            for b, at_b, slack in tests:
                if at_b + slack + rounding < at_a + inner(rest, b - a) / step < math.inf:
                    raise ValueError(
                        "The term's prox does not minimise value(y) + ‖y − z‖² / (2 step), or the "
                        "term is not convex. Check that the prox uses both the step and the weight."
                    )
