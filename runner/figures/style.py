"""How figures look. A solver has one colour and one marker everywhere, and markers alone tell solvers apart."""

import colorsys
import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from optrun.problems.checking import nearest
from optrun.problems.core import InputError
from optrun.runner.config.schema import Plot
from optrun.runner.storage.files import atomic

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# From the colour-blind-safe palettes of Okabe and Ito, and of Paul Tol.
_COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#222222",
    "#332288",
    "#882255",
    "#999933",
)
_MARKERS = "os^DvP*X<p>hd"
_FILLS = ("full", "none", "left", "bottom")
# Plain dashes are kept for theoretical bounds.
_DASHES = ((), (6, 1.5, 1, 1.5), (1, 1.5), (6, 1.5, 1, 1.5, 1, 1.5), (10, 1.5))
# Each takes the next colour and marker, in an order that keeps apart those often compared. Append only.
_SOLVERS = """
    ista fista fista_restart sparsa prox_lbfgs prox_bfgs prox_newton cd prox_sr1 auto
    gd sc_gradient sc_gradient_greedy spiral_tap lbfgs bfgs newton pdhg sc_newton block_newton
    douglas_rachford sc_newton_dual admm peaceman_rachford subgradient dual_fista proximal_point mirror_descent
    alm bundle sklearn liblinear dfp sr1 skglm celer
""".split()  # noqa: SIM905
_MOST_PIXELS = 1e8

COST_NAMES = {
    "iteration": "iterations",
    "time": "time (s)",
    "n_prox": "prox calls",
    "n_grad": "gradient calls",
    "n_func": "function calls",
    "n_hess": "Hessians",
    "n_inner": "inner iterations",
}


class Look(NamedTuple):
    colour: str
    marker: str
    fill: str
    dashes: tuple[float, ...]

    def keywords(self) -> dict[str, Any]:
        return {
            "color": self.colour,
            "marker": self.marker,
            "fillstyle": "full" if self.fill == "none" else self.fill,
            "markerfacecolor": "white" if self.fill == "none" else self.colour,
            "markerfacecoloralt": "white",
            "markersize": 9 if self.marker == "*" else 6.5,
            "linestyle": (0, self.dashes) if self.dashes else "-",
        }


def look_of(solver: str, variant: int = 0, variants: int = 1) -> Look:
    """Variants of one solver keep its marker and hue, and differ in shade, dashes and the marker's fill."""
    known = len(_SOLVERS)
    index = _SOLVERS.index(solver) if solver in _SOLVERS else known + zlib.crc32(solver.encode()) % 130
    colour = _COLOURS[index % len(_COLOURS)]
    if variant:
        hue, own, saturation = colorsys.rgb_to_hls(*(int(colour[i : i + 2], 16) / 255 for i in (1, 3, 5)))
        darkest, span = 0.14, 0.6
        lightness = darkest + (max(own - darkest, 0) + span * variant / variants) % span
        colour = "#" + "".join(f"{round(255 * part):02X}" for part in colorsys.hls_to_rgb(hue, lightness, saturation))
    fill = _FILLS[(index // len(_MARKERS) + variant) % len(_FILLS)]
    return Look(colour, _MARKERS[index % len(_MARKERS)], fill, _DASHES[variant % len(_DASHES)])


def packaged_styles() -> list[str]:
    import matplotlib.style

    return ["default", *matplotlib.style.available]


def check_plot_settings(plot: Plot) -> None:
    """Find before the run what would otherwise fail after it."""
    if plot.width * plot.height * plot.dpi**2 > _MOST_PIXELS:
        raise InputError("plot.width × plot.height (in inches) at this plot.dpi is over 100 megapixels.")
    if plot.style and not Path(plot.style).is_file() and plot.style not in packaged_styles():
        hint = nearest(plot.style, packaged_styles(), "styles")
        raise InputError(f"plot.style={plot.style} is neither a file nor a matplotlib style. {hint}")
    if plot.font_family:
        from matplotlib import font_manager

        families = {"serif", "sans-serif", "monospace", *font_manager.get_font_names()}
        if plot.font_family not in families:
            raise InputError(
                f"No font is named {plot.font_family}. {nearest(plot.font_family, sorted(families), 'fonts')}"
            )


@contextmanager
def figure_file(path: Path, plot: Plot, width: float, height: float) -> Iterator["Figure"]:
    """A figure in the configured style, saved on leaving in every configured format."""
    import matplotlib.style
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    base = {
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "grid.color": "#E4E4E4",
        "legend.frameon": False,
        "lines.linewidth": 1.9,
        "pdf.fonttype": 42,  # journals refuse Type 3 fonts
        "svg.hashsalt": "optrun",
    }
    chosen = {"font.size": plot.font_size} | (
        {"font.family": [plot.font_family, "DejaVu Sans"]} if plot.font_family else {}
    )
    with matplotlib.style.context([base, *([plot.style] if plot.style else []), chosen]):
        figure = Figure(figsize=(width, height), dpi=plot.dpi, layout="constrained")
        yield figure
        # Laying out once, and not again for each format, halves the time that a figure takes.
        ConstrainedLayoutEngine().execute(figure)
        formats: dict[str, tuple[bool, dict[str, None]]] = {
            "png": (True, {}),
            "pdf": (plot.pdf, {"CreationDate": None}),
            "svg": (plot.svg, {"Date": None}),
        }
        figure.set_layout_engine(None)
        for kind, (wanted, undated) in formats.items():
            if wanted:
                with atomic(path.with_name(f"{path.name}.{kind}")) as file:
                    figure.savefig(file, format=kind, dpi=plot.dpi, metadata=undated)


def literal(text: str) -> str:
    """Text that matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")


def power_of_ten(value: float) -> str:
    """A tick's label in plain characters. As mathematics, the labels would take longer than the rest of a figure."""
    exponent = round(math.log10(value))
    if not math.isclose(value, 10.0**exponent) or exponent in (0, 1):
        return f"{value:g}"
    return "10" + str(exponent).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
