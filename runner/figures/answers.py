"""Pictures of the answer: images, the pattern of a precision matrix, or coefficients."""

from pathlib import Path
from typing import Any

import numpy as np

from optrun.problems.core import Array
from optrun.runner.figures.captions import Entry, add_heading, add_legend, legend_height
from optrun.runner.figures.heat_maps import draw_heat_maps
from optrun.runner.figures.matrices import MOST_ANSWERS, draw_matrices, shortened
from optrun.runner.figures.style import figure_file
from optrun.runner.results.problem import ComparedProblem
from optrun.runner.storage.runs import Run, stored_arrays

_MOST_VECTOR_MARKS = 5000
_MOST_ROWS = 30


def draw_answers(group: ComparedProblem, path: Path, plot: Any) -> None:
    """The last iterate of each solver, on the first seed."""
    finished = [
        run for run in group.runs if run.status not in ("diverged", "failed") and (run.folder / "solution.npz").exists()
    ]
    if not finished:
        return
    seed = finished[0].record.seed
    runs = {
        each.display_name: run
        for each in group.series
        for run in each.runs
        if run in finished and run.record.seed == seed
    }
    runs = dict(list(runs.items())[:MOST_ANSWERS])
    pictures = stored_arrays(finished[0], "pictures.npz")
    if "path" in pictures and not {"true", "names"} & set(pictures):
        return  # the path says it all
    if "part_shape" in pictures:
        _draw_parts(runs, pictures["part_shape"].astype(int), group.title, path, plot)
    elif "targets" in pictures:
        draw_heat_maps(runs, pictures, group.title, path, plot)
    elif "observed" in pictures and max(pictures["observed"].shape) == pictures["observed"].size == _size(finished[0]):
        _draw_signals(runs, pictures, group, path, plot)
    elif finished[0].solution["x"].ndim == 2:
        draw_matrices(runs, pictures, group.title, path, plot)
    elif "names" in pictures and np.count_nonzero(np.any([run.solution["x"] for run in runs.values()], axis=0)):
        _draw_named_coefficients(runs, pictures, group, path, plot)
    elif len(group.series) == 1:
        _draw_coefficients(finished[0].solution["x"], pictures.get("true"), group, path, plot)


def _size(run: Run) -> int:
    return run.solution["x"].size


def _draw_signals(
    runs: dict[str, Run], pictures: dict[str, Array], group: ComparedProblem, path: Path, plot: Any
) -> None:
    looks = {each.display_name: each.look.keywords() | {"marker": ""} for each in group.series}
    entries: list[Entry] = [("observed", {"color": "#999999", "marker": ".", "linestyle": "none"})]
    entries += [(label, looks[label]) for label in runs]
    with figure_file(path, plot, plot.width, plot.height + legend_height(entries, plot.width, plot)) as figure:
        axes = figure.subplots()
        for (_, look), x in zip(
            entries, [pictures["observed"], *(run.solution["x"] for run in runs.values())], strict=True
        ):
            axes.plot(x.ravel(), rasterized=x.size > _MOST_VECTOR_MARKS, **look)
        axes.set(xlabel="index", ylabel="value")
        add_heading(figure, group.title, [], plot)
        add_legend(figure, entries, plot)


