"""Pose graphs from the files that GTSAM's wheel ships, and generated bundle adjustments.

Both sides minimise the sum of the residuals' lengths, from the same start.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import autograd.numpy as anp
import gtsam
import numpy as np
from pymanopt.manifolds import Euclidean, Product, SpecialOrthogonalGroup
from scipy.spatial.transform import Rotation

from pymanopt_aradmm import CompositeProblem, RowMap, terms

# GTSAM's Huber loss is narrowed through these widths.
WIDTHS = 1e-1, 1e-2, 1e-3, 1e-4
_FOCUS = 800.0


@dataclass(frozen=True)
class Graph:
    """``peer`` gives GTSAM's point and time. ``target`` is the centre of a quadratic cost."""

    name: str
    problem: CompositeProblem
    start: Any
    peer: Callable[[], tuple[Any, float]] | None = None
    target: np.ndarray | None = None


def by_gtsam(
    values: Any, factors: Callable[[Any], Iterator[Any]], rows: int, tolerance: float = 1e-7
) -> tuple[Any, float]:
    """Levenberg-Marquardt's values, and its time without that of building the graph."""
    spent, noise = 0.0, gtsam.noiseModel
    for width in WIDTHS:
        loss = noise.Robust.Create(noise.mEstimator.Huber.Create(width), noise.Unit.Create(rows))
        graph, settings = gtsam.NonlinearFactorGraph(), gtsam.LevenbergMarquardtParams()
        for factor in factors(loss):
            graph.add(factor)
        settings.setAbsoluteErrorTol(0.0)
        settings.setRelativeErrorTol(tolerance)
        began = time.process_time()
        values = gtsam.LevenbergMarquardtOptimizer(graph, values, settings).optimize()
        spent += time.process_time() - began
    return values, spent


