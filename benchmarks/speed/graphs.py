"""Many small manifolds coupled by a sparse map: colour images, and rotation averaging."""

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass

import autograd.numpy as anp
import gtsam
import numpy as np
import pymanopt
from pymanopt.manifolds import Euclidean, Oblique, Product, SpecialOrthogonalGroup
from scipy.spatial.transform import Rotation

from benchmarks.common import table
from pymanopt_aradmm import ARADMM, CompositeProblem, Result, linear_maps, terms


@dataclass(frozen=True)
class Graph:
    """min ‖x − target‖² / 2 + weight Σ ‖row of Ax‖, with no first part if there is no target."""

    name: str
    problem: CompositeProblem
    start: np.ndarray
    target: np.ndarray | None = None


def picture(side: int) -> Graph:
    """Noisy colour directions of forty overlapping discs, on a smooth background."""
    generator = np.random.default_rng(0)
    grid = np.mgrid[:side, :side].reshape(2, -1) / side
    colours = np.vstack([1 + grid, np.ones(side**2)])
    for centre, radius, colour in zip(*map(generator.random, ((40, 2), 40, (40, 3))), strict=True):
        inside = np.linalg.norm(grid.T - centre, axis=1) < 0.03 + 0.15 * radius
        colours[:, inside] = 0.1 + colour[:, None]
    noisy = colours / np.linalg.norm(colours, axis=0) + generator.normal(0, 0.1, colours.shape)
    noisy /= np.linalg.norm(noisy, axis=0)
    problem = CompositeProblem(
        Oblique(3, side**2),
        cost_and_gradient=lambda x: (np.sum((x - noisy) ** 2) / 2, x - noisy),
        nonsmooth=terms.L21(0.15),
        linear_map=linear_maps.Gradient((side, side)),
    )
    return Graph(f"total variation, {side} × {side}", problem, noisy, noisy)


def rotations(count: int, *, ring: bool) -> Graph:
    """Five noisy measurements from each node, a fifth of them replaced by random rotations."""
    generator = np.random.default_rng(0)

    def turns(number: int, angle: float) -> np.ndarray:
        return Rotation.from_rotvec(generator.normal(0, angle, (number, 3))).as_matrix()

    truth, first = turns(count, 3.0), np.arange(5 * count) // 5
    gaps = 1 + np.arange(5 * count) % 5 if ring else generator.integers(1, count, 5 * count)
    second = (first + gaps) % count
    seen = truth[first].swapaxes(1, 2) @ truth[second] @ turns(len(first), 0.02)
    wrong = generator.random(len(first)) < 0.2
    seen[wrong] = turns(wrong.sum(), 3.0)
    problem = CompositeProblem(
        SpecialOrthogonalGroup(3, k=count),
        nonsmooth=terms.L21(),
        linear_map=linear_maps.GraphDifference(np.c_[first, second], seen),
    )
    name = f"{count:,} rotations, {'ring' if ring else 'random graph'}"
    return Graph(name, problem, truth @ turns(count, 0.3))


def registration(count: int) -> Graph:
    """A rigid motion from matched points, half of them wrong."""
    generator = np.random.default_rng(0)
    source = generator.standard_normal((count, 3))
    target = Rotation.from_rotvec([0.5, -0.4, 0.7]).apply(source) + np.array([1.0, 2.0, 3.0])
    target += generator.normal(0, 0.01, source.shape)
    target[::2] += generator.normal(0, 2, target[::2].shape)
    manifold = Product([SpecialOrthogonalGroup(3), Euclidean(3)])
    miss = pymanopt.function.autograd(manifold)(lambda r, t: anp.dot(source, r.T) + t - target)
    problem = CompositeProblem(manifold, nonsmooth=terms.L21(), nonlinear_map=miss)
    return Graph(f"registration of {count:,} points, autograd", problem, [np.eye(3), np.zeros(3)])


def solve(graph: Graph, **options: float) -> Result:
    return ARADMM(verbosity=0, **options).run(graph.problem, initial_point=graph.start)


