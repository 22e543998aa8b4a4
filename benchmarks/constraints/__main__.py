"""Solve twenty Hock-Schittkowski problems from their published starts, beside SciPy."""

from threadpoolctl import threadpool_limits

from benchmarks.common import geometric_mean, machine, parse_arguments, publish, table
from benchmarks.constraints.problems import CASES
from benchmarks.constraints.solvers import SOLVERS, Outcome, attempt

QUICK = (5, 10, 40, 65)
LEGEND = (
    "A number alone is the count of points evaluated on the way to the published optimum. "
    "† marks a run that did not report success."
)


def cell(outcome: Outcome) -> str:
    text = f"{outcome.evaluations}{'' if outcome.claimed else ' †'}"
    if outcome.reached:
        return text
    return f"no: cost {outcome.cost:.6g}, violation {outcome.violation:.0e} ({text})"


def main() -> None:
    arguments = parse_arguments(__doc__, list(SOLVERS))
    names, numbers = arguments.only, QUICK if arguments.quick else CASES
    with threadpool_limits(1):
        print(machine(), end="\n\n")
        runs = {n: [attempt(name, CASES[n]) for name in names] for n in numbers}
    rows = [[f"HS{n}", f"{CASES[n].optimum:.7g}", *map(cell, row)] for n, row in runs.items()]
    columns = range(len(names))
    rows.append(["reached", "", *(sum(row[i].reached for row in runs.values()) for i in columns)])
    shared = [row for row in runs.values() if all(outcome.reached for outcome in row)]
    means = (geometric_mean([row[i].evaluations for row in shared]) for i in columns)
    rows.append(
        [f"geometric mean on the {len(shared)} all reach", "", *map("{:.0f}".format, means)]
    )
    text = f"{table(['problem', 'optimum', *names], rows)}\n\n{LEGEND}"
    publish(text, arguments.output / "constraints.md")


if __name__ == "__main__":
    main()
