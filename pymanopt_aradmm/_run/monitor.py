"""What a run shows of itself: the table, the progress bar, the log and the last sentence."""

from __future__ import annotations

import contextlib
import copy
import time
from typing import Any

from pymanopt.tools.printer import ColumnPrinter

from pymanopt_aradmm._model.state import State
from pymanopt_aradmm._result import Iterate, Result, Status
from pymanopt_aradmm._support import checks

_RESUME = "or go on with warm_start=result."
_ENDINGS = {
    Status.MAX_ITERATIONS: ("max iterations reached", f"Raise max_iterations, {_RESUME}"),
    Status.MAX_TIME: ("max time reached", f"Raise max_time, {_RESUME}"),
    Status.MAX_COST_EVALUATIONS: (
        "max cost evals reached",
        f"Raise max_cost_evaluations, {_RESUME}",
    ),
    Status.MIN_STEP_SIZE: ("min step_size reached", "Lower min_step_size."),
    Status.CALLBACK: ("stopped by the callback", "The point is not certified."),
    Status.INTERRUPTED: ("interrupted", f"Run again, {_RESUME}"),
    Status.NOT_FINITE: (
        "NaN or infinity appeared",
        "This is the last good iterate. Check the cost, its gradient and the prox near it, that "
        "the objective is bounded below, and any step size that you set.",
    ),
    Status.INFEASIBLE: (
        "no feasible point found",
        "The constraint seems to miss the manifold. Relax it, or try another initial_point.",
    ),
    Status.UNBOUNDED: (
        "the objective falls without end",
        "It is not bounded below. Check the signs of the cost and the term, or bound x.",
    ),
    Status.STALLED: (
        "progress stalled",
        "If that is small, rounding is the limit: loosen the tolerance. Otherwise check that the "
        "gradient matches the cost and that the cost is smooth: a kink belongs in nonsmooth.",
    ),
}


def residual_of(iterate: Iterate | Result) -> float:
    """The number that decides convergence."""
    return max(_residuals(iterate).values())


def _residuals(iterate: Iterate | Result) -> dict[str, float]:
    return (
        iterate.kkt.relative._asdict() if iterate.kkt else {"gradient norm": iterate.gradient_norm}
    )


def stopping_sentence(status: Status, iterate: Iterate, elapsed: float, cause: str | None) -> str:
    when = f"after {iterate.iteration} iterations, {elapsed:.2f} seconds"
    if status is Status.CONVERGED:
        return f"Terminated - {'KKT tolerance' if iterate.kkt else 'min grad norm'} reached {when}."
    reason, advice = _ENDINGS[status]
    measure = "KKT residual" if iterate.kkt else "gradient norm"
    return (
        f"Terminated - {reason} {when}. The {measure} is {residual_of(iterate):.1e}. "
        f"{cause or advice}"
    )


class Monitor(contextlib.ExitStack):
    """A context that lasts for one run and fills in ``log``, which is in Pymanopt's format."""

    def __init__(
        self, log: dict[str, Any], *, verbosity: int, log_points: bool, progress_bar: bool
    ) -> None:
        super().__init__()
        self.log, self.logs = log, log["iterations"] is not None
        self._verbosity, self._log_points = verbosity, log_points
        self._tqdm: Any = (
            checks.optional_module("tqdm.auto", "progress").tqdm if progress_bar else None
        )
        self._table: ColumnPrinter | None = None
        self._phases: list[tuple[str, int]] = log["optimizer_parameters"].setdefault("phases", [])
        self._printed = self._logged = -1

    def __enter__(self) -> Monitor:
        if self._verbosity >= 1:
            print("Optimizing...")
        self._bar = self._tqdm and self.enter_context(self._tqdm(desc=self.log["optimizer"]))
        return self

    def tick(self, k: int, state: State) -> bool:
        """Note iteration k. Rows go to 1, 2, 5, 10, 20, … and each new phase: is it one?"""
        new_phase = k > 0 and (not self._phases or state.phase != self._phases[-1][0])
        if new_phase:
            self._phases.append((state.phase, k))
        if self._bar is not None:
            self._bar.set_postfix_str(f"residual={state.estimate:.1e}", refresh=False)
            self._bar.update(k - self._bar.n)
        return self._verbosity >= 2 and (new_phase or str(k).rstrip("0") in ("1", "2", "5"))

    def record(self, iterate: Iterate, state: State, shown: bool) -> None:
        if self.logs and iterate.iteration > self._logged:
            self._append(iterate, state)
        if shown and iterate.iteration > self._printed:
            self._print_row(iterate)

    def finish(self, iterate: Iterate, state: State, sentence: str) -> None:
        self.record(iterate, state, self._verbosity >= 2)
        self.close()  # The bar ends its line before the sentence begins.
        if self._verbosity >= 1:
            print(sentence, end="\n\n")

    def _append(self, iterate: Iterate, state: State) -> None:
        names = "iteration", "cost", "gradient_norm", "step_size", "phase", "gradient_evaluations"
        entry = {"time": time.time()} | {name: getattr(iterate, name) for name in names}
        if self._log_points:
            entry["point"] = copy.deepcopy(iterate.point)
        if iterate.kkt is not None:
            entry |= _residuals(iterate) | {
                name: getattr(state, name) for name in ("rho", "tau", "gamma")
            }
        for key, value in entry.items():
            self.log["iterations"][key].append(value)
        self._logged = iterate.iteration

    def _print_row(self, iterate: Iterate) -> None:
        residuals = _residuals(iterate)
        if self._table is None:
            columns = [("Iteration", "9d"), ("Cost", "+.10e")]
            columns += [(name.capitalize(), ".2e") for name in residuals]
            self._table = ColumnPrinter(
                columns=[*columns, ("Phase", "s")],
                placeholder_values=[0] * len(columns) + [""],
                column_padding=3,
            )
            self._table.print_header()
        self._table.print_row([iterate.iteration, iterate.cost, *residuals.values(), iterate.phase])
        self._printed = iterate.iteration
