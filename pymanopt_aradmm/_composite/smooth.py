"""The smooth cost f, from whichever functions the user gave."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import autograd
import numpy as np
import pymanopt

from pymanopt_aradmm._support import pymanopt_internals

# The value of f, and a function that finishes the gradient from the same pass.
Joint = Callable[[Any], tuple[Any, Callable[[], Any]]]


# At a point, the product of the Euclidean Hessian of f with an array that is shaped like a point.
Curvature = Callable[[Any], Callable[[Any], Any]]
# An imaginary part below this share of the size of the cost is rounding.
_IMAGINARY_NOISE = 1e-8


@dataclass(frozen=True)
class Smooth:
    """f on points in Pymanopt's representation. With no function at all, f = 0.

    Attributes:
        riemannian: The gradient is a tangent vector, not an ambient one.
        by_hand: It does not come from Pymanopt's automatic differentiation.
        hessian: Its second derivative, if the user or the backend has one.
        hessian_by_hand: The user has.
    """

    cost: Callable[[Any], Any] | None = None
    gradient: Callable[[Any], Any] | None = None
    joint: Joint | None = None
    riemannian: bool = False
    by_hand: bool = False
    hessian: Curvature | None = None
    hessian_by_hand: bool = False

    @classmethod
    def of(cls, problem: pymanopt.Problem) -> Smooth:
        given = pymanopt_internals.ingredients(problem)
        backend = pymanopt_internals.undecorated(given["cost"])[0]
        if "riemannian_gradient" in given:
            return cls(problem.cost, problem.riemannian_gradient, riemannian=True, by_hand=True)
        if "euclidean_gradient" in given:
            smooth = cls(problem.cost, problem.euclidean_gradient, by_hand=True)
        elif backend == "autograd":
            smooth = cls(problem.cost, joint=_one_pass(problem.cost), hessian=_twice(problem.cost))
        elif backend == "numpy":
            raise ValueError(
                "cost has no gradient: the NumPy backend cannot derive one. Pass "
                "euclidean_gradient or riemannian_gradient, or decorate the cost with "
                "pymanopt.function.autograd, jax or pytorch."
            )
        else:
            smooth = cls(problem.cost, problem.euclidean_gradient, hessian=_products(problem))
        return smooth.with_hessian(problem.manifold, given.get("euclidean_hessian"))

    def with_hessian(self, manifold: Any, product: Any) -> Smooth:
        """With the user's decorated ``euclidean_hessian``, if that is not None."""
        if product is None or self.riemannian:
            return self
        hessian = _products(pymanopt.Problem(manifold, product), product)
        return replace(self, hessian=hessian, hessian_by_hand=True)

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


def _twice(cost: Callable[[Any], Any]) -> Curvature:
    """The gradient is traced once at a point, and each product is a pass back through it."""

    def at(point: Any) -> Callable[[Any], Any]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Output seems independent")  # f is linear.
            return autograd.make_vjp(autograd.grad(cost))(_leafwise(np.asarray, point))[0]

    return at


def _products(problem: pymanopt.Problem, product: Any = None) -> Curvature:
    operator = functools.cache(lambda: pymanopt_internals.hessian_operator(problem, product))
    return lambda point: functools.partial(operator(), point)


def _leafwise(function: Callable[[Any], Any], tree: Any) -> Any:
    if isinstance(tree, list | tuple):
        return [_leafwise(function, branch) for branch in tree]
    return function(np.asarray(tree))


def real_number(value: Any, smooth: Smooth, manifold: Any) -> float:
    """A cost from any backend as a float.

    Near zero a Hermitian form keeps the imaginary rounding of its larger terms, whose size shows
    in the cost at a random point.
    """
    if isinstance(value, float):
        return float(value)
    array = np.asarray(value)
    if array.size != 1 or array.dtype.kind not in "iufc":
        raise ValueError(
            f"cost must return one real number, but it returned {array.dtype} of shape "
            f"{array.shape}. Sum it, or check its return statement."
        )
    number = array.item()
    if abs(number.imag) > _IMAGINARY_NOISE * abs(number.real) and smooth.cost is not None:
        elsewhere = np.asarray(smooth.cost(pymanopt_internals.seeded_point(manifold))).item()
        if not abs(number.imag) <= _IMAGINARY_NOISE * abs(elsewhere.real):
            raise ValueError(f"cost returned the complex number {number}. Return its real part.")
    return float(number.real)
