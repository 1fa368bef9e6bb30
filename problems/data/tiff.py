"""Read a TIFF image according to its tags, which give the type and meaning of its pixels, and its orientation."""

import logging
import math
from pathlib import Path
from typing import Any

import numpy as np

from optrun.problems.core import Array, InputError
from optrun.problems.support.limits import WORK_VECTORS, require_memory

_MIN_IS_WHITE, _MIN_IS_BLACK, _RGB, _PALETTE, _YCBCR = 0, 1, 2, 3, 6  # the values of the photometric tag
_JPEG = 7  # a value of the compression tag
_ORIENTATION = 274  # the number of the orientation tag
_THUMBNAIL_OR_MASK = 0b101  # bits of the subfile type


def read_tiff(path: Path, number: int | None, notes: list[str]) -> tuple[Array, int, str] | None:
    """Return the pixel values of one page, the value that means white, and a description of their type.

    The result is None for an 8-bit image in another colour space, such as CMYK, if it is the file's first page. The
    caller then converts it with Pillow, which reads that page.

    Args:
        path: The file.
        number: The number of the page, counted from 0. It may be None if there is only one.
        notes: The list that gets a message for each conversion.
    """
    import tifffile

    logging.getLogger("tifffile").setLevel(logging.ERROR)  # it would warn about every non-standard tag
    with tifffile.TiffFile(path) as file:
        page = _page(file, number, path)
        colour_space = _RGB if (page.photometric, page.compression) == (_YCBCR, _JPEG) else page.photometric
        require_memory(
            WORK_VECTORS * math.prod(page.shape) + math.prod(page.chunks), f"The image of shape {page.shape} in {path}"
        )
        if colour_space not in (_MIN_IS_WHITE, _MIN_IS_BLACK, _RGB, _PALETTE):
            if page.bitspersample != 8 or page.index:
                raise InputError(f"{path} has colours that are neither grey nor RGB. Save it as one of those.")
            return None
        if page.imagedepth > 1 or not isinstance(page.bitspersample, int):
            raise InputError(f"{path} is a 3-D image, or its channels differ in bit depth. Save one plain image.")
        if not all(page.databytecounts):
            raise InputError(f"{path} is incomplete: part of its image is missing.")
        levels = page.asarray()
        levels = np.moveaxis(levels, page.axes.index("S"), -1) if "S" in page.axes else levels[..., None]
        kind, bits, colours = levels.dtype.kind, page.bitspersample, page.colormap
        orientation, extras = int(page.tags.valueof(_ORIENTATION, 1)), page.extrasamples

    if kind == "c":
        raise InputError(f"{path} holds complex numbers.")
    if levels.shape[-1] > (3 if colour_space == _RGB else 1):
        notes.append(
            "transparency is ignored" if all(extras) else "only the first channel, or the first three, are read"
        )
    description = f"{bits}-bit " + {"f": "floating-point", "i": "signed"}.get(kind, "unsigned")
    white = 2**bits - 1 if kind in "ub" and bits <= 16 else 1
    if colour_space == _PALETTE:
        levels, white = _from_palette(levels[..., 0], colours)
        description += " with a palette"
    levels = (levels[..., :3] if colour_space in (_RGB, _PALETTE) else levels[..., 0]).astype(float)
    if colour_space == _MIN_IS_WHITE:
        levels = (white if white > 1 or bits == 1 else levels.max()) - levels
        notes.append("the file stores white as its smallest value, so the pixel values are inverted")
    return _upright(levels, orientation), white, description


def _from_palette(indices: Array, palette: Array) -> tuple[Array, int]:
    """Return the colours that the indices select, and the value that means white."""
    levels = palette.T[indices.astype(int)]
    if not (palette % 256).any():  # these are 8-bit colours, stored in the high byte
        return levels // 256, 255
    return levels, 65535 if palette.max() > 255 else 255


def _page(file: Any, number: int | None, path: Path) -> Any:
    """Return the page with this number. The number may be None only if the file has a single page."""
    pages = [page for page in file.pages if not page.subfiletype & _THUMBNAIL_OR_MASK] or file.pages
    if (file.imagej_metadata or {}).get("images", 1) > len(pages):
        raise InputError(f"{path} stores several images in one page. Save the one that you want by itself.")
    if (number is None and len(pages) > 1) or (number or 0) >= len(pages):
        raise InputError(f"{path} has {len(pages)} pages. Choose one with problem.page, from 0 to {len(pages) - 1}.")
    return pages[number or 0]


def _upright(levels: Array, orientation: int) -> Array:
    """Rotate or mirror the image as its orientation tag specifies. The values 5 to 8 transpose it."""
    levels = levels.swapaxes(0, 1) if orientation > 4 else levels
    levels = levels[::-1] if orientation in (3, 4, 7, 8) else levels
    return levels[:, ::-1] if orientation in (2, 3, 6, 7) else levels
