"""Working copies of pyproximal's operators, which are known by name and never imported."""

import copy
import functools
import itertools
import math
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import EPSILON, Array
from pymanopt_aradmm.terms._repairs import PROXES, VALUES

# The least budget of an inner iteration. Most stop far sooner; TV needs it for long flat runs.
INNER_ITERATIONS = 5000
# Inner iterations stop at this relative change, the least that rounding lets them see.
_INNER_TOLERANCE = 4 * EPSILON

_NONCONVEX = {
    *("ETP", "Geman", "L0", "L0Ball", "L01Ball", "L10Ball", "Log", "Log1", "RelaxedMumfordShah"),
    *("QuadraticEnvelopeCard", "QuadraticEnvelopeCardIndicator", "QuadraticEnvelopeRankL2", "SCAD"),
}
# The parameters that hold one value for each entry of the argument.
_ENTRYWISE = {
    **dict.fromkeys(("Box", "BoxProj"), ("lower", "upper")),
    **dict.fromkeys(("EuclideanBall", "EuclideanBallProj"), ("center",)),
    **dict.fromkeys(("Quadratic", "_PrecompositionOperator"), ("b",)),
    "HalfSpace": ("w",),
    "L0": ("sigma",),
    "L1": ("sigma", "g"),
    "L2": ("b", "q"),
    "_SumOperator": ("v",),
}
# These hand their parts something other than their own argument.
_TRANSFORMING = {"Orthogonal", "SingularValuePenalty", "VStack"}

Shape = tuple[int, ...]


def ancestor(value: Any) -> str | None:
    """The name of the nearest of pyproximal's classes that ``value`` is an instance of."""
    return _ancestor(value.__class__)


@functools.lru_cache
def _ancestor(kind: type) -> str | None:
    return next((b.__name__ for b in kind.__mro__ if b.__module__.startswith("pyproximal.")), None)


def convexity(operator: Any) -> bool | None:
    """Whether an operator is convex; None if only a probe can tell."""
    parts = [part for part in _walk(operator) if hasattr(part, "prox")]
    if any(ancestor(part) in _NONCONVEX for part in parts):
        return False
    weighted = any(ancestor(part) == "Nuclear" and np.ndim(part.sigma) for part in parts)
    return None if weighted or not all(map(_is_stock, parts)) else True


def iteration_setting(operator: Any) -> str | None:
    """The name of the setting that limits an inner iteration, if there is one."""
    parts = _walk(operator)
    return next((key for part in parts for key in ("niter", "maxiter") if key in vars(part)), None)


class Part:
    """An operator that keeps no state, whose parts are wrapped alike, and whose value is a number.

    Args:
        operator: It is left as it is.
        shape: That of the argument before it was flattened, or None if it has none.
        outside: An indicator's value off its set. Its own is a bool, which combinators add as 1.
        size: That of the argument of the prox, to which tolerances are cut; None to keep them.
    """

    def __init__(
        self,
        operator: Any,
        shape: Shape | None,
        *,
        outside: float = math.inf,
        size: float | None = None,
    ) -> None:
        self._shape, self._outside, self._size = shape, outside, size
        self._copy = self._adapted(operator)
        self._name = ancestor(operator) if _is_stock(operator) else None

    def __call__(self, x: Array) -> Any:
        repair = VALUES.get(self._name)
        value = repair(self._copy, self._unflattened(x)) if repair else self._copy(x)
        if np.asarray(value).dtype == bool and np.size(value) == 1:
            return 0.0 if value else self._outside
        return value

    def prox(self, x: Array, tau: float) -> Array:
        if repair := PROXES.get(self._name):
            return repair(self._copy, self._unflattened(x), tau).ravel()
        return self._copy.prox(x, tau)

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_copy"), name)

    def _unflattened(self, x: Array) -> Array:
        return x.reshape(self._shape or x.shape)

    def _adapted(self, original: Any) -> Any:
        duplicate, name = copy.copy(original), ancestor(original)
        settings = vars(duplicate)
        if name == "ProxOperator":
            return duplicate  # A user's own class, whose attributes may mean anything.
        inner_shape = None if name in _TRANSFORMING else self._shape

        def adapt(value: Any) -> Any:
            if type(value) in (list, tuple):
                return type(value)(map(adapt, value))
            if isinstance(value, types.MethodType) and value.__self__ is original:
                return types.MethodType(value.__func__, duplicate)
            if not ancestor(value):
                return value
            if not hasattr(value, "prox"):
                return self._adapted(value)
            return Part(value, inner_shape, outside=self._outside, size=self._size)

        for key in settings.keys() & _ENTRYWISE.get(name or "", ()):
            # With an Op, b belongs to its output.
            shape = self._shape if key != "b" or settings.get("Op") is None else None
            settings[key] = _flat(settings[key], shape, f"{name}'s {key}")
        if self._shape and (dims := _dims(settings, self._shape)) is not None:
            checks.same_layout(dims, self._shape, f"This {name}")
        settings.update({key: adapt(value) for key, value in settings.items()})
        if self._size:
            _tighten(settings, self._size)
        return duplicate


def _is_stock(value: Any) -> bool:
    """Whether its value and prox are pyproximal's, and not those of a user's subclass."""
    added = itertools.takewhile(
        lambda kind: not kind.__module__.startswith("pyproximal."), type(value).__mro__
    )
    return not any(vars(kind).keys() & {"__call__", "prox", "proxdual"} for kind in added)


def _dims(settings: dict[str, Any], shape: Shape) -> Any:
    """The shape to which an operator folds its argument, if it may contradict ``shape``."""
    dims, blocks = settings.get("dims", settings.get("dim")), settings.get("ndim")
    if dims is None and blocks and shape[0] % blocks:  # L21 cuts its argument into ndim blocks.
        return blocks, math.prod(shape) // blocks
    return dims if dims is not None and np.ndim(dims) and min(dims) > 0 else None


def _walk(value: Any) -> Iterator[Any]:
    if type(value) in (list, tuple):
        for entry in value:
            yield from _walk(entry)
    elif name := ancestor(value):
        yield value
        if name != "ProxOperator":
            yield from _walk(list(vars(value).values()))


def _flat(parameter: Any, shape: Shape | None, name: str) -> Any:
    """A parameter that is flat already or broadcasts to ``shape``, as a flat array."""
    if not isinstance(parameter, np.ndarray | list | tuple):
        return parameter
    parameter = np.asarray(parameter)
    if shape is None or parameter.size == 1:
        return parameter.ravel()
    if parameter.size == math.prod(shape):
        checks.same_layout(parameter.shape, shape, name)
        return parameter.ravel()
    return checks.broadcast(parameter, shape, name).ravel()


def _tighten(settings: dict[str, Any], size: float) -> None:
    for key in settings.keys() & {"niter", "maxiter"}:
        budget = settings[key]
        settings[key] = max(budget(1) if callable(budget) else budget or 0, INNER_ITERATIONS)
    for key in settings.keys() & {"rtol", "tol", "xtol", "ftol"}:
        settings[key] = min(settings[key], _INNER_TOLERANCE * (1.0 if key == "rtol" else size))