def _draw_parts(runs: dict[str, Run], shape: Array, title: str, path: Path, plot: Any) -> None:
    """The rows of H in M ≈ WH, which end x by columns: as images, or else as the rows of a heat map."""
    rank = next(iter(runs.values())).solution["x"].shape[1]
    side = plot.width / (rank if len(shape) == 2 else 4)
    height = len(runs) * (side + 2.6 * plot.font_size / 72) + 4 * plot.font_size / 72
    with figure_file(path, plot, plot.width, height) as figure:
        for axes, (name, run) in zip(figure.subplots(len(runs), squeeze=False).ravel(), runs.items(), strict=True):
            parts = run.solution["x"][-shape.prod() :].T
            parts = np.array([part / (part.max() or 1) for part in parts])
            axes.set_title(name)
            if len(shape) == 1:
                axes.imshow(parts, cmap="magma", interpolation="nearest", aspect="auto")
                axes.set(xlabel="column of M", ylabel="part", yticks=range(0, rank, 1 + rank // 8))
                axes.xaxis.get_major_locator().set_params(integer=True)
                axes.grid(False)
                continue
            tiles = [np.pad(part.reshape(shape), 1, constant_values=np.nan) for part in parts]
            axes.imshow(np.hstack([tile[1:-1, 1:] for tile in tiles]), cmap="magma", interpolation="nearest")
            axes.set_axis_off()
        add_heading(figure, title, ["each component is divided by its largest entry"], plot)


def _draw_named_coefficients(
    runs: dict[str, Run], pictures: dict[str, Array], group: ComparedProblem, path: Path, plot: Any
) -> None:
    """A row for each feature; of many features, for the largest coefficients."""
    looks, answers = (
        {each.display_name: each.look for each in group.series},
        [run.solution["x"] for run in runs.values()],
    )
    sizes = np.abs(answers).max(axis=0)
    shown = np.arange(len(sizes))
    notes = ["of the standardised features; coefficients.csv has the original units"] * ("scales" in pictures)
    if len(sizes) > _MOST_ROWS:
        shown = np.sort(np.argsort(-sizes, kind="stable")[: min(_MOST_ROWS, np.count_nonzero(sizes))])
        notes.append(f"the {len(shown)} largest of {len(sizes):,}, of which {np.count_nonzero(sizes):,} are not zero")
    entries: list[Entry] = [(label, looks[label].keywords() | {"linestyle": "none"}) for label in runs]
    width, height = min(plot.width, 0.6 * plot.font_size), (1.5 * len(shown) + 11) * plot.font_size / 72
    with figure_file(path, plot, width, height + legend_height(entries, width, plot)) as figure:
        axes = figure.subplots()
        axes.axvline(0, color="#777777", linewidth=0.8)
        for number, ((_, look), x) in enumerate(zip(entries, answers, strict=True)):
            axes.plot(x[shown], np.arange(len(shown)) + 0.6 * ((number + 0.5) / len(runs) - 0.5), **look)
        axes.set_yticks(range(len(shown)), shortened(pictures["names"][shown]))
        axes.set(xlabel="coefficient", ylim=(len(shown) - 0.4, -0.6))
        add_heading(figure, group.title, notes, plot)
        add_legend(figure, entries, plot)


def _draw_coefficients(x: Array, truth: Array | None, group: ComparedProblem, path: Path, plot: Any) -> None:
    colour, raster = group.series[0].look.colour, len(x) > _MOST_VECTOR_MARKS
    with figure_file(path, plot, plot.width, plot.height) as figure:
        panels = figure.subplots(
            1, 1 if truth is None else 2, squeeze=False, width_ratios=[1] if truth is None else [2.2, 1]
        )[0]
        if truth is not None:
            shown = np.flatnonzero(truth)
            panels[0].plot(
                shown,
                truth[shown],
                "o",
                markerfacecolor="none",
                color="#777777",
                label="true",
                rasterized=raster,
            )
            either = (truth != 0) | (x != 0)
            panels[1].axline((0, 0), slope=1, color="#777777", linewidth=1)
            panels[1].plot(truth[either], x[either], ".", color=colour, rasterized=raster)
            panels[1].set(xlabel="true", ylabel="recovered")
        shown = np.flatnonzero(x)
        panels[0].plot(shown, x[shown], ".", color=colour, label="recovered", rasterized=raster)
        panels[0].set(xlabel="index", ylabel="coefficient", xlim=(-0.02 * len(x) - 0.5, 1.02 * len(x)))
        figure.legend(loc="outside lower center", ncols=2)
        add_heading(
            figure,
            f"{group.title}: {group.series[0].display_name}",
            [f"{len(shown):,} of {len(x):,} coefficients are not zero"],
            plot,
        )
