"""A subspace among outliers, by reweighted dual principal component pursuit."""

from __future__ import annotations

import warnings
from functools import cached_property
from typing import Any

import numpy as np
from pymanopt.manifolds import Grassmann
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from pymanopt_aradmm import CompositeProblem, Result, terms
from pymanopt_aradmm._support.arrays import Array
from pymanopt_aradmm.estimators import _common, _consensus
from pymanopt_aradmm.estimators._bands import Band, Subspace, median_distance

# Plain DPCP gives only a first guess, so it stops at this residual.
_GUESS_TOLERANCE = 1e-3
# After so many solves the weights have settled.
_REWEIGHTINGS = 3
# The scale of the Cauchy weights, in median distances of the inliers: about two deviations.
_CAUCHY_SCALE = 3.0
# On exact data the outliers would weigh nothing, and leave an objective of rounding size.
_LEAST_WEIGHT = 1e-3


class RobustSubspace(_common.SubspaceTransformer):
    """The affine or linear subspace that holds the most points.

    The start is the best of plain DPCP and up to 10,000 minimal samples. DPCP then runs three times
    with Cauchy weights, which structured clutter needs. A point that repeats unusually often counts
    as one. If no subspace stands out from the other points, ``fit`` warns.

    Args:
        n_components: The dimension of the subspace; a hyperplane by default.
        affine: If False, the subspace passes through the origin.
        threshold: The largest distance of an inlier, by which subspaces are compared. By default
            each has its own, estimated from its noise.
        tol: The tolerance on the relative KKT residual.
        max_iter: The most iterations in one solve.
        random_state: Seeds the minimal samples.

    Attributes:
        components_: Orthonormal rows that span the subspace, by the inliers' variance.
        normals_: Orthonormal rows that span its complement. They are formed when first read.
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
        solver = self._begin_fit()
        threshold = None if self.threshold is None else float(self.threshold)
        X = self._validated(X, order="C", ensure_min_features=2)
        n, dimension = X.shape[1], self._dimension(*X.shape)

        points = _consensus.without_repeats(X)
        centre = np.median(points, axis=0) if self.affine else np.zeros(n)
        radii = np.linalg.norm(points - centre, axis=1)
        if not radii.any():
            raise ValueError("All samples of X are the same point, so no subspace is singled out.")
        scale = float(np.median(radii[radii > 0]))
        points, given = (points - centre) / scale, threshold and threshold / scale
        points, frame = _in_their_span(points, dimension)

        pursuit = _Pursuit(points, dimension, n, bool(self.affine), solver)
        band = _consensus.largest_band(
            points, pursuit.guess(), given, check_random_state(self.random_state)
        )
        subspace, results = pursuit.polished(band)
        _common.warn_unless_converged("RobustSubspace", *results[-1:])
        # The fullest band can be a tilted, wide one. Around the polished subspace it narrows.
        count = int(np.sum(subspace.distances(points) <= band.threshold))
        band = Band.around(points, subspace, count, given)
        if not band.is_subspace:
            warnings.warn(
                f"RobustSubspace found no subspace of dimension {dimension} that stands out from "
                "the other points of X, so the fit may mean nothing. Try another n_components or "
                "threshold, or crop the data.",
                stacklevel=2,
            )

        inliers = points[subspace.distances(points) <= band.threshold]
        span, origin = subspace.span(inliers), subspace.origin
        if self.affine and len(inliers):
            origin = origin + span @ ((inliers.mean(axis=0) - origin) @ span)
        if frame is not None:
            span, origin = frame @ span, frame @ origin
        self.components_ = _common.with_signs_fixed(span.T)
        self.mean_, self.threshold_ = centre + scale * origin, threshold or scale * band.threshold
        self.distances_ = self._off_subspace(X - self.mean_)
        self.inlier_mask_ = self.distances_ <= self.threshold_
        self.n_iter_ = max(solver.iterations, 1)
        return self

    @cached_property
    def normals_(self) -> Array:
        """Orthonormal rows that span the complement. For wide data they far outweigh the data."""
        basis = np.linalg.qr(self.components_.T, mode="complete")[0]
        return _common.with_signs_fixed(basis[:, len(self.components_) :].T)

    def distances(self, X: Any) -> Array:
        """The distance of each sample from the subspace; an inlier's is at most ``threshold_``."""
        check_is_fitted(self)
        return self._off_subspace(self._centred(X)[0])

    def _off_subspace(self, centred: Array) -> Array:
        return np.linalg.norm(centred - centred @ self.components_.T @ self.components_, axis=1)

    def _dimension(self, samples: int, features: int) -> int:
        dimension = features - 1 if self.n_components is None else int(self.n_components)
        if dimension >= features:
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


