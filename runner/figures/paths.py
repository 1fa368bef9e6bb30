"""For problems in two variables: the path of the iterates over the contours of F."""

from pathlib import Path
from typing import Any

import numpy as np

from optrun.problems.core import Array
from optrun.runner.figures.captions import add_heading, add_legend, legend_height
from optrun.runner.figures.style import figure_file
from optrun.runner.results.identity import data_fingerprint
from optrun.runner.results.problem import ComparedProblem
from optrun.runner.storage.runs import stored_arrays

_MARKED_ITERATES = 25
_BACKING = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}


def draw_paths(group: ComparedProblem, path: Path, plot: Any) -> None:
    stored = [run for run in group.runs if (run.folder / "pictures.npz").exists()]
    if not stored or "path" not in (plane := stored_arrays(stored[0], "pictures.npz")):
        return
    runs = {
        each: run
        for each in group.series
        for run in each.runs
        if run in stored and data_fingerprint(run) == data_fingerprint(stored[0])
    }
    entries, width = [(each.name_with_caveats(), each.look.keywords()) for each in runs], plot.width
    beside = plot.preset != "paper" and len(entries) <= 8
    height = (1.0 if plot.preset == "slide" else 1.3) * plot.height + (
        0 if beside else legend_height(entries, width, plot)
    )
    with figure_file(path, plot, width, height) as figure:
        axes = figure.subplots()
        (xs, ys), heights = plane["grid"], np.ma.masked_invalid(plane["heights"])
        if heights.count() and heights.max() > heights.min():
            # Levels that grow as squares give evenly spaced rings around a smooth minimum.
            levels = heights.min() + (heights.max() - heights.min()) * np.linspace(0.03, 1, 18) ** 2
            axes.contour(xs, ys, heights, levels=levels, colors="#C4C4C4", linewidths=0.8)
        if np.isposinf(plane["heights"]).any():
            axes.contourf(xs, ys, 1.0 * np.isposinf(plane["heights"]), levels=[0.05, 2], colors="#E8E8E8")
        paths = {each: np.clip(stored_arrays(run, "pictures.npz")["path"], -1e12, 1e12) for each, run in runs.items()}
        for each, points in paths.items():
            axes.plot(
                *points.T, markevery=slice(1, _MARKED_ITERATES), linewidth=plot.font_size / 9, **each.look.keywords()
            )
        for point, name in ((plane["path"][0], "$x^0$"), (plane["optimum"], "$x^*$")):
            axes.plot(*point, "o", color="black", markerfacecolor="white", markersize=5, zorder=5)
            axes.annotate(name, tuple(point), xytext=(9, 9), textcoords="offset points", zorder=5, bbox=_BACKING)
        low, high = _view(np.vstack([plane["optimum"], *paths.values()]), plane["grid"])
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="$x_1$", ylabel="$x_2$", aspect="equal")
        axes.grid(False)
        add_heading(figure, group.title, [], plot)
        add_legend(figure, entries, plot, beside=beside)


def _view(points: Array, grid: Array) -> tuple[Array, Array]:
    """The corners of a box around the paths, within the grid on which F is known."""
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    margin = 0.2 * (high - low).max() or np.inf
    return np.maximum(low - margin, grid[:, 0]), np.minimum(high + margin, grid[:, -1])
