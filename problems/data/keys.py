"""The config keys that say how a problem's data are read or generated. Several problems share each group of keys."""

import re
import shlex
from dataclasses import dataclass
from typing import Literal

from optrun.problems.support.parameters import AtLeastOne, BelowOne, Correlation, Count, Fraction
from optrun.problems.support.unused_keys import Keys

Name = str | int  # the name of a column, or its position

DROP_MISSING_ROWS = "To leave such rows out, set problem.missing=drop."

# Hydra reads an identifier or a plain whole number as it is. It would convert true, null or 007 unless they are quoted.
_NEEDS_NO_QUOTES = re.compile(r"(?!(?i:true|false|null|inf|nan)$)[A-Za-z_][\w.]*|[1-9]\d*|0", re.ASCII)


@dataclass(frozen=True, kw_only=True)
class TableKeys(Keys):
    """These config keys belong to every problem that reads a table.

    Args:
        data: A file or a named set; in Python also an array, a DataFrame or, for a problem with targets, a pair (A, b).
            Without it, the data are generated.
        header: Whether the table has a line of column names. By default this is inferred.
        decimal: The decimal mark of numbers that are written as text, `point` or `comma`. By default it is inferred.
        columns: The features to keep, by name or by position from 0.
        drop: The features to leave out, by name or by position from 0.
        categorical: The columns to read as categories, whatever they hold. Only an empty cell or a spreadsheet's error
            is then missing, so `NA` and `3+` can be categories.
        missing: Whether to `refuse` a table with a missing value, or to `drop` the rows that have one.
        standardise: Whether to scale each feature to unit variance. The features are also centred if that does not
            change the model, as when there is an intercept.
        sheet: The sheet of a workbook, by name or position. By default it is the first that is visible and not empty.
        arrays: The names of the arrays to take from a `.mat` or `.npz` file, such as `[X,Y]`. By default they are
            inferred from their names or shapes.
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
    """These config keys belong to every problem with a matrix of samples A and targets b.

    Args:
        target: The column that holds b, by name or position, or a list of several columns. By default it is the last.
        positive: The class that gets the label +1; all others get −1. By default it is the higher class of an ordered
            category, or else the larger number or the later word in the alphabet.
        intercept: Whether the model has an intercept c, which is never penalised.
        test_fraction: The fraction of the samples that is held out, at random, for the metric `test_error`.
        n: The number of generated samples.
        p: The number of generated features.
        s: The number of non-zeros in the x from which the targets are generated. By default it is a tenth of p.
        density: The fraction of the generated entries that are not zero. Below 1, A is sparse.
        correlation: The correlation between neighbouring generated features, as in an AR(1) process.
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


def named_targets(keys: TableKeys) -> list[Name]:
    """Return the columns that `problem.target` names, which are none if the key is absent or null."""
    if not isinstance(keys, SampleKeys) or keys.target is None:
        return []
    return keys.target if isinstance(keys.target, list) else [keys.target]


def override(key: str, value: object) -> str:
    """Return the argument problem.KEY=VALUE, quoted so that a user can paste it from a message into a shell."""
    text = _quote_for_hydra(value)
    argument = f"problem.{key}={text}"
    if re.fullmatch(r"[\w.-]+", text, re.ASCII):
        return argument
    if re.search(r'["$`!\\]', argument):  # a shell interprets these even between double quotes
        return shlex.quote(argument)
    return f'"{argument}"'


def _quote_for_hydra(value: object) -> str:
    """Return a name, a number or a list of them in the syntax of Hydra's command line."""
    if isinstance(value, list):
        return f"[{','.join(map(_quote_for_hydra, value))}]"
    if not isinstance(value, str) or _NEEDS_NO_QUOTES.fullmatch(value):
        return str(value)
    escaped = re.sub(r"(\\+)(?='|$)", r"\1\1", value)  # backslashes are doubled only before a quote
    escaped = escaped.replace("'", "\\'").replace("${", "\\${")
    return f"'{escaped}'"
