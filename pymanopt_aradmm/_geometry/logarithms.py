"""The logarithm from a to b, for stacks of pairs, in formulas that stay exact where a = b.

Each function returns one row of orthonormal coordinates for each pair, and the pullback from rows
to the gradients in a and in b. It is smooth beside the manifold too, where differences are taken.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import exprel

from pymanopt_aradmm._geometry.cells import mirrored_basis
from pymanopt_aradmm._support.arrays import ROUNDING, Array, adjoint

Logarithm = tuple[Array, Callable[[Array], Any]]


def of_directions(a: Array, b: Array) -> Logarithm:
    """The chord b − a, stretched to the length of the arc. It is tangent at their midpoint."""
    width = np.sqrt(_dots(a + b, a + b))
    _require_one_geodesic(width)
    half, pull = _arc(b - a, width)

    def pullback(v: Array) -> list[Array]:
        apart, wider = pull(2 * v)
        together = wider / width * (a + b)
        return [together - apart, together + apart]

    return 2 * half, pullback


def of_rotations(a: Array, b: Array) -> Logarithm:
    """log(aᵀb), a skew matrix."""
    logarithm = _of_one_turn if a.shape[-1] <= 3 else _of_several_turns
    skew, pull = logarithm(_product(adjoint(a), b))

    def pullback(v: Array) -> list[Array]:
        gradient = pull(v)
        return [_product(b, adjoint(gradient)), _product(a, gradient)]

    return skew, pullback


def _of_one_turn(turn: Array) -> Logarithm:
    """A rotation in one plane has the sine in its skew part, and the cosine in its trace."""
    n, root = turn.shape[-1], math.sqrt(2)
    sine, spread = _coordinates(turn, -1)
    cosine = (np.einsum("kii->k", turn)[:, None] - n + 2) / 2
    _require_one_geodesic(np.hypot(np.sqrt(_dots(sine, sine)), 1 + cosine))
    angle, pull = _arc(sine / root, cosine)

    def pullback(v: Array) -> Array:
        by_sine, by_cosine = pull(root * v)
        return spread(by_sine / root) + by_cosine[:, None] / 2 * np.eye(n)

    return root * angle, pullback


def _of_several_turns(turn: Array) -> Logarithm:
    """Cayley's transform of a rotation by the angles θ is skew, with eigenvalues i tan(θ/2)."""
    shifted = turn + np.eye(turn.shape[-1])
    _require_one_geodesic(np.linalg.svd(shifted, compute_uv=False)[:, -1])
    inverse = np.linalg.inv(shifted)
    tangents, axes = np.linalg.eigh(1j * (inverse - adjoint(inverse)))
    half = np.arctan(tangents)[:, None]
    slopes = 2 * np.cos(half) * np.cos(adjoint(half)) / np.sinc((half - adjoint(half)) / np.pi)
    rows, spread = _coordinates(((axes * 2j * half) @ adjoint(axes)).real, -1)
    return (
        rows,
        lambda v: 2 * adjoint(inverse) @ _through(axes, slopes, spread(v)) @ adjoint(inverse),
    )


def of_tensors(a: Array, b: Array) -> Logarithm:
    """log(L⁻¹ b L⁻ᵀ), a symmetric matrix, where a = LLᵀ is Cholesky's factorisation.

    Each tensor is given by its upper triangle, so that fewer entries take differences.
    """
    n = math.isqrt(2 * a.shape[1])
    mirror = 1.0 * (mirrored_basis(n, 1) > 0)
    inverse = np.asfortranarray(np.linalg.inv(np.linalg.cholesky((a @ mirror).reshape(-1, n, n))))
    whitened = _product(inverse, (b @ mirror).reshape(-1, n, n), adjoint(inverse))
    values, axes = np.linalg.eigh(whitened)
    logs = np.log(values)[:, None]
    slopes = 1 / (values[:, None] * exprel(adjoint(logs) - logs))
    rows, spread = _coordinates(_product(axes * logs, adjoint(axes)), 1)

    def pullback(v: Array) -> list[Array]:
        by_b = _through(axes, slopes, spread(v))
        by_root = -_product(by_b, whitened)
        by_a = np.tril(by_root) + adjoint(np.tril(by_root, -1))
        whole = (_product(adjoint(inverse), each, inverse) for each in (by_a, by_b))
        return [each.reshape(len(v), -1) @ mirror.T for each in whole]

    return rows, pullback


def _arc(sine: Array, cosine: Array) -> Logarithm:
    """Each row of ``sine``, scaled to the length atan2(‖sine‖, cosine). No 0/0 arises at 0."""
    length = np.sqrt(_dots(sine, sine))
    angle, square = np.arctan2(length, cosine), length**2 + cosine**2
    unit = sine / np.where(length > 0, length, 1)
    stretch = 1 / (np.sqrt(square) * np.sinc(angle / np.pi))

    def pullback(v: Array) -> list[Array]:
        along = _dots(unit, v)
        return [stretch * v + (cosine / square - stretch) * along * unit, -length / square * along]

    return angle * unit, pullback


def _through(axes: Array, slopes: Array, v: Array) -> Array:
    """The derivative of a function of a Hermitian matrix, by Daleckii and Krein's formula.

    ``slopes`` are the function's divided differences between each two eigenvalues.
    """
    return _product(axes, slopes * _product(adjoint(axes), v, axes), adjoint(axes)).real


def _coordinates(matrices: Array, sign: int) -> Logarithm:
    """Of the symmetric part (``sign`` 1) or the skew part (−1), with the way back to a matrix."""
    basis = mirrored_basis(matrices.shape[-1], sign)
    rows = matrices.reshape(len(matrices), -1) @ basis.T
    return rows, lambda v: (v @ basis).reshape(matrices.shape)


def _product(*stacks: Array) -> Array:
    """Many small matrices multiply several times faster if the stack's axis is the inner loop."""
    if stacks[0].shape[-1] > 3:
        return functools.reduce(np.matmul, stacks)
    return functools.reduce(
        functools.partial(np.einsum, "kij,kjl->kil"), map(np.asfortranarray, stacks)
    )


def _dots(a: Array, b: Array) -> Array:
    return np.einsum("ki,ki->k", a, b)[:, None]


def _require_one_geodesic(gaps: Array) -> None:
    """A gap is about the angle by which a pair falls short of being antipodal."""
    if gaps.min() < ROUNDING:
        raise ValueError(
            f"The two points in row {gaps.argmin()} of a geodesic map are antipodal (opposite, or "
            "half a turn apart), so their distance has no derivative. Move one of them a little, "
            "in initial_point or in the data. For axes, which have no sign, align the signs first."
        )
