"""One forward pass of a function of several arrays, and its pullback, in each autodiff library.

A pullback follows Pymanopt's convention for complex arrays, in which ∇|z|² = 2z.
"""

import importlib
from collections.abc import Callable
from typing import Any

import autograd
import autograd.numpy as anp
import numpy as np

from pymanopt_aradmm._support.arrays import Array

Traced = tuple[Any, Callable[[Array], Any]]


def _stacked(library: Any, output: Any) -> Any:
    """A function may return its entries in a list."""
    return library.stack(list(output)) if type(output) in (list, tuple) else output


def _by_autograd(function: Callable[..., Any], arrays: list[Array]) -> Traced:
    pullback, image = autograd.make_vjp(lambda a: _stacked(anp, function(*a)))(tuple(arrays))
    return image, lambda v: [np.conj(part) for part in pullback(v.conj())]


def _by_jax(function: Callable[..., Any], arrays: list[Array]) -> Traced:
    jax = importlib.import_module("jax")
    image, pullback = jax.vjp(lambda *a: _stacked(jax.numpy, function(*a)), *arrays)
    return image, lambda v: [np.conj(part) for part in pullback(v.conj().astype(image.dtype))]


def _by_pytorch(function: Callable[..., Any], arrays: list[Array]) -> Traced:
    torch = importlib.import_module("torch")
    tensors = [torch.from_numpy(array).requires_grad_() for array in arrays]
    with torch.enable_grad():
        image = _stacked(torch, function(*tensors))

    def pullback(v: Array) -> list[Array]:
        weights = torch.tensor(v, dtype=image.dtype)
        parts = torch.autograd.grad(
            image, tensors, weights, retain_graph=True, materialize_grads=True
        )
        return [part.numpy(force=True) for part in parts]

    return image.numpy(force=True), pullback


TRACERS = {"autograd": _by_autograd, "jax": _by_jax, "pytorch": _by_pytorch}
