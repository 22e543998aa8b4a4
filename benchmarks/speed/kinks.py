"""Hundreds to thousands of kinks or constraints, posed in autograd and solved with the defaults."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import autograd.numpy as anp
import casadi
import clarabel
import numpy as np
import pymanopt
import scipy.sparse
from pymanopt.manifolds import Euclidean, FixedRankEmbedded

from benchmarks.common import table
from benchmarks.speed.graphs import measure, solve
from benchmarks.speed.poses import Graph
from pymanopt_aradmm import CompositeProblem, Result, terms

# The pendulum's time to rise, and its largest torque. Gravity's is 1, so it has to swing.
_DURATION, _TORQUE = 10.0, 0.5
# In seconds. A run that is lost shows in its status, and does not hold up the rest.
_PATIENCE = 20.0


@dataclass(frozen=True)
class Case(Graph):
    """``objective`` replaces the problem's, which is infinite just outside a constraint."""

    objective: Callable[[Any], float] | None = None


def low_rank(rows: int, columns: int, rank: int, seen_share: float = 1.0) -> Case:
    """An ℓ1 fit to noisy entries of a low-rank matrix, a tenth of them wild, from their SVD."""
    generator = np.random.default_rng(0)
    data = generator.standard_normal((rows, rank)) @ generator.standard_normal((rank, columns))
    data += generator.normal(0, 0.01, data.shape)
    data += generator.normal(0, 10, data.shape) * (generator.random(data.shape) < 0.1)
    seen = generator.random(data.shape) < seen_share
    left, values, right = np.linalg.svd(data * seen / seen_share, full_matrices=False)
    start = left[:, :rank], values[:rank], right[:rank]
    manifold = FixedRankEmbedded(rows, columns, rank)

    def misfit(u: Any, s: Any, vt: Any) -> Any:
        difference = (u * s) @ vt - data
        return difference if seen_share == 1 else difference[seen]

    function = pymanopt.function.autograd(manifold)(misfit)
    problem = CompositeProblem(manifold, nonsmooth=terms.L1(), nonlinear_map=function)
    kind = "robust PCA" if seen_share == 1 else f"robust completion from {seen_share:.0%}"
    name = f"{kind}, {rows} × {columns}, rank {rank}"
    return Case(name, problem, start, lambda: _by_smoothed_cg(manifold, misfit, start))


def _by_smoothed_cg(manifold: Any, misfit: Callable[..., Any], x: Any) -> tuple[Any, float]:
    """ConjugateGradient on Σ √(misfit² + width²), narrowed tenfold five times, 300 steps each."""

    def smoothed(width: float) -> pymanopt.Problem:
        @pymanopt.function.autograd(manifold)
        def cost(u: Any, s: Any, vt: Any) -> Any:
            return anp.sum(anp.sqrt(misfit(u, s, vt) ** 2 + width**2))

        return pymanopt.Problem(manifold, cost)

    began = time.process_time()
    for width in np.sqrt(np.mean(misfit(*x) ** 2)) * 0.1 ** np.arange(6):
        optimizer = pymanopt.optimizers.ConjugateGradient(verbosity=0, max_iterations=300)
        with np.errstate(invalid="ignore"):
            x = optimizer.run(smoothed(width), initial_point=x).point
    return x, time.process_time() - began


def regression(samples: int, features: int, jitter: float = 0.0) -> Case:
    """Least absolute deviations on a dense design, with Cauchy noise and some Gaussian jitter."""
    generator = np.random.default_rng(0)
    design = generator.standard_normal((samples, features))
    response = design @ generator.standard_normal(features) + generator.standard_cauchy(samples)
    response += jitter * generator.standard_normal(samples)
    problem = CompositeProblem(
        Euclidean(features), nonsmooth=terms.Shifted(terms.L1(), response), linear_map=design
    )
    start = np.zeros(features)
    name = f"ℓ1 regression, {samples:,} × {features}"
    return Case(name, problem, start, lambda: _by_clarabel(0.0, start, 1.0, design, response))


def trend(count: int, weight: float = 10.0) -> Case:
    """A noisy broken line, with a bend every fifty samples, under ℓ1 on its second differences."""
    generator = np.random.default_rng(0)
    knots = np.linspace(0, count, count // 50 + 1)
    signal = np.interp(np.arange(count), knots, generator.standard_normal(len(knots)))
    signal += generator.normal(0, 0.2, count)
    manifold = Euclidean(count)
    function = pymanopt.function.autograd(manifold)
    problem = CompositeProblem(
        manifold,
        function(lambda x: anp.sum((x - signal) ** 2) / 2),
        nonsmooth=terms.L1(weight),
        nonlinear_map=function(lambda x: x[:-2] - 2 * x[1:-1] + x[2:]),
    )

    def peer() -> tuple[np.ndarray, float]:
        shape = count - 2, count
        bends = scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=shape)
        return _by_clarabel(1.0, signal, weight, bends, np.zeros(count - 2))

    return Case(f"trend filter, {count:,} samples", problem, signal, peer)


