"""Choose the colour, the marker and the dashes of each curve, so that curves can be told apart even in grey.

Each packaged solver has a usual colour and marker, which it keeps unless another curve of the figure is too similar.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from optrun.runner.config.headers import solver_header

# Most colours are from the palettes of Okabe and Ito, and of Paul Tol, which suit colour-blind readers.
_USUAL_COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"),
    *("#56B4E9", "#222222", "#332288", "#882255", "#999933"),
)
_EXTRA_COLOURS = ("#AA4499", "#117733", "#888888", "#663300", "#EE3377", "#44AA99", "#CC3311", "#7A68EE", "#AACC22")
_PALETTE = (*_USUAL_COLOURS, *_EXTRA_COLOURS)
_MARKERS = "os^DvP*X<p>hd"  # matplotlib's codes
_FILLS = ("full", "none", "left", "bottom")  # once all markers are in use, they are repeated with the next fill
# The lengths of dashes and gaps, in line widths. An evenly dashed line is reserved for the bounds of theorems.
_DASHES = ((), (6, 1.3, 1, 1.3), (1, 1.2), (6, 1.3, 1, 1.3, 1, 1.3), (11, 1.5))
# These are distances in the colour space Oklab.
_MIN_DISTANCE = 0.14  # a solver gives up its usual colour if another curve's is nearer than this
_GOOD_DISTANCE = 1.2 * _MIN_DISTANCE  # the distance that is sought when any colour may be chosen
_MIN_LIGHTNESS_DIFFERENCE = 0.05  # two colours that differ by less look alike in grey, and get different dashes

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

    def keywords(self) -> LineStyle:
        """Return the style of a matplotlib line with this look. The sizes are left to the figure's style."""
        is_hollow = self.fill == "none"  # a hollow marker is filled with white, so that it hides the line behind it
        return {
            "color": self.colour,
            "marker": self.marker,
            "fillstyle": "full" if is_hollow else self.fill,
            "markerfacecolor": "white" if is_hollow else self.colour,
            "markerfacecoloralt": "white",
            "linestyle": (0, self.dashes) if self.dashes else "-",
        }


@functools.cache
def oklab(colour: str) -> np.ndarray:
    """Return the coordinates of a colour "#RRGGBB" in Björn Ottosson's colour space Oklab.

    Euclidean distance in that space approximates the perceived difference. The first coordinate is the lightness.
    """
    srgb = np.array([int(colour[start : start + 2], 16) / 255 for start in (1, 3, 5)])
    linear_rgb = np.where(srgb < 0.04045, srgb / 12.92, ((srgb + 0.055) / 1.055) ** 2.4)  # the sRGB standard's formula
    cone_responses = [[0.4122, 0.5363, 0.0514], [0.2119, 0.6807, 0.1074], [0.0883, 0.2817, 0.6300]] @ linear_rgb
    return [[0.2105, 0.7936, -0.0041], [1.9780, -2.4286, 0.4506], [0.0259, 0.7828, -0.8087]] @ np.cbrt(cone_responses)


def assign_looks(solvers: Sequence[str], colours: Sequence[str | None] | None = None) -> list[Look]:
    """Return a look for each curve of a figure.

    Args:
        solvers: The name of each curve's solver. A name is repeated if the solver has several curves.
        colours: For each curve, the colour that the user fixed, or None.
    """
    # A solver's `style` is the index of its usual colour and marker. Only the first of its curves gets it.
    usual_styles = [
        None if name in solvers[:index] else solver_header(name).style for index, name in enumerate(solvers)
    ]
    chosen_colours = _choose_colours(usual_styles, colours or [None] * len(solvers))
    looks: list[Look] = []
    for colour, marker_number in zip(chosen_colours, _choose_marker_numbers(usual_styles), strict=True):
        repetition, marker_index = divmod(marker_number, len(_MARKERS))
        fill = _FILLS[repetition % len(_FILLS)]
        looks.append(Look(colour, _MARKERS[marker_index], fill, _choose_dashes(colour, looks)))
    return looks


def _choose_colours(usual_styles: Sequence[int | None], fixed: Sequence[str | None]) -> list[str]:
    """Return each curve's colour: the user's, or else the solver's usual one, or else one far from all others."""
    chosen = {index: colour for index, colour in enumerate(fixed) if colour}
    for index, style in enumerate(usual_styles):
        if style is not None and index not in chosen:
            usual = _USUAL_COLOURS[style % len(_USUAL_COLOURS)]
            if _distance_to_nearest(usual, chosen.values()) >= _MIN_DISTANCE:
                chosen[index] = usual
    for index in range(len(usual_styles)):
        if index not in chosen:
            chosen[index] = _most_distinct_colour(list(chosen.values()))
    return [chosen[index] for index in range(len(usual_styles))]


def _most_distinct_colour(used: list[str]) -> str:
    """Return the first colour of the palette that is far from those in use, or else the farthest and least used."""
    for colour in _PALETTE:
        if _distance_to_nearest(colour, used) >= _GOOD_DISTANCE:
            return colour
    return max(_PALETTE, key=lambda colour: (_distance_to_nearest(colour, used), -used.count(colour)))


def _distance_to_nearest(colour: str, others: Iterable[str]) -> float:
    return min((float(np.linalg.norm(oklab(colour) - oklab(other))) for other in others), default=math.inf)


def _choose_marker_numbers(usual_styles: Sequence[int | None]) -> list[int]:
    """Return a different number for each curve: that of the solver's usual marker if it is free, or the lowest free."""
    chosen: dict[int, int] = {}
    for index, style in enumerate(usual_styles):
        if style is not None and style % len(_MARKERS) not in chosen.values():
            chosen[index] = style % len(_MARKERS)
    for index in range(len(usual_styles)):
        if index not in chosen:
            chosen[index] = next(number for number in itertools.count() if number not in chosen.values())
    return [chosen[index] for index in range(len(usual_styles))]


def _choose_dashes(colour: str, earlier: Sequence[Look]) -> tuple[float, ...]:
    """Return the dashes that are rarest among the earlier looks whose colours would print as a similar grey."""
    lightness = oklab(colour)[0]
    in_use = [look.dashes for look in earlier if abs(oklab(look.colour)[0] - lightness) < _MIN_LIGHTNESS_DIFFERENCE]
    return min(_DASHES, key=in_use.count)