def _in_their_span(points: Array, dimension: int) -> tuple[Array, Array | None]:
    """Coordinates in a frame that holds the points, a subspace and a normal, if that is smaller."""
    count, features = points.shape
    if (size := max(count, dimension) + 1) >= features:
        return points, None
    frame = np.linalg.qr(np.pad(points.T, [(0, 0), (0, size - count)]))[0]
    return points @ frame, frame


class _Pursuit:
    """DPCP on points scaled to unit length, so that no far one can lever.

    The points may have fewer coordinates than the data have ``features``.
    """

    def __init__(
        self, points: Array, dimension: int, features: int, affine: bool, solver: _common.Solver
    ) -> None:
        self._points, self._affine, self._solver = points, affine, solver
        self._count, self._unseen = points.shape[1] - dimension, features - points.shape[1]
        # An affine subspace is a linear one in homogeneous coordinates.
        lifted = np.column_stack([points, np.ones(len(points))]) if affine else points
        lengths = np.linalg.norm(lifted, axis=1, keepdims=True)
        self._rays = lifted / np.where(lengths > 0, lengths, 1)

    def guess(self) -> Subspace:
        """Plain DPCP, from least squares."""
        start = np.linalg.eigh(self._rays.T @ self._rays)[1][:, : self._count]
        return self._subspace(self._solver(self._problem(1.0), start, tol=_GUESS_TOLERANCE))

    def polished(self, band: Band) -> tuple[Subspace, list[Result]]:
        """The subspace that reweighting reaches from a band, and the solves."""
        subspace, distances = band.subspace, band.subspace.distances(self._points)
        count, start = int(np.sum(distances <= band.threshold)), subspace.normals
        if self._affine:
            start = np.linalg.qr(np.vstack([start, -subspace.origin @ start]))[0]
        results: list[Result] = []
        for _ in range(_REWEIGHTINGS):
            median = median_distance(np.sort(distances), count, subspace.rank)
            if median <= self._solver.tol**2:  # The band is exact, and a solve could only blur it.
                break
            weights = 1 / (1 + (distances / max(_CAUCHY_SCALE * median, band.least)) ** 2)
            # A multiplier, even 0, keeps the solver near its start.
            multiplier = np.zeros((len(weights), self._count))
            result = self._solver(self._problem(weights.clip(_LEAST_WEIGHT)), start, multiplier)
            results.append(result)
            start, subspace = result.point, self._subspace(result)
            distances = subspace.distances(self._points)
        return subspace, results

    def _problem(self, weights: Any) -> CompositeProblem:
        return CompositeProblem(
            Grassmann(self._rays.shape[1], self._count),
            nonsmooth=terms.L21(weights),
            linear_map=self._rays,
        )

    def _subspace(self, result: Result) -> Subspace:
        n = self._points.shape[1]
        normals, origin = result.point[:n], np.zeros(n)
        if self._affine:
            origin = -np.linalg.lstsq(normals.T, result.point[n], None)[0]
        return Subspace(origin, np.linalg.qr(normals)[0], self._affine, self._unseen)
