"""One forward pass of a function of several arrays, and its pullback, in each autodiff library.

A pullback follows Pymanopt's convention for complex arrays, in which ∇|z|² = 2z.
"""

import functools
import hashlib
import importlib
from collections.abc import Callable
from typing import Any

import autograd
import autograd.numpy as anp
import numpy as np

from pymanopt_aradmm._maps import pytorch
from pymanopt_aradmm._support.arrays import Array, leaves

Traced = tuple[Any, Callable[[Array], Any]]

# These mark a JAX program whose text leaves out some of its data, so that it always counts as new.
_HELD_APART = "callback", "jax.const"


def _stacked(library: Any, output: Any) -> Any:
    """A function may return its entries in a list."""
    return library.stack(list(output)) if type(output) in (list, tuple) else output


class Tracer:
    """Takes the arrays, and returns the function's value and its pullback there.

    In this class the function gives both itself. A subclass derives the pullback.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __call__(self, arrays: list[Array]) -> Traced:
        return self._function(*arrays)

    def value(self, arrays: list[Array]) -> Any:
        """The value alone, which may be far cheaper."""
        return self(arrays)[0]

    def renew(self) -> None:
        """The data that the function reads may have changed since the last call."""


class _Autograd(Tracer):
    def __call__(self, arrays: list[Array]) -> Traced:
        # Autograd would trace a tuple of one array too, which costs as much as a small map.
        traced = (*range(len(arrays)),) if len(arrays) > 1 else 0
        trace = autograd.make_vjp(lambda *a: _stacked(anp, self._function(*a)), traced)
        pullback, image = trace(*arrays)
        return image, lambda v: [part.conj() for part in leaves(pullback(v.conj()))]

    def value(self, arrays: list[Array]) -> Any:
        return _stacked(np, self._function(*arrays))


class _Jax(Tracer):
    """Compiled, unless the function or its backward rule needs the values of its arguments."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._jax = importlib.import_module("jax")
        self._program: object = object()  # Unlike any digest.
        self._is_current = False

    def _forward(self, *arrays: Array) -> Any:
        return self._jax.vjp(lambda *a: _stacked(self._jax.numpy, self._function(*a)), *arrays)

    def __call__(self, arrays: list[Array]) -> Traced:
        if not self._is_current:
            self._compile(arrays)
        forward, backward = self._passes
        image, pullback = forward(*arrays)
        image = np.asarray(image)

        def pull(v: Array) -> list[Array]:
            parts = backward(pullback, v.conj().astype(image.dtype, copy=False))
            return [np.asarray(part).conj() for part in parts]

        return image, pull

    def renew(self) -> None:
        self._is_current = False

    def _compile(self, arrays: list[Array]) -> None:
        """Compilation freezes the data, so it is repeated whenever the program has changed."""
        if (program := self._digest(arrays)) != self._program:
            # JAX remembers a function that it has compiled, so it is given new ones.
            passes = functools.partial(self._forward), lambda pullback, v: pullback(v)
            self._passes = [*map(self._jax.jit, passes)] if program else passes
        self._program, self._is_current = program, True

    def _digest(self, arrays: list[Array]) -> object:
        """Of both passes, with the data of every branch; None if they cannot be compiled."""

        def both(*arrays: Array) -> Any:
            image, pullback = self._forward(*arrays)
            return image, pullback(image)

        try:
            text = self._jax.jit(both).lower(*arrays).as_text()
        except Exception:  # A fault of the function's own is raised again without compilation.
            return None
        is_whole = not any(mark in text for mark in _HELD_APART)
        return hashlib.sha256(text.encode()).digest() if is_whole else object()


TRACERS: dict[str, Callable[[Any], Tracer]] = {
    "autograd": _Autograd,
    "jax": _Jax,
    "pytorch": lambda function: Tracer(functools.partial(pytorch.traced, function)),
}
