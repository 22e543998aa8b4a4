"""SciPy and PyLops operators as linear maps."""

import contextlib
import copy
import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from pymanopt_aradmm._maps.functions import from_functions
from pymanopt_aradmm._maps.linear import Function, LinearMap, by_columns, misfit
from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import COARSE_ROUNDING, Array, Space, norm, probe_generator

# In double precision, two ways to one product differ by less than this share.
_EXACT_PRODUCT = 1e-11


def from_operator(operator: Any, domain: Space, name: str) -> LinearMap:
    """An operator acts on each column or, if it is that wide, on all of x."""
    width, shape = operator.shape[1], domain.shape
    if hasattr(operator, "clinear"):
        operator = _in_double_precision(operator)
    dims = tuple(getattr(operator, "dims", (width,)))
    if len(shape) > 1 and width == shape[-2]:
        forward, adjoint = (by_columns(f, domain) for f in _matrix_products(operator, domain))
    elif shape[:-1] == dims:
        matmat, rmatmat = _matrix_products(operator, domain)
        forward, adjoint = (
            lambda x: matmat(x.reshape(width, -1)),
            lambda y: rmatmat(y).reshape(shape),
        )
    elif width == math.prod(shape):
        checks.same_layout(dims, shape, name)
        matvec, rmatvec = _vector_products(operator, domain)
        forward, adjoint = lambda x: matvec(x.ravel()), lambda y: rmatvec(y).reshape(shape)
    else:
        raise misfit(operator.shape, domain, name)
    linear_map = from_functions(forward, adjoint, domain, name)
    if hasattr(operator, "dimsd") and not operator.forceflat and dims in (shape, shape[:-1]):
        unfolded = (*map(int, operator.dimsd), *shape[len(dims) :])
        if unfolded != linear_map.codomain.shape:
            return replace(linear_map, other_shape=unfolded)
    return linear_map


def by_parts(product: Function) -> Function:
    """Extend a product with real vectors to complex ones."""
    return lambda x: (
        product(x.real.copy()) + 1j * product(x.imag.copy()) if np.iscomplexobj(x) else product(x)
    )


def _vector_products(operator: Any, domain: Space) -> tuple[Function, Function]:
    """``matvec`` and ``rmatvec``, kept from dropping imaginary parts into arrays of real dtype."""
    x = domain._replace(shape=(operator.shape[1],)).sample(probe_generator())
    # PyLops says whether an operator is meant to be linear over the complex numbers.
    clinear = getattr(operator, "clinear", False)
    is_real = np.dtype(getattr(operator, "dtype", None)).kind != "c"
    if is_real and domain.is_complex and (clinear or _drops_imaginary(operator, x)):
        return by_parts(operator.matvec), by_parts(operator.rmatvec)
    if not is_real and hasattr(operator, "clinear") and _drops_imaginary(operator, x):
        promoted = _promoted(operator, complex)
        if not _agree(promoted.matvec, operator.matvec, x):
            operator = promoted
    return operator.matvec, operator.rmatvec


def _matrix_products(operator: Any, domain: Space) -> tuple[Function, Function]:
    """``matmat`` and ``rmatmat`` where they are right, and otherwise a loop over the columns.

    SciPy's own loop hands ``matvec`` arrays of shape (n, 1), which an FFT takes for n signals.
    """

    def checked(product: Function, name: str, rows: int) -> Function:
        def loop(x: Array) -> Array:
            return np.stack([product(column.copy()) for column in x.T], axis=1)

        x, whole = (
            domain._replace(shape=(rows, 2)).sample(probe_generator()),
            getattr(operator, name, loop),
        )
        return whole if _agree(whole, loop, x) or _outcome(loop, x) is None else loop

    matvec, rmatvec = _vector_products(operator, domain)
    height, width = operator.shape
    return checked(matvec, "matmat", width), checked(rmatvec, "rmatmat", height)


def _in_double_precision(operator: Any) -> Any:
    """A PyLops operator rounds its output to its dtype; a wider copy serves if it does not."""
    x = Space((operator.shape[1],)).sample(probe_generator())

    def is_exact(operator: Any) -> bool:
        return _agree(operator.matvec, lambda x: operator.matvec(30 * x) / 30, x, _EXACT_PRODUCT)

    if is_exact(operator):
        return operator
    wider = _promoted(operator, float)
    return wider if is_exact(wider) else operator


def _promoted(operator: Any, least: type) -> Any:
    """A copy of a PyLops operator in which every part has a dtype that holds ``least``."""
    copies: dict[int, Any] = {}
    try:
        promoted = copy.deepcopy(operator, copies)
    except (TypeError, ValueError):  # It holds something like the plan of an FFT.
        return operator
    for part in copies.values():
        if hasattr(part, "clinear"):
            part.dtype = np.result_type(part.dtype, least if part.clinear else float)
    return promoted


def _drops_imaginary(operator: Any, x: Array) -> bool:
    with warnings.catch_warnings(), contextlib.suppress(ValueError, IndexError):
        warnings.simplefilter("error", np.exceptions.ComplexWarning)
        try:
            operator.matvec(x.copy())
        except (np.exceptions.ComplexWarning, TypeError):
            return True
    return False


def _agree(first: Function, second: Function, x: Array, share: float = COARSE_ROUNDING) -> bool:
    a, b = _outcome(first, x), _outcome(second, x)
    if a is None or b is None or a.shape != b.shape:
        return False
    return norm(a - b) <= share * norm(b)


def _outcome(product: Function, x: Array) -> Array | None:
    """The product, or None if it fails; ``from_functions`` reports on the one that is chosen."""
    with warnings.catch_warnings(), contextlib.suppress(Exception):
        warnings.simplefilter("ignore", np.exceptions.ComplexWarning)
        return np.array(product(x.copy()))
    return None
