"""Colours, markers and dashes. A solver keeps its usual ones wherever no other curve of the figure is too like it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from optrun.runner.config.headers import solver_header

# From the colour-blind-safe palettes of Okabe and Ito, and of Paul Tol.
_USUAL = "#0072B2 #D55E00 #009E73 #CC79A7 #E69F00 #56B4E9 #222222 #332288 #882255 #999933".split()  # noqa: SIM905
_PALETTE = (*_USUAL, "#AA4499", "#117733", "#888888", "#663300", "#EE3377", "#44AA99", "#CC3311", "#7A68EE", "#AACC22")
_MARKERS = "os^DvP*X<p>hd"
_FILLS = ("full", "none", "left", "bottom")
# Plain dashes are kept for theoretical bounds.
_DASHES = ((), (6, 1.3, 1, 1.3), (1, 1.2), (6, 1.3, 1, 1.3, 1, 1.3), (11, 1.5))
_LEAST_DISTANCE, _LEAST_CONTRAST = 0.14, 0.05  # in Oklab: between two colours, and between their greys


LineStyle = dict[str, Any]
"""Keyword arguments for a matplotlib line."""


class Colours(NamedTuple):
    """The colours that the user fixed, as hexadecimal codes."""

    by_name: dict[str, str]
    cycle: list[str]
    """The series that have no colour by name take these in turn."""


class Look(NamedTuple):
    """The appearance of one series, which is the same in the figures and in the report."""

    colour: str
    marker: str
    fill: str
    dashes: tuple[float, ...]

    def keywords(self) -> dict[str, Any]:
        """For a line. Its sizes are left to the style."""
        return {
            "color": self.colour,
            "marker": self.marker,
            "fillstyle": "full" if self.fill == "none" else self.fill,
            "markerfacecolor": "white" if self.fill == "none" else self.colour,
            "markerfacecoloralt": "white",
            "linestyle": (0, self.dashes) if self.dashes else "-",
        }


def oklab(colour: str) -> np.ndarray:
    """Björn Ottosson's coordinates, in which distance is near what the eye sees. The first is lightness."""
    rgb = np.array([int(colour[i : i + 2], 16) / 255 for i in (1, 3, 5)])
    linear = np.where(rgb < 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    cones = np.cbrt([[0.4122, 0.5363, 0.0514], [0.2119, 0.6807, 0.1074], [0.0883, 0.2817, 0.6300]] @ linear)
    return [[0.2105, 0.7936, -0.0041], [1.9780, -2.4286, 0.4506], [0.0259, 0.7828, -0.8087]] @ cones


def assign_looks(solvers: Sequence[str], colours: Sequence[str | None] | None = None) -> list[Look]:
    """A look for each curve, given its solver's name, and its colour where that is fixed."""
    chosen, markers = list(colours or [None] * len(solvers)), [-1] * len(solvers)
    homes = [solver_header(name).style if name not in solvers[:k] else None for k, name in enumerate(solvers)]

    def room(colour: str) -> float:
        return min((float(np.linalg.norm(oklab(colour) - oklab(other))) for other in chosen if other), default=1.0)

    for k, home in enumerate(homes):
        if home is not None and not chosen[k] and room(usual := _USUAL[home % len(_USUAL)]) >= _LEAST_DISTANCE:
            chosen[k] = usual
        if home is not None and home % len(_MARKERS) not in markers:
            markers[k] = home % len(_MARKERS)
    looks: list[Look] = []
    for k in range(len(solvers)):
        roomy = (colour for colour in _PALETTE if room(colour) >= 1.2 * _LEAST_DISTANCE)
        colour = chosen[k] = (
            chosen[k] or next(roomy, None) or max(_PALETTE, key=lambda each: (room(each), -chosen.count(each)))
        )
        if markers[k] < 0:
            markers[k] = next(number for number in range(len(solvers) + len(_MARKERS)) if number not in markers)
        alike = [look.dashes for look in looks if abs(oklab(look.colour)[0] - oklab(colour)[0]) < _LEAST_CONTRAST]
        fill = _FILLS[markers[k] // len(_MARKERS) % len(_FILLS)]
        looks.append(Look(colour, _MARKERS[markers[k] % len(_MARKERS)], fill, min(_DASHES, key=alike.count)))
    return looks
