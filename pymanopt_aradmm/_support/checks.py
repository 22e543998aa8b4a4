"""Turn what users pass into clean values, or fail with the argument, the cause and the cure."""

import importlib
import math
import numbers
from types import ModuleType
from typing import Any

import numpy as np
import scipy.sparse

from pymanopt_aradmm._support.arrays import Array, Space

ARRAY_CURE = "Pass a NumPy array."


def detached(value: Any) -> Any:
    """A PyTorch tensor as an array, even if it is a parameter; anything else as it is."""
    return value.numpy(force=True) if hasattr(value, "requires_grad_") else value


def numeric_array(value: Any, name: str) -> Array:
    """``value`` as a C-ordered float64 or complex128 array. It is not copied if it is one."""
    try:
        if np.ma.is_masked(value):
            raise ValueError("it has masked entries")
        array = np.asarray(detached(value))
        if value is None or array.dtype.kind not in "biufcO":
            raise ValueError("its entries are not numbers")
        return np.asarray(array, complex if array.dtype.kind == "c" else float, order="C")
    except (TypeError, ValueError, RuntimeError) as error:
        raise TypeError(
            f"{name} must be an array of numbers, but this {type(value).__name__} is not: "
            f"{error}. {ARRAY_CURE}"
        ) from error


def finite_array(value: Any, name: str) -> Array:
    array = numeric_array(value, name)
    # The sum needs no temporary the size of the data; it can only overflow, hence the second look.
    with np.errstate(all="ignore"):
        if not np.isfinite(array.sum()) and not np.isfinite(array).all():
            raise ValueError(f"{name} contains NaN or infinity. Remove or fill those entries.")
    return array


def finite_matrix(value: Any, name: str) -> Any:
    """A two-dimensional dense array, or a CSR array if ``value`` is sparse."""
    if scipy.sparse.issparse(value):
        matrix = scipy.sparse.csr_array(value, dtype=complex if value.dtype.kind == "c" else float)
        finite_array(matrix.data, name)
        if not matrix.has_canonical_format:  # SciPy would later sort the user's arrays in place.
            matrix = matrix.copy()
            matrix.sum_duplicates()
    else:
        matrix = finite_array(value, name)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise ValueError(
            f"{name} has shape {matrix.shape}. Pass a matrix with at least one row and one column."
        )
    return matrix


def budget(value: float, name: str) -> float:
    """A count that may be 0 or infinite."""
    return value if value == np.inf else integer(value, name, least=0)


def member(value: Any, space: Space, name: str, other_shape: Any = None) -> Array:
    """A copy of ``value`` as a finite element of ``space``; it may come in ``other_shape``."""
    array = finite_array(value, name)
    if array.shape == other_shape:
        array = array.reshape(space.shape)
    if array.shape != space.shape:
        raise ValueError(f"{name} has shape {array.shape}, but it needs shape {space.shape}.")
    if not space.is_complex and np.iscomplexobj(array) and array.imag.any():
        raise ValueError(f"{name} is complex, but it belongs to a real space. Pass a real array.")
    return space.cast(array).copy()


def broadcast(value: Any, shape: tuple[int, ...], name: str) -> Array:
    """A term's parameter, for each entry of its argument. ``name`` ends with the parameter's."""
    try:
        return np.broadcast_to(value, shape)
    except ValueError:
        by_rows = f" For one value per row, pass {name.split()[-1]}[:, None]."
        raise ValueError(
            f"{name} has shape {np.shape(value)}, which does not broadcast to the shape {shape} of "
            "the term's argument. Pass one number, or one for each entry."
            + (by_rows if np.shape(value) == shape[:1] else "")
        ) from None


class LayoutError(ValueError):
    """Another library's object was built for arrays of another shape."""


def same_layout(dims: Any, shape: tuple[int, ...], name: str) -> None:
    """Two shapes read a flat array alike if one only merges neighbouring axes of the other."""
    ours, theirs = ({1, *np.cumprod(sizes).tolist()} for sizes in (shape, dims))
    if max(ours) != max(theirs) or not (ours <= theirs or theirs <= ours):
        raise LayoutError(
            f"{name} was built for the dims {tuple(map(int, dims))}, but its argument has shape "
            f"{shape}. Build it for that shape."
        )


def not_a_class(value: Any, name: str) -> None:
    """A class is callable too, so it would pass for a function and fail obscurely later."""
    if isinstance(value, type):
        raise TypeError(f"{name} is the class {value.__name__}. Call it: {value.__name__}(...).")


def one_per(value: Any, count: int, name: str, what: str) -> list[Any]:
    """``value`` as a list with one entry per ``what``."""
    if not isinstance(value, list | tuple) or len(value) != count:
        raise ValueError(f"{name} must be a list with one entry per {what}, {count} in all.")
    return list(value)


def weights(value: Any, name: str) -> Any:
    """A non-negative float, or a private copy of an array of them."""
    array = finite_array(value, name)
    if np.iscomplexobj(array):
        raise ValueError(f"{name} is complex. Pass real, non-negative values.")
    if (array < 0).any():
        raise ValueError(
            f"{name} is negative ({array.min():g}), which makes the term nonconvex. Use {name} ≥ 0."
        )
    return array.copy() if array.ndim else float(array)


def number(value: Any, name: str, *, zero: bool = False, infinite: bool = False) -> float:
    """A positive real number; ``zero`` and ``infinite`` admit those ends too."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a single real number, not a {type(value).__name__}.")
    real = float(value)
    if not (real >= 0 if zero else real > 0) or (real == math.inf and not infinite):
        kind = ("" if infinite else "finite, ") + ("non-negative" if zero else "positive")
        raise ValueError(f"{name} must be a {kind} number, but it is {value}.")
    return real


def integer(value: Any, name: str, *, least: int = 1) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, but it is {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, but it is {value}.")
    return int(value)


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def optional_module(module: str, extra: str) -> ModuleType:
    """Import a module that one of the package's extras provides."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.split('.')[0]}, which could not be imported. "
            f"Install it with: pip install 'pymanopt-aradmm[{extra}]'"
        ) from error
