"""Load the true image from which the imaging problems simulate their observations."""

import os
from dataclasses import dataclass
from typing import Literal

import numpy as np

from optrun.problems.core import Array, Source
from optrun.problems.data import images
from optrun.problems.data.keys import Name
from optrun.problems.data.named import locate
from optrun.problems.data.signals import read_image_or_signal
from optrun.problems.data.sources import Data, is_path, source_of
from optrun.problems.support.limits import WORK_VECTORS, require_memory
from optrun.problems.support.parameters import Count, Natural
from optrun.problems.support.unused_keys import Keys

Variation = Literal["anisotropic", "isotropic"]  # the two kinds of total variation


@dataclass(frozen=True, kw_only=True)
class ImageKeys(Keys):
    """These config keys choose the true image.

    Args:
        data: The true image: a file, `photograph`, or by default `phantom`; in Python also an array. Denoising and
            Poisson deblurring also take a `.npz` or `.mat` file of observations.
        page: The page of a TIFF stack, from 0.
        size: The side of the phantom or the photograph, in pixels.
    """

    seed: int = 0
    data: str | None = None
    page: Natural | None = None
    size: Count = 128


def is_built_in(data: Data) -> bool:
    """Return whether a value of `problem.data` asks for the phantom or the photograph."""
    return data is None or (isinstance(data, str) and data in ("phantom", "photograph"))


def true_image(keys: ImageKeys, target: Name | None = None) -> tuple[Array, Source | None]:
    """Return the true image as a matrix, and its source. The phantom is generated, and has no source.

    If the data are a table, `target` may name one column, which is then read as a signal.
    """
    notes: list[str] = []
    warnings: list[str] = []
    data: Data = keys.data
    if is_built_in(data):
        size = keys.size
        # A solver is taken to hold WORK_VECTORS arrays, and total variation has two differences for each pixel.
        require_memory(2 * WORK_VECTORS * size**2, f"A {size:,} × {size:,} image (problem.size)")
        if data != "photograph":
            return images.phantom(size), None
        truth = images.photograph(size, notes)
    elif is_image_file(data):
        truth = images.read_image(locate(os.fspath(data), notes), notes, keys.page)
    else:
        truth = read_image_or_signal(data, target, notes, warnings)
    notes.insert(0, f"a true image of {truth.shape[0]:,} × {truth.shape[1]:,}, from which the observation is simulated")
    return np.ascontiguousarray(truth), source_of(data, notes, truth, warnings=tuple(warnings))


def is_image_file(data: Data) -> bool:
    return is_path(data) and os.fspath(data).lower().endswith(images.IMAGE_SUFFIXES)
