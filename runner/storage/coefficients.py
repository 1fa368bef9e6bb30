"""coefficients.csv: the answer of a linear model by name, in the units of the file."""

import csv
import io
from pathlib import Path

import numpy as np

from optrun.problems.core import Array, Features
from optrun.runner.storage.files import atomic


def as_text(name: str) -> str:
    """A spreadsheet runs a cell that starts with one of these as a formula, quoted or not."""
    return "'" + name if name.lstrip().startswith(("=", "+", "-", "@")) else name


def original_units(x: Array, intercept: float | None, features: Features) -> tuple[Array, float | None]:
    """The coefficients and the intercept of the same model on the features as they were before standardising."""
    coefficients = x / features.scales
    if intercept is None and not np.any(features.centres):
        return coefficients, None
    return coefficients, (intercept or 0.0) - float(np.sum(coefficients * features.centres))


def write_coefficients(path: Path, x: Array, intercept: float | None, features: Features) -> None:
    coefficients, intercept = original_units(x, intercept, features)
    rows = [*zip(map(as_text, features.names), (coefficients + 0.0).tolist(), strict=True)]
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerows(
        [("name", "coefficient"), *rows, *([] if intercept is None else [("(intercept)", intercept)])]
    )
    with atomic(path) as file:
        file.write(text.getvalue().encode(errors="backslashreplace"))
