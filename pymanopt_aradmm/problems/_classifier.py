"""A sparse linear classifier on the sphere, with a bounded loss."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pymanopt.manifolds import Sphere
from scipy.special import expit

from pymanopt_aradmm import terms
from pymanopt_aradmm._composite.problem import CompositeProblem
from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Array, Space
from pymanopt_aradmm.problems import _common


def sphere_classifier(features: Any, labels: ArrayLike, weight: ArrayLike) -> CompositeProblem:
    """min meanᵢ (1 − sigmoid(bᵢ aᵢᵀx))² + weight ‖x‖₁ over unit vectors x.

    Args:
        features: The aᵢ as rows, dense or sparse.
        labels: The bᵢ, each −1 or 1.
        weight: The ℓ1 weight: a number, or one per feature.
    """
    features = _common.real_matrix(features, "features")
    signs = checks.member(labels, Space(features.shape[:1]), "labels")
    if (np.abs(signs) != 1).any():
        raise ValueError("labels must be −1 or 1. For labels 0 and 1, pass 2 * labels - 1.")
    joint = functools.partial(_cost_and_gradient, features, signs)
    return CompositeProblem(
        Sphere(features.shape[1]), cost_and_gradient=joint, nonsmooth=terms.L1(weight)
    )


def _cost_and_gradient(features: Any, signs: Array, x: Array) -> tuple[float, Array]:
    loss, slopes = sigmoid_loss(features @ x, signs)
    return loss, slopes @ features


def sigmoid_loss(scores: Array, signs: Array, weights: Array | None = None) -> tuple[float, Array]:
    """The mean loss, and its derivative by each score. ``weights`` must average 1."""
    miss = expit(-signs * scores)  # It cannot overflow.
    squared = miss * miss if weights is None else weights * miss * miss
    return float(squared.mean()), squared * (miss - 1) * signs * (2 / len(signs))


def make_classifier_data(
    n_samples: int, n_features: int, *, noise_variance: float = 1.0, seed: _common.Seed = 0
) -> tuple[Array, Array, Array]:
    """Gaussian features, the labels sign(aᵀx + noise), and the planted unit vector x."""
    shape = checks.integer(n_samples, "n_samples"), checks.integer(n_features, "n_features")
    deviation = math.sqrt(checks.number(noise_variance, "noise_variance", zero=True))
    generator = np.random.default_rng(seed)
    planted = _common.random_frame(generator, shape[1], 1)[:, 0]
    features = generator.standard_normal(shape)
    scores = features @ planted + generator.normal(0, deviation, shape[0])
    return features, np.where(scores < 0, -1.0, 1.0), planted
