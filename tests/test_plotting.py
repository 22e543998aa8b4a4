import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from oracles import solve

from pymanopt_aradmm import plot_convergence


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def test_one_run_shows_its_cost_and_each_residual(problem, start):
    result = solve(problem, start, log_verbosity=1)
    cost, residuals = plot_convergence(result).axes
    assert np.array_equal(cost.lines[0].get_ydata(), result.log["iterations"]["cost"])
    assert [line.get_ydata()[-1] for line in residuals.lines[::2]] == list(result.kkt.relative[::2])
    assert all(axes.get_xlabel() and axes.get_ylabel() for axes in (cost, residuals))


def test_several_runs_are_drawn_by_their_largest_residual(problem, start):
    runs = [solve(problem, start, log_verbosity=1, max_iterations=n) for n in (5, 9)]
    lines = plot_convergence(runs, against="time").axes[1].lines
    assert [line.get_label() for line in lines] == ["ARADMM", "ARADMM (2)"]
    assert [line.get_ydata()[-1] for line in lines] == [run.kkt.residual for run in runs]
    assert lines[0].get_xdata()[-1] == pytest.approx(runs[0].time, abs=1e-5)


def test_residuals_that_coincide_all_show_in_the_picture(problem, start):
    result = solve(problem, start, log_verbosity=1, max_iterations=30)
    log = result.log["iterations"]
    log["stationarity"] = log["subgradient"] = log["feasibility"] = np.geomspace(1, 1e-6, 30)
    figure = plot_convergence(result)
    figure.axes[1].get_legend().remove()
    figure.delaxes(figure.axes[0])
    figure.set_dpi(200)
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())[..., :3] / 255
    colours = [to_rgb(line.get_color()) for line in figure.axes[0].lines]
    counts = [np.sum(np.abs(pixels - colour).max(axis=-1) < 0.02) for colour in colours]
    assert len(set(colours)) == 3
    assert min(counts) > 0.1 * sum(counts)


def test_a_label_that_starts_with_an_underscore_is_in_the_legend(problem, start):
    result = solve(problem, start, log_verbosity=1, max_iterations=5)
    legend = plot_convergence({"_mine": result, "theirs": result}).axes[1].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["_mine", "theirs"]


def test_a_run_without_a_log_is_refused(problem, start):
    with pytest.raises(ValueError, match="log_verbosity=1"):
        plot_convergence(solve(problem, start))


def test_the_gap_to_the_best_run_is_drawn_against_gradients(problem, start):
    short, whole = (solve(problem, start, log_verbosity=1, max_iterations=n) for n in (9, 5000))
    figure = plot_convergence([short, whole], against="gradient_evaluations", gap=True)
    counts, gaps = figure.axes[0].lines[0].get_data()
    assert gaps[-1] == pytest.approx(short.cost - whole.cost)
    assert counts[-1] == short.gradient_evaluations
    assert np.all(np.diff(counts) >= 0)
    assert figure.axes[0].get_yscale() == "log"
