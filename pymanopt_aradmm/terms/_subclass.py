"""A user's subclass of ``Term``, with the tests of its optional hooks."""

from typing import Any

import numpy as np

from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Array, Space, norm, probe_generator
from pymanopt_aradmm.terms._custom import PROBE_TOLERANCE, PROBES, Custom
from pymanopt_aradmm.terms._derivatives import Derivative
from pymanopt_aradmm.terms._term import Term

# A long difference may cross a kink and a short one drown in noise, so one that agrees will do.
_MOVES = 1e-4, 1e-7, 1e-10


class Subclass(Custom):
    """It holds the user's object and shares no names with it, so any attribute is safe there."""

    def __init__(self, term: Term) -> None:
        self._term, self._name = term, type(term).__name__
        super().__init__(term, term.prox, checks.flag(term.convex, f"{self._name}.convex"))
        self.separable = checks.flag(term.separable, f"{self._name}.separable")

    def __repr__(self) -> str:
        return repr(self._term)

    def prox_derivative(self, z: Array, step: Any) -> Derivative:
        derivative, space = self._term.prox_derivative(z.copy(), step), Space.of(z)
        return lambda v: space.cast(derivative(v.copy()))

    def _how_to_declare_nonconvex(self) -> str:
        return f"{self._name}.convex = False"

    def _verify(self, space: Space) -> None:
        super()._verify(space)
        generator = probe_generator()
        for size, step in PROBES:
            z, v = size * space.sample(generator), size * space.sample(generator)
            if self.separable:
                self._verify_separable(z, step, generator.random(z.shape) < 0.5)
            if type(self._term).prox_derivative is not Term.prox_derivative:
                self._verify_derivative(z, step, v)

    def _verify_separable(self, z: Array, step: float, longer: Array) -> None:
        expected = np.where(longer, self._split(z, 4 * step)[0], self._split(z, step)[0])
        message = (
            f"{self._name}.separable is True, but its prox does not treat each entry with its own "
            "step when step is an array. Make it do so, or leave separable False."
        )
        try:
            found = self._split(z, np.where(longer, 4 * step, step))[0]
        except (TypeError, ValueError) as error:
            raise ValueError(message) from error
        if not norm(found - expected) <= PROBE_TOLERANCE * (norm(z) + norm(expected)):
            raise ValueError(message)

    def _verify_derivative(self, z: Array, step: float, v: Array) -> None:
        if not callable(returned := self._term.prox_derivative(z.copy(), step)):
            raise TypeError(
                f"{self._name}.prox_derivative returned a {type(returned).__name__}. "
                "Return a function of v, such as lambda v: mask * v."
            )
        found, y = self.prox_derivative(z, step)(v), self._split(z, step)[0]
        differences = ((self._split(z + t * v, step)[0] - y) / t for t in _MOVES)
        if found.shape != z.shape or not any(
            norm(found - each) <= PROBE_TOLERANCE * norm(v) for each in differences
        ):
            raise ValueError(
                f"{self._name}.prox_derivative disagrees with differences of its prox. Correct it, "
                "or delete it to have differences used."
            )
