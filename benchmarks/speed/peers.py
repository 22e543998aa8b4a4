"""The other tools: from a case, a start and our answer to a point and its KKT residual."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import pymanopt
import smopt

from benchmarks.common import image
from benchmarks.speed.cases import Case
from pymanopt_aradmm import Result, baselines

# The residual is NaN for a tool that has no multiplier to certify with.
Peer = Callable[[Case, np.ndarray, Result], tuple[np.ndarray, float]]

# A baseline gets this many seconds, or this multiple of our time if that is more.
LEAST_TIME, TIME_MULTIPLE = 0.5, 3.0
# smopt needs fewer on every case that it solves, and spends minutes on those that it does not.
SMOPT_ITERATIONS = 10_000


def slpg(case: Case, start: np.ndarray, ours: Result) -> tuple[np.ndarray, float]:
    """smopt's penalty-free proximal gradient method, given the same relative tolerance."""
    weight, column = case.problem.nonsmooth.weight, start.reshape(len(start), -1)

    def joint(x: np.ndarray) -> tuple[float, np.ndarray]:
        cost, gradient = case.joint(x.reshape(start.shape))
        return cost, gradient.reshape(x.shape)

    point = smopt.slpg(
        joint,
        smopt.Stiefel(*column.shape),
        xinit=column.copy(),
        prox=lambda x, step: x - x.clip(-step * weight, step * weight),
        gtol=1e-6 * np.linalg.norm(case.joint(ours.point)[1]),
        maxit=SMOPT_ITERATIONS,
        verbosity=0,
    )[0]
    return point.reshape(start.shape), math.nan


def smoothed_cg(case: Case, start: np.ndarray, ours: Result) -> tuple[np.ndarray, float]:
    """ConjugateGradient on a Huber smoothing, narrowed tenfold six times from a typical entry."""
    problem, point = case.problem, start
    weight, matrix = problem.nonsmooth.weight, problem.linear_map
    transposed = None if matrix is None else matrix.T
    decorate = pymanopt.function.numpy(problem.manifold)
    smooth = _remembering(case.joint) if case.joint else lambda x: (0.0, 0.0)

    def smoothed(width: float) -> pymanopt.Problem:
        def cost(x: np.ndarray) -> float:
            z = image(problem, x)
            slope = (z / width).clip(-1, 1)
            return smooth(x)[0] + weight * np.vdot(slope, z - width / 2 * slope)

        def gradient(x: np.ndarray) -> np.ndarray:
            slope = weight * (image(problem, x) / width).clip(-1, 1)
            return smooth(x)[1] + (slope if transposed is None else transposed @ slope)

        return pymanopt.Problem(
            problem.manifold, decorate(cost), euclidean_gradient=decorate(gradient)
        )

    for width in np.sqrt(np.mean(image(problem, start) ** 2)) * 0.1 ** np.arange(7):
        optimizer = pymanopt.optimizers.ConjugateGradient(verbosity=0)
        point = optimizer.run(smoothed(width), initial_point=point).point
    return point, math.nan


def _remembering(joint: Callable) -> Callable:
    """Pymanopt asks for the cost and the gradient apart; this spares it the second pass."""
    last: list = [None, None]

    def remembered(x: np.ndarray) -> tuple[float, np.ndarray]:
        if x is not last[0]:
            last[:] = x, joint(x)
        return last[1]

    return remembered


def baseline(name: str, case: Case, start: np.ndarray, ours: Result) -> tuple[np.ndarray, float]:
    limit = max(LEAST_TIME, TIME_MULTIPLE * ours.time)
    optimizer = getattr(baselines, name)(verbosity=0, max_time=limit)
    result = optimizer.run(case.problem, initial_point=start)
    return result.point, result.kkt.residual


def peers_for(case: Case, with_baselines: bool) -> dict[str, Peer]:
    peers: dict[str, Peer] = {"smopt": slpg, "smoothed CG": smoothed_cg}
    peers |= {name: partial(baseline, name) for name in baselines.__all__}
    if case.problem.linear_map is not None:
        del peers["smopt"]
    if "smopt" not in peers or not isinstance(case.problem.manifold, pymanopt.manifolds.Stiefel):
        del peers["AManPG"]
    return {name: peers[name] for name in peers if with_baselines or name not in baselines.__all__}
