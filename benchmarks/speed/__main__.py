"""Measure the default against other tools and against its own arithmetic."""

from __future__ import annotations

from threadpoolctl import threadpool_limits

from benchmarks.common import machine, parse_arguments, publish
from benchmarks.speed import costs, geodesic, graphs, kinks, minima, semidefinite, verdict, warm
from benchmarks.speed.race import race

PARTS = {
    "minima": minima.depth,
    "overhead": costs.overhead,
    "growth": costs.growth,
    "large": costs.large,
    "verdict": verdict.cost,
    "graphs": graphs.race,
    "large_graphs": graphs.large,
    "kinks": kinks.race,
    "kink_growth": kinks.growth,
    "warm": warm.race,
    "geodesic": geodesic.race,
    "geodesic_growth": geodesic.growth,
    "semidefinite": semidefinite.race,
    "warm_semidefinite": semidefinite.warm,
    "large_semidefinite": semidefinite.growth,
}


def main() -> None:
    arguments = parse_arguments(__doc__, ["race", *PARTS])
    quick, output = arguments.quick, arguments.output
    with threadpool_limits(1):
        print(machine(), end="\n\n")
        for name in arguments.only:
            section = race(quick, output) if name == "race" else PARTS[name](quick)
            publish(section, output / f"{name}.md")


if __name__ == "__main__":
    main()
