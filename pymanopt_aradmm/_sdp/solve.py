"""``solve_sdp`` and its result."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pymanopt_aradmm._optimizer import ARADMM
from pymanopt_aradmm._result import Status
from pymanopt_aradmm._sdp.forms import Forms
from pymanopt_aradmm._sdp.inputs import read
from pymanopt_aradmm._sdp.program import Program
from pymanopt_aradmm._sdp.runs import Runs
from pymanopt_aradmm._sdp.verdict import TILTS, Verdict
from pymanopt_aradmm._support import checks
from pymanopt_aradmm._support.arrays import Array

_ENDINGS = {
    Status.CONVERGED: ("duality gap closed", "This is a global optimum."),
    Status.INFEASIBLE: (
        "the program is infeasible",
        "No positive semidefinite X meets the rows that have a non-zero multiplier. Relax them.",
    ),
    Status.UNBOUNDED: (
        "the program is unbounded",
        "The cost falls without end from this feasible point. Check its sign, or bound the trace.",
    ),
    Status.STALLED: (
        "progress stalled",
        "The program may be badly conditioned, have no feasible X or none that is positive "
        "definite, or not attain its infimum. Use an interior-point solver such as Clarabel, or "
        "loosen the tolerance.",
    ),
    Status.MAX_ITERATIONS: (
        "max iterations reached",
        "Raise max_iterations, or pass this result as warm_start.",
    ),
    Status.MAX_TIME: ("max time reached", "Raise max_time, or pass this result as warm_start."),
    Status.MAX_COST_EVALUATIONS: (
        "max cost evals reached",
        "Raise max_cost_evaluations, or pass this result as warm_start.",
    ),
    Status.MIN_STEP_SIZE: ("min step_size reached", "Lower min_step_size."),
    Status.CALLBACK: ("stopped by the callback", "The point is not certified."),
    Status.INTERRUPTED: ("interrupted", "The point is not certified."),
}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SDPResult:
    """What ``solve_sdp`` found.

    Attributes:
        factor: Y, with n rows. X is YYᵀ.
        value: ⟨cost, X⟩.
        bound: A lower bound on the optimum; −∞ if the run has not converged and the constraints
            do not bound the trace.
        multiplier: One λₖ per row of ``constraints``, such that cost − Σ λₖAₖ ⪰ 0 at an optimum.
            It is positive at a lower limit and negative at an upper one. For an infeasible
            program it is non-zero on rows that cannot be met.
        violation: The largest relative miss of a constraint.
        converged: Whether ``violation`` and the relative gap between ``value`` and ``bound`` are
            within the tolerance, which makes X a global optimum.
        status: Why the run ended; ``stopping_criterion`` says so in words.
    """

    factor: Array
    value: float
    bound: float
    multiplier: Array
    violation: float
    converged: bool
    status: Status
    stopping_criterion: str
    iterations: int
    gradient_evaluations: int
    time: float
    log: dict[str, Any]
    # For a warm start. They are only hints, and older pickles lack them.
    _penalty: float | None = None
    _interior: Array | None = None
    _tilts: tuple[float, ...] = TILTS

    def __repr__(self) -> str:
        verdict = "converged" if self.converged else f"not converged ({self.status.name})"
        lines = [
            f"SDPResult: {verdict}",
            f"  value      {self.value:.10g}",
            f"  bound      {self.bound:.10g}",
            f"  violation  {self.violation:.1e}",
            f"  factor     {self.factor.shape[0]} × {self.factor.shape[1]}",
            f"  work       {self.iterations} iterations, {self.time:.3g} s",
        ]
        return "\n".join(lines if self.converged else [*lines, f"  {self.stopping_criterion}"])


def solve_sdp(
    cost: Any,
    constraints: Any,
    lower: ArrayLike | None,
    upper: ArrayLike | None,
    *,
    optimizer: ARADMM | None = None,
    warm_start: SDPResult | None = None,
) -> SDPResult:
    """Minimise ⟨cost, X⟩ over X ⪰ 0 with lower ≤ constraints @ X.ravel() ≤ upper.

    It works on a factor, X = YYᵀ, and chooses the manifold and the number of columns itself. No
    argument is modified, and the same arguments give the same answer.

    Args:
        cost: An n × n matrix, dense or sparse.
        constraints: A dense or sparse matrix with one row of length n² per constraint. Since X is
            symmetric, a row may name one triangle or both.
        lower: One number per row, or one for all; ``-inf`` for no limit.
        upper: Likewise. It equals ``lower`` for an equality.
        optimizer: An ``ARADMM`` that gives the tolerance, the budgets, the display and the
            callback. In an ``Iterate``, ``point`` is Y and ``cost`` is the value.
        warm_start: An earlier result to go on from, of this program or of one with the same n and
            number of rows. It only saves work: the verdict is proved afresh.
    """
    started = time.perf_counter()
    optimizer = ARADMM() if optimizer is None else optimizer
    if not isinstance(optimizer, ARADMM):
        raise TypeError(f"optimizer must be ARADMM(...) or None, not {optimizer!r}.")
    if optimizer._schedule is not None:
        raise ValueError("optimizer has a schedule, but solve_sdp needs the default. Leave it out.")
    data = read(cost, constraints, lower, upper)
    _check(warm_start, data[1])
    with np.errstate(all="ignore"):
        program = Program(*data, optimizer._tolerance, started + optimizer._limits.max_time)
        runs = Runs(optimizer, program, started)
        verdict = Verdict(program, runs)
        with runs.monitor:
            try:
                verdict.reach(warm_start)
            except KeyboardInterrupt:
                runs.halt = Status.INTERRUPTED
            status, pair = verdict.conclude(), verdict.search.pair
            reason, advice = _ENDINGS[status]
            multiplier = program.users_multiplier(pair.multiplier, pair.diagonal)
            multiplier = program.completed(multiplier, priced=status is not Status.INFEASIBLE)
            if program.misses.any():
                multiplier, row = np.sign(program.misses), np.flatnonzero(program.misses)[0]
                advice = f"Row {row} is empty, or contradicts those that fix the diagonal or trace."
            elapsed = time.perf_counter() - started
            when = f"after {runs.iterations} iterations, {elapsed:.2f} seconds"
            sentence = f"Terminated - {reason} {when}. {advice}{verdict.proviso}"
            runs.finish(sentence)
    inside = verdict.interior
    return SDPResult(
        factor=program.users_factor(pair.factor),
        value=float(program.value(pair.factor) * program.cost_unit),
        bound=float(verdict.bound * program.cost_unit),
        multiplier=multiplier,
        violation=float(np.abs(program.misses).max(initial=pair.violation)),
        converged=status is Status.CONVERGED,
        status=status,
        stopping_criterion=sentence,
        iterations=runs.iterations,
        gradient_evaluations=runs.gradient_evaluations,
        time=elapsed,
        log=runs.monitor.log,
        _penalty=verdict.search.rho,
        _interior=program.users_multiplier(inside.multiplier, inside.diagonal) if inside else None,
        _tilts=verdict.tilts,
    )


def _check(result: Any, rows: Forms) -> None:
    """Raise unless ``warm_start`` fits the program."""
    if result is None:
        return
    if not isinstance(result, SDPResult):
        raise TypeError(
            f"warm_start is of type {type(result).__name__}, but it must be what an earlier "
            "solve_sdp returned. Pass that whole result, or leave it out."
        )
    factor = checks.finite_array(result.factor, "warm_start.factor")
    multiplier = checks.finite_array(result.multiplier, "warm_start.multiplier")
    if factor.shape[:-1] != (rows.n,) or multiplier.shape != (len(rows),):
        raise ValueError(
            f"warm_start has a factor of shape {factor.shape} and {multiplier.size} multipliers, "
            f"but this program has n = {rows.n} and {len(rows)} rows. Pass the result of a program "
            "with the same shapes, or leave it out."
        )
