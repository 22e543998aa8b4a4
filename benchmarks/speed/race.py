"""Time the default against every peer, from the same starts."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from tqdm import tqdm

from benchmarks.common import geometric_mean, random_start, save_figure, table
from benchmarks.speed.cases import Case, suite
from benchmarks.speed.peers import peers_for
from pymanopt_aradmm import ARADMM

OURS, STARTS = "ARADMM", 3
# A run fails if it ends this far above the lowest objective from its start, or if it has a
# certificate and that misses the tolerance.
SLACK, TOLERANCE = 0.01, 1e-6


@dataclass
class Run:
    time: float
    objective: float
    residual: float
    failed: bool = False


Heat = dict[str, Run]


def heat(case: Case, seed: int) -> Heat:
    start, began = random_start(case.problem, seed), time.perf_counter()
    ours = ARADMM(verbosity=0).run(case.problem, initial_point=start)
    runs = {OURS: Run(time.perf_counter() - began, ours.cost, ours.kkt.residual)}
    # Most baselines run to their time limit, so they would take most of the race's.
    for name, peer in peers_for(case, with_baselines=not seed).items():
        began = time.perf_counter()
        point, residual = peer(case, start, ours)
        elapsed = time.perf_counter() - began
        objective = case.problem.cost(point) if np.isfinite(point).all() else math.inf
        runs[name] = Run(elapsed, objective, residual)
    lowest = min(run.objective for run in runs.values())
    for run in runs.values():
        run.failed = run.objective > lowest + SLACK * abs(lowest) or run.residual > TOLERANCE
    return runs


def race(quick: bool, output: Path) -> str:
    by_case, general = {}, []
    for case in tqdm(list(suite(quick)), desc="race", leave=False):
        by_case[case.name] = [heat(case, seed) for seed in range(1 if quick else STARTS)]
        if case.problem.linear_map is not None:
            general += by_case[case.name]
    heats = [heat for heats in by_case.values() for heat in heats]
    names = list(dict.fromkeys(name for heat in heats for name in heat))
    draw_profile(heats, names, output / "profile.png")
    (output / "race_details.md").write_text(details(by_case), encoding="utf-8")

    rows = [summary(name, name, heats) for name in names]
    rows.insert(3, summary("smoothed CG, A ≠ I only", "smoothed CG", general))
    header = ["method", "runs", "over 1% above the best", "not certified", "our time / its time"]
    columns = [OURS, "smopt", "smoothed CG"]
    cases = [[name, *(cell(heats, peer) for peer in columns)] for name, heats in by_case.items()]
    return f"{table(header, rows)}\n\n{table(['case', *columns], cases)}"


def summary(label: str, name: str, heats: list[Heat]) -> list[object]:
    entered = [heat for heat in heats if name in heat]
    lowest = [min(run.objective for run in heat.values()) for heat in entered]
    runs = [heat[name] for heat in entered]
    high = sum(r.objective > low + SLACK * abs(low) for r, low in zip(runs, lowest, strict=True))
    uncertified = sum(not run.residual <= TOLERANCE for run in runs)
    ratios = [heat[OURS].time / heat[name].time for heat in entered if not heat[name].failed]
    return [label, len(runs), high, uncertified, f"{geometric_mean(ratios):.2f}" if ratios else "–"]


def cell(heats: list[Heat], name: str) -> str:
    if name not in heats[0]:
        return "–"
    runs = [heat[name] for heat in heats]
    seconds, objective = np.median([[run.time, run.objective] for run in runs], axis=0)
    return f"{seconds:.3f} s, {objective:.6g}"


def details(by_case: dict[str, list[Heat]]) -> str:
    rows = [
        [case, seed, name, f"{r.time:.4f}", f"{r.objective:.8g}", f"{r.residual:.1e}", r.failed]
        for case, heats in by_case.items()
        for seed, heat in enumerate(heats)
        for name, r in heat.items()
    ]
    return table(["case", "start", "method", "time (s)", "objective", "KKT", "failed"], rows)


def draw_profile(heats: list[Heat], names: list[str], path: Path) -> None:
    """The performance profile of Dolan and Moré (2002), over the runs that a method can enter."""
    figure = Figure((7.5, 4), layout="constrained")
    axes, factors = figure.subplots(), np.geomspace(1, 300, 300)
    for name in names:
        slowdowns = [
            math.inf
            if heat[name].failed
            else heat[name].time / min(run.time for run in heat.values() if not run.failed)
            for heat in heats
            if name in heat
        ]
        shares = np.mean(np.array(slowdowns)[:, None] <= factors, axis=0)
        style = {"color": "black", "linewidth": 2.5} if name == OURS else {"linewidth": 1.2}
        axes.step(factors, shares, where="post", label=name, **style)
    axes.set(xscale="log", xlim=(1, 300), ylim=(0, 1.02))
    axes.set(xlabel="time, as a multiple of the fastest successful method's", ylabel="share solved")
    figure.legend(loc="outside right center")
    save_figure(figure, path)
