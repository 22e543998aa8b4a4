"""The points near a subspace: how far their noise reaches, and whether chance explains them.

Lengths are in units of the data's spread.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.special
import scipy.stats

from pymanopt_aradmm._support.arrays import Array

# Distances below this count as zero.
EXACT = 1e-5
# The share of Gaussian inliers that the estimated threshold keeps.
_COVERAGE = 0.999
# Rounded data lie in layers. The next layer has at least so many points and this share of the first
# one's, which chance ties do not reach. Farther off than this, it is a subspace of its own.
_LAYER_POINTS, _LAYER_SHARE, _LAYER_GAP = 4, 0.02, 0.1
# Least squares on the inliers has settled after so many rounds.
_REFITS = 6
# Points with no structure show a band that passes for real at most this often.
_FALSE_ALARMS = 0.01
# Noise over extent: above the first a band is a cloud, and below the second surely a subspace.
_FLAT, _THIN = 1 / 3, 0.05
# A band shorter than this is one point, repeated with some jitter.
_SPECK = 0.01
# A thin band gives way to a sharper one inside it only if that holds this share of its points.
_CORE = 0.25
# One band lies inside another if this share of its points does; the rest are strays.
_INSIDE = 0.8


@dataclass(frozen=True)
class Subspace:
    """The points x with (x − ``origin``) @ ``normals`` = 0, for orthonormal columns ``normals``.

    ``unseen`` counts further normals, which the coordinates leave out as no point has a part there.
    """

    origin: Array
    normals: Array
    affine: bool
    unseen: int

    @property
    def codimension(self) -> int:
        return self.normals.shape[1] + self.unseen

    @property
    def rank(self) -> int:
        """Through so many points a subspace of this kind can always pass."""
        return len(self.normals) - self.normals.shape[1] + self.affine

    def distances(self, points: Array) -> Array:
        return np.linalg.norm((points - self.origin) @ self.normals, axis=1)

    def refitted(self, points: Array) -> Subspace:
        """The least-squares subspace of the same kind, if there are points enough for one."""
        if len(points) <= self.rank:
            return self
        origin = points.mean(axis=0) * self.affine
        axes = np.linalg.eigh((points - origin).T @ (points - origin))[1]
        return replace(self, origin=origin, normals=axes[:, : self.normals.shape[1]])

    def span(self, points: Array) -> Array:
        """Orthonormal columns along the subspace, by the decreasing variance of the points."""
        basis = np.linalg.qr(self.normals, mode="complete")[0][:, self.normals.shape[1] :]
        inside = (points - self.origin) @ basis
        if self.affine and len(points):
            inside -= inside.mean(axis=0)
        return basis @ np.linalg.eigh(inside.T @ inside)[1][:, ::-1]


def median_distance(ordered: Array, count: int, rank: int) -> float:
    """Of the nearest ``count`` points, beyond the ``rank`` that any subspace can pass through."""
    return float(ordered[min((rank + max(count, rank)) // 2, len(ordered) - 1)])


def _noise_threshold(subspace: Subspace, ordered: Array, count: int, least: float) -> float:
    """From the nearest ``count`` points, grow a threshold until it suits the median within it."""
    codimension, threshold = subspace.codimension, 0.0
    while True:
        # The F distribution allows for how little a few points say about the noise.
        quantile = scipy.special.fdtri(
            codimension, codimension * max(count - subspace.rank, 1), _COVERAGE
        )
        noise = median_distance(ordered, count, subspace.rank) / _median_length(codimension)
        grown = max(noise * math.sqrt(codimension * quantile), least)
        if grown <= threshold:
            return threshold
        threshold, count = grown, int(np.searchsorted(ordered, grown, side="right"))


def _median_length(dimension: int) -> float:
    """Of a standard normal vector."""
    return math.sqrt(scipy.special.chdtri(dimension, 0.5))


def _rounding(ordered: Array) -> float:
    """The least threshold: if the points lie in close layers, one that takes in the next layer."""
    first = int(np.searchsorted(ordered, EXACT))
    size = max(_LAYER_POINTS, int(_LAYER_SHARE * first))
    beyond = ordered[first : np.searchsorted(ordered, _LAYER_GAP)]
    tied = np.flatnonzero(beyond[size:] - beyond[:-size] <= EXACT)
    is_layer = len(tied) and first > np.searchsorted(beyond, beyond[tied[0]] - EXACT) + size
    return 1.5 * float(beyond[tied[0]]) if is_layer else EXACT  # Halfway to the layer after it.


class Band:
    """The ``points`` within ``threshold`` of a subspace.

    ``least`` is the smallest threshold that their rounding allows.
    """

    def __init__(self, points: Array, subspace: Subspace, threshold: float, least: float) -> None:
        self.subspace, self.threshold, self.least = subspace, threshold, least
        distances = subspace.distances(points)
        self.inliers = distances <= threshold
        self.count, ordered = int(self.inliers.sum()), np.sort(distances)
        self._reach = max(ordered[max(self.count - 1, 0)], EXACT)
        median = max(median_distance(ordered, self.count, subspace.rank), EXACT)
        self._noise = median / _median_length(subspace.codimension)
        inside = points[self.inliers] if self.count else points
        along = inside @ subspace.span(inside)
        along -= np.median(along, axis=0) * subspace.affine
        extents = np.maximum(np.median(np.abs(along), axis=0), EXACT) / _median_length(1)
        self._width, self._length = extents.min(), extents.max()

    @classmethod
    def around(cls, points: Array, start: Subspace, count: int, given: float | None) -> Band:
        """Refit a subspace to its inliers, at first the nearest ``count``, until they settle."""
        subspace, least = start, EXACT
        for _ in range(_REFITS):  # From a rough start, the threshold would swallow the clutter.
            subspace = subspace.refitted(points[np.argsort(subspace.distances(points))[:count]])
        for refits in range(_REFITS + 1):
            distances = subspace.distances(points)
            ordered = np.sort(distances)
            least = max(least, _rounding(ordered))
            threshold = given or _noise_threshold(subspace, ordered, count, least)
            count = int(np.searchsorted(ordered, threshold, side="right"))
            if refits < _REFITS:
                subspace = subspace.refitted(points[distances <= threshold])
        return cls(points, subspace, threshold, least)

    @cached_property
    def is_subspace(self) -> bool:
        """Whether it is flat, and spreads in every direction, as a line in a plane does not."""
        return self._stands_out(self._width)

    @cached_property
    def is_in_subspace(self) -> bool:
        """Whether it is flat, though perhaps of a lower dimension."""
        return self._stands_out(self._length)

    @property
    def is_thin(self) -> bool:
        return self._noise < _THIN * self._width and self.is_subspace

    @property
    def is_speck(self) -> bool:
        """Whether its points all but coincide, so that any subspace through them fits them."""
        return max(self._length, self._noise) < _SPECK

    def blurs(self, other: Band) -> bool:
        """Whether this is only a sharper band together with the clutter around it."""
        shared = int((self.inliers & other.inliers).sum())
        return (
            other.threshold < self.threshold
            and shared >= _INSIDE * other.count
            and (shared >= _CORE * self.count or not self.is_thin)
            and other._beats_chance(self.count, self._noise)
        )

    def _stands_out(self, extent: float) -> bool:
        return self._noise < _FLAT * extent and (
            self.count == len(self.inliers) or self._beats_chance(len(self.inliers), extent)
        )

    def _beats_chance(self, total: int, deviation: float) -> bool:
        """Whether no subspace would come so near so many of ``total`` Gaussian points."""
        rank = self.subspace.rank
        if not rank < self.count <= total:
            return False
        near = scipy.special.chdtr(self.subspace.codimension, (self._reach / deviation) ** 2)
        chance = scipy.stats.binom.logsf(self.count - rank - 1, total - rank, near)
        tries = math.comb(total, rank) * (total - rank)  # Subspaces, and thresholds for each.
        return bool(chance + math.log(tries) < math.log(_FALSE_ALARMS))
