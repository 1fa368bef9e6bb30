"""For an image problem: the first solver's solutions at the values of the swept key `plot.against`, side by side."""

import numpy as np

from optrun.runner.figures.captions import CaptionedFigure, figure_title
from optrun.runner.figures.kind import FigureKind, Scope, Subject
from optrun.runner.figures.solution_matrices import draw_matrices
from optrun.runner.results.identity import value_of
from optrun.runner.results.setting_names import key_in_words
from optrun.runner.results.solutions import MAX_SOLUTIONS, Solution, Solutions
from optrun.runner.results.text import literal, number
from optrun.runner.storage.files import PICTURES_FILE, SOLUTION_FILE
from optrun.runner.storage.runs import Run, stored_arrays

_IMAGES_PER_ROW = 7


def _runs_by_label(subject: Subject) -> dict[str, Run]:
    """Return a run of the first series for each value of the key, under a label such as "ρ = 0.1"."""
    key, name = str(subject.plot.against), key_in_words(subject.plot)
    runs = [run for run in subject.problem.series[0].runs if (run.folder / SOLUTION_FILE).exists()]
    return {f"{name} = {literal(number(value_of(run, key)))}": run for run in runs}


def _applies(subject: Subject) -> bool:
    """Return whether all the runs restore one and the same observed image."""
    images = (stored_arrays(run, PICTURES_FILE).get("observed") for run in _runs_by_label(subject).values())
    first = next(images, None)
    if first is None or first.ndim != 2:
        return False
    return all(image is not None and np.array_equal(image, first, equal_nan=True) for image in images)


def _draw(subject: Subject) -> CaptionedFigure:
    look = subject.problem.series[0].look
    runs = list(_runs_by_label(subject).items())[:MAX_SOLUTIONS]
    items = [Solution(label, run.solution["x"], run, look) for label, run in runs]
    stored = stored_arrays(items[0].run, PICTURES_FILE)
    solutions = Solutions(figure_title(subject.problems, subject.plot), items, stored)
    return draw_matrices(solutions, subject.plot, per_row=_IMAGES_PER_ROW)


KIND = FigureKind(
    name="solution",
    title="Solutions along the swept key",
    scope=Scope.SWEPT_KEY,
    position=30,
    applies=_applies,
    draw=_draw,
)
