"""Solve 4,000 planted problems in mixed units, and count the false verdicts."""

import collections

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from benchmarks.common import machine, parse_arguments, publish, table
from benchmarks.units.planted import draw
from pymanopt_aradmm import ARADMM, Status

DECADES = ["0", "3", "6", "9"]
# An answer is right within this relative error, in natural units.
ERROR, ITERATIONS = 1e-3, 5000


def row(decades: int, seeds: range) -> list[object]:
    counts, iterations = collections.Counter(), []
    for seed in tqdm(seeds, desc=f"{decades} decades", leave=False):
        case = draw(seed, decades)
        optimizer = ARADMM(verbosity=0, max_iterations=ITERATIONS)
        result = optimizer.run(case.problem, initial_point=case.start)
        right = case.error(result.point) <= ERROR
        counts["solved"] += result.converged and right
        counts["false"] += result.converged and not right
        counts["infeasible"] += result.status is Status.INFEASIBLE
        iterations.append(result.iterations)
    verdicts = [counts[name] for name in ("solved", "false", "infeasible")]
    return [decades, len(seeds), *verdicts, f"{np.median(iterations):.0f}"]


def main() -> None:
    arguments = parse_arguments(__doc__, DECADES)
    each = 50 if arguments.quick else 1000
    header = ["decades", "problems", "solved", "falsely certified", "falsely infeasible"]
    with threadpool_limits(1):
        print(machine(), end="\n\n")
        rows = [row(int(d), range(int(d) * each, (int(d) + 1) * each)) for d in arguments.only]
    publish(table([*header, "median iterations"], rows), arguments.output / "units.md")


if __name__ == "__main__":
    main()
