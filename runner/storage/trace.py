"""trace.parquet: written as the run goes, in bounded memory, and readable whenever the run is killed.

The file is replaced every two seconds. A very long run goes on in trace.0001.parquet and so on, which are
merged into it at the end, and which the reader joins to it if that end never came.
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
from optrun.runner.storage.files import atomic_write, reporting_write_errors

COUNTS = ("n_func", "n_grad", "n_hess", "n_prox", "n_inner", "n_product")
# Unless a solver charges fractions.
_WHOLE_NUMBERS = ("iteration", "n_func", "n_grad", "n_hess", "n_inner", "n_product", "nnz")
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
_IN_EVERY_FORMAT = COLUMNS[:-1]
FINAL_COLUMNS = tuple(name for name in COLUMNS if name not in ("step_size", "bound", "distance_bound", "decrement"))
TIMINGS = ("time_min", "time_max")  # of a run that was repeated
# What no metric and no extra may be called.
RESERVED = frozenset(
    {
        *_IN_EVERY_FORMAT,
        *TIMINGS,
        "epoch",
        "local_distance",
        "local_distance_bound",
        "coefficients",
        "solver",
        "problem",
        "seed",
        "threads",
        "job",
        "label",
    }
) | {"status", "message", "order", "certified", "folder"}
SCHEMA = pa.schema([(name, pa.int64() if name in _WHOLE_NUMBERS else pa.float64()) for name in COLUMNS])
_SEGMENT_ROWS = 50_000
_FLUSH_SECONDS = 2.0


class TraceWriter:
    def __init__(self, folder: Path, columns: Sequence[str] = COLUMNS) -> None:
        """`columns` may grow as the run goes, and the rows with it."""
        self.folder, self.columns = folder, columns
        self.rows = np.empty((_SEGMENT_ROWS, len(COLUMNS)))
        self.count = self.segment = 0
        self.flushed_at = -np.inf

    def append(self, row: tuple) -> None:
        if self.count == _SEGMENT_ROWS:
            self._flush(last_of_segment=True)
        if (more := len(row) - self.rows.shape[1]) > 0:
            self.rows = np.pad(self.rows, [(0, 0), (0, more)], constant_values=np.nan)
        self.rows[self.count] = row
        self.count += 1
        if monotonic() - self.flushed_at > _FLUSH_SECONDS:
            self._flush()

    def _flush(self, last_of_segment: bool = False) -> None:
        name = f"trace.{self.segment:04}.parquet" if self.segment else "trace.parquet"
        with interrupts.deferred():
            _write(self.folder / name, dict(zip(self.columns, self.rows[: self.count].T, strict=False)))
            if last_of_segment:
                self.count, self.segment = 0, self.segment + 1
        self.flushed_at = monotonic()

    def final(self) -> dict[str, float] | None:
        """The last row, as the file has it."""
        if not self.count:
            return None
        row = dict(zip(self.columns, self.rows[self.count - 1].tolist(), strict=False))
        return {name: tidy(name, value) for name, value in row.items() if name in FINAL_COLUMNS or name not in COLUMNS}

    def close(self) -> None:
        self._flush()
        if self.segment:
            with (
                atomic_write(self.folder / "trace.parquet") as file,
                pq.ParquetWriter(file, schema := schema_of([self.folder]), use_dictionary=False) as writer,
            ):
                for piece in read_pieces(self.folder, schema.names):
                    writer.write_table(piece.cast(schema))
            with reporting_write_errors(self.folder):
                for path in _segments(self.folder)[1:]:
                    path.unlink()


def _write(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    table = pa.Table.from_arrays([_arrow(values, name) for name, values in columns.items()], list(columns))
    with atomic_write(path) as file:
        pq.write_table(table, file, use_dictionary=False, row_group_size=_SEGMENT_ROWS)


def set_columns(folder: Path, columns: Mapping[str, np.ndarray]) -> None:
    """Of a finished trace."""
    _write(folder / "trace.parquet", read_columns(folder, schema_of([folder]).names) | dict(columns))


def _snapped(counts: np.ndarray) -> np.ndarray:
    """n charges of 1/n add up to one only to rounding."""
    whole = np.round(counts)
    return np.where(np.abs(counts - whole) <= 1e-9 * np.minimum(whole, 1e3), whole, counts)


def tidy(name: str, value: float) -> float:
    """A number as the file has it."""
    value = float(_snapped(np.array(value))) if name in COUNTS else value
    return int(value) if name in _WHOLE_NUMBERS and float(value).is_integer() else value


def _arrow(values: np.ndarray, name: str) -> pa.Array:
    """NaN becomes null. The buffers are handed over directly, because ``pyarrow.array`` would import pandas."""
    known = ~np.isnan(values)
    values = _snapped(values) if name in COUNTS else values
    if name in _WHOLE_NUMBERS and (np.abs(values[known]) < 2**53).all() and not (values[known] % 1).any():
        values = np.where(known, values, 0).astype(np.int64)
    buffers = [
        pa.py_buffer(np.packbits(known, bitorder="little")),
        pa.py_buffer(np.ascontiguousarray(values)),
    ]
    return pa.Array.from_buffers(pa.float64() if values.dtype == float else pa.int64(), len(values), buffers)


def _segments(folder: Path) -> list[Path]:
    return [*folder.glob("trace.parquet"), *sorted(folder.glob("trace.[0-9]*.parquet"))]


def schema_of(folders: Iterable[Path]) -> pa.Schema:
    """The columns of these traces together: whole numbers only where all have whole numbers."""
    schemas = [SCHEMA]
    for path in (path for folder in folders for path in _segments(folder)):
        with _reading(path):
            schemas.append(pq.read_schema(path).remove_metadata())
    return pa.unify_schemas(schemas, promote_options="permissive")


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except MemoryError:  # Arrow's is also an ArrowException, but does not mean that the file is damaged
        raise
    except (pa.ArrowException, OSError, KeyError) as error:
        raise InputError(f"{path} is damaged or cannot be read: {error}") from error


def read_pieces(folder: Path, columns: Sequence[str] = COLUMNS) -> Iterator[pa.Table]:
    """The trace in order, a bounded number of rows at a time. A column that it lacks is all null."""
    rows = 0
    for number, path in enumerate(_segments(folder)):
        if rows > number * _SEGMENT_ROWS:
            return  # killed after the merge, and before its segments were removed
        with _reading(path), pq.ParquetFile(path) as file:
            held = file.schema_arrow.names
            for group in range(file.num_row_groups):
                piece = file.read_row_group(
                    group, [name for name in columns if name in held or name in _IN_EVERY_FORMAT], use_threads=False
                )
                for name in (name for name in columns if name not in held and name not in _IN_EVERY_FORMAT):
                    piece = piece.append_column(
                        name, pa.nulls(len(piece), pa.int64() if name in COLUMNS else pa.float64())
                    )
                piece = piece.select(list(columns))
                rows += len(piece)
                yield piece


def read_columns(folder: Path, columns: Sequence[str], rows: np.ndarray | None = None) -> dict[str, np.ndarray]:
    """Columns as float64, with NaN for null: whole, or just the given rows, which must be in order."""
    parts: dict[str, list[np.ndarray]] = {name: [np.empty(0)] for name in columns}
    start = 0
    for piece in read_pieces(folder, columns):
        wanted = slice(None) if rows is None else rows[(rows >= start) & (rows < start + len(piece))] - start
        for name in columns if len(piece) else ():
            parts[name].append(np.concatenate([_numpy(chunk) for chunk in piece[name].chunks])[wanted])
        start += len(piece)
    return {name: np.concatenate(parts[name]) for name in columns}


def _numpy(array: pa.Array) -> np.ndarray:
    """The reverse of ``_arrow``, and for the same reason."""
    known, data = array.buffers()
    rows = slice(array.offset, array.offset + len(array))
    values = np.frombuffer(data or b"", np.int64 if array.type == pa.int64() else np.float64)[rows].astype(float)
    if array.null_count:
        values[np.unpackbits(np.frombuffer(known, np.uint8), bitorder="little")[rows] == 0] = np.nan
    return values
