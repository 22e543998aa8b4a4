"""Sparse PCA of scikit-learn's handwritten digits: ``python -m pymanopt_aradmm.demo``."""

import argparse
from pathlib import Path

import autograd.numpy as anp
import numpy as np
import pymanopt
from pymanopt.manifolds import Stiefel

from pymanopt_aradmm import ARADMM, CompositeProblem, terms
from pymanopt_aradmm._support.arrays import Array
from pymanopt_aradmm._support.checks import optional_module

__all__: list[str] = []

_COMPONENTS, _WEIGHT = 6, 0.2


def _main() -> None:
    parser = argparse.ArgumentParser(description="Sparse PCA of scikit-learn's handwritten digits.")
    parser.add_argument(
        "--output", type=Path, default="sparse_pca_digits.png", help="where to save the picture"
    )
    output = parser.parse_args().output
    if not output.parent.is_dir():
        parser.error(f"--output: the folder {output.parent} does not exist")

    pixels = optional_module("sklearn.datasets", "examples").load_digits().data
    with np.errstate(invalid="ignore"):  # Some pixels are always blank, and correlate with nothing.
        correlation = np.nan_to_num(np.corrcoef(pixels.T))
    plain = np.linalg.eigh(correlation)[1][:, : -_COMPONENTS - 1 : -1]
    manifold = Stiefel(64, _COMPONENTS)

    @pymanopt.function.autograd(manifold)
    def cost(x: Array) -> float:
        return -anp.sum(x * (correlation @ x)) / 2

    problem = CompositeProblem(manifold, cost, nonsmooth=terms.L1(_WEIGHT))
    result = ARADMM(verbosity=0).run(problem, initial_point=plain)

    error = np.abs(result.point.T @ result.point - np.eye(_COMPONENTS)).max()
    report = {
        "sparse PCA": f"{len(pixels)} digits, {_COMPONENTS} components, l1 weight {_WEIGHT}",
        "converged": f"{result.converged}, in {result.iterations} iterations",
        "objective": f"{result.cost:.6f}",
        "exact zeros": f"{np.mean(result.auxiliary == 0):.1%}",
        "orthogonality error": f"{error:.1e}",
        "residuals": result.kkt,
        "time": f"{result.time:.3f} s",
        "picture": output,
    }
    _draw({"PCA": plain, "ARADMM": result.auxiliary}, output)
    print(*(f"{name:<21}{text}" for name, text in report.items()), sep="\n")


def _draw(loadings: dict[str, Array], output: Path) -> None:
    figure = optional_module("matplotlib.figure", "examples").Figure((8, 3), layout="constrained")
    grid = figure.subplots(len(loadings), _COMPONENTS, subplot_kw={"xticks": [], "yticks": []})
    for row, (name, columns) in zip(grid, loadings.items(), strict=True):
        row[0].set_ylabel(name)
        for axes, column in zip(row, columns.T, strict=True):
            signed = column * np.sign(column[np.abs(column).argmax()])
            pixels = np.ma.masked_equal(signed.reshape(8, 8), 0)
            image = axes.imshow(pixels, cmap="coolwarm", vmin=-0.5, vmax=0.5)
    figure.colorbar(image, ax=grid, label="loading")
    figure.suptitle("Orthonormal loadings of the digits; white pixels are exactly zero")
    figure.savefig(output, dpi=150)


if __name__ == "__main__":
    _main()
