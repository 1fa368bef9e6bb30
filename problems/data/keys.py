"""The keys that say which data a problem has. They are declared here once, for every problem that takes them."""

import re
import shlex
from dataclasses import dataclass
from typing import Any, Literal

from optrun.problems.support.heeding import Keys
from optrun.problems.support.parameters import AtLeastOne, BelowOne, Correlation, Count, Fraction

Name = str | int  # of a column, or its position
_BARE = re.compile(r"(?!(?i:true|false|null|inf|nan)$)[A-Za-z_][\w.]*|[1-9]\d*|0", re.ASCII)


@dataclass(frozen=True, kw_only=True)
class TableKeys(Keys):
    data: str | None = None
    """A file or a named set; in Python also an array, a DataFrame or (A, b). None generates the data."""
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
