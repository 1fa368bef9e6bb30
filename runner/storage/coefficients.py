"""Write coefficients.csv: the coefficients of a linear model by feature name, in the units of the user's data."""

import csv
import io
from pathlib import Path

import numpy as np

from optrun.problems.core import Array, Features
from optrun.runner.storage.files import atomic_write

_FORMULA_PREFIXES = ("=", "+", "-", "@")


def escape_spreadsheet_formula(text: str) -> str:
    """Return the text for a CSV cell, with an apostrophe in front if a spreadsheet would run the text as a formula.

    Quoting the cell does not prevent that.
    """
    return "'" + text if text.lstrip().startswith(_FORMULA_PREFIXES) else text


def original_units(x: Array, intercept: Array | float | None, features: Features) -> tuple[Array, Array | float | None]:
    """Convert a model that was fitted to standardised features into the same model for the original features.

    Feature j was standardised as (aⱼ − cⱼ)/sⱼ, with the centre cⱼ and the scale sⱼ. Its coefficient xⱼ therefore
    becomes xⱼ/sⱼ, and the intercept decreases by Σⱼ cⱼxⱼ/sⱼ.

    Args:
        x: The coefficients, of shape (features,) or (features, targets).
        intercept: A number, an array of shape (targets,), or None if the model has no intercept.
        features: The centres and the scales.

    Returns:
        The coefficients and the intercept. The intercept is None if the model had none and no feature was centred.
    """
    coefficients = (x.T / features.scales).T
    if intercept is None:
        if not np.any(features.centres):
            return coefficients, None
        intercept = 0.0
    return coefficients, intercept - np.sum(coefficients.T * features.centres, axis=-1)


def write_coefficients(path: Path, x: Array, intercept: Array | float | None, features: Features) -> None:
    """Write a CSV file with one row for each feature. If x is a matrix, each class or target has its own column."""
    coefficients, intercept = original_units(x, intercept, features)
    rows = coefficients.reshape(len(x), -1) + 0.0  # adding zero turns −0.0 into 0.0
    column_names = features.targets if x.ndim == 2 else ("coefficient",)

    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(["name", *map(escape_spreadsheet_formula, column_names)])
    writer.writerows(zip(map(escape_spreadsheet_formula, features.names), *rows.T.tolist(), strict=True))
    if intercept is not None:
        writer.writerow(["(intercept)", *np.atleast_1d(intercept).tolist()])
    with atomic_write(path) as file:
        file.write(text.getvalue().encode(errors="backslashreplace"))
