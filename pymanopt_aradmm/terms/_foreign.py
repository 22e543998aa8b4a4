"""Terms from other libraries."""

import copy
from typing import Any

import numpy as np

from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Array
from pymanopt_aradmm.terms._base import Term
from pymanopt_aradmm.terms._custom import Custom


def as_term(value: Any, name: str) -> Term:
    """One of our terms, a pyproximal operator, or any object with a call and a ``prox``."""
    if isinstance(value, Term):
        return value
    checks.not_a_class(value, name)
    if any(base.__module__.startswith("pyproximal.") for base in type(value).__mro__):
        return _from_pyproximal(value)
    if callable(value) and callable(getattr(value, "prox", None)):
        return Custom(value, value.prox)
    raise TypeError(
        f"{name} must be a term with a prox, not a {type(value).__name__}. Use one from "
        "pymanopt_aradmm.terms, a pyproximal operator, or terms.Custom(value, prox)."
    )


def _from_pyproximal(operator: Any) -> Custom:
    # Its operators take flat arrays, and some count their calls or overwrite their attributes.
    return Custom(
        lambda z: copy.copy(operator)(z.ravel()),
        lambda z, step: _shaped_like(z, copy.copy(operator).prox(z.ravel(), step)),
    )


def _shaped_like(z: Array, flat: Array) -> Array:
    return np.reshape(flat, z.shape) if np.size(flat) == z.size else flat
