"""Draw solutions that are matrices: images, sparsity patterns, coefficients for several targets, and factorisations."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from optrun.problems.core import Array
from optrun.problems.linalg import cholesky
from optrun.runner.config.schema import Plot
from optrun.runner.figures.captions import Caption, CaptionedFigure, add_heading, wrap_text
from optrun.runner.figures.style import add_panels, new_figure, sizes_of
from optrun.runner.measuring.metrics import psnr
from optrun.runner.results.notes import Note
from optrun.runner.results.solutions import Solutions
from optrun.runner.results.text import shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_PATTERN_PIXELS = 300  # along each side. A single entry of a larger pattern would be too small to see.
_NEGLIGIBLE_ENTRY = 1e-6  # relative to the largest entry of a matrix that has no exact zeros
_SYMMETRY_TOLERANCE = 1e-9  # relative to the largest entry
_MAX_NAMES_ON_MATRIX = 60
_COUNTS_IN_TWO_ROWS = (5, 6)  # so many images fill a slide best in two rows, with their titles beside them
_MIN_ASPECT, _MAX_ASPECT = 0.4, 1.5  # the height of a matrix's panel relative to its width
# For a panel w inches wide, a title's font has at most _TITLE_POINTS_PER_INCH·w points, and the font of its n row and
# column names at most _NAME_POINTS_PER_INCH·w/n.
_TITLE_POINTS_PER_INCH, _NAME_POINTS_PER_INCH = 7, 45
_MAX_HEAT_MAPS, _MAX_FEATURE_LABELS, _MAX_TARGET_LABELS, _MAX_HEAT_MAP_NAME_LENGTH = 4, 30, 12, 18
# These heights are in ems, which are multiples of the font size.
_TWO_LINE_TITLE_HEIGHT, _ONE_LINE_TITLE_HEIGHT, _HEADING_HEIGHT, _HEADING_WITH_NOTE_HEIGHT = 3.6, 2.6, 3.273, 4


class _Matrix(NamedTuple):
    """A matrix in one panel, with the number of nonzero entries that its solver reported, if there is one."""

    label: str
    values: Array
    n_nonzero: float | None = None


def draw_matrices(solutions: Solutions, plot: Plot, per_row: int = 5) -> CaptionedFigure:
    """Return a figure of the true matrix, the observed matrix and each solution, with at most `per_row` in a row."""
    stored, sizes = solutions.stored, sizes_of(plot)
    matrices = [_Matrix(name, stored[name]) for name in ("true", "observed") if np.ndim(stored.get(name, ())) == 2]
    matrices += [_Matrix(item.label, item.x, item.run.record.final_value("nnz")) for item in solutions.items]
    # Positive definite solutions without an observed image are precision matrices, whose zeros are what matters.
    shows_patterns = "observed" not in stored and all(_is_positive_definite(item.x) for item in solutions.items)
    has_names = "names" in stored
    has_titles_beside = plot.preset == "slide" and len(matrices) in _COUNTS_IN_TWO_ROWS and not has_names

    n_rows = 2 if has_titles_beside else math.ceil(len(matrices) / per_row)
    n_columns = math.ceil(len(matrices) / n_rows)
    # A few panels do not stretch to the whole width, and the figure stays wide enough for its title.
    min_columns, min_width_in_panels = (2, 1.2) if has_names else (3, 2)
    panel_width = sizes.width / max(n_columns, min_columns)
    aspect = float(np.clip(matrices[0].values.shape[0] / matrices[0].values.shape[1], _MIN_ASPECT, _MAX_ASPECT))
    height = n_rows * (aspect * panel_width + _TWO_LINE_TITLE_HEIGHT * sizes.em) + _HEADING_HEIGHT * sizes.em
    width = panel_width * max(n_columns, min_width_in_panels)

    caption = Caption(solutions.title)
    with new_figure(plot, width, sizes.height if has_titles_beside else height) as figure:
        grid = add_panels(figure, n_rows, n_columns)
        for axes, matrix in zip(grid, matrices, strict=False):
            if shows_patterns:
                score = _draw_pattern(axes, matrix)
            else:
                score = _draw_image(axes, matrix, matrices[0].values, stored.get("true"))
            _add_title(axes, matrix.label, score, panel_width, sizes.font_size, beside=has_titles_beside)
            _add_frame(axes, stored.get("names", np.empty(0)), panel_width, sizes.font_size)
        for unused in grid[len(matrices) :]:
            unused.set_axis_off()
        add_heading(figure, caption, plot)
    return CaptionedFigure(figure, caption)


def _is_positive_definite(matrix: Array) -> bool:
    if matrix.shape != matrix.T.shape:
        return False
    is_symmetric = np.allclose(matrix, matrix.T, rtol=0, atol=_SYMMETRY_TOLERANCE * np.abs(matrix).max())
    return is_symmetric and cholesky(matrix) is not None


def _draw_image(axes: Axes, matrix: _Matrix, first_image: Array, truth: Array | None) -> str:
    """Draw a matrix in the grey scale of the first image. Return its peak signal-to-noise ratio as text, if known."""
    image = matrix.values
    axes.imshow(
        image, cmap="gray", vmin=np.nanmin(first_image), vmax=np.nanmax(first_image), interpolation="antialiased"
    )
    if truth is None or image is truth or truth.shape != image.shape or not np.isfinite(image).all():
        return ""
    return f"PSNR {psnr(image, truth):.1f} dB"


def _draw_pattern(axes: Axes, matrix: _Matrix) -> str:
    """Draw the nonzero entries of a matrix in black, and return their number as text."""
    magnitudes = np.abs(matrix.values)
    pattern = magnitudes > 0
    if matrix.n_nonzero and matrix.n_nonzero < np.count_nonzero(pattern):
        # Some methods keep tiny entries, and report how many entries they regard as nonzero.
        count = int(matrix.n_nonzero)
        pattern = magnitudes >= np.partition(magnitudes.ravel(), -count)[-count]
    elif pattern.all():
        pattern = magnitudes > _NEGLIGIBLE_ENTRY * magnitudes.max()
    # Each pixel stands for a square block of entries, and is black if any of them is nonzero.
    block_size = math.ceil(max(pattern.shape) / _MAX_PATTERN_PIXELS)
    pixels = pattern
    for axis, length in enumerate(pattern.shape):
        pixels = np.logical_or.reduceat(pixels, np.arange(0, length, block_size), axis=axis)
    axes.imshow(pixels, cmap="gray_r", vmin=0, vmax=1, interpolation="nearest")
    return f"{np.count_nonzero(pattern):,} non-zeros"


def _add_title(axes: Axes, label: str, score: str, inches: float, font_size: float, *, beside: bool) -> None:
    """Write a matrix's label and its score (PSNR or number of non-zeros) above or beside a panel `inches` wide."""
    font_size = min(font_size, _TITLE_POINTS_PER_INCH * inches)
    if beside:
        font_size *= 0.85
        text = "\n".join(wrap_text(part, inches / 3, font_size) for part in (label, score) if part)
        axes.set_ylabel(text.replace("PSNR ", "PSNR\n"), rotation=0, ha="right", va="center", size=font_size)
    else:
        axes.set_title(f"{wrap_text(label, inches, font_size)}\n{score}", fontsize=font_size)


