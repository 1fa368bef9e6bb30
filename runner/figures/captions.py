"""The title and the notes of a figure.

The notes are printed in small type under the title. With `plot.notes=false` they appear only in the caption files.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from optrun.runner.config.schema import Plot
from optrun.runner.figures.style import DARK_GREY, LETTER_WIDTH, POINTS_PER_INCH, TITLE_SCALE, sizes_of
from optrun.runner.results.latex import fallback_definitions, latex
from optrun.runner.results.notes import Note, join_notes
from optrun.runner.results.problem import ComparedProblem
from optrun.runner.results.text import as_label, as_plain, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NOTES_SCALE = 0.78  # the size of the notes, relative to the font size
_NOTES_LINE_HEIGHT = 0.7  # the height of a line of notes, relative to that of a line of the title
_NOTES_LETTER_SCALE = 0.93  # notes are mostly in lower case, which is narrower than the average letter
_WARNING_RED = "#B00020"
_MIN_LINE_LENGTH = 12.0  # in characters
# Text that must stay on one line. It may have spaces within a formula, and around a sign such as the = of "ρ = 1".
_UNBREAKABLE = re.compile(r"(?:(?<!\\)\$.+?(?<!\\)\$| [=×≥≤+−] |[^ ])+")


@dataclass(frozen=True)
class Caption:
    """The title of a figure, and the notes that a reader needs to interpret it."""

    title: str
    notes: Sequence[Note] = ()

    @property
    def text(self) -> str:
        """The title and the notes as one paragraph, in which mathematics stands between dollar signs."""
        notes = join_notes(self.notes)
        if re.match(r"[a-z]{2}", notes):  # a word, and not a symbol such as x* or t
            notes = notes[0].upper() + notes[1:]
        parts = [" ".join(part.split()) for part in (self.title, notes) if part.strip()]
        return " ".join(part if part.endswith((".", "?", "!")) else f"{part}." for part in parts)

    @property
    def plain(self) -> str:
        """The caption as plain text."""
        return as_plain(self.text)

    @property
    def latex(self) -> str:
        """The LaTeX source of a `caption` command, which can be input within a figure environment."""
        # The optional argument is the entry in the list of figures, which should not have the notes.
        command = rf"\caption[{{{latex(self.title)}}}]{{{latex(self.text)}}}"
        return "\n".join([*fallback_definitions(command), command])


class CaptionedFigure(NamedTuple):
    """A finished figure with its caption."""

    figure: Figure
    caption: Caption


def figure_title(problems: Sequence[ComparedProblem], plot: Plot) -> str:
    """Return `plot.title` if it is set, and otherwise what the titles of the problems have in common."""
    if plot.title is not None:
        return as_label(plot.title)
    if len(problems) == 1:
        return problems[0].title
    return ", ".join(_common_title_parts(problems))


def panel_title(problem: ComparedProblem, problems: Sequence[ComparedProblem]) -> str:
    """Return the part of a problem's title that distinguishes it from the other problems of a figure."""
    common = _common_title_parts(problems)
    distinct = ", ".join(part for part in problem.title_parts if part not in common)
    return problem.given_title or distinct or problem.title


def _common_title_parts(problems: Sequence[ComparedProblem]) -> list[str]:
    return [part for part in problems[0].title_parts if all(part in problem.title_parts for problem in problems)]


def wrap_text(text: str, inches: float, font_size: float) -> str:
    """Return the text broken into lines of about this width, when it is set at `font_size` points."""
    max_length = max(_MIN_LINE_LENGTH, inches * POINTS_PER_INCH / (LETTER_WIDTH * font_size))
    lines = [""]
    for word in _UNBREAKABLE.findall(text):
        extended = f"{lines[-1]} {word}"
        after_last_newline = extended.rpartition("\n")[2]  # the user's text may have line breaks of its own
        if lines[-1] and len(as_plain(after_last_newline)) > max_length:
            lines.append(word)
        else:
            lines[-1] = extended.lstrip()
    return "\n".join(lines)


def add_heading(figure: Figure, caption: Caption, plot: Plot) -> None:
    """Put the title at the top of a figure, and the notes under the title unless `plot.notes` is false."""
    from matplotlib.text import Annotation

    font_size = sizes_of(plot).font_size
    title = wrap_text(caption.title, figure.get_figwidth(), TITLE_SCALE * font_size)
    notes = _printed_notes(caption, figure.get_figwidth(), plot)
    colour, size = _colour_of_notes(caption), _NOTES_SCALE * font_size
    if title and notes:
        # Blank lines at the end of the title make the layout reserve space, and the notes are placed over them.
        n_blank_lines = math.ceil(_NOTES_LINE_HEIGHT * len(notes.split("\n")))
        heading = figure.suptitle(title + "\n" * n_blank_lines)
        annotation = Annotation(notes, (0.5, 0.0), xycoords=heading, annotation_clip=False)
        annotation.set(color=colour, fontsize=size, horizontalalignment="center", verticalalignment="bottom")
        figure.add_artist(annotation)
    elif title:
        figure.suptitle(title)
    elif notes:
        figure.suptitle(notes, color=colour, fontsize=size)


def add_notes_below(axes: Axes, caption: Caption, plot: Plot) -> None:
    """Put the notes under the x label of the user's own axes, unless `plot.notes` is false."""
    notes = _printed_notes(caption, axes.get_window_extent().width / axes.figure.dpi, plot)
    if notes:
        axes.annotate(
            notes,
            xy=(0.5, 0),
            xycoords=axes.xaxis.label,
            xytext=(0, -2),
            textcoords="offset points",
            ha="center",
            va="top",
            color=_colour_of_notes(caption),
            fontsize=_NOTES_SCALE * sizes_of(plot).font_size,
        )


def _printed_notes(caption: Caption, inches: float, plot: Plot) -> str:
    """Return the notes as they are printed in the figure, wrapped to a width. The result is empty if none are."""
    if not plot.notes:
        return ""
    text = literal(as_plain(join_notes(caption.notes)))
    return wrap_text(text, inches, _NOTES_LETTER_SCALE * _NOTES_SCALE * sizes_of(plot).font_size)


def _colour_of_notes(caption: Caption) -> str:
    """Return red if the notes warn that nothing is proved about the optimal value, and otherwise grey."""
    lacks_proof = any(note.topic == "reference" and note.is_warning for note in caption.notes)
    return _WARNING_RED if lacks_proof else DARK_GREY
