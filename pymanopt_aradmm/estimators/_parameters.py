"""The values that the estimators' parameters may take. A name means the same in all of them."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from pymanopt_aradmm._support.arrays import Array


class InvalidParameterError(ValueError, TypeError):
    """It is both, as scikit-learn's is."""


def _is_weight(value: Any) -> bool:
    return isinstance(value, Real) and 0 <= float(value) < math.inf


def _is_count(value: Any) -> bool:
    """A whole float, such as ``max_iter=1e4``, is a count too, but True is none."""
    return _is_weight(value) and value >= 1 and value % 1 == 0 and value is not True


# What each parameter must be, and the test of it. ``counts`` tests n_nonzero.
_RULES: dict[str, tuple[str, Callable[[Any], bool]]] = {
    "affine": ("True or False", lambda value: value in (True, False)),
    "alpha": ("a number ≥ 0", _is_weight),
    "class_weight": ("a dict or 'balanced'", lambda v: isinstance(v, dict) or v == "balanced"),
    "covariance": ("'precomputed' or None", lambda value: value == "precomputed"),
    "max_iter": ("an integer ≥ 1", _is_count),
    "n_components": ("an integer ≥ 1", _is_count),
    "nonnegative": ("True or False", lambda value: value in (True, False)),
    "random_state": (
        "an integer ≥ 0 or a RandomState",
        lambda v: isinstance(v, np.random.RandomState) or (isinstance(v, int) and v >= 0),
    ),
    "ridge": ("a number ≥ 0", _is_weight),
    "sparsity": ("'entries' or 'rows'", lambda value: value in ("entries", "rows")),
    "threshold": ("a number > 0", lambda value: _is_weight(value) and value > 0),
    "tol": ("a number between 0 and 1", lambda value: _is_weight(value) and 0 < value < 1),
}


def check(estimator: Any) -> None:
    """Raise unless each parameter has its default or obeys its rule."""
    for name, parameter in inspect.signature(type(estimator)).parameters.items():
        if name in _RULES and getattr(estimator, name) is not parameter.default:
            wanted, obeys = _RULES[name]
            value = getattr(estimator, name)
            if not obeys(value.tolist() if isinstance(value, np.ndarray | np.generic) else value):
                raise InvalidParameterError(
                    f"The '{name}' parameter must be {wanted}. Got {value!r} instead."
                )


def counts(n_nonzero: Any, length: int, each: str) -> Array:
    """``n_nonzero`` as an array: of one count, or of ``length`` counts, one for ``each``."""
    given = np.array(n_nonzero, object)
    if given.shape not in ((), (length,)) or not all(map(_is_count, given.flat)):
        raise InvalidParameterError(
            f"The 'n_nonzero' parameter must be an integer ≥ 1, or a list of {length} with one for "
            f"each {each}. Got {n_nonzero!r} instead."
        )
    return given.astype(int).ravel()


def require_room(n_components: int, name: str, samples: int, features: int) -> None:
    """Raise unless the data called ``name`` suffice for the components."""
    for limit, what in ((samples, "sample(s)"), (features, "feature(s) that vary")):
        if n_components > limit:
            raise ValueError(
                f"n_components={n_components} is too many: {name} has only {limit} {what}. "
                "Lower it."
            )


def require_enough(count: int, least: int, n_components: int) -> None:
    if count < least:
        raise ValueError(
            f"n_nonzero={count} is impossible: {n_components} orthogonal components need {least} "
            "non-zeros. Raise it, or lower n_components."
        )