def _add_frame(axes: Axes, names: Array, inches: float, font_size: float) -> None:
    """Draw a box around a matrix that is `inches` wide, and name its rows and columns if there are few enough."""
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set_visible(True)
    if 0 < len(names) <= _MAX_NAMES_ON_MATRIX:
        font_size = min(font_size, _NAME_POINTS_PER_INCH * inches / len(names))
        labels = [shorten(name) for name in names]
        axes.set_xticks(range(len(names)), labels, rotation=90, fontsize=font_size)
        axes.set_yticks(range(len(names)), labels, fontsize=font_size)
        axes.grid(False)


def draw_heat_maps(solutions: Solutions, plot: Plot) -> CaptionedFigure:
    """Return heat maps of the first few solutions, with a row per target and a column per feature. White is zero."""
    items, sizes = solutions.items[:_MAX_HEAT_MAPS], sizes_of(plot)
    targets, features = solutions.stored["targets"], solutions.stored.get("names", np.empty(0))
    labels_features = 0 < len(features) <= _MAX_FEATURE_LABELS
    labelled_rows = range(0, len(targets), math.ceil(len(targets) / _MAX_TARGET_LABELS))
    largest = max(float(np.abs(item.x).max()) for item in items) or 1.0
    map_ems = 1.1 * min(len(targets), _MAX_TARGET_LABELS) + 3  # a line for each label, and the map's title
    heading_and_axis_ems = 13 if labels_features else 8
    notes = [Note("figure", "the features are standardised")] if "scales" in solutions.stored else []
    caption = Caption(solutions.title, notes)
    with new_figure(plot, sizes.width, (len(items) * map_ems + heading_and_axis_ems) * sizes.em) as figure:
        grid = add_panels(figure, n_rows=len(items), n_columns=1, sharex=True)
        for axes, (label, x, _, _) in zip(grid, items, strict=True):
            image = axes.imshow(x.T, cmap="RdBu_r", vmin=-largest, vmax=largest, aspect="auto", interpolation="nearest")
            axes.set_title(f"{label}: {np.count_nonzero(x):,} of {x.size:,} are not zero")
            axes.set_yticks(labelled_rows, _heat_map_labels(targets[labelled_rows]), fontsize=0.8 * sizes.font_size)
            axes.grid(False)
        if labels_features:
            grid[-1].set_xticks(range(len(features)), _heat_map_labels(features), rotation=45, ha="right")
        else:
            grid[-1].set_xlabel("feature")
        figure.colorbar(image, ax=grid, label="coefficient")
        add_heading(figure, caption, plot)
    return CaptionedFigure(figure, caption)


