"""A subspace among outliers, by reweighted dual principal component pursuit."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.stats
from pymanopt.manifolds import Grassmann
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from pymanopt_aradmm import CompositeProblem, Result, terms
from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Array
from pymanopt_aradmm.estimators import _common

# With 200 minimal samples, a plane that holds a third of the points is missed once in 2,000 fits.
_MINIMAL_SAMPLES = 200
# Candidates are judged on at most this many points, and by this quantile of their residuals: the
# subspace must hold at least that share of the points.
_JURY, _QUANTILE = 5000, 0.25
_REWEIGHTINGS = 3
# The scale of the Cauchy weights, in units of that quantile.
_CAUCHY_SCALE = 3.0
# Distances below this share of the data's spread count as zero.
_EXACT = 1e-5
# The share of Gaussian inliers that the estimated threshold keeps.
_COVERAGE = 0.999


class RobustSubspace(_common.SubspaceTransformer):
    """The affine or linear subspace that holds the inliers, which must be a quarter of the points.

    The data are centred and scaled by medians. The start is the best of plain DPCP and 200 minimal
    samples, and DPCP then runs three times with Cauchy weights, which structured clutter needs.

    Args:
        n_components: The dimension of the subspace; a hyperplane by default.
        affine: If False, the subspace passes through the origin.
        threshold: The largest distance of an inlier. By default it is estimated from the noise.
        tol: The tolerance on the relative KKT residual.
        max_iter: The most iterations in one solve.
        random_state: Seeds the minimal samples.

    Attributes:
        components_: Orthonormal rows that span the subspace, by the inliers' variance.
        normals_: Orthonormal rows that span its complement.
        mean_: The point of the subspace nearest the inliers' mean; the origin if not ``affine``.
        distances_: The distance of each training sample from the subspace.
        threshold_: The threshold used.
        inlier_mask_: Which training samples lie within it.
        n_iter_: The iterations of all solves together.
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        affine: bool = True,
        threshold: float | None = None,
        tol: float = 1e-6,
        max_iter: int = _common.MAX_ITERATIONS,
        random_state: Any = None,
    ) -> None:
        self.n_components = n_components
        self.affine = affine
        self.threshold = threshold
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> RobustSubspace:
        """Find the subspace of X. ``y`` is ignored."""
        solver = _common.Solver(self.tol, self.max_iter)
        threshold = None if self.threshold is None else checks.number(self.threshold, "threshold")
        X = validate_data(self, X, dtype=np.float64, order="C", ensure_min_features=2)
        n, dimension = X.shape[1], self._dimension(*X.shape)

        centre = np.median(X, axis=0) if self.affine else np.zeros(n)
        radii = np.linalg.norm(X - centre, axis=1)
        if not radii.any():
            raise ValueError("All samples of X are the same point, so no subspace is singled out.")
        scale = float(np.median(radii[radii > 0]))
        points = (X - centre) / scale
        if self.affine:  # An affine subspace is a linear one in homogeneous coordinates.
            points = np.column_stack([points, np.ones(len(X))])
        result = _pursue(points, n - dimension, solver, check_random_state(self.random_state))
        _common.warn_unless_converged("RobustSubspace", result)

        if self.affine:
            centre = centre - scale * np.linalg.lstsq(result.point[:n].T, result.point[n], None)[0]
        basis = np.linalg.qr(result.point[:n], mode="complete")[0]
        normals, span = basis[:, : n - dimension], basis[:, n - dimension :]
        self.distances_ = np.linalg.norm((X - centre) @ normals, axis=1)
        self.threshold_ = threshold or _noise_threshold(
            self.distances_, n - dimension, dimension + self.affine, _EXACT * scale
        )
        self.inlier_mask_ = self.distances_ <= self.threshold_

        inside = (X[self.inlier_mask_] - centre) @ span
        shift = inside.mean(axis=0) if self.affine and len(inside) else np.zeros(dimension)
        axes = np.linalg.eigh((inside - shift).T @ (inside - shift))[1][:, ::-1]
        self.components_ = _common.with_signs_fixed((span @ axes).T)
        self.normals_ = _common.with_signs_fixed(normals.T)
        self.mean_, self.n_iter_ = centre + span @ shift, max(solver.iterations, 1)
        return self

    def distances(self, X: Any) -> Array:
        """The distance of each sample from the subspace; an inlier's is at most ``threshold_``."""
        check_is_fitted(self)
        return np.linalg.norm(self._project(X, self.normals_), axis=1)

    def _dimension(self, samples: int, features: int) -> int:
        dimension = features - 1 if self.n_components is None else self.n_components
        if (dimension := checks.integer(dimension, "n_components")) >= features:
            raise ValueError(
                f"n_components={dimension} is too many: with {features} features the subspace "
                f"would hold every point. Use at most {features - 1}."
            )
        if samples < dimension + self.affine:
            raise ValueError(
                f"X has {samples} sample(s), too few for n_components={dimension}: it takes "
                f"{dimension + self.affine}. Add samples, or lower n_components."
            )
        return dimension


def _pursue(
    points: Array, count: int, solver: _common.Solver, generator: np.random.RandomState
) -> Result:
    """The last of the DPCP solves for ``count`` normals; its term is the sum of the distances."""
    lengths = np.linalg.norm(points, axis=1)
    points = points[lengths > 0] / lengths[lengths > 0, None]
    total, n = points.shape
    rank, manifold = n - count, Grassmann(n, count)

    def problem(weights: Any) -> CompositeProblem:
        return CompositeProblem(manifold, nonsmooth=terms.L21(weights), linear_map=points)

    least_squares = np.linalg.eigh(points.T @ points)[1][:, :count]
    candidates = [solver(problem(1.0), least_squares, tol=1e-3).point]
    for _ in range(_MINIMAL_SAMPLES):
        sample = points[generator.randint(total, size=rank)]
        candidates.append(np.linalg.qr(sample.T, mode="complete")[0][:, rank:])
    jury = points[generator.permutation(total)[:_JURY]]
    normals = min(candidates, key=lambda c: _low_quantile(np.linalg.norm(jury @ c, axis=1), rank))

    for _ in range(_REWEIGHTINGS):
        residuals = np.linalg.norm(points @ normals, axis=1)
        scale = max(_CAUCHY_SCALE * _low_quantile(residuals, rank), _EXACT)
        # A multiplier, even 0, keeps the solver near its start.
        weighted = problem(1 / (1 + (residuals / scale) ** 2))
        result = solver(weighted, normals, np.zeros((total, count)))
        normals = result.point
    return result


def _low_quantile(residuals: Array, rank: int) -> float:
    """The quantile among the points beyond the ``rank`` that any subspace can pass through."""
    index = min(rank + int(_QUANTILE * (len(residuals) - rank)), len(residuals) - 1)
    return float(np.partition(residuals, index)[index])


def _noise_threshold(distances: Array, count: int, rank: int, least: float) -> float:
    """Grow a threshold until it is the right multiple of the median distance within it."""
    ratio = scipy.stats.chi.ppf(_COVERAGE, count) / scipy.stats.chi.median(count)
    threshold, typical = 0.0, _low_quantile(distances, rank)
    while (grown := max(ratio * typical, least)) > threshold:
        threshold = grown
        typical = np.median(distances[distances <= threshold])
    return float(threshold)