def smoothed_cg(graph: Graph) -> np.ndarray:
    """ConjugateGradient on √(‖row‖² + width²), narrowed tenfold five times, 300 steps each."""
    problem, x = graph.problem, graph.start
    weight, bound = problem.nonsmooth.weight, problem._bound.A
    decorate = pymanopt.function.numpy(problem.manifold)

    def smoothed(width: float) -> pymanopt.Problem:
        def parts(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            z = bound.apply(x)
            miss = 0 * x if graph.target is None else x - graph.target
            return miss, z, np.sqrt(np.einsum("ij,ij->i", z, z) + width**2)

        def cost(x: np.ndarray) -> float:
            miss, _, lengths = parts(x)
            return np.vdot(miss, miss) / 2 + weight * lengths.sum()

        def gradient(x: np.ndarray) -> np.ndarray:
            miss, z, lengths = parts(x)
            return miss + weight * bound.adjoint(z / lengths[:, None])

        return pymanopt.Problem(
            problem.manifold, decorate(cost), euclidean_gradient=decorate(gradient)
        )

    for width in np.sqrt(np.mean(bound.apply(x) ** 2)) * 0.1 ** np.arange(6):
        optimizer = pymanopt.optimizers.ConjugateGradient(verbosity=0, max_iterations=300)
        with np.errstate(invalid="ignore"):
            x = optimizer.run(smoothed(width), initial_point=x).point
    return x


def by_gtsam(graph: Graph) -> np.ndarray:
    """Levenberg-Marquardt on the same chordal residuals, under a Huber loss narrowed to 1e-4."""
    measurements, values = graph.problem.linear_map, gtsam.Values()
    for node, rotation in enumerate(graph.start):
        values.insert(node, gtsam.Rot3(rotation))
    for width in (1e-1, 1e-2, 1e-3, 1e-4):
        loss = gtsam.noiseModel.mEstimator.Huber.Create(width)
        noise = gtsam.noiseModel.Robust.Create(loss, gtsam.noiseModel.Unit.Create(9))
        factors = gtsam.NonlinearFactorGraph()
        for (i, j), seen in zip(measurements.edges.tolist(), measurements.transforms, strict=True):
            factors.add(gtsam.FrobeniusBetweenFactorRot3(i, j, gtsam.Rot3(seen), noise))
        settings = gtsam.LevenbergMarquardtParams()
        settings.setAbsoluteErrorTol(0.0)
        values = gtsam.LevenbergMarquardtOptimizer(factors, values, settings).optimize()
    return np.array([values.atRot3(node).matrix() for node in range(len(graph.start))])


def _cell(graph: Graph, peer: Callable[[Graph], np.ndarray], ours: Result) -> str:
    began = time.perf_counter()
    point = peer(graph)
    elapsed, excess = time.perf_counter() - began, graph.problem.cost(point) / ours.cost - 1
    return f"{ours.time / elapsed:.2f}, {excess:+.0e}"


def race(quick: bool) -> str:
    sides, counts = ([24], [40]) if quick else ([64, 128], [300, 1000])
    suite = [picture(side) for side in sides]
    suite += [rotations(count, ring=ring) for count in counts for ring in (True, False)]
    rows = []
    for graph in suite:
        ours = solve(graph)
        # Pymanopt's loop over the rotations would take minutes on the larger graphs.
        slow = graph.target is None and len(graph.start) > 300
        cells = ["–" if slow else _cell(graph, smoothed_cg, ours)]
        cells.append(_cell(graph, by_gtsam, ours) if graph.target is None else "–")
        rows.append([graph.name, f"{ours.time:.2f}", f"{ours.kkt.residual:.0e}", *cells])
    return table(["case", "time (s)", "KKT", "smoothed CG", "GTSAM"], rows)


def _bare_time(graph: Graph) -> float:
    """The map, its pullback, the prox, a projection and a retraction."""
    geometry, nonsmooth = graph.problem._geometry, graph.problem._bound
    x, times = geometry.read(graph.start, "start"), []
    for _ in range(10):
        began = time.perf_counter()
        z, pullback = nonsmooth.A.at(x)
        geometry.retract(x, 1e-6 * geometry.project(x, pullback(nonsmooth.h._split(z, 0.1)[1])))
        times.append(time.perf_counter() - began)
    return min(times)


def large(quick: bool) -> str:
    """Each case, after one of a tenth of its size. Memory is traced during the timed run."""
    families = [
        (picture, (16, 50) if quick else (162, 512), 1e-4),
        (lambda n: rotations(n, ring=False), (30, 300) if quick else (1000, 10_000), 1e-6),
        (registration, (1000, 10_000) if quick else (100_000, 1_000_000), 1e-6),
    ]
    rows = []
    for make, sizes, tolerance in families:
        measures = []
        for graph in map(make, sizes):
            tracemalloc.start()
            result = solve(graph, tolerance=tolerance)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            measures.append((peak, result.time / result.iterations, _bare_time(graph)))
        growth = [f"{after / before:.1f}" for before, after in zip(*measures, strict=True)]
        residual = f"{result.kkt.residual:.0e}"
        rows.append(
            [graph.name, f"{result.time:.1f}", result.iterations, residual, peak // 10**6, *growth]
        )
    grown = ["memory", "time per iteration", "bare arithmetic"]
    header = ["case", "time (s)", "iterations", "KKT", "peak MB", *(f"× {g}" for g in grown)]
    return table(header, rows)
