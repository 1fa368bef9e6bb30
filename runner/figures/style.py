"""The sizes and the matplotlib style of figures. Lines, markers and ticks are scaled with the text.

Throughout this package matplotlib is imported inside functions, because importing it is slow and many commands draw
nothing.
"""

from __future__ import annotations

import functools
import io
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from optrun.runner.config.schema import Plot
from optrun.runner.results.looks import Colours

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

POINTS_PER_INCH = 72
LETTER_WIDTH = 0.56  # the average width of a character, relative to the font size
TITLE_SCALE = 1.15  # the size of a figure's title, relative to the font size
GREY = "#777777"
DARK_GREY = "#555555"

_DEFAULT_FONT_SIZE = 13.0
_LAYOUT_PADDING = 3  # in points, at the default font size
_TRUE_TYPE = 42  # matplotlib's code for embedding fonts as TrueType. Journals refuse its default, which is Type 3.
# These override any style. Neither LaTeX nor the built-in fonts of PDF can set optrun's labels, which are in Unicode.
_FIXED_PARAMETERS = {
    "pdf.fonttype": _TRUE_TYPE,
    "ps.fonttype": _TRUE_TYPE,
    "pdf.use14corefonts": False,
    "ps.useafm": False,
    "text.usetex": False,
}


class Sizes(NamedTuple):
    """The width and the height of a figure in inches, and the size of its text in points."""

    width: float
    height: float
    font_size: float

    @property
    def em(self) -> float:
        """The font size in inches."""
        return self.font_size / POINTS_PER_INCH

    @property
    def scale(self) -> float:
        """The font size relative to the default, which is the factor for the widths of lines and markers."""
        return self.font_size / _DEFAULT_FONT_SIZE


_PRESETS = {None: Sizes(12.0, 4.6, _DEFAULT_FONT_SIZE), "slide": Sizes(12.0, 6.0, 19.0), "paper": Sizes(3.3, 2.6, 8.0)}


def sizes_of(plot: Plot) -> Sizes:
    """Return the sizes that the settings give, with those of the preset for any that they leave open."""
    preset = _PRESETS[plot.preset]
    return Sizes(plot.width or preset.width, plot.height or preset.height, plot.font_size or preset.font_size)


def style_context(plot: Plot) -> AbstractContextManager[None]:
    """Return a context in which matplotlib uses optrun's style, overridden by `plot.style` and the font settings."""
    import matplotlib.style

    sizes = sizes_of(plot)
    styles: list[Any] = [_base_style(sizes)]
    if plot.style:
        styles.append(plot.style)
    styles.append({"font.size": sizes.font_size})
    if plot.font_family:
        styles.append({"font.family": [plot.font_family, "DejaVu Sans"]})  # the second has the mathematical symbols
    return matplotlib.style.context([*styles, _FIXED_PARAMETERS])


def _base_style(sizes: Sizes) -> dict[str, object]:
    """Return optrun's own values of matplotlib's parameters."""
    lengths = {
        "axes.linewidth": 0.9,
        "grid.linewidth": 0.8,
        "lines.linewidth": 1.9,
        "lines.markersize": 6.5,
        "lines.markeredgewidth": 1.0,
    }
    tick_lengths = {"major.size": 4, "major.width": 0.9, "major.pad": 3.5, "minor.size": 2, "minor.width": 0.6}
    for name, points in tick_lengths.items():
        lengths[f"xtick.{name}"] = lengths[f"ytick.{name}"] = points
    return {
        **{name: points * sizes.scale for name, points in lengths.items()},
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": "medium",
        "figure.titlesize": TITLE_SCALE * sizes.font_size,
        "grid.color": "#E4E4E4",
        "legend.frameon": False,
        "svg.hashsalt": "optrun",  # the identifiers in an SVG file are otherwise random
    }


