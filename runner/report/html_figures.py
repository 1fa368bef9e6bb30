"""Embed the figures of a sweep in report.html, as compressed images, up to a limit on their total size."""

import base64
import io
from dataclasses import dataclass
from pathlib import Path

from optrun.runner.figures.registry import PlannedFigure, planned_figures
from optrun.runner.results.model import Results
from optrun.runner.results.problem import ComparedProblem

MAX_EMBEDDED_BYTES = 4_000_000
_MAX_SIDE = 1600  # pixels
_WEBP_QUALITY = 85  # out of 100
_WEBP_EFFORT = 2  # out of 6; more takes several times as long and saves little
# The interactive charts show the same curves as figures of these kinds, which are therefore the first to be left out.
_KINDS_WITH_CHARTS = ("convergence", "distance")


@dataclass(frozen=True)
class EmbeddedFigure:
    """A figure that the sweep drew."""

    title: str
    file: str
    """The path of the PNG file, relative to the report."""
    problem: ComparedProblem | None
    """The problem or the path that the figure shows, or None if the figure is about the whole comparison."""
    source: str | None
    """The image as a data URL, or None if the report has no room for the image."""


def embedded_figures(results: Results, folder: Path) -> list[EmbeddedFigure]:
    """Return the figures of a comparison that were drawn into the folder of its report."""
    files = {figure: f"{figure.path.as_posix()}.png" for figure in planned_figures(results)}
    drawn = [figure for figure, file in files.items() if (folder / file).is_file()]
    sources, size = {}, 0
    for figure in sorted(drawn, key=lambda figure: (figure.problem is not None, figure.kind in _KINDS_WITH_CHARTS)):
        if size >= MAX_EMBEDDED_BYTES:
            break
        sources[figure] = _data_url(folder / files[figure])
        size += len(sources[figure] or "")
    return [EmbeddedFigure(_title(figure), files[figure], figure.problem, sources.get(figure)) for figure in drawn]


def _title(figure: PlannedFigure) -> str:
    return f"{figure.title}: {figure.problem.plain_title}" if figure.problem else figure.title


def _data_url(file: Path) -> str | None:
    """Return an image as a data URL in the WebP format, or None if the image is unreadable or too large to decode."""
    from PIL import Image

    encoded = io.BytesIO()
    try:
        with Image.open(file) as image:
            image.thumbnail((_MAX_SIDE, _MAX_SIDE))
            image.save(encoded, "WEBP", quality=_WEBP_QUALITY, method=_WEBP_EFFORT)
    except (OSError, Image.DecompressionBombError):
        return None
    return "data:image/webp;base64," + base64.b64encode(encoded.getvalue()).decode()
