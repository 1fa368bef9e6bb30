"""Lay out the legend of a figure, below its panels or beside them.

The size of a legend is estimated from the lengths of its labels, because the figure's size must be chosen first.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from optrun.runner.config.schema import Plot
from optrun.runner.figures.captions import wrap_text
from optrun.runner.figures.style import LETTER_WIDTH, POINTS_PER_INCH, sizes_of
from optrun.runner.results.looks import LineStyle
from optrun.runner.results.text import as_plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_ENTRIES_BESIDE = 8  # a longer legend would be taller than the panel beside it

_FONT_SCALE = 0.9  # the size of the legend's text, relative to the font size
_WIDTH_BESIDE = 0.33  # the fraction of the figure's width for the labels of a legend beside the panel
# These lengths are in ems, which are multiples of the font size.
_MIN_FIGURE_WIDTH_FOR_BESIDE = 40
_LINE_SAMPLE_WIDTH = 4  # the sample of the line before a label, with its padding
_COLUMN_OVERHEAD = 4.6  # the sample of the line, and the space between two columns
_ROW_HEIGHT = 1.45
_SPACING = {"handlelength": 2.6, "columnspacing": 1.3, "handletextpad": 0.6, "labelspacing": 0.35}


class LegendEntry(NamedTuple):
    """A label, and the style of the line that it names."""

    label: str
    style: LineStyle


def legend_height(entries: Sequence[LegendEntry], width: float, plot: Plot) -> float:
    """Return the height of a legend below a figure of this width, without its first row. Both are in inches."""
    if not entries:
        return 0.0
    labels = _wrapped_labels(entries, width, plot)
    columns = np.array_split([len(label.split("\n")) for label in labels], _number_of_columns(labels, width, plot))
    n_rows = max(column.sum() for column in columns)
    return float(_ROW_HEIGHT * _font_size(plot) / POINTS_PER_INCH * (n_rows - 1))


def is_better_beside(entries: Sequence[LegendEntry], width: float, plot: Plot) -> bool:
    """Return whether a legend would need several rows below a single panel, and has room at the side of that panel."""
    is_wide = width >= _MIN_FIGURE_WIDTH_FOR_BESIDE * sizes_of(plot).em
    return is_wide and len(entries) <= MAX_ENTRIES_BESIDE and legend_height(entries, width, plot) > 0


def add_legend(figure: Figure, entries: Sequence[LegendEntry], plot: Plot, *, beside: bool = False) -> None:
    """Add a legend below all panels, or to the right of the only panel if `beside` is true."""
    if not entries:
        return
    width = figure.get_figwidth()
    if beside:
        labels = [_wrap_at_phrases(entry.label, _WIDTH_BESIDE * width, _font_size(plot)) for entry in entries]
        _place(figure.axes[0], entries, labels, plot, loc="center left", bbox_to_anchor=(1, 0.5), labelspacing=0.6)
    else:
        labels = _wrapped_labels(entries, width, plot)
        n_columns = _number_of_columns(labels, width, plot)
        _place(figure, entries, labels, plot, loc="outside lower center", ncols=n_columns, borderpad=0.3)


def add_legend_inside(axes: Axes, entries: Sequence[LegendEntry], plot: Plot) -> None:
    """Add a legend within the user's own axes, where it covers the fewest points."""
    if entries:
        _place(axes, entries, [entry.label for entry in entries], plot, loc="best")


def _place(
    owner: Figure | Axes, entries: Sequence[LegendEntry], labels: list[str], plot: Plot, **placement: Any
) -> None:
    from matplotlib.lines import Line2D

    lines = [Line2D([], [], **entry.style) for entry in entries]
    options: dict[str, Any] = {**_SPACING, **placement}
    owner.legend(lines, labels, fontsize=_font_size(plot), **options)


def _font_size(plot: Plot) -> float:
    return _FONT_SCALE * sizes_of(plot).font_size


def _wrapped_labels(entries: Sequence[LegendEntry], width: float, plot: Plot) -> list[str]:
    font_size = _font_size(plot)
    label_width = width - _LINE_SAMPLE_WIDTH * font_size / POINTS_PER_INCH
    return [wrap_text(entry.label, label_width, font_size) for entry in entries]


def _number_of_columns(labels: list[str], width: float, plot: Plot) -> int:
    """Return the number of columns that gives the fewest rows within `width` inches, and fills those rows evenly."""
    ems = [LETTER_WIDTH * max(map(len, as_plain(label).split("\n"))) + _COLUMN_OVERHEAD for label in labels]
    for n_columns in range(len(labels), 1, -1):
        total_ems = sum(column.max() for column in np.array_split(ems, n_columns))
        if total_ems * _font_size(plot) <= POINTS_PER_INCH * width:
            n_rows = math.ceil(len(labels) / n_columns)
            return math.ceil(len(labels) / n_rows)
    return 1


def _wrap_at_phrases(label: str, inches: float, font_size: float) -> str:
    """Return a label such as "name, settings: formula" broken, if it is too long, at its comma and at its colon."""
    wrapped = wrap_text(label, inches, font_size)
    if "\n" not in wrapped or "$" in label:
        return wrapped
    name, colon, formula = label.partition(": ")
    is_name_too_long = "\n" in wrap_text(name, inches, font_size)
    phrases = name.replace(", ", ",\n", 1).split("\n") if is_name_too_long else [name]
    wrapped = "\n".join(wrap_text(phrase, inches, font_size) for phrase in phrases)
    return f"{wrapped}:\n{formula}" if colon else wrapped
