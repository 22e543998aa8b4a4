"""What the verdict costs on large problems, beside the run that it ends."""

import time
import tracemalloc
from unittest import mock

import numpy as np

from benchmarks.common import table
from pymanopt_aradmm import ARADMM, problems
from pymanopt_aradmm._run import driver

SAMPLES, COMPONENTS = 20, 5


def _row(unknowns: int) -> list[object]:
    rng, features = np.random.default_rng(0), unknowns // COMPONENTS
    data = rng.standard_normal((SAMPLES, features)) * 0.7 ** np.arange(SAMPLES)[:, None]
    problem = problems.sparse_pca(data / features**0.5, COMPONENTS, 0.02 / features**0.5)
    start = np.linalg.qr(rng.standard_normal((features, COMPONENTS)))[0]
    judge, seconds, last = driver.objection_to, [], []

    def timed(*arguments):
        last[:], began = arguments, time.perf_counter()
        objection = judge(*arguments)
        seconds.append(time.perf_counter() - began)
        return objection

    with mock.patch.object(driver, "objection_to", timed):
        result = ARADMM(verbosity=0).run(problem, initial_point=start)
    tracemalloc.start()  # It slows allocation, so the last verdict is given again.
    judge(*last)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    times = f"{result.time:.1f}", f"{sum(seconds):.2f}"
    return [f"{unknowns:,}", result.status.name, *times, f"{peak:.0f}"]


def cost(quick: bool) -> str:
    header = ["unknowns, sparse PCA", "status", "run (s)", "verdict (s)", "verdict's peak MB"]
    return table(header, [_row(size) for size in ([10**4] if quick else [10**5, 10**6])])
