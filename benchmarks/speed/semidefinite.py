"""Semidefinite programs on generated graphs: against SCS and Clarabel, warm, and as they grow."""

import multiprocessing
import resource
import time
from dataclasses import dataclass, replace
from typing import Any

import clarabel
import numpy as np
import scipy.sparse
import scs
from threadpoolctl import threadpool_limits

from benchmarks.common import table
from pymanopt_aradmm import ARADMM, solve_sdp

# Every solver gets this tolerance, and so many seconds in the race.
TOLERANCE, LIMIT = 1e-6, 8.0
# Clarabel factorises a dense matrix with n⁴/4 entries, unless the dual matrix is sparse.
CLARABEL_ORDER = 100


@dataclass(frozen=True)
class Program:
    """min ⟨cost, X⟩ over X ⪰ 0 with rows @ X.ravel() = values. Rows name the upper triangle."""

    name: str
    cost: Any
    rows: Any
    values: np.ndarray

    def ours(self, limit: float, warm_start: Any = None) -> Any:
        optimizer = ARADMM(verbosity=0, tolerance=TOLERANCE, max_time=limit)
        data = self.cost, self.rows, self.values, self.values
        return solve_sdp(*data, optimizer=optimizer, warm_start=warm_start)

    def dual(self, i: np.ndarray, j: np.ndarray) -> tuple[Any, np.ndarray]:
        """A and b of max ⟨values, λ⟩ with b − Aλ in the cone, whose entries are (i, j)."""
        weights, cost = np.where(i == j, 1, 2**0.5), scipy.sparse.csr_array(self.cost).toarray()
        matrix = self.rows[:, i * len(cost) + j].multiply(1 / weights).T
        return scipy.sparse.csc_matrix(matrix), cost[i, j] * weights


def _entries(n: int, i: np.ndarray, j: np.ndarray) -> Any:
    places = np.arange(len(i)), i * n + j
    return scipy.sparse.csr_array((np.ones(len(i)), places), (len(i), n * n))


def _random_edges(n: int, degree: float) -> np.ndarray:
    ends = np.sort(np.random.default_rng(0).integers(n, size=(2, int(n * degree / 2))), axis=0)
    return np.unique(ends[:, ends[0] < ends[1]], axis=1)


def max_cut(n: int, degree: float = 6) -> Program:
    edges = _random_edges(n, degree)
    adjacency = scipy.sparse.coo_array((np.ones(edges.shape[1]), tuple(edges)), (n, n))
    cost = -scipy.sparse.csgraph.laplacian(adjacency + adjacency.T) / 4
    return Program("max-cut", cost, _entries(n, np.arange(n), np.arange(n)), np.ones(n))


def theta(n: int) -> Program:
    """Lovász's number of a graph with a tenth of all edges."""
    edges = _random_edges(n, n / 10)
    rows = scipy.sparse.vstack([np.eye(n).reshape(1, -1), _entries(n, *edges)], format="csr")
    values = np.r_[1.0, np.zeros(edges.shape[1])]
    return Program("theta", -np.ones((n, n)), scipy.sparse.csr_array(rows), values)


def _ours(program: Program) -> float | None:
    result = program.ours(LIMIT)
    return result.value if result.converged else None


def _scs(program: Program) -> float | None:
    n = program.cost.shape[0]
    matrix, offset = program.dual(*np.triu_indices(n))
    settings = {"eps_abs": TOLERANCE, "eps_rel": TOLERANCE, "time_limit_secs": LIMIT}
    data = {"A": matrix, "b": offset, "c": -program.values}
    info = scs.solve(data, {"s": [n]}, verbose=False, **settings)["info"]
    return -info["pobj"] if info["status"] == "solved" else None


def _clarabel(program: Program) -> float | None:
    n, m = program.cost.shape[0], len(program.values)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = False, LIMIT, 1
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = TOLERANCE
    data = (
        scipy.sparse.csc_matrix((m, m)),
        -program.values,
        *program.dual(*np.tril_indices(n)[::-1]),
    )
    solution = clarabel.DefaultSolver(*data, [clarabel.PSDTriangleConeT(n)], settings).solve()
    return -solution.obj_val if solution.status == clarabel.SolverStatus.Solved else None


def race(quick: bool) -> str:
    programs = [max_cut(20), max_cut(100), max_cut(400), theta(20), theta(60), theta(200)]
    rows = []
    for program in programs[::3] if quick else programs:
        n, cells, values = program.cost.shape[0], [], []
        for solver in (_ours, _scs, _clarabel):
            if solver is _clarabel and n > CLARABEL_ORDER:
                cells.append("not run")
                continue
            began = time.process_time()
            value = solver(program)
            seconds = time.process_time() - began
            cells.append(f"{seconds:.3f}" if value is not None else f"unsolved at {seconds:.0f}")
            values += [] if value is None else [value]
        spread = f"{np.ptp(values) / abs(values[0]):.0e}" if len(values) > 1 else ""
        rows.append([program.name, n, len(program.values), *cells, spread])
    header = ["program", "n", "rows", "`solve_sdp`, s", "SCS, s", "Clarabel, s", "values differ by"]
    return table(header, rows)


def _timed(program: Program, warm_start: Any = None) -> tuple[Any, float]:
    began = time.process_time()
    return program.ours(600, warm_start), time.process_time() - began


def warm(quick: bool) -> str:
    """Each entry of the cost changes by a random share with this standard deviation."""
    programs, rows = [max_cut(100), max_cut(800), max_cut(2000), theta(60)], []
    for program in programs[:1] if quick else programs:
        earlier = program.ours(600)
        for change in (0.002, 0.05):
            cost = scipy.sparse.csr_array(program.cost, copy=True)
            cost.data *= 1 + change * np.random.default_rng(0).standard_normal(cost.nnz)
            cells = []
            for start in (None, earlier):
                result, seconds = _timed(replace(program, cost=cost), start)
                ending = "" if result.converged else f", {result.status.name}"
                cells += [f"{result.iterations}{ending}", f"{seconds:.2f}"]
            rows.append([program.name, cost.shape[0], f"{change:.1%}", *cells])
    header = [
        "program",
        "n",
        "change",
        "cold, iterations",
        "cold, s",
        "warm, iterations",
        "warm, s",
    ]
    return table(header, rows)


def _measured(n: int) -> list[Any]:
    with threadpool_limits(1):
        result, seconds = _timed(max_cut(n))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3  # Linux counts kilobytes.
    work = result.factor.shape[1], result.iterations, f"{seconds:.1f}", f"{peak:.0f}"
    return [f"{n:,}", result.status.name, *work]


def growth(quick: bool) -> str:
    """Each size gets a fresh process, whose peak memory is reported."""
    with multiprocessing.get_context("forkserver").Pool(1, maxtasksperchild=1) as pool:
        rows = pool.map(_measured, [500] if quick else [2_000, 6_000, 20_000], chunksize=1)
    return table(["max-cut nodes", "status", "columns", "iterations", "seconds", "MB"], rows)
