"""Orthogonal dictionary learning: the basis in which the samples are sparse."""

from typing import Any

import numpy as np
from pymanopt.manifolds import Stiefel

from pymanopt_aradmm import terms
from pymanopt_aradmm._composite.problem import CompositeProblem
from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Array
from pymanopt_aradmm.problems import _common


def dictionary_learning(samples: Any) -> CompositeProblem:
    """min ‖YX‖₁ / (number of samples) over orthogonal X, whose columns are the atoms.

    Args:
        samples: Y, one sample per row, dense or sparse.
    """
    samples = _common.real_matrix(samples, "samples")
    count, n = samples.shape
    return CompositeProblem(Stiefel(n, n), nonsmooth=terms.L1(1 / count), linear_map=samples)


def make_dictionary_data(
    n_samples: int, n_features: int, *, density: float = 0.2, seed: _common.Seed = 0
) -> tuple[Array, Array]:
    """Samples, and atoms as columns. A sample uses each atom with chance ``density``."""
    shape = checks.integer(n_samples, "n_samples"), checks.integer(n_features, "n_features")
    if checks.number(density, "density") > 1:
        raise ValueError(f"density is {density}, but it is a probability. Use at most 1.")
    generator = np.random.default_rng(seed)
    atoms = _common.random_frame(generator, shape[1], shape[1])
    codes = generator.standard_normal(shape) * (generator.random(shape) < density)
    return codes @ atoms.T, atoms
