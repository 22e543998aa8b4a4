"""The smooth cost f, from whichever functions the user gave."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import autograd
import numpy as np
import pymanopt

from pymanopt_aradmm._support import pymanopt_internals

# The value of f, and a function that finishes the gradient from the same pass.
Joint = Callable[[Any], tuple[Any, Callable[[], Any]]]


@dataclass(frozen=True)
class Smooth:
    """f on points in Pymanopt's representation. With no function at all, f = 0.

    Attributes:
        riemannian: The gradient is a tangent vector, not an ambient one.
        by_hand: It does not come from Pymanopt's automatic differentiation.
    """

    cost: Callable[[Any], Any] | None = None
    gradient: Callable[[Any], Any] | None = None
    joint: Joint | None = None
    riemannian: bool = False
    by_hand: bool = False

    @classmethod
    def of(cls, problem: pymanopt.Problem) -> Smooth:
        given = pymanopt_internals.ingredients(problem)
        if "riemannian_gradient" in given:
            return cls(problem.cost, problem.riemannian_gradient, riemannian=True, by_hand=True)
        backend = pymanopt_internals.undecorated(given["cost"])[0]
        if backend == "autograd" and "euclidean_gradient" not in given:
            return cls(problem.cost, joint=_one_pass(problem.cost))
        if backend == "numpy" and "euclidean_gradient" not in given:
            raise ValueError(
                "cost has no gradient: the NumPy backend cannot derive one. Pass "
                "euclidean_gradient or riemannian_gradient, or decorate the cost with "
                "pymanopt.function.autograd, jax or pytorch."
            )
        return cls(problem.cost, problem.euclidean_gradient, by_hand="euclidean_gradient" in given)

    @property
    def is_paired(self) -> bool:
        """Whether the user's own function returns the gradient along with each value."""
        return self.by_hand and self.joint is not None

    @property
    def is_zero(self) -> bool:
        return self.cost is None


def _one_pass(cost: Callable[[Any], Any]) -> Joint:
    trace = autograd.make_vjp(cost)

    def joint(point: Any) -> tuple[Any, Callable[[], Any]]:
        pull_back, value = trace(_leafwise(np.asarray, point))
        return value, lambda: _leafwise(np.ndarray.conj, pull_back(np.ones_like(value)))

    return joint


def _leafwise(function: Callable[[Any], Any], tree: Any) -> Any:
    if isinstance(tree, list | tuple):
        return [_leafwise(function, branch) for branch in tree]
    return function(np.asarray(tree))


def real_number(value: Any) -> float:
    """A cost from any backend as a float."""
    if isinstance(value, float):
        return float(value)
    array = np.asarray(value)
    if array.size != 1 or array.dtype.kind not in "iufc":
        raise ValueError(
            f"cost must return one real number, but it returned {array.dtype} of shape "
            f"{array.shape}. Sum it, or check its return statement."
        )
    number = array.item()
    if abs(number.imag) > 1e-8 * abs(number.real):
        raise ValueError(f"cost returned the complex number {number}. Return its real part.")
    return float(number.real)
