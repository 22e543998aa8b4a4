"""Moves that treat a point of a Stiefel manifold as a subspace and a basis of it.

Where f depends on the subspace alone, as in PCA, the minima differ mostly in their basis, or in a
few columns.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from pymanopt_aradmm._finish.penalty import GROWTH, PATH_ACCURACY
from pymanopt_aradmm._model.model import Model
from pymanopt_aradmm._model.point import Point
from pymanopt_aradmm._model.state import UNJUDGED, State, States
from pymanopt_aradmm._support.arrays import ROUNDING, Array, inner, norm

# After the first smoothed problem the penalty grows every so many steps.
_LATER_STEPS = 8


def is_like_pca(before: Point, point: Point) -> bool:
    """Whether f ignores the basis, and curves down between the two points."""
    overlaps = ((p.x.T @ p.gradient, norm(p.gradient)) for p in (before, point))
    blind = all(norm(each - each.T) <= math.sqrt(ROUNDING) * size for each, size in overlaps)
    return blind and inner(point.x - before.x, point.gradient - before.gradient) < 0


def is_like_a_form(before: Point, point: Point) -> bool:
    """Whether f is a quadratic form between the two points, as in an eigenvalue problem."""
    one, other = inner(before.x, point.gradient), inner(point.x, before.gradient)
    return abs(one - other) < math.sqrt(ROUNDING) * (norm(before.gradient) + norm(point.gradient))


def subspace_iteration(model: Model, point: Point, rho: float, steps: int) -> States:
    """The whole path for A = I and an f that ``is_like_pca``, until h is as stiff as f.

    The subspace takes a power step, which is scaled by the p × p matrix xᵀ∇f (Mishra and Sepulchre
    2016) and so does not slow down where the eigenvalues span decades, as those of raw data do.
    L-BFGS takes up to 50 times the gradients there. The basis takes a gradient step of length 1/ρ.
    Both have momentum, which is dropped when it points uphill.
    """
    while True:
        drift, spin = np.zeros(()), np.zeros(())
        for k in range(steps):
            x = point.x
            y, remainder = model.h._split(x, 1 / rho)
            multiplier = remainder * -rho
            gradient = point.gradient - multiplier
            overlap = x.T.dot(gradient)
            gradient -= x.dot(overlap)
            torque = (overlap - overlap.T) / 2
            values, vectors, _ = lapack.dsyevd(overlap - torque)
            step = gradient.dot((vectors / -(np.abs(values) + rho)).dot(vectors.T))
            turn, length = torque / -rho, norm(step)
            yield State("path", point, y, multiplier, UNJUDGED, length, rho, 1 / rho, 0.0)
            if not math.hypot(length, norm(turn)) > PATH_ACCURACY * norm(remainder):
                break
            drift, spin = drift + step, spin + turn
            if not (k and inner(drift, gradient) + inner(spin, torque) < 0):
                drift, spin = 0 * step, 0 * turn
            moved, turn = x + drift + step, spin + turn
            point = model.at(model.geometry.retract(moved, moved.dot(turn)))
            drift += drift.dot(turn)
        rho, steps = GROWTH * rho, _LATER_STEPS
        if rho > model.scales.lipschitz:
            return


class Move(NamedTuple):
    """So many columns are ``thrown`` away, the weakest or any. Then up to so many are mixed."""

    thrown: int = 0
    at_random: bool = False
    mixed: int = 0


def reseeded(model: Model, state: State, move: Move, generator: np.random.Generator) -> Array:
    """x with random columns in place of those that the move throws away.

    They stay orthogonal to the first that went, or they would often slide back to it.
    """
    point = state.point
    shape = point.x.shape
    n, p = (point.x.size, 1) if model.geometry.is_column else shape
    # Each column's part of the objective, if f is quadratic and h a norm.
    parts = (point.x * (point.gradient / 2 - point.pullback(state.multiplier))).reshape(n, p)
    order = generator.permutation(p) if move.at_random else np.argsort(parts.sum(axis=0))
    x, kept = point.x.reshape(n, p).copy(), max(p - move.thrown, 0)
    if len(new := order[kept:]):
        others = x[:, [*order[:kept], order[-1]]]
        seeds = generator.standard_normal((n, len(new)))
        x[:, new] = np.linalg.qr(np.hstack([others, seeds]))[0][:, kept + 1 :]
    if move.mixed:
        turned = [*generator.permutation(order[:-1])[: move.mixed - 1], order[-1]]
        x[:, turned] = x[:, turned] @ np.linalg.qr(generator.standard_normal((len(turned),) * 2))[0]
    return x.reshape(shape)