def chosen_colours(plot: Plot) -> Colours:
    """Return the colours that `plot.colors` or the style gives to the curves, as hexadecimal codes."""
    cycle = _colours_of_style(plot) if plot.enabled else []
    if not plot.colors:
        return Colours({}, cycle)
    from matplotlib.colors import to_hex

    if isinstance(plot.colors, dict):
        return Colours({name: to_hex(colour) for name, colour in plot.colors.items()}, cycle)
    return Colours({}, [to_hex(colour) for colour in plot.colors])


def _colours_of_style(plot: Plot) -> list[str]:
    """Return the colour cycle of `plot.style` or of the user's matplotlib, or an empty list if it is the default."""
    import matplotlib
    from matplotlib.colors import to_hex

    with style_context(plot):
        colours = [to_hex(colour) for colour in matplotlib.rcParams["axes.prop_cycle"].by_key().get("color", [])]
    default = [to_hex(colour) for colour in matplotlib.rcParamsDefault["axes.prop_cycle"].by_key()["color"]]
    return [] if colours == default else colours


@contextmanager
def new_figure(plot: Plot, width: float, height: float) -> Iterator[Figure]:
    """Yield an empty figure of this size in inches, to be filled within the block. It is laid out when that ends."""
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    with style_context(plot):
        figure = _styled_figure_class()(figsize=(width, height), dpi=plot.dpi, layout="constrained")
        figure.settings = plot
        yield figure
        # Laying out once, and not again for each file format, halves the time that a figure takes.
        padding = sizes_of(plot).scale * _LAYOUT_PADDING / POINTS_PER_INCH
        ConstrainedLayoutEngine(w_pad=padding, h_pad=padding).execute(figure)
        figure.set_layout_engine(None)


def add_panels(figure: Figure, n_rows: int, n_columns: int, **options: Any) -> list[Axes]:
    """Add a grid of axes to a figure, and return them row by row. The options are those of `Figure.subplots`."""
    return list(np.ravel(figure.subplots(n_rows, n_columns, squeeze=False, **options)))


@functools.cache
def _styled_figure_class() -> type:
    """Return a subclass of matplotlib's Figure. It is defined here so that matplotlib is imported only when needed."""
    from matplotlib.figure import Figure

    class StyledFigure(Figure):
        """A figure that keeps its style when the user saves it later, and that a notebook shows without pyplot."""

        settings: Plot

        def savefig(self, *arguments: Any, **options: Any) -> None:
            with style_context(self.settings), _without_font_layout_tables():
                super().savefig(*arguments, **options)

        def _repr_png_(self) -> bytes:
            buffer = io.BytesIO()
            self.savefig(buffer, format="png")
            return buffer.getvalue()

    return StyledFigure


@contextmanager
def _without_font_layout_tables() -> Iterator[None]:
    """Leave the tables for text layout out of the fonts that are embedded during the block.

    A PDF file positions each character itself, and so does not need these tables. Embedding them doubles the time.
    """
    from fontTools.subset import Options

    usually_dropped = getattr(Options, "_drop_tables_default", [])
    Options._drop_tables_default = [*usually_dropped, "GDEF", "GPOS", "GSUB", "MATH", "kern"]
    try:
        yield
    finally:
        Options._drop_tables_default = usually_dropped


def disable_latex(axes: Axes) -> None:
    """Turn off LaTeX for the texts of the user's own axes, because it cannot set optrun's labels."""
    from matplotlib.text import Text

    for text in axes.findobj(Text):
        text.set_usetex(False)


def true_type_context(figure: Figure) -> AbstractContextManager[None]:
    """Return a context for saving a figure with TrueType fonts. The rest of the user's style stays as it is."""
    import matplotlib
    from matplotlib.text import Text

    has_latex = any(text.get_usetex() for text in figure.findobj(Text) if text.get_text())
    return matplotlib.rc_context({"pdf.fonttype": _TRUE_TYPE, "ps.fonttype": _TRUE_TYPE, "text.usetex": has_latex})
