"""One forward pass of a function of several arrays, and its pullback, in each autodiff library.

A pullback follows Pymanopt's convention for complex arrays, in which ∇|z|² = 2z.
"""

import functools
import importlib
from collections.abc import Callable
from typing import Any

import autograd
import autograd.numpy as anp
import numpy as np

from pymanopt_aradmm._support.arrays import Array, norm

Traced = tuple[Any, Callable[[Array], Any]]

# Compilation reorders sums. A result that differs by more than this share comes from other data.
_REORDERED = 1e-13


def _stacked(library: Any, output: Any) -> Any:
    """A function may return its entries in a list."""
    return library.stack(list(output)) if type(output) in (list, tuple) else output


class Tracer:
    """Takes the arrays, and returns the function's value and its pullback there."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __call__(self, arrays: list[Array]) -> Traced:
        raise NotImplementedError

    def value(self, arrays: list[Array]) -> Any:
        """The value alone, which may be far cheaper."""
        return self(arrays)[0]

    def renew(self) -> None:
        """The data that the function reads may have changed since the last call."""


class _Autograd(Tracer):
    def __call__(self, arrays: list[Array]) -> Traced:
        function = self._function
        pullback, image = autograd.make_vjp(lambda a: _stacked(anp, function(*a)))(tuple(arrays))
        return image, lambda v: [part.conj() for part in pullback(v.conj())]

    def value(self, arrays: list[Array]) -> Any:
        return _stacked(np, self._function(*arrays))


class _Jax(Tracer):
    """Compiled, unless the function's course depends on the values of its arguments."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._jax = importlib.import_module("jax")
        self._passes: tuple[Any, Any] | None = None
        self._compared = True

    def _forward(self, *arrays: Array) -> Any:
        return self._jax.vjp(lambda *a: _stacked(self._jax.numpy, self._function(*a)), *arrays)

    def __call__(self, arrays: list[Array]) -> Traced:
        if self._passes is None or not (self._compared or self._is_current(arrays)):
            self._passes = self._compiled(arrays)
        self._compared = True
        forward, backward = self._passes
        image, pullback = forward(*arrays)
        image = np.asarray(image)

        def pull(v: Array) -> list[Array]:
            parts = backward(pullback, v.conj().astype(image.dtype, copy=False))
            return [np.asarray(part).conj() for part in parts]

        return image, pull

    def renew(self) -> None:
        self._compared = False

    def _compiled(self, arrays: list[Array]) -> tuple[Any, Any]:
        def backward(pullback: Any, v: Array) -> Any:
            return pullback(v)

        # JAX remembers a function that it has compiled, so it is given a new one.
        forward = self._jax.jit(functools.partial(self._forward))
        try:
            forward(*arrays)
        except Exception:  # A fault of the function's own is raised again without compilation.
            return self._forward, backward
        return forward, self._jax.jit(backward)

    def _is_current(self, arrays: list[Array]) -> bool:
        """Whether the compiled function, whose data is frozen, still agrees with the user's."""
        assert self._passes is not None
        (old, old_pullback), (new, new_pullback) = self._passes[0](*arrays), self._forward(*arrays)
        if old.shape != new.shape or old.dtype != new.dtype:
            return False
        v = np.sin(np.arange(1.0, new.size + 1)).reshape(new.shape).astype(new.dtype)
        pairs = zip((old, *self._passes[1](old_pullback, v)), (new, *new_pullback(v)), strict=True)
        return all(norm(np.subtract(a, b)) <= _REORDERED * norm(np.asarray(b)) for a, b in pairs)


class _PyTorch(Tracer):
    def __call__(self, arrays: list[Array]) -> Traced:
        torch = importlib.import_module("torch")
        tensors = [torch.from_numpy(array).requires_grad_() for array in arrays]
        with torch.enable_grad():
            image = _stacked(torch, self._function(*tensors))

        def pullback(v: Array) -> list[Array]:
            # PyTorch crashes on a complex view that is not aligned to 16 bytes. A copy is.
            weights = torch.as_tensor(np.array(v), dtype=image.dtype)
            parts = torch.autograd.grad(
                image, tensors, weights, retain_graph=True, materialize_grads=True
            )
            return [part.numpy(force=True) for part in parts]

        return image.numpy(force=True), pullback


TRACERS: dict[str, type[Tracer]] = {"autograd": _Autograd, "jax": _Jax, "pytorch": _PyTorch}
