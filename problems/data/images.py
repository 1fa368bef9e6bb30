"""Read or generate an image, as an array of grey levels from 0 to 1."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from optrun.problems.core import Array, InputError
from optrun.problems.data import arrays
from optrun.problems.data.tiff import read_tiff
from optrun.problems.support.limits import WORK_VECTORS, require_memory

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff")
_LUMA = np.array([0.299, 0.587, 0.114])  # the weights of red, green and blue in the standard ITU-R BT.601

# Each row holds the centre, the semi-axes, the tilt in degrees and the grey level of an ellipse of the phantom, which
# covers the square [−1, 1]². A later ellipse is drawn over the earlier ones.
_ELLIPSES = (
    (0.0, 0.0, 0.72, 0.9, 0, 1.0),
    (0.0, 0.0, 0.64, 0.82, 0, 0.3),
    (-0.27, 0.05, 0.15, 0.4, -18, 0.05),
    (0.27, 0.05, 0.11, 0.3, 18, 0.1),
    (0.0, -0.45, 0.24, 0.2, 0, 0.6),
    (0.0, 0.12, 0.06, 0.06, 0, 0.8),
    (-0.16, 0.6, 0.07, 0.04, 0, 0.75),
    (0.02, 0.6, 0.04, 0.04, 0, 0.75),
    (0.16, 0.6, 0.03, 0.06, 0, 0.75),
)


def phantom(size: int) -> Array:
    """Return a synthetic image of a head, made of uniform ellipses like the test images of tomography."""
    rows, columns = (np.mgrid[:size, :size] + 0.5) * 2 / size - 1
    image = np.zeros((size, size))
    for x, y, half_width, half_height, tilt, level in _ELLIPSES:
        turned = (columns - x + 1j * (rows - y)) * np.exp(-1j * np.radians(tilt))
        image[(turned.real / half_width) ** 2 + (turned.imag / half_height) ** 2 <= 1] = level
    return image


def photograph(size: int, notes: list[str]) -> Array:
    """Return a square part of china.jpg, which comes with scikit-learn, and add its credit to the notes."""
    from PIL import Image
    from sklearn.datasets import load_sample_image

    notes.append("credit: china.jpg by danielbuechele, CC BY 2.0, as scikit-learn ships it; cropped, grey, resized")
    colour = load_sample_image("china.jpg")
    square = Image.fromarray(colour[:, 20 : 20 + len(colour)]).convert("L")
    return np.asarray(square.resize((size, size), Image.Resampling.LANCZOS), dtype=float) / 255


def read_image(path: Path, notes: list[str], page: int | None = None) -> Array:
    """Return the grey levels of an image file, or of one page of a TIFF stack.

    Unsigned integers of up to 16 bits are divided by the largest value of their type. Other types are not scaled.
    """
    with arrays.reporting_read_errors(path):
        with path.open("rb") as file:
            is_tiff = file.read(2) in (b"II", b"MM")
        if page and not is_tiff:
            raise InputError(f"problem.page is for TIFF stacks, but {path} is not a TIFF file.")
        # read_tiff returns None for a colour space such as CMYK, which Pillow converts.
        from_tiff = read_tiff(path, page, notes) if is_tiff else None
        levels, white, kind = from_tiff or _read_with_pillow(path, notes)
    is_colour = levels.ndim == 3
    scale = f"divided by {white}" if white > 1 else "taken as it is"
    notes.append(f"{'colour, made grey by its luma' if is_colour else 'grey'}; {kind}, {scale}")
    return arrays.checked_array((levels[..., :3] @ _LUMA if is_colour else levels) / white, str(path))


def _read_with_pillow(path: Path, notes: list[str]) -> tuple[Array, int, str]:
    """Return the levels of the image, the level of white, and a description of their type."""
    from PIL import Image

    with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
        with Image.open(path, formats=("PNG", "JPEG", "TIFF")) as image:
            require_memory(
                WORK_VECTORS * image.width * image.height, f"The {image.width:,} × {image.height:,} image {path}"
            )
            raw_mode, mode = _raw_mode(image.tile[0]), image.mode
            if image.has_transparency_data:
                notes.append("transparency is ignored")
        if mode.startswith("I"):  # Pillow's modes for grey integers of more than 8 bits
            return _decoded(path), 65535, "16-bit unsigned"
        if ";16" not in raw_mode:
            return _decoded(path), 255, "8-bit unsigned"
        if raw_mode.partition(";")[0] not in ("RGB", "RGBA", "RGBX"):
            raise InputError(f"{path} has a 16-bit layout that cannot be read in full. Save it as grey or RGB.")
        return 256 * _decoded(path) + _decoded(path, low_bytes=True), 65535, "16-bit unsigned"


def _raw_mode(tile: Any) -> str:
    """Return Pillow's name for the layout of the pixels in the file, such as "RGB;16B"."""
    return tile[3] if isinstance(tile[3], str) else tile[3][0]


def _decoded(path: Path, low_bytes: bool = False) -> Array:
    """Return the levels of the image, rotated as its EXIF data specify.

    Pillow keeps only the high byte of each 16-bit colour value. With `low_bytes` it is told that the byte order is
    reversed, so that it keeps the low byte instead.
    """
    from PIL import Image, ImageOps

    with Image.open(path) as image:
        if low_bytes:
            mode = _raw_mode(image.tile[0])
            other = mode[:-1] + ("L" if mode.endswith("B") else "B")
            image.tile = [
                tile._replace(args=other if isinstance(tile.args, str) else (other, *tuple(tile.args or ())[1:]))
                for tile in image.tile
            ]
        upright = ImageOps.exif_transpose(image) or image
        if not upright.mode.startswith(("I", "F")):
            upright = upright.convert("L" if upright.mode in ("1", "L", "LA") else "RGB")
        return np.asarray(upright, dtype=float)
