"""The base class of a user's own method."""

from __future__ import annotations

import abc
import copy
import functools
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
from pymanopt_aradmm._support.arrays import leaves, norm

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
            before, state = state.point.x, _read(model, yielded, state, f"In what {name} yields, ")
            size = norm(state.point.x - before)
            rests = size <= _AT_REST * model.tolerance * model.scales.length(before)
            if rests and k >= due and not model.A.is_identity:
                state, due = borrowed(model, state)[0], 2 * k
            yield state._replace(phase=name, step_size=size)
        yield borrowed(model, state)[0]._replace(phase=name)


def _read(model: Model, yielded: Any, last: State, name: str) -> State:
    """A point of a product or of fixed rank may itself be a tuple of three arrays."""
    is_triple = isinstance(yielded, tuple) and len(leaves(yielded)) > len(
        leaves(model.geometry.to_user(last.point.x))
    )
    x, y, multiplier = yielded if is_triple else (yielded, None, None)
    if not all(leaf is None or np.isfinite(leaf).all() for leaf in leaves(yielded)):
        raise FloatingPointError
    point = Point(model.geometry.admit(x, f"{name}the point"), model)
    y = model.nonsmooth.from_user(y, f"{name}the auxiliary")
    multiplier = model.nonsmooth.from_user(multiplier, f"{name}the multiplier", dual=True)
    if multiplier is None:
        return fitted(model, point, last.multiplier, _SWEEPS)
    return consistent_state(model, point, y, multiplier)


class _Counted(pymanopt.Problem):
    """f, with its calls counted. The run has counted those at the ``latest`` point itself."""

    def __init__(self, smooth: pymanopt.Problem, model: Model, latest: Callable[[], Point]) -> None:
        self.__dict__.update(vars(smooth), _parts=(smooth, model, latest))

    def _call(self, name: str, count: str, point: Any) -> Any:
        smooth, model, latest = self._parts
        if not np.array_equal(model.geometry.from_user(point), latest().x):
            vars(model)[count] += 1
        return getattr(smooth, name)(point)

    cost = functools.partialmethod(_call, "cost", "cost_evaluations")
    euclidean_gradient = functools.partialmethod(
        _call, "euclidean_gradient", "gradient_evaluations"
    )
    riemannian_gradient = functools.partialmethod(
        _call, "riemannian_gradient", "gradient_evaluations"
    )
