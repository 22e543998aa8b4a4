"""Dual principal component pursuit (Tsakiris and Vidal 2018): a subspace among outliers."""

from typing import Any

import numpy as np
from pymanopt.manifolds import Sphere

from pymanopt_aradmm import terms
from pymanopt_aradmm._composite.problem import CompositeProblem
from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Array
from pymanopt_aradmm.problems import _common


def dpcp(points: Any, n_normals: int | None = None) -> CompositeProblem:
    """min ‖YX‖₁ over X with orthonormal columns, which end up normal to the inliers.

    Args:
        points: Y, one point per row, dense or sparse. Scale the rows to unit length.
        n_normals: The number of columns of X. If left out, X is a single vector on the sphere.
    """
    points = _common.real_matrix(points, "points")
    n = points.shape[1]
    manifold = Sphere(n) if n_normals is None else _common.frames(n, n_normals, "n_normals")
    return CompositeProblem(manifold, nonsmooth=terms.L1(), linear_map=points)


def make_dpcp_data(
    n_inliers: int,
    n_outliers: int,
    n_features: int,
    *,
    n_normals: int = 1,
    noise: float = 0.0,
    seed: _common.Seed = 0,
) -> tuple[Array, Array]:
    """Gaussian points scaled to unit length, inliers first, and the inliers' normals as columns.

    ``noise`` is the inliers' standard deviation along each normal, before the scaling.
    """
    n_inliers = checks.integer(n_inliers, "n_inliers")
    total = n_inliers + checks.integer(n_outliers, "n_outliers", least=0)
    n_normals = checks.integer(n_normals, "n_normals")
    n_features = checks.integer(n_features, "n_features", least=n_normals + 1)
    generator = np.random.default_rng(seed)
    normals = _common.random_frame(generator, n_features, n_normals)
    points = generator.standard_normal((total, n_features))
    inliers = points[:n_inliers]
    inliers -= (1 - checks.number(noise, "noise", zero=True)) * (inliers @ normals) @ normals.T
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    return points, normals
