"""Pieces that several problems share."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from pymanopt.manifolds import Stiefel

from pymanopt_aradmm._composite.problem import CompositeProblem
from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import COARSE_ROUNDING, Array, inner

Seed = int | np.random.Generator


def real_matrix(value: Any, name: str) -> Any:
    matrix = checks.finite_matrix(value, name)
    if matrix.dtype.kind == "c":
        raise ValueError(f"{name} is complex, but this problem is real. Pass a real matrix.")
    return matrix


def symmetric_matrix(value: Any, name: str) -> Any:
    matrix = real_matrix(value, name)
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} has shape {matrix.shape}. Pass a square matrix.")
    asymmetry = abs(matrix - matrix.T).max()
    if asymmetry > COARSE_ROUNDING * abs(matrix).max():
        raise ValueError(f"{name} is not symmetric. If that is noise, pass (M + M.T) / 2.")
    return (matrix + matrix.T) / 2 if asymmetry else matrix


def frames(n: int, p: int, name: str) -> Stiefel:
    """The manifold of p orthonormal vectors, where p is the argument called ``name``."""
    if (p := checks.integer(p, name)) > n:
        raise ValueError(
            f"{name} is {p}, but only {n} orthonormal vectors fit in {n} dimensions. Lower it."
        )
    return Stiefel(n, p)


def quadratic_problem(
    manifold: Stiefel, gradient: Callable[[Array], Array], nonsmooth: Any
) -> CompositeProblem:
    """The problem whose f is the quadratic form with this linear gradient."""
    joint = functools.partial(_quadratic_form, gradient)
    return CompositeProblem(manifold, cost_and_gradient=joint, nonsmooth=nonsmooth)


def _quadratic_form(gradient: Callable[[Array], Array], x: Array) -> tuple[float, Array]:
    slope = gradient(x)
    return inner(x, slope) / 2, slope


def random_frame(generator: np.random.Generator, n: int, p: int) -> Array:
    return np.linalg.qr(generator.standard_normal((n, p)))[0]
