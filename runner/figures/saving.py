"""Write a figure in the formats that the settings ask for, and its caption too if `plot.notes` is false."""

from pathlib import Path

from optrun.runner.config.schema import Plot
from optrun.runner.figures.captions import Caption, CaptionedFigure
from optrun.runner.storage.files import atomic_write


def save_figure(drawn: CaptionedFigure, path: Path, plot: Plot) -> None:
    """Write the files of a figure, whose names are `path` followed by a suffix."""
    # The date is left out of the metadata, so that the same results always give the same bytes.
    metadata_by_format: dict[str, dict[str, None]] = {"png": {}}
    if plot.pdf:
        metadata_by_format["pdf"] = {"CreationDate": None}
    if plot.svg:
        metadata_by_format["svg"] = {"Date": None}
    if not plot.notes:  # written first, so that an interruption never leaves a figure without its notes
        save_caption(drawn.caption, path)
    for file_format, metadata in metadata_by_format.items():
        with atomic_write(path.with_name(f"{path.name}.{file_format}")) as file:
            drawn.figure.savefig(file, format=file_format, dpi=plot.dpi, metadata=metadata)


def save_caption(caption: Caption, path: Path) -> None:
    """Write a caption as plain text and as LaTeX, beside the figure whose path without a suffix is `path`."""
    for extension, text in (("txt", caption.plain), ("tex", caption.latex)):
        with atomic_write(path.with_name(f"{path.name}-caption.{extension}")) as file:
            file.write(f"{text}\n".encode(errors="backslashreplace"))
