"""The problem min f(x) + Σ hᵢ(Fᵢ(x)) over a manifold."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np
import pymanopt
from pymanopt.manifolds.manifold import Manifold

from pymanopt_aradmm._composite.blocks import blocks_of
from pymanopt_aradmm._composite.nonsmooth import Nonsmooth
from pymanopt_aradmm._composite.portable import portable
from pymanopt_aradmm._composite.smooth import Smooth, as_problem, real_number
from pymanopt_aradmm._geometry import geometry_of
from pymanopt_aradmm._maps.nonlinear import NonlinearMap
from pymanopt_aradmm._maps.pytorch import as_arrays, translated
from pymanopt_aradmm._support import pymanopt_internals
from pymanopt_aradmm._support.arrays import BREAKDOWNS, Array

_BUILT = ("_geometry", "_bound", "_given", "_sources", "_smooth", "smooth")


class CompositeProblem:
    """Minimise f(x) + h(Ax), or f(x) + h(F(x)), over a Pymanopt manifold, with f and F smooth.

    Args:
        manifold: Any Pymanopt manifold. On a quotient the term must not depend on the basis.
        cost: f, decorated with a Pymanopt backend. Leave it out for f = 0.
        nonsmooth: h: one of ``terms``, a pyproximal operator, or a list of them to be summed.
        linear_map: A, the identity if left out: a dense or sparse matrix, which acts as
            ``A @ x``; a SciPy or PyLops operator; a pair ``(forward, adjoint)``; or one function
            that autograd can differentiate. With a list of terms, a list of maps.
        nonlinear_map: F, in place of A: a function decorated like a cost that returns an array,
            or a pair ``(forward, pullback)`` with ``pullback(x, v)`` = DF(x)*v. On a ``Product``
            it takes all the factors. With a list of terms, a list, with None where A serves.
        factor: On a ``Product``, the index of the factor that h applies to; one per term if
            they differ.
        euclidean_gradient: As in ``pymanopt.Problem``.
        riemannian_gradient: As in ``pymanopt.Problem``.
        euclidean_hessian: As in ``pymanopt.Problem``: the product of the Hessian of f with a
            vector. Without it, products come from differences of gradients.
        cost_and_gradient: An undecorated function from a point to f and its Euclidean gradient,
            for when the two share their work. It can replace ``cost``, or stand beside it.
    """

    def __init__(
        self,
        manifold: Manifold,
        cost: Callable[..., Any] | None = None,
        *,
        nonsmooth: Any,
        linear_map: Any = None,
        nonlinear_map: Any = None,
        factor: int | Sequence[int] | None = None,
        euclidean_gradient: Callable[..., Any] | None = None,
        riemannian_gradient: Callable[..., Any] | None = None,
        cost_and_gradient: Callable[[Any], tuple[Any, Any]] | None = None,
        euclidean_hessian: Callable[..., Any] | None = None,
    ) -> None:
        self._geometry = geometry_of(manifold)
        self._given = {
            "nonsmooth": nonsmooth,
            "linear_map": linear_map,
            "nonlinear_map": nonlinear_map,
            "factor": factor,
        }
        self._bound: Nonsmooth | None = None
        # A map that is not defined at a random point is bound at the first point that it is given.
        with contextlib.suppress(*BREAKDOWNS), np.errstate(all="ignore"):
            self._nonsmooth(self._specimen())
        gradients = {
            "euclidean_gradient": euclidean_gradient,
            "riemannian_gradient": riemannian_gradient,
        }
        if cost is None and any(gradients.values()):
            raise ValueError("A gradient was given without its cost. Pass cost too.")
        if euclidean_hessian is not None and cost is None and cost_and_gradient is None:
            raise ValueError("euclidean_hessian was given without its cost. Pass cost too.")
        functions = {"cost": cost, **gradients, "euclidean_hessian": euclidean_hessian}
        for name, function in functions.items():
            if function is not None and not pymanopt_internals.is_decorated(function):
                raise ValueError(
                    f"{name} must be decorated, so that Pymanopt knows its array library. Put "
                    "@pymanopt.function.autograd(manifold) above it, or numpy, jax or pytorch."
                )
        problem = None if cost is None else pymanopt.Problem(manifold, cost, **gradients)
        self._set_cost(problem, cost_and_gradient, euclidean_hessian)

    def _specimen(self) -> Array:
        """A point at which to test the maps. A linear one takes any array."""
        geometry = self._geometry
        if self.nonlinear_map is None and geometry.ambient and not geometry.quotient:
            return geometry.space.zeros()
        return geometry.from_user(pymanopt_internals.seeded_point(self.manifold))

    def _nonsmooth(self, x: Array) -> Nonsmooth:
        if self._bound is None:
            blocks = blocks_of(self._geometry, x, **self._given)
            listed = isinstance(self.nonsmooth, list | tuple)
            self._bound = Nonsmooth(self._geometry, blocks, listed=listed)
        for block in self._bound.blocks:
            if isinstance(block.map, NonlinearMap):
                block.map.renew()
        return self._bound

    def _set_cost(self, problem: pymanopt.Problem | None, joint: Any, hessian: Any = None) -> None:
        self._sources, self._smooth = (problem, joint, hessian), Smooth()
        if problem is not None:
            alone = joint and "euclidean_gradient" not in pymanopt_internals.ingredients(problem)
            self._smooth = Smooth.of(problem, cost_alone=bool(alone))
        if joint is not None:
            self._smooth = _with_joint(self._smooth, joint)
        self._smooth = self._smooth.with_hessian(self.manifold, hessian)

    def _recipe(self) -> dict[str, Any]:
        """What the user gave; the rest is built again."""
        extras = {name: value for name, value in vars(self).items() if name not in _BUILT}
        return {
            "manifold": self.manifold,
            "given": self._given,
            "sources": self._sources,
            "extras": extras,
        }

    def __getstate__(self) -> dict[str, Any]:
        given = {name: portable(value, self.manifold) for name, value in self._given.items()}
        return self._recipe() | {"given": given, "sources": portable(self._sources, self.manifold)}

    def __copy__(self) -> CompositeProblem:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> CompositeProblem:
        """Functions are shared, as ``copy`` has it, so they need not pickle."""
        twin = memo[id(self)] = object.__new__(type(self))
        twin.__setstate__(copy.deepcopy(self._recipe(), memo))
        return twin

    def __setstate__(self, state: dict[str, Any]) -> None:
        CompositeProblem.__init__(self, state["manifold"], **state["given"])
        self._set_cost(*state["sources"])
        vars(self).update(state["extras"])

    @classmethod
    def from_problem(
        cls,
        problem: pymanopt.Problem,
        *,
        nonsmooth: Any,
        linear_map: Any = None,
        nonlinear_map: Any = None,
        factor: int | Sequence[int] | None = None,
    ) -> CompositeProblem:
        """Add h(Ax) to an existing ``pymanopt.Problem``, which stays as it is."""
        if not isinstance(problem, pymanopt.Problem):
            raise TypeError(
                f"problem must be a pymanopt.Problem, not a {type(problem).__name__}. "
                "For several terms, pass them all at once: nonsmooth=[h1, h2]."
            )
        composite = cls(
            problem.manifold,
            nonsmooth=nonsmooth,
            linear_map=linear_map,
            nonlinear_map=nonlinear_map,
            factor=factor,
        )
        composite._set_cost(problem, None)
        return composite

    @property
    def manifold(self) -> Manifold:
        return self._geometry.manifold

    @property
    def nonsmooth(self) -> Any:
        """h, as it was given."""
        return self._given["nonsmooth"]

    @property
    def linear_map(self) -> Any:
        """A, as it was given."""
        return self._given["linear_map"]

    @property
    def nonlinear_map(self) -> Any:
        """F, as it was given."""
        return self._given["nonlinear_map"]

    @functools.cached_property
    def smooth(self) -> pymanopt.Problem:
        """f alone, with its gradient, for a method of your own or a smooth optimizer."""
        return as_problem(self._geometry, *self._sources)

    def cost(self, point: Any) -> float:
        """f(x) + h(Ax), which is ``inf`` where a constraint is violated."""
        x = self._geometry.read(point, "point")
        nonsmooth = self._nonsmooth(x)
        value = self._smooth.cost(self._geometry.to_user(x)) if self._smooth.cost else 0.0
        term = nonsmooth.h._value(nonsmooth.A.apply(x))
        return real_number(value, self._smooth, self.manifold) + term

    def _has_no_derivative(self, *arguments: Any) -> NoReturn:
        raise TypeError(
            "A CompositeProblem is not differentiable, so a gradient-based optimizer would stop "
            "at a wrong point. Solve it with pymanopt_aradmm.ARADMM().run(problem). Its smooth "
            "part alone is problem.smooth."
        )

    # Pymanopt's optimizers look these up.
    euclidean_gradient = riemannian_gradient = _has_no_derivative
    euclidean_hessian = riemannian_hessian = preconditioner = _has_no_derivative

    def __repr__(self) -> str:
        return f"CompositeProblem({self.manifold}, nonsmooth={self.nonsmooth!r})"


def _with_joint(smooth: Smooth, cost_and_gradient: Callable[[Any], tuple[Any, Any]]) -> Smooth:
    if not callable(cost_and_gradient):
        raise TypeError(f"cost_and_gradient must be a function, not {cost_and_gradient!r}.")
    call = translated(cost_and_gradient)

    def joint(point: Any) -> tuple[Any, Callable[[], Any]]:
        pair = call(point)
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ValueError("cost_and_gradient must return the pair (cost, Euclidean gradient).")
        return pair[0], lambda: as_arrays(pair[1])

    return dataclasses.replace(
        smooth, cost=smooth.cost or (lambda x: joint(x)[0]), joint=joint, by_hand=True
    )
