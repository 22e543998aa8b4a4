"""Solve a slightly changed problem from the earlier answer, and from the start."""

import time
from typing import Any

import numpy as np

from benchmarks.common import table
from benchmarks.speed import kinks
from pymanopt_aradmm import ARADMM, Result, problems


def _sparse_pca(features: int, weight: float) -> kinks.Case:
    problem = problems.sparse_pca(problems.make_sparse_pca_data(50, features), 5, weight)
    start = np.linalg.qr(np.random.default_rng(0).standard_normal((features, 5)))[0]
    return kinks.Case(f"sparse PCA, {features:,} × 5", problem, start, None)


def _timed(case: kinks.Case, **start: Any) -> tuple[Result, float]:
    began = time.process_time()
    result = ARADMM(verbosity=0).run(case.problem, **start)
    if not result.converged:
        raise RuntimeError(f"{case.name}: {result.stopping_criterion}")
    return result, time.process_time() - began


def race(quick: bool) -> str:
    """Each run gets a problem that is newly built, so none profits from another's probing."""
    size = 200 if quick else 2000
    families = [
        ("weight + 2%", lambda share: _sparse_pca(size, 0.3 * (1 + share))),
        ("noise of 0.02 added", lambda share: kinks.regression(size, 50, share)),
        ("weight + 2%", lambda share: kinks.trend(5 * size, 10 * (1 + share))),
        ("goal − 2%", lambda share: kinks.pendulum(size // 10, np.pi * (1 - share))),
    ]
    rows = []
    for change, make in families:
        earlier = _timed(case := make(0.0), initial_point=case.start)[0]
        cold, cold_time = _timed(make(0.02), initial_point=case.start)
        warm, warm_time = _timed(make(0.02), warm_start=earlier)
        times = f"{cold_time:.2f}", f"{warm_time:.2f}", f"{warm_time / cold_time:.2f}"
        excess = f"{(warm.cost - cold.cost) / abs(cold.cost):+.0e}"
        rows.append([case.name, change, cold.iterations, warm.iterations, *times, excess])
    steps, seconds = ["cold steps", "warm steps"], ["cold (s)", "warm (s)", "warm / cold"]
    return table(["case", "change", *steps, *seconds, "warm's excess"], rows)
