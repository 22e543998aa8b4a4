"""Count the problems that are solved, the false verdicts and the work, over fresh seeds."""

import time
import warnings
from functools import partial

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from benchmarks.common import geometric_mean, machine, parse_arguments, publish, table
from benchmarks.constraints.problems import catalogue
from benchmarks.scoreboard import families

# Each family's rows: the name, the number of problems, and the function of a seed.
PARTS = {
    "planted": [
        (f"planted, over {d} decades", 100, partial(families.in_wild_units, decades=d))
        for d in (0, 3, 6, 9)
    ],
    "convex": [
        ("random convex", 100, partial(families.random_convex, untidy=False)),
        ("random convex, untidy", 100, partial(families.random_convex, untidy=True)),
    ],
    "cutest": [("CUTEst", len(catalogue()), families.cutest)],
    "graphs": [("rotations on a graph", 20, families.graph)],
    "sparse_pca": [("sparse PCA", 40, families.sparse_pca)],
}
HEADER = [
    "family",
    "problems",
    "solved",
    "false verdicts",
    "evaluations",
    "seconds",
    "seeds missed",
]


def row(name, count, score, first_seed):
    began, seeds = time.process_time(), range(first_seed, first_seed + count)
    scores = {seed: score(seed) for seed in tqdm(seeds, desc=name, leave=False, disable=None)}
    missed = [seed for seed, each in scores.items() if not (each.claimed and each.right)]
    false = sum(each.claimed and not each.right for each in scores.values())
    work = geometric_mean([each.evaluations for each in scores.values()])
    spent, shown = time.process_time() - began, " ".join(map(str, missed))
    return [name, count, count - len(missed), false, f"{work:.0f}", f"{spent:.0f}", shown]


def main() -> None:
    arguments = parse_arguments(__doc__, list(PARTS), seeded=True)
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        print(f"{machine()}, seeds from {arguments.seed}", end="\n\n")
        rows = [
            row(name, 3 if arguments.quick else count, score, arguments.seed)
            for part in arguments.only
            for name, count, score in PARTS[part]
        ]
    publish(table(HEADER, rows), arguments.output / "scoreboard.md")


if __name__ == "__main__":
    main()
