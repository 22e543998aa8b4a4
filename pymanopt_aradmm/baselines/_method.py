"""The base class of a user's own method."""

from __future__ import annotations

import abc
import copy
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pymanopt

from pymanopt_aradmm._certify import borrowed, fitted
from pymanopt_aradmm._composite.problem import CompositeProblem
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._model.state import State, States
from pymanopt_aradmm._run.options import DrivenOptimizer
from pymanopt_aradmm._run.report import consistent_state
from pymanopt_aradmm._support.arrays import norm

# The multiplier of the last iterate is a good guess, so a few sweeps keep up with the points.
_SWEEPS = 3
# A method is at rest once its step, as a share of x, is this share of the tolerance.
_AT_REST = 0.01


class Method(DrivenOptimizer):
    """Define ``iterates``, and get the keywords, budgets, log, verdict and ``multistart``.

    It takes the keywords of ``ARADMM`` except ``schedule`` and ``search_effort``. A subclass with
    settings of its own passes the others on, as ``super().__init__(**options)``.
    """

    @abc.abstractmethod
    def iterates(self, problem: CompositeProblem, x: Any) -> Iterator[Any]:
        """Yield one point for each iteration, starting from ``x``. The run decides when to stop.

        A method that has them may yield the tuple ``(point, auxiliary, multiplier)``, with the
        meanings and the sign of ``Result``. For a bare point the run finds them, as ``certify``
        does. Evaluations count if they go through ``problem.smooth``.
        """

    def _parameters(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def _states(self, model: Model) -> States:
        """Where the points have come to rest or ended, a better multiplier is worth a solve."""
        seen, name = copy.copy(model.problem), str(self)
        state = consistent_state(model, model.start, None, model.first_multiplier)
        seen.smooth = _Counted(seen.smooth, model, lambda: state.point)
        steps, due = self.iterates(seen, model.geometry.to_user(model.start.x.copy())), 1
        if not isinstance(steps, Iterator):
            raise TypeError(f"{name}.iterates must yield its points, and not return them.")
        for k, yielded in enumerate(steps, 1):
            state = _read(model, yielded, state, f"In what {name} yields, ")
            rest = _AT_REST * model.tolerance * model.scales.length(state.point.x)
            if state.step_size <= rest and k >= due and not model.A.is_identity:
                state, due = _solved(model, state), 2 * k
            yield state._replace(phase=name)
        yield _solved(model, state)._replace(phase=name)


def _solved(model: Model, state: State) -> State:
    return borrowed(model, state, max(model.budgets[0] - time.perf_counter(), 0))[0]


def _read(model: Model, yielded: Any, last: State, name: str) -> State:
    """A point of a product or of fixed rank may itself have three parts."""
    geometry, parts = model.geometry, (yielded, None, None)
    if isinstance(yielded, tuple) and len(yielded) == 3 and _is_point(model, yielded[0]):
        parts = yielded
    if not _is_finite(parts):
        raise FloatingPointError
    point = Point(geometry.admit(parts[0], f"{name}the point"), model)
    y = model.nonsmooth.from_user(parts[1], f"{name}the auxiliary")
    multiplier = model.nonsmooth.from_user(parts[2], f"{name}the multiplier", dual=True)
    if multiplier is None:
        state = fitted(model, point, last.multiplier, _SWEEPS)
    else:
        state = consistent_state(model, point, y, multiplier)
    return state._replace(step_size=norm(point.x - last.point.x))


def _is_finite(tree: Any) -> bool:
    if isinstance(tree, list | tuple):
        return all(map(_is_finite, tree))
    return tree is None or bool(np.isfinite(tree).all())


def _is_point(model: Model, value: Any) -> bool:
    return model.geometry.manifold.point_layout == 1 or isinstance(value, list | tuple)


class _Counted(pymanopt.Problem):
    """f, with its calls counted. The run has counted those at the ``latest`` point itself."""

    def __init__(self, smooth: pymanopt.Problem, model: Model, latest: Callable[[], Point]) -> None:
        self.__dict__.update(vars(smooth), _parts=(smooth, model, latest))

    def _call(self, name: str, count: str, point: Any) -> Any:
        smooth, model, latest = self._parts
        if not np.array_equal(model.geometry.from_user(point), latest().x):
            vars(model)[count] += 1
        return getattr(smooth, name)(point)

    def cost(self, point: Any) -> Any:
        return self._call("cost", "cost_evaluations", point)

    def euclidean_gradient(self, point: Any) -> Any:
        return self._call("euclidean_gradient", "gradient_evaluations", point)

    def riemannian_gradient(self, point: Any) -> Any:
        return self._call("riemannian_gradient", "gradient_evaluations", point)
