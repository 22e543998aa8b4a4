"""Run every method of an experiment on one instance, from one start."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from benchmarks.common import image, random_start
from benchmarks.paper.experiments import Experiment
from pymanopt_aradmm import (
    ARADMM,
    CompositeProblem,
    Iterate,
    PaperSchedule,
    Result,
    Status,
    baselines,
)

DEFAULT, PRINTED, CALIBRATED = "ARADMM, default", "ARADMM, printed", "ARADMM, calibrated"
KKT_TOLERANCE = 1e-8
# Every other method gets the experiment's time, or this multiple of the default's if that is more.
TIME_MULTIPLE = 1.5


@dataclass(frozen=True)
class Run:
    objective: float
    time: float
    gradients: int
    sparsity: float
    residual: float
    timed_out: bool
    history: Callable[[], np.ndarray]  # The objective at each iteration; may take a rerun.


def run_instance(
    experiment: Experiment, problem: CompositeProblem, seed: int, least_time: float
) -> dict[str, Run]:
    start = random_start(problem, seed)
    tolerance = KKT_TOLERANCE if experiment.change is None else 1e-6
    default = _measure(
        partial(ARADMM, tolerance=tolerance), problem, {"initial_point": start}, None
    )

    methods: dict[str, Callable[..., Any]] = {n: getattr(baselines, n) for n in experiment.rivals}
    for name, settings in experiment.extra_settings.items():
        methods[f"{name}, printed"] = partial(methods[name], **settings)
    methods[PRINTED] = partial(ARADMM, schedule=experiment.constants)
    methods[CALIBRATED] = partial(ARADMM, schedule=PaperSchedule())
    limits = {
        "tolerance": KKT_TOLERANCE,
        "max_iterations": experiment.max_iterations,
        "max_time": max(least_time, TIME_MULTIPLE * default.time),
    }
    runs = {}
    for name, method in methods.items():
        starts = {"initial_point": start}
        if name == PRINTED:  # With any other y₀, the printed γ₀ throws the multiplier far off.
            starts["initial_auxiliary"] = image(problem, start)
        runs[name] = _measure(partial(method, **limits), problem, starts, experiment.change)
    return runs | {DEFAULT: default}


def watching_matters(result: Result) -> bool:
    """The callback costs about one cheap iteration: nothing beside an inner loop or a slow f."""
    slow_gradient = result.point.size < 1000 and result.time > 2e-3 * result.iterations
    return result.gradient_evaluations < 5 * result.iterations + 10 and not slow_gradient


def _measure(
    method: Callable[..., Any], problem: CompositeProblem, starts: dict, change: float | None
) -> Run:
    """Watching the objective costs time, so a run that the rule ends is timed again unwatched."""
    history = [math.inf]

    def settled(iterate: Iterate) -> bool:
        history.append(iterate.cost)
        return abs(history[-1] - history[-2]) <= change

    result: Result = method(verbosity=0, callback=change and settled).run(problem, **starts)
    timed_out = result.status is Status.MAX_TIME
    if change and watching_matters(result):
        iterations = {} if timed_out else {"max_iterations": result.iterations}
        result = method(verbosity=0, **iterations).run(problem, **starts)
        timed_out = result.status is Status.MAX_TIME

    def replay() -> np.ndarray:
        if len(history) > result.iterations:
            return np.array(history[1 : result.iterations + 1])
        options = {"max_iterations": result.iterations, "max_time": math.inf, "log_points": False}
        logged = method(verbosity=0, log_verbosity=1, **options).run(problem, **starts)
        return np.array(logged.log["iterations"]["cost"])

    return Run(
        problem.cost(result.point),
        result.time,
        result.gradient_evaluations,
        float(np.mean(np.abs(image(problem, result.point)) < 1e-4)),
        result.kkt.residual,
        timed_out,
        replay,
    )
