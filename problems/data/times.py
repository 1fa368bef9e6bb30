"""Find the dates or times of a table's rows, and put the rows in chronological order.

Signals and price series depend on the order of their rows, whereas a file may list the newest row first.
"""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import partial

import numpy as np

from optrun.problems.core import Array, InputError
from optrun.problems.data.columns import Column
from optrun.problems.data.decimal_marks import with_decimal_marks
from optrun.problems.data.keys import TableKeys
from optrun.problems.data.tables import Table

_TIME_NAME = re.compile(
    r"(?i)(date|datetime|time|timestamp|year|quarter|month|week|day|hour|minute|period|datum|jahr|zeit|année|año|fecha)"
    r"( *[(\[].*)?"  # a unit may follow, as in "time (s)"
)
# Formats for strptime, after the separators within a date have been replaced by spaces.
_DATE_FORMATS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y"),
    *("%d %b %Y", "%d %b %y", "%b %d %Y", "%d %B %Y", "%B %d %Y", "%Y %b %d"),
    *("%Y %m", "%m %Y", "%b %Y", "%B %Y"),
)
_TIME_OF_DAY_FORMATS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
# Times are evenly spaced if longest interval ≤ _EVEN_SPACING × shortest interval. This allows months of 28 to 31 days.
_EVEN_SPACING = 1.15
_MAX_TIMES_SHOWN = 3


def leading_time_positions(table: Table, keys: TableKeys) -> list[int]:
    """Return the positions of the leading columns that are named Year, Month or the like, and so hold no data.

    The last column is never among them, and neither is a column that `problem.columns` selects.
    """
    selected = [table.position(name, "columns") for name in keys.columns or ()]
    positions = []
    for position, name in enumerate(table.names[:-1]):
        if position in selected or not _TIME_NAME.fullmatch(name):
            break
        if name.isupper() and np.any(table.column(position).values % 1 > 0):  # DAY is also a stock's ticker symbol
            break
        positions.append(position)
    return positions


def time_columns(table: Table, keys: TableKeys) -> list[Column]:
    """Return the columns that say when each row was observed, from the table's index and its leading columns."""
    in_index = [column for column in table.index if column.holds_dates or _TIME_NAME.fullmatch(column.name)]
    return [*in_index, *map(table.column, leading_time_positions(table, keys))]


def sort_by_time(
    table: Table, columns: list[Column], notes: list[str], warnings: list[str], *, expect_even_spacing: bool
) -> Table:
    """Return the table with its rows in chronological order. Raise InputError if a time occurs twice.

    Args:
        table: The table.
        columns: The columns of times, of which the first is used. The table is returned unchanged if there are none, if
            the times cannot be read, or if they are spread over several columns, such as a year and a month.
        notes: The list that gets a note if rows were moved.
        warnings: The list that gets a warning if the times cannot be read.
        expect_even_spacing: Whether also to warn if the intervals between the times differ.
    """
    if not columns:
        return table
    column = columns[0]
    repeated = [text for text, count in Counter(column.texts).items() if count > 1]
    is_split = bool(repeated) and len(columns) > 1  # such as a year and a month
    readings = [] if is_split else list(_possible_times(column))
    if not readings:
        warnings.append(
            f"{table.origin}: the times in {' and '.join(map(str, columns))} could not be read, so the rows are taken "
            "to be in order and evenly spaced. To have that checked, give every row one date such as 2023-01-31."
        )
        return table
    if repeated:
        raise InputError(
            f"{table.origin}: {column} repeats {', '.join(repeated[:_MAX_TIMES_SHOWN])}, but a series has one row for "
            "each date or time. If the table holds several series, give each series a column of its own."
        )
    order = _chronological_order(table, column, readings)
    if expect_even_spacing and not any(_is_evenly_spaced(times) for times in readings):
        longest = int(np.diff(np.sort(readings[0])).argmax())
        before, after = (column.texts[row] for row in np.argsort(readings[0])[longest : longest + 2])
        warnings.append(
            f"{table.origin}: the times in {column} are not evenly spaced, and the longest interval is from {before} "
            f"to {after}. The points are treated as evenly spaced; if that is wrong, resample the signal."
        )
    if np.array_equal(order, np.arange(len(order))):
        return table
    notes.append(f"the rows are sorted by {column}")
    return table.with_row_order(order)


def _chronological_order(table: Table, column: Column, readings: list[Array]) -> Array:
    """Return the indices that sort the rows by time.

    Dates such as 01/02/2023 have two readings. If these give different orders, a reading by which the file is already
    sorted, forwards or backwards, is believed. Otherwise an InputError is raised.
    """
    orders = {tuple(np.argsort(times).tolist()) for times in readings}
    if len(orders) > 1:
        forwards = tuple(range(table.n_rows))
        orders &= {forwards, forwards[::-1]}
    if len(orders) != 1:
        raise InputError(
            f"{table.origin}: the dates in {column}, such as {column.texts[0]}, could have the day or the month first, "
            "and the order of the rows depends on which. Write them with the year first, as in 2023-01-31."
        )
    return np.array(orders.pop())


def _is_evenly_spaced(times: Array) -> bool:
    intervals = np.diff(np.sort(times))
    return len(intervals) == 0 or bool(intervals.max() <= _EVEN_SPACING * intervals.min())


def _possible_times(column: Column) -> Iterator[Array]:
    """Yield the times of all rows as numbers, once for each format in which the whole column can be read."""
    iso_times = _parse_all(column.texts, datetime.fromisoformat)
    if iso_times is not None:
        yield iso_times
        return
    if not column.levels or column.is_numeric:  # a column with a number has no levels, unless declared categorical
        numbers = with_decimal_marks([column], TableKeys(), [], [])[0].values
        if not np.isnan(numbers).any():
            yield numbers
        return
    texts = [re.sub(r"[./,\s-]+", " ", text) for text in column.texts]
    for date_format, time_format in itertools.product(_DATE_FORMATS, _TIME_OF_DAY_FORMATS):
        times = _parse_all(texts, partial(_parse_with_format, date_format + time_format))
        if times is not None:
            yield times


def _parse_with_format(time_format: str, text: str) -> datetime:
    return datetime.strptime(text, time_format)


def _parse_all(texts: list[str], parse: Callable[[str], datetime]) -> Array | None:
    """Return each text as seconds since 1970, or None if any text cannot be parsed. The default time zone is UTC."""
    try:
        moments = [parse(text) for text in texts]
    except ValueError:
        return None
    return np.array([moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() for moment in moments])
