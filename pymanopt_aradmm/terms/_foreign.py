"""Terms from other libraries."""

import math
from typing import Any

import numpy as np

from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Array, Space
from pymanopt_aradmm.terms._base import SolverTerm
from pymanopt_aradmm.terms._custom import Custom
from pymanopt_aradmm.terms._pyproximal import (
    INNER_ITERATIONS,
    Part,
    ancestor,
    convexity,
    iteration_setting,
)
from pymanopt_aradmm.terms._subclass import Subclass
from pymanopt_aradmm.terms._term import Term


def as_term(value: Any, name: str) -> SolverTerm:
    """A ``Term``, a pyproximal operator, or any object with a call and a ``prox``."""
    if isinstance(value, SolverTerm):
        kind = type(value)
        if kind.__call__ is SolverTerm.__call__ and kind.prox is SolverTerm.prox:
            return value
        # A user has overridden a built-in term, whose other formulas then no longer hold.
        return Custom(value, value.prox, value.convex)
    if isinstance(value, Term):
        return Subclass(value)
    checks.not_a_class(value, name)
    if ancestor(value):
        return Pyproximal(value)
    if callable(value) and callable(getattr(value, "prox", None)):
        return Custom(value, value.prox)
    raise TypeError(
        f"{name} must be a term with a prox, not a {type(value).__name__}. Use one from "
        "pymanopt_aradmm.terms, a subclass of terms.Term, a pyproximal operator, or "
        "terms.Custom(value, prox)."
    )


class Pyproximal(Custom):
    """A pyproximal operator. Each call goes to a fresh working copy, on a flat array."""

    def __init__(self, operator: Any) -> None:
        self._operator = operator
        super().__init__(self._evaluate, self._solve, convexity(operator) is not False)

    def __repr__(self) -> str:
        return f"pyproximal.{type(self._operator).__name__}(...)"

    def _evaluate(self, z: Array, outside: float = math.inf) -> Any:
        return Part(self._operator, z.shape, outside=outside)(z.ravel())

    def _solve(self, z: Array, step: float) -> Array:
        size = float(np.abs(z).max()) or 1.0
        flat = Part(self._operator, z.shape, size=size).prox(z.ravel(), step)
        return np.reshape(flat, z.shape) if np.size(flat) == z.size else flat

    def _penalty(self, z: Array) -> float:
        value = self._number(self._evaluate(z.copy(), outside=0.0))
        return 0.0 if value == math.inf else value

    def _verify(self, space: Space) -> None:
        if convexity(self._operator) is None:
            self.convex = True
            self.convex = not self._probe(space)
        super()._verify(space)

    def _cure(self) -> str:
        name = type(self._operator).__name__
        if setting := iteration_setting(self._operator):
            return (
                f"The prox of this {name} iterates and may be inexact, even with {setting} at "
                f"{INNER_ITERATIONS}. Raise {setting} beyond that, or write the term "
                "with pymanopt_aradmm.terms and a linear_map."
            )
        return (
            f"The prox of this {name} contradicts its value. Use one of pymanopt_aradmm.terms, or "
            "terms.Custom(value, prox) with an exact prox, and convex=False if it is not convex."
        )
