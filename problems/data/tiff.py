"""TIFF, as its tags describe it: the type of the levels, what they mean, and which way is up."""

import logging
import math
from pathlib import Path
from typing import Any

import numpy as np

from optrun.problems.core import Array, InputError
from optrun.problems.support.limits import WORK_VECTORS, require_memory

_MIN_IS_WHITE, _MIN_IS_BLACK, _RGB, _PALETTE, _YCBCR = 0, 1, 2, 3, 6
_JPEG, _ORIENTATION = 7, 274


def read_tiff(path: Path, number: int | None, notes: list[str]) -> tuple[Array, int, str] | None:
    """The upright levels, the level of white, and their type in words. None for the colours of print, such as CMYK."""
    import tifffile

    logging.getLogger("tifffile").setLevel(logging.ERROR)  # it reports each vendor's odd tags
    with tifffile.TiffFile(path) as file:
        page = _page(file, number, path)
        meaning = _RGB if (page.photometric, page.compression) == (_YCBCR, _JPEG) else page.photometric
        require_memory(
            WORK_VECTORS * math.prod(page.shape) + math.prod(page.chunks), f"The image of shape {page.shape} in {path}"
        )
        if meaning not in (_MIN_IS_WHITE, _MIN_IS_BLACK, _RGB, _PALETTE):
            if page.bitspersample != 8 or page.index:
                raise InputError(f"{path} has colours that are neither grey nor RGB. Save it as one of those.")
            return None
        if page.imagedepth > 1 or not isinstance(page.bitspersample, int):
            raise InputError(f"{path} is a volume, or has channels of different depths. Save one plain image.")
        if not all(page.databytecounts):
            raise InputError(f"{path} is incomplete: part of its image is missing.")
        levels = page.asarray()
        levels = np.moveaxis(levels, page.axes.index("S"), -1) if "S" in page.axes else levels[..., None]
        kind, bits, colours = levels.dtype.kind, page.bitspersample, page.colormap
        orientation, extras = int(page.tags.valueof(_ORIENTATION, 1)), page.extrasamples

    if kind == "c":
        raise InputError(f"{path} holds complex numbers.")
    if levels.shape[-1] > (3 if meaning == _RGB else 1):
        notes.append(
            "transparency is ignored" if all(extras) else "only the first channel, or the first three, are read"
        )
    words = f"{bits}-bit " + {"f": "floating-point", "i": "signed"}.get(kind, "unsigned")
    white = 2**bits - 1 if kind in "ub" and bits <= 16 else 1
    if meaning == _PALETTE:
        levels, white = colours.T[levels[..., 0].astype(int)], 65535 if colours.max() > 255 else 255
        words += " with a palette"
        if not (colours % 256).any():  # 8-bit colours, in the high byte
            levels, white = levels // 256, 255
    levels = (levels[..., :3] if meaning in (_RGB, _PALETTE) else levels[..., 0]).astype(float)
    if meaning == _MIN_IS_WHITE:
        levels = (white if white > 1 or bits == 1 else levels.max()) - levels
        notes.append("the least level is white, so the levels are reversed")
    return _upright(levels, orientation), white, words


def _page(file: Any, number: int | None, path: Path) -> Any:
    pages = [page for page in file.pages if not page.subfiletype & 0b101] or file.pages  # no thumbnails and no masks
    if (file.imagej_metadata or {}).get("images", 1) > len(pages):
        raise InputError(f"{path} is a stack without a page for each image. Save the one that you want by itself.")
    if (number is None and len(pages) > 1) or (number or 0) >= len(pages):
        raise InputError(f"{path} has {len(pages)} pages. Choose one with problem.page, from 0 to {len(pages) - 1}.")
    return pages[number or 0]


def _upright(levels: Array, orientation: int) -> Array:
    """From 5 to 8, the stored rows are the picture's columns."""
    levels = levels.swapaxes(0, 1) if orientation > 4 else levels
    return levels[:: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1]
