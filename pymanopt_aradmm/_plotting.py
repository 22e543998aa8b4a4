"""Draw the convergence of logged runs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pymanopt_aradmm._result import Residuals, Result
from pymanopt_aradmm._support import checks

# Residuals often coincide, so each is drawn thinner than the one beneath it, and in other dashes.
_STROKES = ((4.0, "-"), (2.2, "--"), (1.0, "-"))
_AXES = {"iteration": "iteration", "time": "time (s)", "gradient_evaluations": "gradients"}


def plot_convergence(
    results: Result | Sequence[Result] | Mapping[str, Result],
    *,
    against: str = "iteration",
    gap: bool = False,
) -> Any:
    """Plot the cost and the residuals of runs made with ``log_verbosity=1``. Needs matplotlib.

    Args:
        results: One result, whose residuals are drawn apart; or several, in a list or in a
            dictionary by label, each drawn by its largest residual.
        against: "iteration", "time" or "gradient_evaluations". The last is the fair one where
            some method has inner iterations.
        gap: In place of the cost, draw its distance above the lowest final cost of these runs, on
            a logarithmic axis. If some have converged, only those set the lowest.

    Returns:
        The matplotlib figure.
    """
    if against not in _AXES:
        raise ValueError(f"against must be one of {', '.join(map(repr, _AXES))}, not {against!r}.")
    runs = _labelled(results, against)
    best = min(runs.values(), key=lambda result: (not result.converged, result.cost)).cost
    pyplot = checks.optional_module("matplotlib.pyplot", "plot")
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    for label, result in runs.items():
        log = result.log["iterations"]
        x = np.array(log[against], float)
        if against == "time":
            x += result.time - x[-1]
        left.plot(x, _positive(np.array(log["cost"]) - best) if gap else log["cost"], label=label)
        curves = {name: np.array(log[name]) for name in Residuals._fields if name in log}
        curves = curves or {"gradient norm": np.array(log["gradient_norm"])}
        if len(runs) > 1:
            curves = {label: np.max(list(curves.values()), axis=0)}
        for (name, values), (width, dashes) in zip(curves.items(), _STROKES, strict=False):
            stroke = {"linewidth": width, "linestyle": dashes} if len(curves) > 1 else {}
            right.plot(
                x, _positive(values), label=name if values.any() else f"{name} (always 0)", **stroke
            )
    left.set(xlabel=_AXES[against], ylabel="cost", xscale="log" if len(runs) > 1 else "linear")
    if gap:
        left.set(ylabel="cost − lowest final cost", yscale="log")
    measure = "relative KKT residual" if all(run.kkt for run in runs.values()) else "residual"
    right.set(xlabel=_AXES[against], ylabel=measure, xscale=left.get_xscale(), yscale="log")
    # Matplotlib leaves out a label that starts with "_", in some versions even if it is passed in.
    legend = right.legend(right.lines, ["-"] * len(right.lines), fontsize="small")
    for text, line in zip(legend.get_texts(), right.lines, strict=True):
        text.set_text(line.get_label())
    return figure


def _positive(values: Any) -> Any:
    """Other values have no place on a logarithmic axis."""
    return np.where(values > 0, values, np.nan)


def _labelled(results: Any, against: str) -> dict[str, Result]:
    if isinstance(results, Mapping):
        pairs = list(results.items())
    else:
        pairs = [(None, r) for r in (results if isinstance(results, Sequence) else [results])]
    if not pairs or not all(isinstance(result, Result) for _, result in pairs):
        raise TypeError("results must be a Result, or a non-empty list or dictionary of them.")
    runs: dict[str, Result] = {}
    for number, (label, result) in enumerate(pairs, 1):
        if against not in (result.log["iterations"] or ()):
            raise ValueError(
                f"results holds a run with no log of {against}. Run it with log_verbosity=1."
            )
        label = result.log["optimizer"] if label is None else str(label)
        runs[f"{label} ({number})" if label in runs else label] = result
    return runs
