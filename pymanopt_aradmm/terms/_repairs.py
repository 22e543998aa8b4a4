"""Values and proxes in place of those of pyproximal that are wrong, or cannot be tightened.

Each takes a working copy of the operator, whose parameters are flat, and an argument in its shape.
"""

import importlib
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse.linalg

from pymanopt_aradmm._maps.linear import Function
from pymanopt_aradmm._maps.operators import by_parts
from pymanopt_aradmm._support.arrays import EPSILON, Array, Space, inner, norm
from pymanopt_aradmm.terms._entrywise import Huber
from pymanopt_aradmm.terms._nonconvex import SCAD, Cardinality
from pymanopt_aradmm.terms._variation import variation_prox

# Conjugate gradients need one step per unknown but for rounding, which can cost this many.
_STEPS_PER_UNKNOWN = 50
# A singular value that was set to 0 comes back below this share of the largest, per row.
_SVD_ROUNDING = 8 * EPSILON


def _huber(operator: Any) -> Huber:
    """Its own prox switches to the soft threshold at alpha, not at alpha + step."""
    return Huber(1 / operator.alpha, delta=operator.alpha)


def _squares_value(operator: Any, z: Array) -> float:
    """Its own ignores ``Op`` unless there is a ``b``."""
    x = z.ravel()
    image = x if operator.Op is None else _products(operator.Op)[0](x)
    residual = image if operator.b is None else image - operator.b
    linear = 0.0 if operator.q is None else operator.alpha * inner(operator.q, x)
    return operator.sigma * norm(residual) ** 2 / 2 + linear


def _squares_prox(operator: Any, z: Array, step: float) -> Array:
    x, matrix = z.ravel(), operator.Op
    if matrix is None or (
        matrix.explicit and operator.b is not None and not np.iscomplexobj(matrix.A)
    ):
        return operator.prox(x, step)
    (forward, adjoint), weight = _products(matrix), step * operator.sigma
    if operator.b is not None:
        x = x + weight * adjoint(operator.b)
    if operator.q is not None:
        x = x - step * operator.alpha * operator.q
    return _solve(operator, lambda v: v + weight * adjoint(forward(v)), x, z)


def _quadratic_prox(operator: Any, z: Array, step: float) -> Array:
    if operator.Op is None or operator.Op.explicit:
        return operator.prox(z.ravel(), step)
    forward, adjoint = _products(operator.Op)
    return _solve(
        operator,
        lambda v: v + step * (forward(v) + adjoint(v)) / 2,
        z.ravel() - step * operator.b,
        z,
    )


def _affine_prox(operator: Any, z: Array, step: float) -> Array:
    (forward, adjoint), x = _products(operator.Op), z.ravel()
    cast, excess = Space.of(z).cast, forward(x) - np.ravel(operator.b)
    return x - adjoint(_solve(operator, lambda v: forward(cast(adjoint(v))), excess, excess))


def _convolution_prox(operator: Any, z: Array, step: float) -> Array:
    """Its own solves for the padded signal, and then cuts the padding off."""
    x, axis, weight = z.reshape(operator.dims or -1), operator.dir, step * operator.sigma

    def signal(spectrum: Array) -> Array:
        return np.fft.ifft(spectrum, axis=axis).take(range(x.shape[axis]), axis).ravel()

    def multiply(v: Array) -> Array:
        return v + weight * signal(
            operator.h2f * np.fft.fft(v.reshape(x.shape), operator.nfft, axis)
        )

    return _solve(operator, multiply, x.ravel() + weight * signal(operator.hbf), z)


def _variation_prox(operator: Any, z: Array, step: float) -> Array:
    """Its own never restarts its momentum, and needs far more steps to settle."""
    return variation_prox(z.reshape(operator.dims), step * operator.sigma, operator.niter)


def _half_space_prox(operator: Any, z: Array, step: float) -> Array:
    """Its own stores w · w, which for a square w is a matrix."""
    excess = max(inner(operator.w, z) - operator.b, 0.0)
    return z.ravel() - operator.w * (excess and excess / norm(operator.w) ** 2)


