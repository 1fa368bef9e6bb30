"""The words around a figure: its title, its legend, and the caveats that must travel with it."""

import math
import textwrap
from typing import Any

import numpy as np

from optrun.runner.config.schema import Plot
from optrun.runner.figures.grouping import Series
from optrun.runner.figures.style import literal
from optrun.runner.storage.runs import Run

Entry = tuple[str, dict[str, Any]]  # a label, and the keywords of its line

GREY = "#555555"
_LETTER_WIDTH = 0.56  # in ems, on average
_LEGEND_SCALE = 0.9
_SMALL_PRINT_SCALE = 0.75


def caveats(series: Series, best: bool = False) -> str:
    """What a reader must know of a curve beyond its name."""
    notes = sorted({run.status for run in series.runs} & {"diverged", "failed", "interrupted"})
    if best:
        notes.append("best so far")
    if any(run.info.get("sampled") for run in series.runs):
        notes.append("sampled")
    if any((run.info.get("theory") or {}).get("broken_at") for run in series.runs):
        notes.append("BREAKS ITS BOUND")
    return f" ({', '.join(notes)})" if notes else ""


def timing_caveats(runs: list[Run]) -> list[str]:
    environments = [run.info["environment"] for run in runs]
    notes = []
    if any(each.get("parallel") for each in environments):
        notes.append("times were taken in parallel")
    if len({(each.get("host"), each.get("cpu")) for each in environments}) > 1:
        notes.append("times are from different machines")
    if len({each.get("threads") for each in environments}) > 1:
        notes.append("times are with different numbers of threads")
    return notes


def footnotes(series: list[Series], y: str) -> list[str]:
    runs = [run for each in series for run in each.runs]
    references = [run.info["reference"] for run in runs]
    if not all(reference["certified"] for reference in references):
        notes = ["F* is NOT CERTIFIED: it is the best value found"]
    elif y == "distance":
        notes = ["x* is the reference's minimiser; there may be others"]
    else:
        notes = [f"F* is certified to {max(reference['width'] for reference in references):.0e} (relative)"]
    if counts := sorted({len(each.runs) for each in series} - {1}):
        notes.append(f"median and range of {' or '.join(map(str, counts))} runs")
    if any(run.info.get("sampled") for run in runs):
        notes.append("sampled: each point is a fresh run")
    return notes + timing_caveats(runs)


def _legend_rows(entries: list[Entry], width: float, plot: Plot) -> int:
    """The fewest rows with which the columns, each as wide as its longest label, fit side by side."""
    ems = [_LETTER_WIDTH * len(label) + 5.5 for label, _ in entries]
    for columns in range(len(entries), 1, -1):
        if sum(part.max() for part in np.array_split(ems, columns)) * _LEGEND_SCALE * plot.font_size <= 72 * width:
            return math.ceil(len(entries) / columns)
    return len(entries)


def legend_height(entries: list[Entry], width: float, plot: Plot) -> float:
    """The inches that rows beyond the first add to the figure, so that a long legend never squeezes the panels."""
    return 1.6 * _LEGEND_SCALE * plot.font_size / 72 * (_legend_rows(entries, width, plot) - 1)


def add_legend(figure: Any, entries: list[Entry], plot: Plot) -> None:
    from matplotlib.lines import Line2D

    figure.legend(
        [Line2D([], [], **keywords) for _, keywords in entries],
        [literal(label) for label, _ in entries],
        loc="outside lower center",
        ncols=math.ceil(len(entries) / _legend_rows(entries, figure.get_figwidth(), plot)),
        handlelength=3,
        columnspacing=1.5,
        fontsize=_LEGEND_SCALE * plot.font_size,
    )


def add_heading(figure: Any, title: str, notes: list[str], plot: Plot) -> None:
    """The title, and under it in small print what the curves rest on."""
    from matplotlib.text import Annotation

    letters = figure.get_figwidth() * 72 / (_LETTER_WIDTH * plot.font_size)
    small_print = textwrap.wrap("; ".join(notes), max(20, int(letters / _SMALL_PRINT_SCALE)))
    heading = figure.suptitle(literal(textwrap.fill(title, max(20, int(letters / 1.2)))) + "\n" * len(small_print))
    figure.add_artist(
        Annotation(
            literal("\n".join(small_print)),
            (0.5, 0.05),
            xycoords=heading,
            ha="center",
            va="bottom",
            color="#B00020" if any("NOT CERTIFIED" in note for note in notes) else GREY,
            fontsize=_SMALL_PRINT_SCALE * plot.font_size,
            annotation_clip=False,
        )
    )
