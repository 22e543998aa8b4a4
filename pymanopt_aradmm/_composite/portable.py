"""Pickle Pymanopt's decorated functions and problems, which hold closures, by their ingredients."""

import functools
import pickle
import sys
from collections.abc import Callable
from typing import Any

import pymanopt

from pymanopt_aradmm._support import pymanopt_internals


class _Call:
    """Is unpickled as ``function(*arguments, **keywords)``."""

    def __init__(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> None:
        self._recipe = functools.partial(function, **keywords), arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._recipe


def portable(value: Any, manifold: Any) -> Any:
    """A stand-in that is unpickled as a copy of ``value``; ``value`` itself if it needs none."""
    if type(value) in (list, tuple):
        return type(value)(portable(part, manifold) for part in value)
    if type(value) is pymanopt.Problem:
        given = pymanopt_internals.ingredients(value)
        return _Call(type(value), manifold, **{k: portable(v, manifold) for k, v in given.items()})
    if not pymanopt_internals.is_decorated(value):
        return value
    backend, function = pymanopt_internals.undecorated(value)
    module, name = getattr(function, "__module__", ""), getattr(function, "__qualname__", "")
    # Under an @decorator the name stands for the decorated function, so pickle cannot find the
    # bare one. Another process may have another __main__, which takes a copy by value.
    if getattr(sys.modules.get(module), name, None) is value:
        if module != "__main__" or "cloudpickle" not in sys.modules:
            return _Call(_look_up, module, name)
        function = _Call(pickle.loads, sys.modules["cloudpickle"].dumps(function))
    return _Call(_decorate, backend, manifold, function)


def _look_up(module: str, name: str) -> Any:
    return getattr(__import__(module, fromlist=[name]), name)


def _decorate(backend: str, manifold: Any, function: Callable[..., Any]) -> Any:
    return getattr(pymanopt.function, backend)(manifold)(function)