def _by_clarabel(
    stiffness: float, centre: np.ndarray, weight: float, matrix: Any, target: np.ndarray
) -> tuple[np.ndarray, float]:
    """min stiffness ‖x − centre‖² / 2 + weight ‖Ax − target‖₁, and the time to set up and solve.

    The residual is split as p − q with p, q ≥ 0, so that Clarabel holds A only once.
    """
    (rows, size), sparse = matrix.shape, scipy.sparse
    one = sparse.identity(rows)
    blocks = [[sparse.csc_matrix(matrix), -one, one], [None, -one, None], [None, None, -one]]
    data = (
        sparse.diags(np.r_[np.full(size, stiffness), np.zeros(2 * rows)], format="csc"),
        np.r_[-stiffness * centre, np.full(2 * rows, weight)],
        sparse.bmat(blocks, format="csc"),
        np.r_[target, np.zeros(2 * rows)],
        [clarabel.ZeroConeT(rows), clarabel.NonnegativeConeT(2 * rows)],
    )
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    began = time.process_time()
    solution = clarabel.DefaultSolver(*data, settings).solve()
    spent = time.process_time() - began
    if solution.status != clarabel.SolverStatus.Solved:
        raise RuntimeError(f"Clarabel ended with {solution.status}.")
    return np.array(solution.x[:size]), spent


def pendulum(intervals: int, top: float = np.pi) -> Case:
    """Swing up from rest to rest with the least effort, by the trapezoidal rule.

    The columns of x are the angle, the speed and the torque. At the start only the angle moves.
    """
    step, ends = _DURATION / intervals, np.array([0, 0, top, 0])
    start = np.outer(np.linspace(0, np.pi, intervals + 1), [1, 0, 0])
    limits = np.broadcast_to([np.inf, np.inf, _TORQUE], start.shape)

    def effort(x: Any) -> Any:
        return step * anp.sum(x[:, 2] ** 2)

    def defects(x: Any, sin: Callable[[Any], Any]) -> list[Any]:
        angle, speed, torque = x[:, 0], x[:, 1], x[:, 2]
        pairs = (angle, speed), (speed, torque - sin(angle))
        moves = [z[1:] - z[:-1] - step * (rate[1:] + rate[:-1]) / 2 for z, rate in pairs]
        return [*moves, x[0, :2].T - ends[:2], x[-1, :2].T - ends[2:]]

    manifold = Euclidean(*start.shape)
    function = pymanopt.function.autograd(manifold)
    problem = CompositeProblem(
        manifold,
        function(effort),
        nonsmooth=[terms.Equal(0), terms.Box(-limits, limits)],
        nonlinear_map=[function(lambda x: anp.concatenate(defects(x, anp.sin))), None],
    )

    def peer() -> tuple[np.ndarray, float]:
        """Ipopt's time leaves out that of CasADi, which derives the Jacobian and the Hessian."""
        x = casadi.SX.sym("x", *start.shape)
        program = {
            "x": casadi.vec(x),
            "f": step * casadi.sumsqr(x[:, 2]),
            "g": casadi.vertcat(*defects(x, casadi.sin)),
        }
        quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
        solver = casadi.nlpsol("pendulum", "ipopt", program, quiet | {"error_on_fail": True})
        bound, began = limits.ravel("F"), time.process_time()
        found = solver(x0=start.ravel("F"), lbx=-bound, ubx=bound, lbg=0, ubg=0)
        return found["x"].full().reshape(start.shape, order="F"), time.process_time() - began

    return Case(f"pendulum, {intervals:,} intervals", problem, start, peer, objective=effort)


def _barrier_steps(result: Result) -> int:
    phases = result.log["optimizer_parameters"]["phases"]
    ends = [first for _, first in phases[1:]] + [result.iterations + 1]
    spans = zip(phases, ends, strict=True)
    return sum(end - first for (name, first), end in spans if name == "barrier")


def race(quick: bool) -> str:
    if quick:
        suite = {
            "smoothed CG": [low_rank(20, 15, 2), low_rank(30, 30, 2, 0.6)],
            "Clarabel": [regression(200, 10), trend(200)],
            "Ipopt": [pendulum(40)],
        }
    else:
        suite = {
            "smoothed CG": [low_rank(100, 80, 3), low_rank(200, 150, 3, 0.3)],
            "Clarabel": [regression(2000, 50), trend(1000), trend(10_000)],
            "Ipopt": [pendulum(100), pendulum(1000)],
        }
    rows = []
    for peer, cases in suite.items():
        for case in cases:
            ours, spent = solve(case, max_time=_PATIENCE)
            point, theirs = case.peer()
            excess = (case.objective or case.problem.cost)(point) / ours.cost - 1
            cells = f"{spent:.2f}", _barrier_steps(ours), peer, f"{spent / theirs:.2f}"
            shown = f"{excess:+.0e}" if ours.converged else ""
            rows.append([case.name, ours.status.name, *cells, shown])
    header = ["case", "status", "time (s)", "barrier steps", "peer", "our time / its time"]
    return table([*header, "its excess"], rows)


def growth(quick: bool) -> str:
    """Each case, after one of a tenth of its size."""
    rows = []
    for make, size in [(trend, 200)] if quick else [(trend, 10_000), (pendulum, 200)]:
        before, after = runs = [
            measure(make, each, max_time=_PATIENCE) for each in (size, 10 * size)
        ]
        steps = [_barrier_steps(run.result) for run in runs]
        grown = np.divide(*([run.time, run.memory, run.factorisation] for run in (after, before)))
        cells = f"{after.time:.1f}", f"{after.peak:.0f}", *steps
        rows.append([after.name, *cells, *(f"{each:.1f}" for each in grown)])
    steps = ["barrier steps at a tenth", "barrier steps"]
    return table(
        ["case", "time (s)", "peak MB", *steps, "× time", "× memory", "× factorisation"], rows
    )