def _heat_map_labels(names: Array) -> list[str]:
    return [shorten(name, _MAX_HEAT_MAP_NAME_LENGTH) for name in names]


def draw_components(solutions: Solutions, plot: Plot) -> CaptionedFigure:
    """Return a figure of the components of each factorisation M ≈ WH, which are the rows of H.

    A solution x is W stacked on Hᵀ. Components are drawn as images if the rows of M are images, and else as a heat map.
    """
    shape, sizes = tuple(solutions.stored["part_shape"].astype(int)), sizes_of(plot)
    are_images = len(shape) == 2
    n_components = solutions.items[0].x.shape[1]
    row_height = sizes.width / (n_components if are_images else 4) + _ONE_LINE_TITLE_HEIGHT * sizes.em
    height = len(solutions.items) * row_height + _HEADING_WITH_NOTE_HEIGHT * sizes.em
    caption = Caption(solutions.title, [Note("figure", "each component is divided by its largest entry")])
    with new_figure(plot, sizes.width, height) as figure:
        grid = add_panels(figure, n_rows=len(solutions.items), n_columns=1)
        for axes, solution in zip(grid, solutions.items, strict=True):
            components = np.array([row / (row.max() or 1) for row in solution.x[-math.prod(shape) :].T])
            axes.set_title(solution.label)
            if are_images:
                # A blank column separates each image from the next.
                images = [np.pad(row.reshape(shape), ((0, 0), (0, 1)), constant_values=np.nan) for row in components]
                axes.imshow(np.hstack(images), cmap="magma", interpolation="nearest")
                axes.set_axis_off()
            else:
                axes.imshow(components, cmap="magma", interpolation="nearest", aspect="auto")
                axes.set(xlabel="column of M", ylabel="component", yticks=range(0, n_components, 1 + n_components // 8))
                axes.locator_params(axis="x", integer=True)
                axes.grid(False)
        add_heading(figure, caption, plot)
    return CaptionedFigure(figure, caption)
