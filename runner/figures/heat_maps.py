"""The coefficients of a model with several classes or targets."""

from pathlib import Path
from typing import Any

import numpy as np

from optrun.problems.core import Array
from optrun.runner.figures.captions import add_heading
from optrun.runner.figures.style import figure_file
from optrun.runner.results.text import literal
from optrun.runner.storage.runs import Run

_MOST_RUNS, _MOST_LABELS, _MOST_ROWS, _LONGEST_NAME = 4, 30, 12, 18


def draw_heat_maps(runs: dict[str, Run], pictures: dict[str, Array], title: str, path: Path, plot: Any) -> None:
    """One for each run, with a row for each target and a column for each feature. White is zero."""
    answers = {name: run.solution["x"].T for name, run in list(runs.items())[:_MOST_RUNS]}
    reach = max(float(np.abs(x).max()) for x in answers.values()) or 1.0
    targets, names, line = pictures["targets"], pictures.get("names", ()), plot.font_size / 72
    has_names = 0 < len(names) <= _MOST_LABELS
    height = len(answers) * (1.1 * min(len(targets), _MOST_ROWS) + 3) * line + (13 if has_names else 8) * line
    with figure_file(path, plot, plot.width, height) as figure:
        grid = figure.subplots(len(answers), squeeze=False, sharex=True).ravel()
        for axes, (name, x) in zip(grid, answers.items(), strict=True):
            image = axes.imshow(x, cmap="RdBu_r", vmin=-reach, vmax=reach, aspect="auto", interpolation="nearest")
            axes.set_title(f"{name}: {np.count_nonzero(x):,} of {x.size:,} are not zero")
            shown = range(0, len(targets), 1 + (len(targets) - 1) // _MOST_ROWS)
            axes.set_yticks(shown, _labels(targets[shown]), fontsize=0.8 * plot.font_size)
            axes.grid(False)
        if has_names:
            grid[-1].set_xticks(range(len(names)), _labels(names), rotation=45, ha="right")
        else:
            grid[-1].set_xlabel("feature")
        figure.colorbar(image, ax=grid, label="coefficient")
        add_heading(figure, title, ["of the standardised features"] if "scales" in pictures else [], plot)


def _labels(names: Any) -> list[str]:
    return [literal(str(name)[:_LONGEST_NAME]) for name in names]
