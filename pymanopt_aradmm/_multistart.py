"""Run one optimizer from several seeded starts, in parallel through joblib."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymanopt_aradmm._composite.portable import portable
from pymanopt_aradmm._result import Result, Status
from pymanopt_aradmm._run.options import DrivenOptimizer
from pymanopt_aradmm._schedules.default import ENTRIES
from pymanopt_aradmm._support import checks, pymanopt_internals
from pymanopt_aradmm._support.arrays import Array
from pymanopt_aradmm._support.threads import one_thread


@dataclass(frozen=True, repr=False)
class MultistartResult:
    """Every run's result, in the order of the starts."""

    results: tuple[Result, ...]

    @property
    def best(self) -> Result:
        """The converged result of lowest cost; if none converged, the lowest of all."""
        return min(self.results, key=lambda result: (not result.converged, result.cost))

    @property
    def costs(self) -> Array:
        return np.array([result.cost for result in self.results])

    @property
    def spread(self) -> float:
        """The highest cost minus the lowest, among the converged runs if there are any."""
        costs = [result.cost for result in self.results if result.converged]
        return float(np.ptp(costs or self.costs))

    def __repr__(self) -> str:
        converged = sum(result.converged for result in self.results)
        return (
            f"{converged} of {len(self.results)} starts converged: best cost "
            f"{self.best.cost:.10g}, median {np.median(self.costs):.10g}, spread {self.spread:.3g}"
        )


def multistart(
    optimizer: DrivenOptimizer,
    problem: Any,
    n_starts: int = 10,
    *,
    seed: int = 0,
    n_jobs: int | None = None,
) -> MultistartResult:
    """Solve a problem from several random starts. Needs the extra ``parallel``.

    The default schedule leads many starts to one minimum, so only every fourth run follows all of
    it; the others stay nearer to their starts.

    Each run uses one BLAS thread, so the answer does not depend on the number of workers. Inside
    ``joblib.parallel_config(backend="dask")`` the runs go to the Dask cluster.

    Args:
        optimizer: ``ARADMM``, one of ``baselines`` or a ``Method``, usually with ``verbosity=0``.
        problem: What to solve.
        n_starts: How many starts. More starts extend the list that fewer give.
        seed: Fixes the starts.
        n_jobs: The number of workers, as in joblib: −1 for one per core.

    Returns:
        An object with ``best``, ``spread``, ``costs`` and ``results``.
    """
    if not isinstance(optimizer, DrivenOptimizer):
        raise TypeError(
            f"optimizer must be ARADMM(...), one of baselines or a Method, not {optimizer!r}."
        )
    if not hasattr(problem, "manifold"):
        raise TypeError(f"problem must be a CompositeProblem or a Problem, not {problem!r}.")
    seeds = np.random.SeedSequence(checks.integer(seed, "seed", least=0))
    starts = [
        pymanopt_internals.seeded_point(problem.manifold, child.generate_state(4))
        for child in seeds.spawn(checks.integer(n_starts, "n_starts"))
    ]
    joblib = checks.optional_module("joblib", "parallel")
    # Threads share the limit, so it is also held here, around all of them.
    with one_thread():
        runs = (
            joblib.delayed(_run)(copy.copy(optimizer), i, _Parcel(problem), start)
            for i, start in enumerate(starts)
        )
        return MultistartResult(tuple(joblib.Parallel(n_jobs=n_jobs)(runs)))


@dataclass
class _Parcel:
    """Lets a plain ``Problem`` travel to another process too."""

    problem: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return _Parcel, (portable(self.problem, self.problem.manifold),)


def _run(optimizer: Any, index: int, parcel: _Parcel, start: Any) -> Result:
    optimizer._entry = ENTRIES[index % len(ENTRIES)]  # Only the default schedule reads it.
    with one_thread():
        result = optimizer.run(parcel.problem, initial_point=start)
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt  # Ctrl-C ends all the runs, not just this one.
    return result
