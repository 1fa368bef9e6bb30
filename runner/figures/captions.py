"""The words around a figure: its title, its legend, and the caveats that must travel with it."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from optrun.runner.config.schema import Plot
from optrun.runner.figures.style import sized
from optrun.runner.results.bounds import bound_formula, bound_label
from optrun.runner.results.curves import shows_best
from optrun.runner.results.panels import Panel, has_one_series
from optrun.runner.results.problem import ComparedProblem
from optrun.runner.results.series import Series
from optrun.runner.results.text import as_label, as_plain, literal

Entry = tuple[str, dict[str, Any]]  # a label, and the keywords of its line

GREY = "#555555"
_LETTER_WIDTH = 0.56  # in ems, on average
_LEGEND_SCALE = 0.9
_SMALL_PRINT_SCALE = 0.78
SPAN_BOUND: Entry = ("Lower bound for first-order methods", {"color": "black", "linestyle": "--"})


def bound_keywords(series: Series, y: str, plot: Plot) -> dict[str, Any]:
    dashes = "--" if bound_formula(series, y) else ":"
    return {"color": series.look.colour, "linestyle": dashes, "linewidth": 1.2 * sized(plot).font_size / 13}


def legend_entries(panels: Sequence[Panel], plot: Plot) -> list[Entry]:
    """One for each look. A tuned solver may have another setting on each problem: they are listed panel by panel."""
    alike: dict[tuple, dict[ComparedProblem, Series]] = {}
    for panel in panels:
        for each in panel.problem.series:
            alike.setdefault((each.name, each.look), {})[panel.problem] = each
    entries = []
    for (name, look), found in alike.items():
        texts = [
            each.name_with_caveats(best_so_far=any(shows_best(each.runs, p.y, plot.best) for p in panels))
            for each in found.values()
        ]
        rests = "; ".join(text.removeprefix(name).strip(", ") or "–" for text in texts)
        entries.append((texts[0] if len(set(texts)) == 1 else f"{name}: {rests}", look.keywords()))
    bounds: dict[str, dict[str, Any]] = {}
    for panel in panels:
        for each in panel.bounds:
            label, keywords = bound_label(each, panel.y, has_one_series(panels)), bound_keywords(each, panel.y, plot)
            is_shared = bounds.get(label, keywords) != keywords  # by curves of several colours
            bounds[label] = keywords | {"color": GREY} if is_shared else keywords
    return entries + list(bounds.items()) + [SPAN_BOUND] * any(panel.lower_bound for panel in panels)


def titles(groups: Sequence[ComparedProblem], plot: Plot) -> tuple[str, dict[ComparedProblem, str]]:
    """What the problems have in common, and for each what is its own."""
    shared = [part for part in groups[0].title_parts if all(part in group.title_parts for group in groups)]
    own = {
        group: group.given_title or ", ".join(part for part in group.title_parts if part not in shared) or group.title
        for group in groups
    }
    title = ", ".join(shared) if len(groups) > 1 else groups[0].title
    return title if plot.title is None else as_label(plot.title), own


def wrapped(text: str, inches: float, font_size: float) -> str:
    """Broken at spaces, but never within mathematics or around a sign."""
    room, lines = max(12.0, inches * 72 / (_LETTER_WIDTH * font_size)), [""]
    for word in re.findall(r"(?:(?<!\\)\$.+?(?<!\\)\$| [=×≥≤+−] |[^ ])+", text):
        if lines[-1] and len(as_plain(f"{lines[-1]} {word}".rpartition("\n")[2])) > room:
            lines.append(word)
        else:
            lines[-1] = f"{lines[-1]} {word}".lstrip()
    return "\n".join(lines)


def _fitted(entries: list[Entry], width: float, plot: Any) -> tuple[list[str], int]:
    """The labels, and the most columns that fit side by side, each as wide as its longest label."""
    font_size = _LEGEND_SCALE * plot.font_size
    labels = [wrapped(label, width - 4 * font_size / 72, font_size) for label, _ in entries]
    ems = [_LETTER_WIDTH * max(map(len, as_plain(label).split("\n"))) + 4.6 for label in labels]
    fitting = (
        count
        for count in range(len(entries), 1, -1)
        if sum(part.max() for part in np.array_split(ems, count)) * font_size <= 72 * width
    )
    return labels, math.ceil(len(entries) / math.ceil(len(entries) / next(fitting, 1)))


def fits_beside(entries: list[Entry], width: float, plot: Any) -> bool:
    """Whether a lone panel is wide enough to have at its side a legend that would take several rows below it."""
    return width >= 40 * plot.font_size / 72 and len(entries) <= 8 and legend_height(entries, width, plot) > 0


def legend_height(entries: list[Entry], width: float, plot: Any) -> float:
    """The inches that rows beyond the first add to the figure, so that a long legend never squeezes the panels."""
    labels, columns = _fitted(entries, width, plot)
    rows = max(part.sum() for part in np.array_split([label.count("\n") + 1 for label in labels], columns))
    return float(1.45 * _LEGEND_SCALE * plot.font_size / 72 * (rows - 1))


def _legend(owner: Any, entries: list[Entry], labels: list[str], plot: Any, **placing: Any) -> None:
    from matplotlib.lines import Line2D

    lines = [Line2D([], [], **keywords) for _, keywords in entries]
    spacing = {"handlelength": 2.6, "columnspacing": 1.3, "handletextpad": 0.6, "labelspacing": 0.35}
    owner.legend(lines, labels, fontsize=_LEGEND_SCALE * plot.font_size, **spacing | placing)


def _by_phrases(label: str, inches: float, plot: Any) -> str:
    """A label that is too long breaks after the method's name, and before a formula."""
    size = _LEGEND_SCALE * plot.font_size
    if "\n" not in (text := wrapped(label, inches, size)) or "$" in label:
        return text
    head, colon, formula = label.partition(": ")
    parts = head.replace(", ", ",\n", 1).split("\n") if "\n" in wrapped(head, inches, size) else [head]
    return "\n".join(wrapped(part, inches, size) for part in parts) + (f":\n{formula}" if colon else "")


