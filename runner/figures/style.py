"""Sizes, styles and files of figures. Lines and markers scale with the text."""

import functools
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from optrun.runner.config.schema import Plot
from optrun.runner.results.looks import Colours
from optrun.runner.storage.files import atomic_write

# Width and height in inches, and the size of the text in points.
_PRESETS = {None: (12.0, 4.6, 13.0), "slide": (12.0, 6.0, 19.0), "paper": (3.3, 2.6, 8.0)}
_TRUE_TYPE = 42  # journals refuse Type 3 fonts
# Whatever the style says. LaTeX and the core fonts cannot set our labels, which are in Unicode.
_FIXED = {
    "pdf.fonttype": _TRUE_TYPE,
    "ps.fonttype": _TRUE_TYPE,
    "pdf.use14corefonts": False,
    "ps.useafm": False,
    "text.usetex": False,
}
BOTH_COLUMNS = 6.9  # inches across a page of two columns


def sized(plot: Plot) -> Any:
    """With every size filled in from the preset."""
    width, height, font_size = _PRESETS[plot.preset]
    return replace(plot, width=plot.width or width, height=plot.height or height, font_size=plot.font_size or font_size)


def styled(plot: Plot) -> AbstractContextManager[None]:
    import matplotlib.style

    font_size = sized(plot).font_size
    scale = font_size / 13
    base = {
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.linewidth": 0.9 * scale,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": "medium",
        "figure.titlesize": 1.15 * font_size,
        "grid.color": "#E4E4E4",
        "grid.linewidth": 0.8 * scale,
        "legend.frameon": False,
        "lines.linewidth": 1.9 * scale,
        "lines.markersize": 6.5 * scale,
        "lines.markeredgewidth": scale,
        **{
            f"{axis}tick.major.{size}": value * scale
            for axis in "xy"
            for size, value in (("size", 4), ("width", 0.9), ("pad", 3.5))
        },
        **{f"{axis}tick.minor.{size}": value * scale for axis in "xy" for size, value in (("size", 2), ("width", 0.6))},
        "svg.hashsalt": "optrun",
    }
    chosen = {"font.size": font_size} | ({"font.family": [plot.font_family, "DejaVu Sans"]} if plot.font_family else {})
    return matplotlib.style.context([base, *([plot.style] if plot.style else []), chosen, _FIXED])


def without_latex(axes: Any) -> None:
    """The user's axes were made for LaTeX if their session asks for that, and our words are about to go into them."""
    from matplotlib.text import Text

    for text in axes.findobj(Text):
        text.set_usetex(False)


def chosen_colours(plot: Plot) -> Colours:
    """Return the colours that `plot.colors` or the style gives to the curves, as hexadecimal codes."""
    cycle = colour_cycle(plot) if plot.enabled else None
    if not plot.colors:
        return Colours({}, cycle or [])
    from matplotlib.colors import to_hex

    if isinstance(plot.colors, dict):
        return Colours({name: to_hex(colour) for name, colour in plot.colors.items()}, cycle or [])
    return Colours({}, [to_hex(colour) for colour in plot.colors])


def colour_cycle(plot: Plot) -> list[str] | None:
    """That of the style, or of the session's matplotlib, unless it is matplotlib's own."""
    import matplotlib
    from matplotlib.colors import to_hex

    with styled(plot):
        colours = [to_hex(colour) for colour in matplotlib.rcParams["axes.prop_cycle"].by_key().get("color", [])]
    default = [to_hex(colour) for colour in matplotlib.rcParamsDefault["axes.prop_cycle"].by_key()["color"]]
    return colours if colours and colours != default else None


@contextmanager
def _lean_fonts() -> Iterator[None]:
    """A PDF places each glyph itself, so its fonts need no layout tables. Subsetting those doubles the time."""
    from fontTools.subset import Options

    usual = getattr(Options, "_drop_tables_default", [])
    Options._drop_tables_default = [*usual, "GDEF", "GPOS", "GSUB", "MATH", "kern"]
    try:
        yield
    finally:
        Options._drop_tables_default = usual


@functools.cache
def _figure_class() -> type:
    from matplotlib.figure import Figure

    class StyledFigure(Figure):
        """Is saved in its own style whenever that is, and shows in a notebook without pyplot."""

        settings: Plot

        def savefig(self, *arguments: Any, **options: Any) -> None:
            with styled(self.settings), _lean_fonts():
                super().savefig(*arguments, **options)

        def _repr_png_(self) -> bytes:
            import io

            self.savefig(buffer := io.BytesIO(), format="png")
            return buffer.getvalue()

    return StyledFigure


@contextmanager
def new_figure(plot: Plot, width: float, height: float) -> Iterator[Any]:
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    with styled(plot):
        figure = _figure_class()(figsize=(width, height), dpi=plot.dpi, layout="constrained")
        figure.settings = plot
        yield figure
        # Laying out once, and not again for each format, halves the time that a figure takes.
        pad = sized(plot).font_size / 13 * 3 / 72
        ConstrainedLayoutEngine(w_pad=pad, h_pad=pad).execute(figure)
        figure.set_layout_engine(None)


def embedding_fonts(figure: Any) -> AbstractContextManager[None]:
    """For saving a figure of the user's, which keeps its own style otherwise."""
    import matplotlib
    from matplotlib.text import Text

    has_latex = any(text.get_usetex() for text in figure.findobj(Text) if text.get_text())
    return matplotlib.rc_context({"pdf.fonttype": _TRUE_TYPE, "ps.fonttype": _TRUE_TYPE, "text.usetex": has_latex})


def save(figure: Any, path: Path, plot: Plot) -> None:
    """In every configured format. `path` has no suffix."""
    formats: dict[str, tuple[bool, dict[str, None]]] = {
        "png": (True, {}),
        "pdf": (plot.pdf, {"CreationDate": None}),
        "svg": (plot.svg, {"Date": None}),
    }
    for kind, (wanted, undated) in formats.items():
        if wanted and figure is not None:
            with atomic_write(path.with_name(f"{path.name}.{kind}")) as file:
                figure.savefig(file, format=kind, dpi=plot.dpi, metadata=undated)


@contextmanager
def figure_file(path: Path, plot: Plot, width: float, height: float) -> Iterator[Any]:
    with new_figure(plot, width, height) as figure:
        yield figure
    save(figure, path, plot)
