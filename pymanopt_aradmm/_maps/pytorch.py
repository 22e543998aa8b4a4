"""PyTorch functions as functions of NumPy arrays, and PyTorch's errors as ours.

Pymanopt's own backend fails on an ``nn.Module``, and adds to the gradients of its parameters.
"""

import functools
import importlib
import re
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from pymanopt_aradmm._support.arrays import Array
from pymanopt_aradmm._support.checks import detached
from pymanopt_aradmm._support.pymanopt_internals import is_decorated, undecorated

# Each operation words a clash of precisions in its own way.
_CLASH = re.compile(r"mixed dtype|(?=.*type).*(float(?!64|ing)|half)", re.IGNORECASE | re.DOTALL)


def translated(function: Callable[..., Any]) -> Callable[..., Any]:
    """``function``, which may use PyTorch, with its failed factorisations raised as NumPy's."""

    def call(*arguments: Any) -> Any:
        try:
            return function(*arguments)
        except RuntimeError as error:
            if (torch := sys.modules.get("torch")) and isinstance(error, torch.linalg.LinAlgError):
                raise np.linalg.LinAlgError(str(error)) from error
            raise

    return call


def _called(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return translated(function)(*arguments)
    except (RuntimeError, ValueError) as error:
        if not _CLASH.match(str(error)):
            raise
        raise ValueError(
            "A PyTorch cost or map mixes the float64 point with float32 or less "
            f"({str(error).rstrip('.')}). Convert each tensor and nn.Module with .double()."
        ) from error


def _tensor(array: Array) -> Any:
    """PyTorch crashes on a complex view that is not aligned to 16 bytes. A copy is."""
    return importlib.import_module("torch").from_numpy(np.array(array))


def traced(function: Callable[..., Any], *arrays: Array) -> tuple[Array, Any]:
    """The value, which may come as a list of entries, and the pullback."""
    torch = importlib.import_module("torch")
    tensors = [_tensor(array).requires_grad_() for array in arrays]
    with torch.enable_grad():
        image = _called(function, *tensors)
        image = torch.stack(list(image)) if type(image) in (list, tuple) else image

    def pullback(v: Array) -> list[Array]:
        parts = torch.autograd.grad(
            image, tensors, _tensor(v).to(image.dtype), retain_graph=True, materialize_grads=True
        )
        return [part.numpy(force=True) for part in parts]

    return image.numpy(force=True), functools.partial(_called, pullback)


def of_arrays(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that has Pymanopt's PyTorch decorator, on arrays. Any other stays as it is."""
    if not is_decorated(function) or undecorated(function)[0] != "pytorch":
        return function
    bare = undecorated(function)[1]
    return lambda *arrays: as_arrays(_called(bare, *map(_tensor, arrays)))


def as_arrays(output: Any) -> Any:
    """A tensor, or lists of them, without PyTorch."""
    return list(map(as_arrays, output)) if isinstance(output, list | tuple) else detached(output)


def gradient(cost: Callable[..., Any], *arrays: Array) -> Any:
    """One array for each argument, in a list if there are several."""
    value, pullback = traced(cost, *arrays)
    parts = pullback(np.ones_like(value))
    return parts if len(parts) > 1 else parts[0]