def add_legend(figure: Any, entries: list[Entry], plot: Any, *, beside: bool = False) -> None:
    if beside:
        labels = [_by_phrases(label, 0.33 * figure.get_figwidth(), plot) for label, _ in entries]
        _legend(figure.axes[0], entries, labels, plot, loc="center left", bbox_to_anchor=(1, 0.5), labelspacing=0.6)
        return
    labels, columns = _fitted(entries, figure.get_figwidth(), plot)
    _legend(figure, entries, labels, plot, loc="outside lower center", ncols=columns, borderpad=0.3)


def _small_print(notes: list[str], inches: float, plot: Any) -> tuple[str, dict[str, Any]]:
    size = _SMALL_PRINT_SCALE * plot.font_size
    colour = "#B00020" if any("NOT CERTIFIED" in note or "NO PROVED" in note for note in notes) else GREY
    return wrapped(literal("; ".join(notes)), inches, 0.93 * size), {"color": colour, "fontsize": size, "ha": "center"}


def add_heading(figure: Any, title: str, notes: list[str], plot: Any) -> None:
    """The title, and under it in small print what the curves rest on."""
    from matplotlib.text import Annotation

    text, keywords = _small_print(notes, figure.get_figwidth(), plot)
    if not title:
        figure.suptitle(text, **keywords)
        return
    blank_lines = math.ceil(0.7 * (text.count("\n") + 1)) if text else 0
    heading = figure.suptitle(wrapped(title, figure.get_figwidth(), 1.15 * plot.font_size) + "\n" * blank_lines)
    figure.add_artist(Annotation(text, (0.5, 0.0), xycoords=heading, va="bottom", annotation_clip=False, **keywords))


def add_to_axes(axes: Any, entries: list[Entry], notes: list[str], plot: Any) -> None:
    """In a figure that is the user's, the legend goes where it hides the least, and the notes under the x label."""
    _legend(axes, entries, [label for label, _ in entries], plot, loc="best")
    text, keywords = _small_print(notes, axes.get_window_extent().width / axes.get_figure().dpi, plot)
    axes.annotate(text, (0.5, 0), (0, -2), xycoords=axes.xaxis.label, textcoords="offset points", va="top", **keywords)
