"""The smooth cost f, from whichever functions the user gave."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import autograd
import numpy as np
import pymanopt

from pymanopt_aradmm._geometry import Geometry
from pymanopt_aradmm._maps import pytorch
from pymanopt_aradmm._support import checks, pymanopt_internals
from pymanopt_aradmm._support.arrays import flatten, leaves

# The value of f, and a function that finishes the gradient from the same pass.
Joint = Callable[[Any], tuple[Any, Callable[[], Any]]]


# An imaginary part below this share of the size of the cost is rounding.
_IMAGINARY_NOISE = 1e-8
_GRADIENTS = "riemannian_gradient", "euclidean_gradient"


@dataclass(frozen=True)
class Smooth:
    """f on points in Pymanopt's representation. With no function at all, f = 0.

    Attributes:
        riemannian: The gradient is a tangent vector, not an ambient one.
        by_hand: It does not come from Pymanopt's automatic differentiation.
        hessian: The user's product of the Euclidean Hessian at a point with an array shaped like
            one. A backend's is never used: a stopped gradient or a custom rule can make it wrong.
    """

    cost: Callable[[Any], Any] | None = None
    gradient: Callable[[Any], Any] | None = None
    joint: Joint | None = None
    riemannian: bool = False
    by_hand: bool = False
    hessian: Callable[[Any, Any], Any] | None = None
    preconditioner: Callable[[Any, Any], Any] | None = None

    @classmethod
    def of(cls, problem: pymanopt.Problem, *, cost_alone: bool = False) -> Smooth:
        given = pymanopt_internals.ingredients(problem)
        if (backend := pymanopt_internals.undecorated(given["cost"])[0]) == "pytorch":
            problem = _without_pytorch(problem.manifold, given)
        cost = pytorch.translated(problem.cost)
        if cost_alone:
            return cls(cost)
        if name := next((name for name in _GRADIENTS if name in given), None):
            gradient = pytorch.translated(getattr(problem, name))
            smooth = cls(cost, gradient, riemannian=name == _GRADIENTS[0], by_hand=True)
        elif backend == "autograd":
            smooth = cls(cost, joint=_one_pass(cost))
        elif backend == "numpy":
            raise ValueError(
                "cost has no gradient: the NumPy backend cannot derive one. Pass "
                "euclidean_gradient or riemannian_gradient, or decorate the cost with "
                "pymanopt.function.autograd, jax or pytorch."
            )
        else:
            smooth = cls(cost, problem.euclidean_gradient)
        smooth = replace(smooth, preconditioner=given.get("preconditioner"))
        return smooth.with_hessian(problem.manifold, given.get("euclidean_hessian"))

    def with_hessian(self, manifold: Any, product: Any) -> Smooth:
        """With the user's decorated ``euclidean_hessian``, if that is not None."""
        if product is None or self.riemannian:
            return self
        product = _decorated(manifold, product)
        return replace(self, hessian=pymanopt_internals.hessian_operator(manifold, product))

    @property
    def is_paired(self) -> bool:
        """Whether the user's own function returns the gradient along with each value."""
        return self.by_hand and self.joint is not None

    @property
    def is_zero(self) -> bool:
        return self.cost is None


def _decorated(manifold: Any, function: Callable[..., Any]) -> Any:
    """A function of a point's arrays, in any backend, as one that Pymanopt only has to call."""
    return pymanopt.function.numpy(manifold)(pytorch.translated(pytorch.of_arrays(function)))


def as_problem(
    geometry: Geometry, problem: pymanopt.Problem | None, joint: Any, hessian: Any
) -> pymanopt.Problem:
    """f alone, from the user's ``Problem``, ``cost_and_gradient`` and ``euclidean_hessian``."""
    if problem is not None and joint is None and hessian is None:
        return problem
    manifold, given = geometry.manifold, pymanopt_internals.ingredients(problem) if problem else {}

    def both(*arrays: Any) -> tuple[Any, Any]:
        x = geometry.space.unflatten(np.concatenate([flatten(np.asarray(a)) for a in arrays]))
        value, gradient = joint(geometry.to_user(x)) if joint else (0.0, geometry.to_user(0 * x))
        return value, gradient if manifold.point_layout == 1 else leaves(gradient)

    if joint or not problem:
        given.pop("riemannian_gradient", None)
        given.setdefault("cost", _decorated(manifold, lambda *arrays: both(*arrays)[0]))
        given["euclidean_gradient"] = _decorated(manifold, lambda *arrays: both(*arrays)[1])
    return pymanopt.Problem(manifold, **{"euclidean_hessian": hessian} | given)


def _without_pytorch(manifold: Any, given: dict[str, Any]) -> pymanopt.Problem:
    """The problem with a cost and a gradient that do not go through Pymanopt's PyTorch backend."""
    derived = functools.partial(pytorch.gradient, pymanopt_internals.undecorated(given["cost"])[1])
    gradients = {name: given[name] for name in _GRADIENTS if name in given}
    functions = {"cost": given["cost"], **(gradients or {"euclidean_gradient": derived})}
    return pymanopt.Problem(manifold, **{k: _decorated(manifold, f) for k, f in functions.items()})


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


def real_number(value: Any, smooth: Smooth, manifold: Any) -> float:
    """A cost from any backend as a float.

    Near zero a Hermitian form keeps the imaginary rounding of its larger terms, whose size shows
    in the cost at a random point.
    """
    if isinstance(value, float):
        return float(value)
    array = np.asarray(checks.detached(value))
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
