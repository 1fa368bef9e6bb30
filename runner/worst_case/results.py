"""Hold the worst cases of a solver for k = 1, 2, … steps, and write them as a CSV file and as a figure.

L is the Lipschitz constant of ∇f, μ is the strong convexity constant of f, and R bounds the distance ‖x⁰ − x*‖.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from optrun.runner.config.headers import solver_header
from optrun.runner.config.job import Job
from optrun.runner.config.overrides import key_of
from optrun.runner.figures.axes import set_linear_ticks, set_log_ticks
from optrun.runner.figures.captions import Caption, CaptionedFigure, add_heading
from optrun.runner.figures.legends import LegendEntry, add_legend
from optrun.runner.figures.saving import save_figure
from optrun.runner.figures.style import new_figure, sizes_of
from optrun.runner.results.looks import assign_looks
from optrun.runner.results.notes import Note
from optrun.runner.results.setting_names import settings_in_words
from optrun.runner.results.text import as_label, literal, number
from optrun.runner.storage import files
from optrun.runner.worst_case.estimation import Estimate, ProblemClass
from optrun.runner.worst_case.stated_bounds import StatedBound

_SINGLE_PANEL_WIDTH = 0.65  # as a fraction of the default width of a figure, which is meant for three panels
_FONT_SIZE_PER_LINE_WIDTH = 11  # the width of the bound's dashed line is the font size divided by this number
_MAX_X_TICKS, _MAX_Y_TICKS = 10, 8


class Row(NamedTuple):
    """A row holds the worst case after k steps, and the bound that the solver states for it."""

    k: int
    worst_case: Estimate
    bound: StatedBound


@dataclass(frozen=True)
class WorstCases:
    """These are the results of `optrun worst-case` for one solver, with a row for each k from 1."""

    problem_class: ProblemClass
    rows: list[Row]

    @property
    def violations(self) -> list[int]:
        """Return each k at which the worst case is above the stated bound."""
        return [row.k for row in self.rows if row.worst_case.exceeds(row.bound.value)]

    @property
    def inaccurate_steps(self) -> str:
        """Return the values of k at which the worst case is inaccurate, as text such as "7, 8"."""
        return ", ".join(str(row.k) for row in self.rows if row.worst_case.is_inaccurate)

    @property
    def formula(self) -> str:
        """Return the formula of the stated bound, or the empty string if no bound can be compared."""
        return self.rows[-1].bound.formula


def describe_class(problem_class: ProblemClass) -> str:
    """Return a phrase such as "convex f + g with L = R = 1"."""
    objective = "f + g" if problem_class.has_regulariser else "f"
    phrase = f"convex {objective} with L = R = 1"
    if problem_class.mu:
        phrase += f" and μ = {number(problem_class.mu)}"
    return phrase


def write_csv(results: WorstCases, path: Path) -> None:
    """Write one line for each k. An unknown value is an empty cell."""
    lines = ["iteration,worst_case,stated_bound\n"]
    for row in results.rows:
        cells = (row.k, row.worst_case.value, row.bound.value)
        lines.append(",".join("" if math.isnan(cell) else f"{cell:.7g}" for cell in cells) + "\n")
    with files.atomic_write(path) as file:
        file.write("".join(lines).encode())


def draw(results: WorstCases, job: Job, path: Path) -> None:
    """Draw the worst case and the stated bound against k, and save the figure under `path`, which has no suffix."""
    plot, sizes = job.settings.plot, sizes_of(job.settings.plot)
    steps = [row.k for row in results.rows]
    worst_cases = np.array([row.worst_case.value for row in results.rows])
    curves = [worst_cases]
    legend = [LegendEntry("Tight worst case", assign_looks([job.solver_name])[0].keywords())]
    if results.formula:
        label = f"Stated bound: {as_label(results.formula)}"
        if results.violations:
            label += " (FALSE)"
        line_width = sizes.font_size / _FONT_SIZE_PER_LINE_WIDTH
        curves.append(np.array([row.bound.value for row in results.rows]))
        legend.append(LegendEntry(label, {"color": "black", "linestyle": "--", "linewidth": line_width}))
    title = as_label(plot.title or job.settings.label or "") or f"The worst case of {_describe_solver(job)}"
    notes = [f"over all {describe_class(results.problem_class)}", "R = ‖x⁰ − x*‖, t is the step"]
    if results.inaccurate_steps:
        notes.append(f"solved inaccurately at k = {results.inaccurate_steps}")

    width = sizes.width if plot.preset else _SINGLE_PANEL_WIDTH * sizes.width
    caption = Caption(title, [Note("figure", literal(note)) for note in notes])
    with new_figure(plot, width, sizes.height) as figure:
        axes = figure.subplots()
        for values, (_, line_style) in zip(curves, legend, strict=True):
            axes.plot(steps, np.where(np.isfinite(worst_cases), values, np.nan), **line_style)
        axes.set(xlabel="iterations", ylabel="F(xᵏ) − F*", yscale="log")
        low, high = axes.get_ylim()
        set_log_ticks(axes.yaxis, low, high, _MAX_Y_TICKS)
        set_linear_ticks(axes.xaxis, _MAX_X_TICKS, integers=True)
        add_heading(figure, caption, plot)
        add_legend(figure, legend, plot)
    files.remove_figure(path)  # an earlier command may have left captions or other formats
    save_figure(CaptionedFigure(figure, caption), path, plot)


def _describe_solver(job: Job) -> str:
    """Return the solver's display name, followed by the settings that the user changed."""
    changed = [key.removeprefix("solver.") for key in map(key_of, job.overrides) if key.startswith("solver.")]
    title = None if job.own_code else solver_header(job.solver_name).title
    return ", ".join([title or literal(job.solver_name), *settings_in_words(job.config["solver"], changed)])
