"""What the benchmarks share: their command line, starts, tables and a note on the machine."""

from __future__ import annotations

import argparse
import io
import platform
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from threadpoolctl import threadpool_info

from pymanopt_aradmm import CompositeProblem

# Sharp on a dense screen. A palette keeps such a file small, and a line plot needs no more colours.
_DPI, _COLOURS = 150, 256


def parse_arguments(
    description: str, parts: Sequence[str], repeats: int | None = None, *, seeded: bool = False
) -> argparse.Namespace:
    """Given ``repeats``, it is the default of one more option, ``--repeats``.

    ``seeded`` adds the option ``--seed``, which is drawn afresh if it is left out.
    """
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="parts to run")
    parser.add_argument(
        "--output", type=Path, default="benchmarks/results", help="folder for tables and figures"
    )
    if repeats:
        parser.add_argument(
            "--repeats", type=int, default=repeats, metavar="N", help="instances of each setting"
        )
    if seeded:
        fresh = int(np.random.default_rng().integers(10**6))
        parser.add_argument("--seed", type=int, default=fresh, help="the first seed")
    arguments = parser.parse_args()
    if repeats and arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    arguments.output.mkdir(parents=True, exist_ok=True)
    return arguments


def machine() -> str:
    kernels = {pool.get("architecture") for pool in threadpool_info()} - {None}
    return (
        f"{platform.machine()}, one thread, BLAS kernel {', '.join(sorted(kernels)) or 'unknown'}, "
        f"Python {platform.python_version()}, NumPy {np.__version__}, SciPy {scipy.__version__}"
    )


def random_start(problem: CompositeProblem, seed: int) -> np.ndarray:
    """A seeded point of a Stiefel manifold or a sphere."""
    shape = problem.manifold.zero_vector(None).shape
    gaussian = np.random.default_rng([seed, 7]).standard_normal(shape)
    return np.linalg.qr(gaussian.reshape(shape[0], -1))[0].reshape(shape)


def image(problem: CompositeProblem, point: np.ndarray) -> np.ndarray:
    return point if problem.linear_map is None else problem.linear_map @ point


def geometric_mean(values: Sequence[float]) -> float:
    return float(np.exp(np.mean(np.log(values)))) if len(values) else float("nan")


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(text: str, path: Path) -> None:
    print(text, end="\n\n", flush=True)
    path.write_text(text + "\n", encoding="utf-8")


def save_figure(figure: Any, path: Path) -> None:
    from PIL import Image  # It comes with matplotlib, which only the benchmarks that draw need.

    figure.savefig(drawn := io.BytesIO(), format="png", dpi=_DPI)
    picture = Image.open(drawn).convert("RGB")
    picture.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
