"""Solve small constrained problems of CUTEst from their own starts, beside SciPy."""

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import geometric_mean, machine, parse_arguments, publish, table
from benchmarks.constraints.problems import catalogue
from benchmarks.constraints.solvers import SOLVERS, Outcome, at_lowest, attempt

QUICK = 5
LEGEND = "The cost at which each run ends. Bold is the lowest; † marks no report of success."


def cell(outcome: Outcome, lowest: bool) -> str:
    text = f"{outcome.cost:.6g}" if outcome.feasible else outcome.failure
    return (f"**{text}**" if lowest else text) + ("" if outcome.claimed else " †")


def summary(solvers: list[str], runs: list[list[Outcome]]) -> str:
    lowest = np.array([at_lowest(row) for row in runs])
    claimed, feasible, evaluations, failure = (
        np.array([[getattr(outcome, field) for outcome in row] for row in runs])
        for field in ("claimed", "feasible", "evaluations", "failure")
    )
    shared = evaluations[lowest.all(axis=1)]
    rows = [
        ["at the lowest", *lowest.sum(axis=0)],
        ["and reports success", *(lowest & claimed).sum(axis=0)],
        ["reports success, higher", *(claimed & feasible & ~lowest).sum(axis=0)],
        ["reports success, infeasible", *(claimed & ~feasible).sum(axis=0)],
        ["over budget", *(failure == "over budget").sum(axis=0)],
        [
            f"evaluations, geometric mean on the {len(shared)} that all solve",
            *(f"{geometric_mean(column):.0f}" for column in shared.T),
        ],
    ]
    return table([f"of {len(runs)} problems", *solvers], rows)


def main() -> None:
    arguments = parse_arguments(__doc__, list(SOLVERS))
    solvers, names = arguments.only, catalogue()[: QUICK if arguments.quick else None]
    with threadpool_limits(1):
        print(machine(), end="\n\n")
        runs = {name: [attempt(solver, name) for solver in solvers] for name in names}
    misses = [
        [name, *map(cell, row, lowest)]
        for name, row in runs.items()
        if not all(lowest := at_lowest(row)) or not all(outcome.claimed for outcome in row)
    ]
    parts = summary(solvers, list(runs.values())), table(["problem", *solvers], misses), LEGEND
    publish("\n\n".join(parts), arguments.output / "constraints.md")


if __name__ == "__main__":
    main()