def _nuclear_value(operator: Any, z: Array) -> float:
    """Its own squares the matrix, without a conjugate and at the cost of half the digits."""
    values = np.linalg.svd(z.reshape(operator.dim), compute_uv=False)
    return float(np.sum(np.ravel(operator.sigma)[: values.size] * values))


def _fixed(operator: Any, name: str) -> Any:
    if callable(value := getattr(operator, name)):
        raise ValueError(
            f"This {type(operator).__name__}'s {name} is a function of the iteration, so the "
            "term has no fixed value. Pass a number."
        )
    return value


def _count_value(operator: Any, z: Array) -> float:
    """Its own leaves out sigma."""
    return float(np.sum(_fixed(operator, "sigma") * (z.ravel() != 0)))


def _count_prox(operator: Any, z: Array, step: float) -> Array:
    """Its own cuts at step · sigma, where the minimiser jumps at √(2 step · sigma)."""
    x = z.ravel()
    return np.where(np.abs(x) ** 2 > 2 * step * _fixed(operator, "sigma"), x, 0)


def _scad(operator: Any) -> SCAD:
    """Its own prox changes branch at the wrong place unless the step is 1."""
    return SCAD(operator.sigma, operator.a)


def _logarithm_value(operator: Any, z: Array) -> float:
    """Its own leaves out sigma."""
    return operator.sigma * operator(z)


def _logarithm_prox(operator: Any, z: Array, step: float) -> Array:
    """Its own takes a stationary point at half the weight, and never compares it with 0."""
    modulus, weight = np.abs(z), step * operator.sigma
    root = np.sqrt(np.maximum((modulus + operator.delta) ** 2 - 4 * weight, 0))
    kept = np.maximum(modulus - operator.delta + root, 0) / 2
    wins = weight * np.log1p(kept / operator.delta) < kept * (modulus - kept / 2)
    return z * np.divide(kept, modulus, out=np.zeros(z.shape), where=wins)


def _mumford_shah_value(operator: Any, z: Array) -> float:
    """Its own truncates the sum, where its prox truncates each entry."""
    squares = _fixed(operator, "sigma") * np.abs(z) ** 2
    return float(np.minimum(squares, _fixed(operator, "kappa")).sum())


def _count_envelope_prox(operator: Any, z: Array, step: float) -> Array:
    """From a step of 1 on it is that of mu times the count; its own stays as at a step of 1."""
    if step < 1:
        return operator.prox(z.ravel(), step)
    return np.where(np.abs(z) ** 2 > 2 * step * operator.mu, z, 0)


def _cardinality_envelope_value(operator: Any, z: Array) -> float:
    """Its own fails for a count of 1."""
    return (np.abs(z).sum() ** 2 - norm(z) ** 2) / 2 if operator.r0 == 1 else operator(z.ravel())


def _cardinality_envelope_prox(operator: Any, z: Array, step: float) -> Array:
    """From a step of 1 on it is the projection; its own is then a threshold that ignores r0."""
    if step < 1:
        return operator.prox(z.ravel(), step)
    return Cardinality(operator.r0)._split(z, step)[0]


def _inner(operator: Any) -> Any:
    """The envelope of the count of singular values. The operator's own expects the whole matrix."""
    return importlib.import_module("pyproximal").QuadraticEnvelopeCardIndicator(operator.r0)


def _rank_envelope_value(operator: Any, z: Array) -> float:
    """Its own does not square the misfit."""
    matrix = z.reshape(operator.dim)
    values = np.linalg.svd(matrix, compute_uv=False)
    return (
        _cardinality_envelope_value(_inner(operator), values) + norm(matrix - operator.M) ** 2 / 2
    )


