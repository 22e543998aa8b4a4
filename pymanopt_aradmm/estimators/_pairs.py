"""Canonical pairs of two views: plain ones in closed form, sparse ones on Stiefel manifolds."""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg
from pymanopt.manifolds import Product, Stiefel
from sklearn.preprocessing import normalize

from pymanopt_aradmm import CompositeProblem, Result, terms
from pymanopt_aradmm._support.arrays import ROUNDING, Array
from pymanopt_aradmm.estimators._common import Solver
from pymanopt_aradmm.estimators._views import View

# So many features are tried as the seed of a pair.
_SEEDS = 20
# By so many rounds a seed has collected the features that go with it.
_ROUNDS = 5


def plain(x: View, y: View, k: int) -> list[Array]:
    """The weights of k pairs, from the singular vectors of the whitened views' covariance."""
    left, _, right = np.linalg.svd(x.scores.T @ y.scores, full_matrices=False)
    return [x.whiten(x.axes.T @ left[:, :k]), y.whiten(y.axes.T @ right[:k].T)]


def sparse(x: View, y: View, k: int, alpha: float, counts: Array | None, solver: Solver) -> Result:
    """A solve whose ``auxiliary`` holds the weights of k pairs, under ``counts`` or else ``alpha``.

    The unknowns are orthonormal frames, whose whitenings are the weights. The cost has the squares
    of the covariances ρ. Their plain sum would not change if the pairs were mixed by a rotation, so
    the term alone would pick the basis.
    """
    cross = x.scores.T @ y.scores

    def cost_and_gradient(frames: list[Array]) -> tuple[float, list[Array]]:
        a, b = x.axes @ frames[0], y.axes @ frames[1]
        rho = np.sum(a * (cross @ b), axis=0)
        return -rho @ rho / 2, [x.axes.T @ (cross @ b * -rho), y.axes.T @ (cross.T @ a * -rho)]

    sizes = np.full(2, math.isqrt(len(x.samples))) if counts is None else counts // k
    guesses = zip((x, y), _guesses(x.samples, y.samples, k, sizes), strict=True)
    start = [scipy.linalg.polar(view.whiten(guess, 1))[0] for view, guess in guesses]
    # This is L1 to rounding. For L1 itself the solver would weigh up Newton steps, and to that end
    # find the whitening's entries: a matrix of features by features.
    penalties = [
        terms.MCP(alpha * np.abs(view.whiten(slope, 1)).max(axis=0), gamma=1 / ROUNDING)
        for view, slope in zip((x, y), cost_and_gradient(start)[1], strict=True)
    ]
    problem = CompositeProblem(
        Product([Stiefel(*frame.shape) for frame in start]),
        cost_and_gradient=cost_and_gradient,
        nonsmooth=penalties if counts is None else [terms.Cardinality(n) for n in counts],
        linear_map=[(x.whiten, x.whiten), (y.whiten, y.whiten)],
        factor=[0, 1],
    )
    # A multiplier, even 0, keeps the solver near its start, and away from dense pairs of noise.
    return solver(problem, start, [np.zeros_like(frame) for frame in start])


def _guesses(x: Array, y: Array, k: int, sizes: Array) -> list[Array]:
    """Weights on few features of each view, whose scores covary. Each pair is taken out in turn.

    With many features the leading singular vectors of xᵀy are noise. But a feature that takes part
    in a pair has a few large correlations, which the sum of their fourth powers shows. From such
    seeds, power iterations that keep only the largest entries collect the other features.
    """
    in_x, in_y = (terms.Cardinality(size, axis=0) for size in sizes)
    weights = [np.zeros((view.shape[1], k)) for view in (x, y)]
    for pair in range(k):
        # In blocks that are no larger than the data.
        blocks = (block @ y for block in np.array_split(x.T, math.ceil(x.shape[1] / len(x))))
        peaks = np.concatenate([np.square(block * block).sum(axis=1) for block in blocks])
        u = np.arange(len(peaks))[:, None] == np.argsort(-peaks)[:_SEEDS]
        for _ in range(_ROUNDS):
            v = normalize(in_y.prox(y.T @ (x @ u), 1.0), axis=0)
            u = normalize(in_x.prox(x.T @ (y @ v), 1.0), axis=0)
        best = np.sum((x @ u) * (y @ v), axis=0).argmax()
        weights[0][:, pair], weights[1][:, pair] = u[:, best], v[:, best]
        x, y = _without(x, u[:, best]), _without(y, v[:, best])
    return weights


def _without(samples: Array, weights: Array) -> Array:
    """What is left of each feature after regression on a score."""
    score = normalize((samples @ weights)[None])
    return samples - score.T @ (score @ samples)
