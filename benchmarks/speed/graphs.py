"""Many small manifolds coupled by a sparse map: images, rotations, poses and bundles."""

import functools
import multiprocessing
import re
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import autograd.numpy as anp
import gtsam
import numpy as np
import pymanopt
from pymanopt.manifolds import Euclidean, Oblique, Product, SpecialOrthogonalGroup
from scipy.spatial.transform import Rotation
from threadpoolctl import threadpool_limits

from benchmarks.common import table
from benchmarks.speed.poses import Graph, bundle, by_gtsam, pose_graph
from pymanopt_aradmm import ARADMM, CompositeProblem, Result, linear_maps, terms
from pymanopt_aradmm._linalg import factors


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
    return Graph(f"total variation, {side} × {side}", problem, noisy, target=noisy)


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
    start = truth @ turns(count, 0.3)

    def peer() -> tuple[Any, float]:
        values, between = gtsam.Values(), gtsam.FrobeniusBetweenFactorRot3
        for node, rotation in enumerate(start):
            values.insert(node, gtsam.Rot3(rotation))
        links = list(zip(first.tolist(), second.tolist(), map(gtsam.Rot3, seen), strict=True))
        values, spent = by_gtsam(
            values, lambda loss: (between(*link, loss) for link in links), 9, 1e-5
        )
        return np.array([values.atRot3(node).matrix() for node in range(count)]), spent

    return Graph(name, problem, start, peer)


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


def solve(graph: Graph, **limits: float) -> tuple[Result, float]:
    began = time.process_time()
    result = ARADMM(verbosity=0, **limits).run(graph.problem, initial_point=graph.start)
    return result, time.process_time() - began


def smoothed_cg(graph: Graph) -> tuple[np.ndarray, float]:
    """ConjugateGradient on √(‖row‖² + width²), narrowed tenfold five times, 300 steps each."""
    problem, x, began = graph.problem, graph.start, time.process_time()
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
    return x, time.process_time() - began


def race(quick: bool) -> str:
    if quick:
        suite = [
            picture(24),
            rotations(40, ring=True),
            pose_graph("w100.graph", 100),
            bundle(500, 8),
        ]
    else:
        suite = [picture(64), picture(128)]
        suite += [rotations(count, ring=ring) for count in (300, 1000) for ring in (True, False)]
        suite += [pose_graph("w10000.graph", 1000), pose_graph("sphere2500.txt", 2500)]
        suite += [pose_graph("w10000.graph", 10_000), bundle(10_000)]
    rows = []
    for graph in suite:
        ours, spent = solve(graph)
        point, theirs = graph.peer() if graph.peer else smoothed_cg(graph)
        excess = graph.problem.cost(point) / ours.cost - 1
        peer = "GTSAM" if graph.peer else "smoothed CG"
        cells = f"{spent:.2f}", peer, f"{spent / theirs:.2f}", f"{excess:+.0e}"
        rows.append([_name(graph, ours), *cells])
    return table(["case", "time (s)", "peer", "our time / its time", "its excess"], rows)


def _name(graph: Graph, result: Result) -> str:
    return graph.name if result.converged else f"{graph.name} ({result.status.name})"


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


def _resident(field: str) -> float:
    """In MB, as Linux reports it. Unlike a trace, this counts the sparse factors."""
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1000


class Measures(NamedTuple):
    """One run. ``memory`` is its peak less that of the idle process; ``factorisation`` a median."""

    name: str
    result: Result
    time: float
    peak: float
    memory: float
    bare: float
    factorisation: float


def measure(make: Callable[[int], Graph], size: int, **limits: float) -> Measures:
    """In a process of its own, so that the peak of memory is this run's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, make, size, **limits).result()


def _measure(make: Callable[[int], Graph], size: int, **limits: float) -> Measures:
    times = []

    def timed(factorise: Any) -> Any:
        def call(*arguments: Any) -> Any:
            began, solver = time.process_time(), factorise(*arguments)
            times.append(time.process_time() - began)
            return solver

        return call

    factors.Ldl.__call__ = timed(factors.Ldl.__call__)
    with threadpool_limits(1):
        idle, graph = _resident("VmRSS"), make(size)
        (result, spent), peak = solve(graph, **limits), _resident("VmHWM")
        bare, factorisation = _bare_time(graph), np.median(times or np.nan)
    return Measures(_name(graph, result), result, spent, peak, peak - idle, bare, factorisation)


def large(quick: bool) -> str:
    """Each case, after one of a tenth of its size."""
    world = functools.partial(pose_graph, "w10000.graph")
    families = [
        (picture, (162, 512)),
        (functools.partial(rotations, ring=False), (1000, 10_000)),
        (world, (1000, 10_000)),
        (bundle, (10_000, 100_000)),
        (registration, (100_000, 1_000_000)),
    ]
    rows = []
    for make, sizes in [(world, (30, 300))] if quick else families:
        runs = [measure(make, size) for size in sizes]
        before, after = (
            [run.memory, run.time / run.result.iterations, run.bare, run.factorisation]
            for run in runs
        )
        last = runs[-1]
        cells = last.name, f"{last.time:.1f}", last.result.iterations, f"{last.peak:.0f}"
        *growth, bare, factorisation = np.divide(after, before)
        growth.append(bare if np.isnan(factorisation) else factorisation)
        rows.append([*cells, *(f"{each:.1f}" for each in growth)])
    grown = ["× memory", "× time per iteration", "× arithmetic"]
    return table(["case", "time (s)", "iterations", "peak MB", *grown], rows)