def _rank_envelope_prox(operator: Any, z: Array, step: float) -> Array:
    """Its own can index past the last singular value. The misfit only moves z and the step."""
    centre = (z.reshape(operator.dim) + step * operator.M) / (1 + step)
    left, values, right = np.linalg.svd(centre, full_matrices=False)
    return (left * _cardinality_envelope_prox(_inner(operator), values, step / (1 + step))) @ right


def _spectral_value(operator: Any, z: Array) -> float:
    """Its own squares the matrix, so that a count takes the rounding for singular values."""
    values = np.linalg.svd(z.reshape(operator.dim), compute_uv=False)
    rounding = _SVD_ROUNDING * max(operator.dim) * values[0]
    return float(np.sum(operator.penalty(np.where(values > rounding, values, 0.0))))


def _column_count_prox(operator: Any, z: Array, step: float) -> Array:
    """Its own keeps the columns of the largest ℓ1 norm, where the nearest point goes by ℓ2.

    At a radius of 0 it keeps them all, as that of ``L0Ball`` does, whose columns have one entry.
    """
    columns = z.reshape(getattr(operator, "ndim", 1), -1)
    count = int(operator.radius(operator.count) if callable(operator.radius) else operator.radius)
    order = np.argsort(-np.linalg.norm(columns, axis=0), kind="stable")
    return np.where(np.argsort(order) < count, columns, 0)


def _unflattened_prox(operator: Any, z: Array, step: float) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nan_to_num(operator.prox(z, step))  # A column that vanishes may give 0 / 0.


def _products(matrix: Any) -> tuple[Function, Function]:
    if np.dtype(matrix.dtype).kind == "c":
        return matrix.matvec, matrix.rmatvec
    return by_parts(matrix.matvec), by_parts(matrix.rmatvec)


def _solve(operator: Any, multiply: Function, right: Array, like: Array) -> Array:
    """Solve a positive definite system to rounding, over the reals unless ``like`` is complex."""
    cast = Space.of(like).cast
    system = scipy.sparse.linalg.LinearOperator(
        (right.size, right.size), lambda v: cast(multiply(v)), dtype=like.dtype
    )
    steps = max(_STEPS_PER_UNKNOWN * right.size, getattr(operator, "niter", 0))
    return scipy.sparse.linalg.cg(system, cast(right), rtol=8 * EPSILON, maxiter=steps)[0]


VALUES: dict[str | None, Callable[[Any, Array], float]] = {
    "Huber": lambda operator, z: _huber(operator)._penalty(z),
    "L0": _count_value,
    "L2": _squares_value,
    "L21_plus_L1": lambda operator, z: operator(z),  # It needs z in its shape.
    "Log1": _logarithm_value,
    "Nuclear": _nuclear_value,
    "QuadraticEnvelopeCardIndicator": _cardinality_envelope_value,
    "QuadraticEnvelopeRankL2": _rank_envelope_value,
    "RelaxedMumfordShah": _mumford_shah_value,
    "SCAD": lambda operator, z: _scad(operator)._penalty(z),
    "SingularValuePenalty": _spectral_value,
}
PROXES: dict[str | None, Callable[[Any, Array, float], Array]] = {
    "AffineSet": _affine_prox,
    "HalfSpace": _half_space_prox,
    "Huber": lambda operator, z, step: _huber(operator)._split(z, step)[0],
    "L0": _count_prox,
    "L0Ball": _column_count_prox,
    "L01Ball": _column_count_prox,
    "L10Ball": _column_count_prox,
    "L2": _squares_prox,
    "L21_plus_L1": _unflattened_prox,
    "L2Convolve": _convolution_prox,
    "Log1": _logarithm_prox,
    "Quadratic": _quadratic_prox,
    "QuadraticEnvelopeCard": _count_envelope_prox,
    "QuadraticEnvelopeCardIndicator": _cardinality_envelope_prox,
    "QuadraticEnvelopeRankL2": _rank_envelope_prox,
    "SCAD": lambda operator, z, step: _scad(operator)._split(z, step)[0],
    "TV": _variation_prox,
}
