"""The smooth cost f, evaluated on demand and at most once per point."""

from __future__ import annotations

import math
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
    """

    cost: Callable[[Any], Any] | None = None
    gradient: Callable[[Any], Any] | None = None
    joint: Joint | None = None
    riemannian: bool = False

    @classmethod
    def of(cls, problem: pymanopt.Problem) -> Smooth:
        supplied, backend = (
            pymanopt_internals.supplied_gradient(problem),
            pymanopt_internals.backend_name(problem),
        )
        if supplied == "riemannian":
            return cls(problem.cost, problem.riemannian_gradient, riemannian=True)
        if supplied is None and backend == "autograd":
            return cls(problem.cost, joint=_one_pass(problem.cost))
        if supplied is None and backend == "numpy":
            raise ValueError(
                "cost has no gradient: the NumPy backend cannot derive one. Pass "
                "euclidean_gradient or riemannian_gradient, or decorate the cost with "
                "pymanopt.function.autograd, jax or pytorch."
            )
        return cls(problem.cost, problem.euclidean_gradient)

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


class Evaluator:
    """f for one run, with counts. Subclasses say how points and gradients are represented."""

    def __init__(self, smooth: Smooth) -> None:
        self.smooth = smooth
        self.cost_evaluations = 0
        self.gradient_evaluations = 0

    def to_user(self, x: Any) -> Any:
        return x

    def adopt_gradient(self, x: Any, gradient: Any) -> Any:
        """What the user's gradient returned (None if f = 0), as the methods need it."""
        raise NotImplementedError


class Point:
    """A point x, with f(x) and its gradient computed when first asked for."""

    __slots__ = ("_cost", "_evaluator", "_finish", "_gradient", "x")

    def __init__(self, x: Any, evaluator: Evaluator) -> None:
        self.x, self._evaluator = x, evaluator
        self._cost: float | None = None
        self._finish: Callable[[], Any] | None = None
        self._gradient: Any = None

    @property
    def cost(self) -> float:
        return self._evaluate_cost() if self._cost is None else self._cost

    @property
    def gradient(self) -> Any:
        if self._gradient is None:
            evaluator = self._evaluator
            smooth, raw = evaluator.smooth, None
            if smooth.gradient is None and smooth.joint and self._finish is None:
                self._evaluate_cost()
            if self._finish is not None:
                raw, self._finish = self._finish(), None
            elif smooth.gradient is not None:
                raw = smooth.gradient(evaluator.to_user(self.x))
            evaluator.gradient_evaluations += 1
            self._gradient = evaluator.adopt_gradient(self.x, raw)
        return self._gradient

    def _evaluate_cost(self) -> float:
        evaluator = self._evaluator
        smooth, value = evaluator.smooth, 0.0
        evaluator.cost_evaluations += 1
        if smooth.joint is not None and self._gradient is None:
            value, self._finish = smooth.joint(evaluator.to_user(self.x))
        elif smooth.cost is not None:
            value = smooth.cost(evaluator.to_user(self.x))
        self._cost = real_number(value)
        return self._cost


def require_finite_start(cost: float, gradient_norm: float) -> None:
    for name, value in (("cost", cost), ("gradient", gradient_norm)):
        if not math.isfinite(value):
            raise ValueError(
                f"The {name} is NaN or infinite at the initial point. Check the data for NaN and "
                "infinity, or pass an initial_point at which the cost is smooth."
            )
