"""Write and read trace.parquet, the table with one row for each iterate. docs/outputs.md describes its columns.

The trace is written while the solver runs, in bounded memory, and stays readable if the process is killed. To that end
the file is replaced every two seconds. After 50,000 rows the trace continues in a new file, called a segment:
trace.0001.parquet, trace.0002.parquet and so on. The segments are merged into trace.parquet when the run ends. If the
run was killed before that, the readers join them.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from time import monotonic

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from optrun.problems.core import InputError
from optrun.runner import interrupts
from optrun.runner.storage.arrow_arrays import numbers_from_arrow, numbers_to_arrow, strings_to_arrow
from optrun.runner.storage.files import TRACE_FILE, TRACE_SEGMENTS, atomic_write, matching_files, reporting_write_errors

# The columns that every new trace starts with, in order. Metrics and a solver's `Iterate.extras` follow them.
COLUMNS = (
    "iteration",
    "objective",
    "suboptimality",
    "relative_suboptimality",
    "distance",
    "time",
    "n_func",
    "n_grad",
    "n_hess",
    "n_prox",
    "n_inner",
    "step_size",
    "nnz",
    "bound",
    "distance_bound",
    "decrement",
    "n_product",
)
COUNTS = ("n_func", "n_grad", "n_hess", "n_prox", "n_inner", "n_product")
# The shortest and the longest time, in the trace of a run that was timed several times.
TIMINGS = ("time_min", "time_max")
# The only column of text. A trace has it if the solver sets `Iterate.method`.
METHOD = "method"
# Those of COLUMNS whose last value is also stored in run.json.
FINAL_COLUMNS = tuple(name for name in COLUMNS if name not in ("step_size", "bound", "distance_bound", "decrement"))

# A trace that was stored in an older format (see `files.FORMAT_VERSION`) may lack n_product.
_IN_EVERY_FORMAT = tuple(name for name in COLUMNS if name != "n_product")
# These are stored as integers, unless a solver charges a fraction of a call.
_INTEGER_COLUMNS = ("iteration", "n_func", "n_grad", "n_hess", "n_inner", "n_product", "nnz")
SCHEMA = pa.schema([(name, pa.int64() if name in _INTEGER_COLUMNS else pa.float64()) for name in COLUMNS])

# The names that a metric or a solver's extra may not have, because optrun's own tables and figures use them.
# n_product is allowed: a user's value with that name replaces optrun's own count of products.
RESERVED = frozenset(
    {
        *_IN_EVERY_FORMAT,
        *TIMINGS,
        *("epoch", "local_distance", "local_distance_bound", "coefficients"),
        *("solver", "problem", "seed", "threads", "job", "label"),
        *("status", "message", "order", "certified", "folder"),
    }
)

_SEGMENT_ROWS = 50_000
_FLUSH_SECONDS = 2.0
# A count c is rounded to the nearest integer m if |c − m| ≤ min(_COUNT_RELATIVE_TOLERANCE·m, _COUNT_LARGEST_TOLERANCE).
_COUNT_RELATIVE_TOLERANCE = 1e-9
_COUNT_LARGEST_TOLERANCE = 1e-6


class TraceWriter:
    """Collects the rows of a trace, and saves them every few seconds.

    Args:
        folder: The run folder.
        columns: The names of the numerical columns. The caller may append names to this list during the run, and then
            pass longer rows. The new columns are null in the earlier rows.
    """

    def __init__(self, folder: Path, columns: Sequence[str] = COLUMNS) -> None:
        self._folder = folder
        self._columns = columns
        self._segment = 0
        # The current segment consists of the first `_n_rows` rows of `_rows`, and the method that made each.
        self._rows = np.empty((_SEGMENT_ROWS, len(COLUMNS)))
        self._methods: list[str | None] = []
        self._n_rows = 0
        self._flushed_at = -np.inf

    def append(self, row: Sequence[float | None], method: str | None = None) -> None:
        """Add one row of numbers, in the order of `columns`, and the name of the method that made the iterate."""
        if self._n_rows == _SEGMENT_ROWS:
            self._start_next_segment()
        n_new_columns = len(row) - self._rows.shape[1]
        if n_new_columns > 0:
            self._rows = np.pad(self._rows, [(0, 0), (0, n_new_columns)], constant_values=np.nan)
        self._rows[self._n_rows] = row
        self._methods.append(method)
        self._n_rows += 1  # last, so that a signal during this method leaves no incomplete row
        if monotonic() - self._flushed_at > _FLUSH_SECONDS:
            self._flush()

    def last_row(self) -> dict[str, float | None] | None:
        """Return the last values of FINAL_COLUMNS, the metrics and the extras, or None if there is no row."""
        if self._n_rows == 0:
            return None
        row = zip(self._columns, self._rows[self._n_rows - 1].tolist(), strict=False)
        return {name: stored_value(name, value) for name, value in row if name in FINAL_COLUMNS or name not in COLUMNS}

    def columns_of_closed_trace(self, names: Sequence[str]) -> dict[str, np.ndarray]:
        """Return columns other than counts as `read_columns` does. A trace of one segment is taken from memory."""
        if self._segment > 0:
            return read_columns(self._folder, names)
        return {name: self._rows[: self._n_rows, self._columns.index(name)].copy() for name in names}

    def close(self) -> None:
        """Save the remaining rows, and merge all segments into trace.parquet."""
        self._flush()
        if self._segment == 0:
            return
        schema = schema_of([self._folder])
        with (
            atomic_write(self._folder / TRACE_FILE) as file,
            pq.ParquetWriter(file, schema, use_dictionary=False) as writer,
        ):
            for batch in read_batches(self._folder, schema.names):
                writer.write_table(batch.cast(schema))
        with reporting_write_errors(self._folder):
            for path in self._folder.glob(TRACE_SEGMENTS):
                path.unlink()

    def _start_next_segment(self) -> None:
        with interrupts.deferred():
            self._flush()
            self._segment += 1
            self._methods, self._n_rows = [], 0

    def _flush(self) -> None:
        """Replace the file of the current segment."""
        file_name = f"trace.{self._segment:04}.parquet" if self._segment else TRACE_FILE
        with interrupts.deferred():
            columns = zip(self._columns, self._rows[: self._n_rows].T, strict=False)
            arrays = {name: _to_arrow(name, values) for name, values in columns}
            if any(self._methods):
                arrays[METHOD] = strings_to_arrow(self._methods[: self._n_rows])
            _write_table(self._folder / file_name, arrays)
        self._flushed_at = monotonic()


def set_columns(folder: Path, columns: Mapping[str, np.ndarray]) -> None:
    """Add numerical columns to a finished trace, replacing any that have the same names."""
    names = schema_of([folder]).names
    table = pa.concat_tables(read_batches(folder, names))
    arrays = {name: table[name] for name in names}
    arrays |= {name: _to_arrow(name, values) for name, values in columns.items()}
    _write_table(folder / TRACE_FILE, arrays)


def stored_value(column: str, value: float) -> float:
    """Return a number as it would be stored in that column of the trace."""
    if column in COUNTS:
        value = float(_round_counts(np.array(value)))
    if column in _INTEGER_COLUMNS and float(value).is_integer():
        return int(value)
    return value


def _round_counts(counts: np.ndarray) -> np.ndarray:
    """Round the counts that are integers apart from rounding errors, such as a sum of n charges of 1/n."""
    nearest = np.round(counts)
    tolerance = np.minimum(_COUNT_RELATIVE_TOLERANCE * nearest, _COUNT_LARGEST_TOLERANCE)
    return np.where(np.abs(counts - nearest) <= tolerance, nearest, counts)


def _to_arrow(column: str, values: np.ndarray) -> pa.Array:
    if column in COUNTS:
        values = _round_counts(values)
    return numbers_to_arrow(values, prefer_integers=column in _INTEGER_COLUMNS)


def _write_table(path: Path, arrays: Mapping[str, pa.Array]) -> None:
    table = pa.Table.from_arrays(list(arrays.values()), list(arrays))
    with atomic_write(path) as file:
        pq.write_table(table, file, use_dictionary=False, row_group_size=_SEGMENT_ROWS)


def schema_of(folders: Iterable[Path]) -> pa.Schema:
    """Return a schema to which the traces in all these run folders can be cast.

    A column has an integer type only if it has that type in every trace.
    """
    schemas = [SCHEMA]
    for folder in folders:
        for path in _segment_files(folder):
            with _reporting_damage(path):
                schemas.append(pq.read_schema(path).remove_metadata())
    # A user's metric or extra may also be called "method". Next to names of methods, its numbers are shown as text.
    text_field = pa.field(METHOD, pa.string())
    if any(METHOD in schema.names and schema.field(METHOD) == text_field for schema in schemas):
        schemas = [_with_field(schema, text_field) for schema in schemas]
    return pa.unify_schemas(schemas, promote_options="permissive")


def _with_field(schema: pa.Schema, field: pa.Field) -> pa.Schema:
    """Return the schema with `field` in place of the field of the same name, if there is one."""
    return schema.set(schema.get_field_index(field.name), field) if field.name in schema.names else schema


def numerical_columns(folders: Iterable[Path]) -> list[str]:
    """Return the names of the columns of numbers in the traces of these run folders."""
    return [field.name for field in schema_of(folders) if field.type != pa.string()]


def read_batches(folder: Path, columns: Sequence[str] = COLUMNS) -> Iterator[pa.Table]:
    """Yield these columns of a trace, in consecutive tables of at most 50,000 rows.

    A missing column is all null, unless it is in _IN_EVERY_FORMAT. Then the file is damaged, and InputError is raised.
    """
    n_rows = 0
    for segment, path in enumerate(_segment_files(folder)):
        if n_rows > segment * _SEGMENT_ROWS:
            return  # the run was killed after merging its segments into the first file, and before removing them
        with _reporting_damage(path), pq.ParquetFile(path) as file:
            for row_group in range(file.num_row_groups):
                batch = _read_row_group(file, row_group, columns)
                n_rows += len(batch)
                yield batch


def _read_row_group(file: pq.ParquetFile, row_group: int, columns: Sequence[str]) -> pa.Table:
    """Return one row group of a file. Raise KeyError if the file lacks a column that every format has."""
    stored = file.schema_arrow.names
    batch = file.read_row_group(row_group, [name for name in columns if name in stored], use_threads=False)
    for name in columns:
        if name not in stored and name not in _IN_EVERY_FORMAT:
            column_type = pa.int64() if name in _INTEGER_COLUMNS else pa.float64()
            batch = batch.append_column(name, pa.nulls(len(batch), column_type))
    return batch.select(list(columns))


def read_columns(folder: Path, columns: Sequence[str], rows: np.ndarray | None = None) -> dict[str, np.ndarray]:
    """Return numerical columns of a trace as float64 vectors, with NaN for null.

    Args:
        folder: The run folder.
        columns: The names of the columns.
        rows: The indices of the rows to return, in increasing order. By default all rows are returned.
    """
    parts: dict[str, list[np.ndarray]] = {name: [np.empty(0)] for name in columns}
    start = 0
    for batch in read_batches(folder, columns):
        if len(batch) == 0:
            continue
        end = start + len(batch)
        selection = slice(None) if rows is None else rows[(rows >= start) & (rows < end)] - start
        for name in columns:
            values = np.concatenate([numbers_from_arrow(chunk) for chunk in batch[name].chunks])
            parts[name].append(values[selection])
        start = end
    return {name: np.concatenate(parts[name]) for name in columns}


def _segment_files(folder: Path) -> list[Path]:
    return matching_files(folder, [TRACE_FILE, TRACE_SEGMENTS])


@contextmanager
def _reporting_damage(path: Path) -> Iterator[None]:
    """Turn an error in reading a Parquet file into an InputError that names the file."""
    try:
        yield
    except MemoryError:  # Arrow's MemoryError is also an ArrowException, but does not mean that the file is damaged
        raise
    except (pa.ArrowException, OSError, KeyError) as error:
        raise InputError(f"{path} is damaged or cannot be read: {error}") from error
