"""Draw solutions that are vectors: a restored signal, or the coefficients of a model."""

from __future__ import annotations

import numpy as np

from optrun.runner.config.schema import Plot
from optrun.runner.figures.captions import Caption, CaptionedFigure, add_heading
from optrun.runner.figures.legends import LegendEntry, add_legend, legend_height
from optrun.runner.figures.style import GREY, add_panels, new_figure, sizes_of
from optrun.runner.results.notes import Note
from optrun.runner.results.solutions import Solutions
from optrun.runner.results.text import shorten

_MAX_VECTOR_POINTS = 5000  # more points are drawn as a bitmap, which keeps PDF and SVG files small
_MAX_FEATURES = 30
# The sizes of the figure of named coefficients, in multiples of the font size.
_WIDTH, _ROW_HEIGHT, _HEADING_AND_AXIS_HEIGHT = 43.2, 1.5, 11
_ROW_SPREAD = 0.6  # the fraction of a feature's row over which the markers of the solvers are spread


def draw_signals(solutions: Solutions, plot: Plot) -> CaptionedFigure:
    """Return a figure of the observed signal as dots, and of each solution as a line."""
    sizes, caption = sizes_of(plot), Caption(solutions.title)
    signals = [solutions.stored["observed"]]
    entries = [LegendEntry("observed", {"color": "#999999", "marker": ".", "linestyle": "none"})]
    for solution in solutions.items:
        signals.append(solution.x)
        entries.append(LegendEntry(solution.label, solution.look.keywords() | {"marker": ""}))
    with new_figure(plot, sizes.width, sizes.height + legend_height(entries, sizes.width, plot)) as figure:
        axes = figure.add_subplot()
        for entry, signal in zip(entries, signals, strict=True):
            axes.plot(signal.ravel(), rasterized=signal.size > _MAX_VECTOR_POINTS, **entry.style)
        axes.set(xlabel="index", ylabel="value")
        add_heading(figure, caption, plot)
        add_legend(figure, entries, plot)
    return CaptionedFigure(figure, caption)


def draw_named_coefficients(solutions: Solutions, plot: Plot) -> CaptionedFigure:
    """Return a figure with a row for each named feature. Of many features, only the largest coefficients are shown."""
    magnitudes = np.abs([solution.x for solution in solutions.items]).max(axis=0)
    shown = np.arange(len(magnitudes))
    notes = []
    if "scales" in solutions.stored:
        notes.append(Note("figure", "the features are standardised; coefficients.csv has the original units"))
    if len(magnitudes) > _MAX_FEATURES:
        n_nonzero = np.count_nonzero(magnitudes)
        shown = np.sort(np.argsort(-magnitudes, kind="stable")[: min(_MAX_FEATURES, n_nonzero)])
        text = f"the {len(shown)} largest of {len(magnitudes):,} coefficients, of which {n_nonzero:,} are not zero"
        notes.append(Note("figure", text))

    sizes, caption = sizes_of(plot), Caption(solutions.title, notes)
    entries = [LegendEntry(item.label, item.look.keywords() | {"linestyle": "none"}) for item in solutions.items]
    width = min(sizes.width, _WIDTH * sizes.em)
    height = (_ROW_HEIGHT * len(shown) + _HEADING_AND_AXIS_HEIGHT) * sizes.em + legend_height(entries, width, plot)
    with new_figure(plot, width, height) as figure:
        axes = figure.add_subplot()
        axes.axvline(0, color=GREY, linewidth=0.8)
        for index, (entry, solution) in enumerate(zip(entries, solutions.items, strict=True)):
            offset = _ROW_SPREAD * ((index + 0.5) / len(entries) - 0.5)
            axes.plot(solution.x[shown], np.arange(len(shown)) + offset, **entry.style)
        axes.set_yticks(range(len(shown)), [shorten(name) for name in solutions.stored["names"][shown]])
        axes.set(xlabel="coefficient", ylim=(len(shown) - 1 + _ROW_SPREAD, -_ROW_SPREAD))  # the first row is on top
        add_heading(figure, caption, plot)
        add_legend(figure, entries, plot)
    return CaptionedFigure(figure, caption)


def draw_coefficients(solutions: Solutions, plot: Plot) -> CaptionedFigure:
    """Return a figure of the nonzero entries of one solution by index, compared with the true x if it is known."""
    solution, truth, sizes = solutions.items[0], solutions.stored.get("true"), sizes_of(plot)
    x, colour = solution.x, solution.look.colour
    support, rasterized = np.flatnonzero(x), len(x) > _MAX_VECTOR_POINTS
    note = Note("figure", f"{len(support):,} of {len(x):,} coefficients are not zero")
    caption = Caption(f"{solutions.title}: {solution.label}", [note])
    with new_figure(plot, sizes.width, sizes.height) as figure:
        if truth is None:
            by_index = figure.add_subplot()
        else:
            by_index, by_truth = add_panels(figure, n_rows=1, n_columns=2, width_ratios=[2.2, 1])
            true_support = np.flatnonzero(truth)
            by_index.plot(
                true_support,
                truth[true_support],
                "o",
                markerfacecolor="none",
                color=GREY,
                label="true",
                rasterized=rasterized,
            )
            in_either = (truth != 0) | (x != 0)
            by_truth.axline((0, 0), slope=1, color=GREY, linewidth=1)
            by_truth.plot(truth[in_either], x[in_either], ".", color=colour, rasterized=rasterized)
            by_truth.set(xlabel="true", ylabel="recovered")
        by_index.plot(support, x[support], ".", color=colour, label="recovered", rasterized=rasterized)
        margin = 0.02 * len(x)
        by_index.set(xlabel="index", ylabel="coefficient", xlim=(-margin - 0.5, len(x) + margin))
        figure.legend(loc="outside lower center", ncols=2)
        add_heading(figure, caption, plot)
    return CaptionedFigure(figure, caption)
