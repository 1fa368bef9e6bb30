"""A journal is a temporary copy of a trace, to which each row is written at once.

trace.parquet is saved only every few seconds. If a worker process crashes or is killed, the runner rebuilds the trace
from the journal, up to the last recorded iterate.
"""

import marshal
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from optrun.runner.storage import files
from optrun.runner.storage.record import Row
from optrun.runner.storage.trace import TraceWriter


class Journal:
    """This writes rows to a new file, without buffering them."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file = path.open("wb", buffering=0)
        self._n_columns = 0

    def append(self, columns: Sequence[str], row: Sequence[float | None], method: str | None) -> None:
        """Add a row, given the names of all columns so far and the method that made the iterate."""
        new_columns = [str(name) for name in columns[self._n_columns :]]
        self._n_columns = len(columns)
        entry = new_columns, np.array(row, dtype=float).tobytes(), str(method or "")
        with files.reporting_write_errors(self._path):
            self._file.write(marshal.dumps(entry))

    def close(self) -> None:
        self._file.close()


def recover_trace(journal: Path, folder: Path) -> tuple[Row | None, tuple[str, ...]]:
    """Replace the trace in a run folder by the rows of a journal.

    Returns:
        The last row, and the methods that made the iterates. If the journal has no row, the trace is left as it is and
        the last row is None.
    """
    columns: list[str] = []
    methods: dict[str, None] = {}
    writer = TraceWriter(folder, columns)
    for new_columns, row, method in _entries(journal):
        columns += new_columns
        writer.append(np.frombuffer(row).tolist(), method or None)
        if method:
            methods[method] = None
    if columns:
        writer.close()
    return writer.last_row(), tuple(methods)


def _entries(journal: Path) -> Iterator[tuple[list[str], bytes, str]]:
    """Yield the complete entries of a journal, which may be missing or end in the middle of an entry."""
    if not journal.exists():
        return
    with journal.open("rb") as file:
        while True:
            try:
                yield marshal.load(file)
            except (EOFError, ValueError):
                return
