"""For a problem in two variables: the path of each solver's iterates over the contours of the objective F.

Such a run stores these arrays in its pictures.npz: `path`, with a row for each iterate; `optimum`, the minimiser;
`grid`, whose two rows are the coordinates along each axis; and `heights`, the values of F on that grid.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from optrun.problems.core import Array
from optrun.runner.figures.captions import Caption, CaptionedFigure, add_heading
from optrun.runner.figures.kind import FigureKind, Scope, Subject
from optrun.runner.figures.legends import MAX_ENTRIES_BESIDE, LegendEntry, add_legend, legend_height
from optrun.runner.figures.style import new_figure, sizes_of
from optrun.runner.results.identity import data_fingerprint
from optrun.runner.results.problem import ComparedProblem
from optrun.runner.results.series import Series
from optrun.runner.storage.files import PICTURES_FILE
from optrun.runner.storage.runs import Run, stored_arrays

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKED_ITERATES = slice(1, 25)  # later iterates are too close together for markers
_MAX_COORDINATE = 1e12  # diverging iterates are clipped to this, so that the renderer does not overflow
_HEIGHT_SCALE = 1.3  # the figure is taller than others, except on a slide, because its axes have equal scales
_MARGIN = 0.2  # around the paths, as a fraction of their extent
_FONT_SIZE_PER_LINE_WIDTH = 9
# The contour levels, as fractions of the range of F. Squares give evenly spaced rings around a smooth minimum.
_LEVELS = np.linspace(0.03, 1, 18) ** 2
_LABEL_BACKGROUND = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}


def _runs_with_pictures(problem: ComparedProblem) -> list[Run]:
    return [run for run in problem.runs if (run.folder / PICTURES_FILE).exists()]


def _applies(subject: Subject) -> bool:
    runs = _runs_with_pictures(subject.problem)
    return bool(runs) and "path" in stored_arrays(runs[0], PICTURES_FILE)


def _paths(problem: ComparedProblem) -> dict[Series, Array]:
    """Return the iterates of each series on the data of the first run, since other seeds may give other contours."""
    runs = _runs_with_pictures(problem)
    return {
        series: np.clip(stored_arrays(run, PICTURES_FILE)["path"], -_MAX_COORDINATE, _MAX_COORDINATE)
        for series in problem.series
        for run in series.runs
        if run in runs and data_fingerprint(run) == data_fingerprint(runs[0])
    }


def _draw(subject: Subject) -> CaptionedFigure:
    problem, plot, sizes = subject.problem, subject.plot, sizes_of(subject.plot)
    stored = stored_arrays(_runs_with_pictures(problem)[0], PICTURES_FILE)
    paths = _paths(problem)
    entries = [LegendEntry(series.name_with_caveats(), series.look.keywords()) for series in paths]
    beside = plot.preset != "paper" and len(entries) <= MAX_ENTRIES_BESIDE
    height = sizes.height if plot.preset == "slide" else _HEIGHT_SCALE * sizes.height
    if not beside:
        height += legend_height(entries, sizes.width, plot)
    caption = Caption(problem.title)
    with new_figure(plot, sizes.width, height) as figure:
        axes = figure.add_subplot()
        _draw_contours(axes, stored["grid"], stored["heights"])
        line_width = sizes.font_size / _FONT_SIZE_PER_LINE_WIDTH
        for series, points in paths.items():
            axes.plot(*points.T, markevery=_MARKED_ITERATES, linewidth=line_width, **series.look.keywords())
        _mark_point(axes, stored["path"][0], "$x^0$")
        _mark_point(axes, stored["optimum"], "$x^*$")
        low, high = _corners(np.vstack([stored["optimum"], *paths.values()]), stored["grid"])
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="$x_1$", ylabel="$x_2$", aspect="equal")
        axes.grid(False)
        add_heading(figure, caption, plot)
        add_legend(figure, entries, plot, beside=beside)
    return CaptionedFigure(figure, caption)


def _draw_contours(axes: Axes, grid: Array, heights: Array) -> None:
    """Draw the contours of F, and shade the region outside its domain, where F is infinite."""
    finite = np.ma.masked_invalid(heights)
    if finite.count() and finite.max() > finite.min():
        levels = finite.min() + (finite.max() - finite.min()) * _LEVELS
        axes.contour(*grid, finite, levels=levels, colors="#C4C4C4", linewidths=0.8)
    is_outside = np.isposinf(heights)
    if is_outside.any():
        axes.contourf(*grid, is_outside.astype(float), levels=[0.05, 2], colors="#E8E8E8")


def _mark_point(axes: Axes, point: Array, label: str) -> None:
    axes.plot(*point, "o", color="black", markerfacecolor="white", markersize=5, zorder=5)
    axes.annotate(label, tuple(point), xytext=(9, 9), textcoords="offset points", zorder=5, bbox=_LABEL_BACKGROUND)


def _corners(points: Array, grid: Array) -> tuple[Array, Array]:
    """Return the lower left and the upper right corner of a box around the points, within the grid."""
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    extent = (high - low).max()
    margin = _MARGIN * extent if extent > 0 else np.inf  # a single point is shown within the whole grid
    return np.maximum(low - margin, grid[:, 0]), np.minimum(high + margin, grid[:, -1])


KIND = FigureKind(
    name="path", title="Path of the iterates", scope=Scope.PROBLEM, position=30, applies=_applies, draw=_draw
)
