"""Compressed modes (Ozoliņš, Lai, Caflisch and Osher 2013): localised low-energy states."""

from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from pymanopt_aradmm import terms
from pymanopt_aradmm._composite.problem import CompositeProblem
from pymanopt_aradmm._support import checks
from pymanopt_aradmm.problems import _common


def compressed_modes(hamiltonian: Any, n_modes: int, weight: ArrayLike) -> CompositeProblem:
    """min tr(XᵀHX) + weight ‖X‖₁ over X with orthonormal columns.

    Args:
        hamiltonian: H, symmetric, dense or sparse.
        n_modes: The number of columns of X.
        weight: The ℓ1 weight; a larger one gives narrower modes.
    """
    doubled = 2 * _common.symmetric_matrix(hamiltonian, "hamiltonian")
    return _common.quadratic_problem(
        _common.frames(doubled.shape[0], n_modes, "n_modes"), doubled.dot, terms.L1(weight)
    )


def make_hamiltonian(
    n_points: int, *, length: float = 50.0, disorder: float = 0.0, seed: _common.Seed = 0
) -> scipy.sparse.csr_array:
    """−Δ/2 + V on a ring, with V uniform in [0, disorder] at each point: 0 is the free electron."""
    n = checks.integer(n_points, "n_points", least=3)
    hopping = (n / checks.number(length, "length")) ** 2 / 2
    potential = checks.number(disorder, "disorder", zero=True) * np.random.default_rng(seed).random(
        n
    )
    neighbours = scipy.sparse.diags_array(
        [hopping] * 4, offsets=[1 - n, -1, 1, n - 1], shape=(n, n)
    )
    return scipy.sparse.csr_array(scipy.sparse.diags_array(2 * hopping + potential) - neighbours)
