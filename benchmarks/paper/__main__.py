"""Rerun the paper's Tables 1 to 7 and its three figures: ``python -m benchmarks.paper``.

The tables go to results.md: beside this file after a full run, and with --quick or --only in the
output folder. The figures go to the output folder; a full run's page links to docs/figures.
"""

from __future__ import annotations

from pathlib import Path

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from benchmarks.common import parse_arguments
from benchmarks.paper import report
from benchmarks.paper.experiments import EXPERIMENTS
from benchmarks.paper.runs import run_instance

PARTS, REPEATS = ["table1", *EXPERIMENTS], 10


def rerun(name: str, quick: bool, count: int, output: Path) -> list[report.Repeats]:
    """The runs of each setting of an experiment. Draws its figure, if it has one."""
    experiment = EXPERIMENTS[name]
    rows, seconds = (experiment.rows[:1], 0.5) if quick else (experiment.rows, experiment.seconds)
    settings, curves = [], {}
    with tqdm(total=len(rows) * count, desc=name, leave=False) as bar:
        for row in rows:
            repeats = []
            for seed in range(count):
                repeats.append(run_instance(experiment, row.make(seed), seed, seconds))
                bar.update()
            settings.append(repeats)
            if experiment.figure:
                curves[row.label] = {m: (run.time, run.history()) for m, run in repeats[0].items()}
    if curves:
        report.draw(experiment, curves, output / f"{experiment.figure}.png")
    return settings


def main() -> None:
    arguments = parse_arguments(__doc__, PARTS, REPEATS)
    quick, output = arguments.quick, arguments.output
    full = not quick and arguments.only is PARTS
    folder, figures = (Path(__file__).parent, "../../docs/figures") if full else (output, ".")
    count = 1 if quick else arguments.repeats
    command = "python -m benchmarks.paper " + ("--quick" if quick else f"--repeats {count}")
    if arguments.only is not PARTS:
        command += " --only " + " ".join(arguments.only)
    summary, sections = [], []
    with threadpool_limits(1):
        for name in arguments.only:
            if name == "table1":
                sections.append(report.rate_section(3_000 if quick else 100_000))
            else:
                settings = rerun(name, quick, count, output)
                summary.append(report.summary_line(EXPERIMENTS[name], settings))
                sections.append(report.experiment_section(EXPERIMENTS[name], settings, figures))
            print(sections[-1], end="\n\n", flush=True)
    text = report.page(command, count, summary, sections)
    (folder / "results.md").write_text(text, encoding="utf-8")
    print(f"Wrote {folder / 'results.md'}.")


if __name__ == "__main__":
    main()
