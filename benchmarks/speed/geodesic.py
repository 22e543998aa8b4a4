"""Total variation of images whose pixels lie on a manifold, beside a cyclic proximal point method.

Both sides minimise Σ d(xᵢ, pᵢ)² / 2 + weight · Σ d(xᵢ, xⱼ), from the noisy image p.
"""

import itertools
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from pymanopt.manifolds import Oblique, SpecialOrthogonalGroup, SymmetricPositiveDefinite
from scipy.spatial.transform import Rotation

from benchmarks.common import table
from benchmarks.speed.graphs import measure, solve
from benchmarks.speed.poses import Graph
from pymanopt_aradmm import CompositeProblem, geodesic_maps, terms

_WEIGHT = 0.3
# The peer has no stopping test, so it gets this many sweeps. In sweep k its step is _STEP / k.
_SWEEPS, _STEP = 4000, 2.0
# An objective within this share of ours counts as a rough answer.
_ROUGH = 0.01

# The lengths of the geodesics between two stacks, and the points at given shares of them.
Geodesics = tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]


def _arcs(a: np.ndarray, b: np.ndarray) -> Geodesics:
    cosines = np.einsum("ki,ki->k", a, b)[:, None]
    sines = np.linalg.norm(across := b - cosines * a, axis=1, keepdims=True)
    angles, across = np.arctan2(sines, cosines), across / np.where(sines > 0, sines, 1)

    def at(shares: np.ndarray) -> np.ndarray:
        points = np.cos(part := shares[:, None] * angles) * a + np.sin(part) * across
        return points / np.linalg.norm(points, axis=1, keepdims=True)

    return angles[:, 0], at


def _turns(a: np.ndarray, b: np.ndarray) -> Geodesics:
    """Between unit quaternions, where a sweep is several times cheaper than between matrices."""
    angles, at = _arcs(a, b * np.copysign(1, np.einsum("ki,ki->k", a, b))[:, None])
    return np.sqrt(8) * angles, at


def _stretches(a: np.ndarray, b: np.ndarray) -> Geodesics:
    inverse = np.linalg.inv(root := np.linalg.cholesky(a))
    values, axes = np.linalg.eigh(inverse @ b @ inverse.swapaxes(1, 2))
    logs, frames = np.log(values), root @ axes

    def at(shares: np.ndarray) -> np.ndarray:
        return (frames * np.exp(shares[:, None] * logs)[:, None]) @ frames.swapaxes(1, 2)

    return np.linalg.norm(logs, axis=1), at


def _near_the_pole(noise: np.ndarray) -> np.ndarray:
    points = np.c_[noise, np.full(len(noise), 2.0)]
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def _near_the_identity(noise: np.ndarray) -> np.ndarray:
    values, axes = np.linalg.eigh(0.4 * (noise + noise.swapaxes(1, 2)))
    return (axes * np.exp(values)[:, None]) @ axes.swapaxes(1, 2)


class Pixels(NamedTuple):
    """``draw`` turns Gaussian arrays of ``shape`` into the peer's points, ``ours`` into ours."""

    name: str
    manifold: Callable[[int], Any]
    shape: tuple[int, ...]
    draw: Callable[[np.ndarray], np.ndarray]
    geodesics: Callable[[np.ndarray, np.ndarray], Geodesics]
    ours: Callable[[np.ndarray], np.ndarray]


DIRECTIONS = Pixels(
    "directions", lambda k: Oblique(3, k), (2,), _near_the_pole, _arcs, np.transpose
)
ROTATIONS = Pixels(
    "rotations",
    lambda k: SpecialOrthogonalGroup(3, k=k),
    (3,),
    lambda noise: Rotation.from_rotvec(noise / 2).as_quat(),
    _turns,
    lambda quaternions: Rotation.from_quat(quaternions).as_matrix(),
)
TENSORS = Pixels(
    "tensors",
    lambda k: SymmetricPositiveDefinite(3, k=k),
    (3, 3),
    _near_the_identity,
    _stretches,
    np.asarray,
)


def _noisy(pixels: Pixels, side: int) -> np.ndarray:
    """A disc across a slanted border. Each pixel moves a fifth of the way to a random point."""
    generator, (x, y) = np.random.default_rng(1), np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    regions = (2 * (np.hypot(x, y) < 0.6) + (x > y / 2)).ravel()
    levels, random = (
        pixels.draw(generator.standard_normal((count, *pixels.shape))) for count in (4, side**2)
    )
    return pixels.geodesics(levels[regions], random)[1](np.full(side**2, 0.2))


def _matchings(side: int) -> list[np.ndarray]:
    """The edges of a grid, in four sets within which no two share a pixel."""
    index = np.arange(side**2).reshape(side, side)
    return [
        np.c_[grid[first:-1:2].ravel(), grid[first + 1 :: 2].ravel()]
        for grid in (index, index.T)
        for first in (0, 1)
    ]


def image(side: int, pixels: Pixels = TENSORS) -> Graph:
    seen, edges = pixels.ours(_noisy(pixels, side)), np.vstack(_matchings(side))
    problem = CompositeProblem(
        pixels.manifold(side**2),
        nonsmooth=[terms.ElasticNet(l1=0), terms.L21(_WEIGHT)],
        nonlinear_map=[geodesic_maps.Residual(seen), geodesic_maps.Difference(edges)],
    )
    return Graph(f"{side} × {side} {pixels.name}", problem, seen)


def cyclic_proximal_point(side: int, pixels: Pixels) -> Iterator[tuple[np.ndarray, float]]:
    """The image after each sweep, and the time so far. Each prox is a move along a geodesic."""
    seen, matchings = _noisy(pixels, side), _matchings(side)
    x, spent = seen, 0.0
    for sweep in itertools.count(1):
        step, began = _STEP / sweep, time.process_time()
        x = pixels.geodesics(x, seen)[1](np.full(len(x), step / (1 + step)))
        for i, j in map(np.transpose, matchings):
            lengths, at = pixels.geodesics(x[i], x[j])
            shares = step * _WEIGHT / np.maximum(lengths, 2 * step * _WEIGHT)
            x[i], x[j] = at(shares), at(1 - shares)
        spent += time.process_time() - began
        yield x, spent


def race(quick: bool) -> str:
    side, sweeps = (6, 200) if quick else (32, _SWEEPS)
    rows = []
    for pixels in DIRECTIONS, ROTATIONS, TENSORS:
        case = image(side, pixels)
        ours, spent = solve(case)
        cost, rough = case.problem.cost(ours.point), np.inf
        for x, theirs in itertools.islice(cyclic_proximal_point(side, pixels), sweeps):
            if rough == np.inf and case.problem.cost(pixels.ours(x)) <= (1 + _ROUGH) * cost:
                rough = theirs
        excess = case.problem.cost(pixels.ours(x)) / cost - 1
        cells = f"{spent:.1f}", f"{spent / theirs:.2f}", f"{excess:+.0e}", f"{rough:.1f}"
        rows.append([case.name, ours.status.name, ours.iterations, *cells])
    header = ["case", "status", "steps", "time (s)", "our time / its time", "its excess"]
    return table([*header, f"its time to {_ROUGH:.0%} (s)"], rows)


def growth(quick: bool) -> str:
    rows = []
    for side in (4, 8) if quick else (32, 100):
        run = measure(image, side)
        cells = f"{run.time:.1f}", f"{run.memory:.0f}", f"{run.factorisation:.3f}"
        rows.append([run.name, run.result.status.name, run.result.iterations, *cells])
    return table(["case", "status", "steps", "time (s)", "memory (MB)", "one factor (s)"], rows)
