"""Search minimal samples for the subspace that holds the most points."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pymanopt_aradmm._support.arrays import Array
from pymanopt_aradmm.estimators._bands import Band, Subspace

# Candidates are judged on at most this many points, which tells shares apart to about 1%.
_JURY = 5000
# Minimal samples are drawn so many at a time. With the most, a plane that holds a tenth of the
# points is missed once in 20,000 fits.
_BATCH, _MOST_SAMPLES = 250, 10_000
# Beyond the first batch, the samples may cost about this many multiplications: a second or so.
_WORK = 2e9
# The search ends once a larger subspace would have been missed this rarely.
_MISS = 1e-4
# With no threshold, the best candidate by each of these quantiles of the distances is followed up:
# the low ones see small subspaces, and the high ones rough ones beside them.
_QUANTILES = np.array([0.04, 0.08, 0.25, 0.5])
# No point counts more often than this quantile of the points' multiplicities. So a stand-in for
# missing data counts once, while coarse data, where most points repeat, keep their density.
_REPEATS = 0.9


def without_repeats(X: Array) -> Array:
    """The rows of X, with those that repeat unusually often cut down to the usual number."""
    rows, counts = np.unique(X, axis=0, return_counts=True)
    usual, most = np.quantile(counts, [0.5, _REPEATS], method="lower")
    return np.repeat(rows, np.ceil(np.minimum(counts, most) / usual).astype(int), axis=0)


def largest_band(
    points: Array, start: Subspace, threshold: float | None, generator: np.random.RandomState
) -> Band:
    """The band with the most points, in a random share of them; ``start`` is a first guess.

    Each thin band or speck is set aside, so that it cannot hide a rougher and larger band.
    """
    rest = jury = points[generator.permutation(len(points))[:_JURY]]
    bands = [Band.around(jury, start, count, threshold) for count in (len(jury), len(jury) // 4)]
    best, unclaimed = _best(bands, threshold), np.ones(len(jury), bool)
    records, drawn = np.full(len(_QUANTILES), np.inf), 0
    cost = max(jury.shape) * jury.shape[1] ** 2
    for _ in range(math.ceil(min(_MOST_SAMPLES, _WORK / cost) / _BATCH)):
        samples = generator.randint(len(rest), size=(_BATCH, start.rank))
        candidates = (_through(rest[sample], start) for sample in samples)
        counts = start.rank + 1 + (_QUANTILES * (len(rest) - start.rank - 1)).astype(int)
        scores = np.array([_scores(c.distances(rest), counts, threshold) for c in candidates])
        for column in np.flatnonzero(scores.min(axis=0) < records[: scores.shape[1]]):
            records[column], winner = scores[:, column].min(), scores[:, column].argmin()
            bands.append(
                Band.around(jury, _through(rest[samples[winner]], start), counts[column], threshold)
            )
            best = _best(bands, threshold)
        drawn += _BATCH
        if threshold is None:
            for band in bands:
                unclaimed &= ~(band.inliers & (band.is_thin or band.is_speck))
        if unclaimed.sum() < len(rest):
            rest, drawn, records[:] = jury[unclaimed], 0, np.inf
        share = best.count / max(len(rest), 1) if threshold or best.is_thin else 0.0
        if len(rest) <= start.rank or share >= 1 or (1 - share**start.rank) ** drawn < _MISS:
            break
    return best


def _through(sample: Array, like: Subspace) -> Subspace:
    """The subspace of the same kind through a minimal sample."""
    origin, dimension = sample[0] * like.affine, like.rank - like.affine
    basis = np.linalg.qr((sample[-dimension:] - origin).T, mode="complete")[0]
    return replace(like, origin=origin, normals=basis[:, dimension:])


def _scores(distances: Array, counts: Array, threshold: float | None) -> Array:
    """Less is better: the number of outliers, or how far the nearest ``counts`` points reach."""
    if threshold:
        return np.array([np.count_nonzero(distances > threshold)])
    return np.sort(distances).take(counts - 1, mode="clip")


def _best(bands: list[Band], threshold: float | None) -> Band:
    """The fullest band that is no mere blur of another. If none is flat, the first."""
    if threshold:
        return max(bands, key=lambda band: band.count)
    flat = [b for b in bands if b.is_subspace] or [b for b in bands if b.is_in_subspace]
    flat.sort(key=lambda band: -band.count)
    return next((band for band in flat if not any(map(band.blurs, flat))), bands[0])