def _read(file: str, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The edges among the first poses, each from its earlier end, and their motions."""
    lines = map(str.split, Path(gtsam.findExampleDataFile(file)).read_text().splitlines())
    rows = [words for words in lines if words[0].startswith("EDGE")]
    side = int(rows[0][0][-1])
    table = np.array([words[1 : 3 * side] for words in rows], float)
    table = table[table[:, :2].max(axis=1) < count]
    edges, motions = table[:, :2].astype(int), np.tile(np.eye(side + 1), (len(table), 1, 1))
    turns = Rotation.from_euler("xyz" if side == 3 else "z", table[:, 2 + side :]).as_matrix()
    motions[:, :side, :side], motions[:, :side, side] = (
        turns[:, :side, :side],
        table[:, 2 : 2 + side],
    )
    backward = edges[:, 0] > edges[:, 1]
    motions[backward] = np.linalg.inv(motions[backward])
    return np.sort(edges, axis=1), motions


def pose_graph(file: str, count: int) -> Graph:
    """A tenth of the loop closures get a random rotation. The start is the odometry's."""
    generator, (edges, motions) = np.random.default_rng(0), _read(file, count)
    (i, j), side = edges.T, motions.shape[1] - 1
    wrong = (j > i + 1) & (generator.random(len(i)) < 0.1)
    vectors = generator.normal(0, 3, (wrong.sum(), 3)) * ([0, 0, 1] if side == 2 else 1)
    motions[wrong, :side, :side] = Rotation.from_rotvec(vectors).as_matrix()[:, :side, :side]
    turns, shifts = motions[:, :side, :side].copy(), motions[:, :side, side:].copy()
    steps, chain = dict(zip(i[j == i + 1], motions[j == i + 1], strict=True)), [np.eye(side + 1)]
    for k in range(count - 1):
        chain.append(chain[-1] @ steps[k])

    def split(poses: Any) -> list[np.ndarray]:
        return [np.array(poses)[:, :side, :side], np.array(poses)[:, :side, side]]

    def residuals(xi: Any, xj: Any, ti: Any, tj: Any) -> Any:
        turned = anp.reshape(xi @ turns - xj, (len(i), -1))
        return anp.concatenate([turned, ti + (xi @ shifts)[:, :, 0] - tj], axis=1)

    def peer() -> tuple[Any, float]:
        def pose(m: np.ndarray) -> Any:
            return gtsam.Pose3(m) if side == 3 else gtsam.Pose2(*m[:2, 2], np.arctan2(*m[1::-1, 0]))

        values = gtsam.Values()
        between = getattr(gtsam, f"FrobeniusBetweenFactorPose{side}")
        for k, motion in enumerate(chain):
            values.insert(k, pose(motion))
        links = [(*pair, pose(m)) for pair, m in zip(edges.tolist(), motions, strict=True)]
        values, spent = by_gtsam(
            values, lambda loss: (between(*link, loss) for link in links), (side + 1) ** 2
        )
        return split([getattr(values, f"atPose{side}")(k).matrix() for k in range(count)]), spent

    problem = CompositeProblem(
        Product([SpecialOrthogonalGroup(side, k=count), Euclidean(count, side)]),
        nonsmooth=terms.L21(),
        nonlinear_map=RowMap(residuals, [(0, i), (0, j), (1, i), (1, j)]),
    )
    return Graph(f"{count:,} poses of {Path(file).stem}", problem, split(chain), peer)


def bundle(observations: int, cameras: int = 50) -> Graph:
    """Five cameras see each point, with half a pixel of noise. One pixel in twenty is far off."""
    generator, points = np.random.default_rng(0), observations // 5

    def turns(angle: float) -> np.ndarray:
        return Rotation.from_rotvec(generator.normal(0, angle, (cameras, 3))).as_matrix()

    def pixels(turn: Any, shift: Any, place: Any) -> Any:
        ray = (turn @ place[:, :, None])[:, :, 0] + shift
        return _FOCUS * ray[:, :2] / ray[:, 2:]

    truth = turns(3), np.tile([0, 0, 8.0], (cameras, 1)), generator.uniform(-1, 1, (points, 3))
    camera = np.argsort(generator.random((points, cameras)), axis=1)[:, :5].ravel()
    point = np.arange(5 * points) // 5
    seen = pixels(truth[0][camera], truth[1][camera], truth[2][point])
    seen += generator.normal(
        0, np.where(generator.random((len(seen), 1)) < 0.05, 50, 0.5), seen.shape
    )
    start = [truth[0] @ turns(0.03), *(a + generator.normal(0, 0.05, a.shape) for a in truth[1:])]

    def peer() -> tuple[Any, float]:
        values, lens = gtsam.Values(), gtsam.Cal3_S2(_FOCUS, _FOCUS, 0, 0, 0)
        for k, (turn, shift) in enumerate(zip(start[0], start[1], strict=True)):
            values.insert(k, gtsam.Pose3(gtsam.Rot3(turn), shift).inverse())
        for k, place in enumerate(start[2], cameras):
            values.insertPoint3(k, place)
        links = list(zip(seen, camera.tolist(), (cameras + point).tolist(), strict=True))
        factor = gtsam.GenericProjectionFactorCal3_S2
        values, spent = by_gtsam(
            values, lambda loss: (factor(z, loss, c, p, lens) for z, c, p in links), 2
        )
        poses = np.array([values.atPose3(k).inverse().matrix() for k in range(cameras)])
        places = np.array([values.atPoint3(cameras + k) for k in range(points)])
        return [poses[:, :3, :3], poses[:, :3, 3], places], spent

    factors = SpecialOrthogonalGroup(3, k=cameras), Euclidean(cameras, 3), Euclidean(points, 3)
    problem = CompositeProblem(
        Product(factors),
        nonsmooth=terms.Shifted(terms.L21(), seen),
        nonlinear_map=RowMap(pixels, [(0, camera), (1, camera), (2, point)]),
    )
    return Graph(f"bundle, {observations:,} observations", problem, start, peer)
