"""The keys that say which data a problem has. They are declared here once, for every problem that takes them."""

import re
import shlex
from dataclasses import dataclass
from typing import Any, Literal

from optrun.problems.support.parameters import AtLeastOne, BelowOne, Correlation, Count, Fraction
from optrun.problems.support.unused_keys import Keys

Name = str | int  # of a column, or its position
_BARE = re.compile(r"(?!(?i:true|false|null|inf|nan)$)[A-Za-z_][\w.]*|[1-9]\d*|0", re.ASCII)


@dataclass(frozen=True, kw_only=True)
class TableKeys(Keys):
    """For every problem that reads a table.

    Args:
        data: A file or a named set; in Python also an array, a DataFrame or a pair (A, b). Without it the data are
            generated.
        header: Whether the table has a line of names. By default that is inferred.
        decimal: The decimal mark of its text, `point` or `comma`. By default it is inferred.
        columns: The features to keep, by name or by position from 0.
        drop: The features to leave out, by name or by position from 0.
        categorical: The columns to read as categories, whatever they hold. Only an empty cell is then missing, so `NA`
            and `3+` can be levels.
        missing: Whether to `refuse` a table with a missing value, or to `drop` those rows.
        standardise: Whether to scale each feature to unit variance, and to centre it if that leaves the model as it is.
        sheet: The sheet of a workbook, by name or position. By default it is the first that is visible and not empty.
        arrays: The names to take from a `.mat` or `.npz` file, such as `[X,Y]`. By default they are inferred.
    """

    data: str | None = None
    header: bool | None = None
    decimal: Literal["point", "comma"] | None = None
    columns: list[Name] | None = None
    drop: list[Name] | None = None
    categorical: list[Name] | None = None
    missing: Literal["refuse", "drop"] = "refuse"
    standardise: bool = False
    sheet: Name | None = None
    arrays: list[str] | None = None


@dataclass(frozen=True, kw_only=True)
class SampleKeys(TableKeys):
    """For every problem with samples and targets.

    Args:
        target: The column of b, by name or position, or a list of several. By default it is the last.
        positive: The label that is +1, against all others. By default it is the larger number, or the later word.
        intercept: Whether the model has an intercept c, which is never penalised.
        test_fraction: The share of the samples that is held out, at random, for the metric `test_error`.
        n: The number of generated samples.
        p: The number of generated features.
        s: The non-zeros of the x from which the targets are generated. By default they are a tenth of p.
        density: The share of the generated entries that are not zero. Below 1, A is sparse.
        correlation: That between neighbouring generated features, as in an AR(1) process.
        condition: The condition number of the generated AᵀA.
    """

    seed: int = 0
    target: Name | list[Name] | None = None
    positive: str | bool | int | float | None = None
    intercept: bool = False
    test_fraction: BelowOne = 0.0
    n: Count = 100
    p: Count = 200
    s: Count | None = None
    density: Fraction = 1.0
    correlation: Correlation = 0.0
    condition: AtLeastOne | None = None


def override(key: str, value: Any) -> str:
    """A remedy, as it is typed in a shell: the key of a problem with this name or this list of names."""
    text = _quoted(value)
    if re.fullmatch(r"[\w.-]+", text, re.ASCII):
        return f"problem.{key}={text}"
    whole = f"problem.{key}={text}"
    return shlex.quote(whole) if re.search(r'["$`!\\]', whole) else f'"{whole}"'


def _quoted(name: Any) -> str:
    """For Hydra, to which a bare true, null or 007 is no name."""
    if isinstance(name, list):
        return f"[{','.join(map(_quoted, name))}]"
    if not isinstance(name, str) or _BARE.fullmatch(name):
        return str(name)
    return (
        "'" + re.sub(r"(\\*)('|$)", lambda match: 2 * match[1] + (match[2] and "\\'"), name).replace("${", "\\${") + "'"
    )
