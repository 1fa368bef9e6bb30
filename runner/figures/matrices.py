"""Answers that are matrices: images, or the pattern of a precision matrix."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from optrun.problems.core import Array
from optrun.problems.linalg import cholesky
from optrun.runner.figures.captions import add_heading, wrapped
from optrun.runner.figures.style import figure_file
from optrun.runner.measuring.metrics import psnr
from optrun.runner.results.text import literal
from optrun.runner.storage.runs import Run, stored_arrays

MOST_ANSWERS = 8
_LARGEST_PATTERN = 300  # pixels a side: a lone entry of a larger matrix would vanish
_MOST_NAMES, _LONGEST_NAME = 60, 28
_IN_TWO_ROWS = (5, 6)  # so many images fill a slide best in two rows, with their captions beside them


def draw_strip(runs: dict[str, Run], title: str, path: Path, plot: Any) -> None:
    """The answers at each value of a key in one row, if they are images of one observation."""
    pictures = [stored_arrays(run, "pictures.npz") for run in runs.values()]
    observed = [each.get("observed", np.empty(0)) for each in pictures]
    if runs and all(np.ndim(each) == 2 and np.array_equal(each, pictures[0]["observed"], True) for each in observed):
        draw_matrices(dict(list(runs.items())[:MOST_ANSWERS]), pictures[0], title, path, plot, per_row=7)


def draw_matrices(
    runs: dict[str, Run], pictures: dict[str, Array], title: str, path: Path, plot: Any, per_row: int = 5
) -> None:
    truth = pictures.get("true")
    # A positive definite answer with no observation beside it is a precision matrix, of which the pattern matters.
    is_image = "observed" in pictures or not all(_is_definite(run.solution["x"]) for run in runs.values())
    panels: list[tuple[str, Array]] = [
        (name, pictures[name]) for name in ("true", "observed") if np.ndim(pictures.get(name, ())) == 2
    ]
    panels += [(label, run.solution["x"]) for label, run in runs.items()]
    is_beside = plot.preset == "slide" and len(panels) in _IN_TWO_ROWS and "names" not in pictures
    rows = 2 if is_beside else math.ceil(len(panels) / per_row)
    columns = math.ceil(len(panels) / rows)
    side = plot.width / max(columns, 2 if "names" in pictures else 3)
    shape = panels[0][1].shape
    height = rows * (side * float(np.clip(shape[0] / shape[1], 0.4, 1.5)) + plot.font_size / 20) + plot.font_size / 22
    width = side * max(columns, 1.2 if "names" in pictures else 2)
    with figure_file(path, plot, width, plot.height if is_beside else height) as figure:
        grid = figure.subplots(rows, columns, squeeze=False).ravel()
        for axes, (name, matrix) in zip(grid, panels, strict=False):
            if is_image:
                scale = panels[0][1]
                axes.imshow(
                    matrix,
                    cmap="gray",
                    vmin=np.nanmin(scale),
                    vmax=np.nanmax(scale),
                    interpolation="antialiased",
                )
                scored = (
                    truth is not None and truth.shape == matrix.shape and name != "true" and np.isfinite(matrix).all()
                )
                caption = f"PSNR {psnr(matrix, truth):.1f} dB" if truth is not None and scored else ""
            else:
                caption = _draw_pattern(axes, matrix, runs.get(name))
            size = min(plot.font_size, 7 * side)
            if is_beside:
                words = "\n".join(wrapped(part, side / 3, 0.85 * size) for part in (name, caption) if part)
                axes.set_ylabel(words.replace("PSNR ", "PSNR\n"), rotation=0, ha="right", va="center", size=0.85 * size)
            else:
                axes.set_title(f"{wrapped(name, side, size)}\n{caption}", fontsize=size)
            axes.set(xticks=[], yticks=[])
            if len(names := pictures.get("names", ())) and len(names) <= _MOST_NAMES:
                size = min(plot.font_size, 45 * side / len(names))
                axes.set_xticks(range(len(names)), shortened(names), rotation=90, fontsize=size)
                axes.set_yticks(range(len(names)), shortened(names), fontsize=size)
                axes.grid(False)
            axes.spines[:].set_visible(True)
        for axes in grid[len(panels) :]:
            axes.set_axis_off()
        add_heading(figure, title, [], plot)


def _is_definite(matrix: Array) -> bool:
    if matrix.shape != matrix.T.shape or not np.allclose(matrix, matrix.T, rtol=0, atol=1e-9 * np.abs(matrix).max()):
        return False
    return cholesky(matrix) is not None


def _draw_pattern(axes: Any, matrix: Array, run: Run | None) -> str:
    """Where the matrix is not zero. Some methods keep tiny entries, and say how many of them count."""
    sizes = np.abs(matrix)
    support = (run.record.final_value("nnz") if run else None) or np.count_nonzero(sizes)
    pattern = sizes > 0
    if support < np.count_nonzero(sizes):
        pattern = sizes >= np.partition(sizes.ravel(), -int(support))[-int(support)]
    elif pattern.all():
        pattern = sizes > 1e-6 * sizes.max()
    block = math.ceil(max(matrix.shape) / _LARGEST_PATTERN)
    pooled = pattern
    for axis, length in enumerate(matrix.shape):
        pooled = np.logical_or.reduceat(pooled, np.arange(0, length, block), axis=axis)
    axes.imshow(pooled, cmap="gray_r", vmin=0, vmax=1, interpolation="nearest")
    return f"{np.count_nonzero(pattern):,} non-zeros"


def shortened(names: Any) -> list[str]:
    return [
        literal(name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…") for name in map(str, names)
    ]
