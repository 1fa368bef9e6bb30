"""Read the LIBSVM text format, in which each line is a label followed by index:value pairs.

scikit-learn's reader is not used, because it refuses unsorted indices and labels that are words, and because its errors
do not give the line.
"""

import itertools
import re
import sys
from array import array

import numpy as np
import scipy.sparse

from optrun.problems.core import InputError, Matrix
from optrun.problems.data.columns import Column
from optrun.problems.data.text import Text
from optrun.problems.linalg import by_columns
from optrun.problems.support.limits import WORK_VECTORS, require_memory

_SAMPLED_LINES = 1000
_PAIR = r"[0-9]{1,18}:[^\s:_]+"
# A line may have a field qid:NUMBER after the label. It identifies a query in ranking data, and is ignored.
_LINE = re.compile(rf"([^\s:]+)(?:\s+qid:\d+)?((?:\s+{_PAIR})*)")
_STARTS_WITH_PAIRS = re.compile(r"\s*([^\s:,;#]+|\d+(, ?\d+)+)\s+(qid|-?\d+):[^\s:]+(\s|$)")


def looks_like_libsvm(text: Text) -> bool:
    """Return whether at least half of the first lines with several fields have a label followed by index:value."""
    lines = [line for _, line in itertools.islice(text.lines(), _SAMPLED_LINES) if not line.lstrip().startswith("#")]
    with_pairs = sum(bool(_STARTS_WITH_PAIRS.match(line)) for line in lines)
    return with_pairs > 0 and 2 * with_pairs >= sum(len(line.split()) > 1 or "," in line for line in lines)


def read_libsvm(text: Text, notes: list[str]) -> tuple[Matrix, Column, int]:
    """Return the sparse data matrix, the labels as they were written, and the index of the first feature, 0 or 1."""
    labels: list[str] = []
    indices, values, ends, line_numbers = array("i"), array("d"), array("q", [0]), array("q")
    for number, line in text.lines():
        line = line.partition("#")[0].strip().replace("−", "-")
        if not line:
            continue
        if labels_in_line := re.match(r"\d+(, ?\d+)+(?=\s|$)", line):
            raise text.error(
                number,
                f"{labels_in_line[0]!r} is several labels, as in multi-label data. optrun fits one target: "
                "make a file for one label, with +1 where it is present and −1 elsewhere.",
            )
        if not (match := _LINE.fullmatch(line)):
            raise text.error(number, _what_is_wrong(line))
        parts = match[2].replace(":", " ").split()
        try:
            values.extend(map(float, parts[1::2]))
        except ValueError:
            raise text.error(number, _what_is_wrong(line)) from None
        try:
            indices.extend(map(int, parts[::2]))
        except OverflowError:
            _require_memory_for_index(text, number, greatest := max(map(int, parts[::2])))
            raise text.error(number, f"the index {greatest:,} is beyond 2³¹.") from None
        ends.append(len(indices))
        labels.append(sys.intern(match[1]))  # this saves memory, as most files have few distinct labels
        line_numbers.append(number)
    if not indices:
        raise InputError(f"{text.path} holds no index:value pair.")

    columns, entries = np.frombuffer(indices, dtype=np.intc), np.frombuffer(values)

    def line_of(position: int | np.integer) -> int:
        """Return the number of the line that holds the stored entry at this position."""
        return line_numbers[int(np.searchsorted(ends, position, side="right")) - 1]

    if not np.isfinite(entries).all():
        position = np.argmin(np.isfinite(entries))
        raise text.error(line_of(position), f"index {columns[position]} has the value {entries[position]}.")
    first, last = min(1, int(columns.min())), int(columns.max())
    _require_memory_for_index(text, line_of(columns.argmax()), last)
    notes.append(f"LIBSVM text with indices from {first}")

    columns -= first
    # If the row starts had 64 bits, SciPy would convert the column indices to 64 bits as well.
    starts = np.array(ends, dtype=np.intc if len(entries) < 2**31 else np.int64)
    rows = scipy.sparse.csr_array((entries, columns, starts), shape=(len(labels), last + 1 - first))
    rows.sort_indices()
    if not rows.has_canonical_format:
        repeats = np.setdiff1d(np.flatnonzero(np.diff(rows.indices) == 0) + 1, rows.indptr)
        raise text.error(line_of(repeats[0]), f"index {rows.indices[repeats[0]] + first} appears twice.")
    rows.eliminate_zeros()
    target = Column("label", labels, lambda row: f"{text.path}, line {line_numbers[row]}", title="the label")
    return by_columns(rows), target, first


def _require_memory_for_index(text: Text, line: int, index: int) -> None:
    """Raise InputError if a problem with this many features would not fit in memory."""
    require_memory(WORK_VECTORS * index, f"{text.path}, line {line}: the index {index:,}")


def _what_is_wrong(line: str) -> str:
    """Return a sentence that says why a line is not valid."""
    label, *pairs = line.split()
    if ":" in label:
        return f"the line starts with {label!r}, so its label is missing."
    for pair in pairs:
        if not re.fullmatch(rf"{_PAIR}|qid:\d+", pair):
            return f"{pair!r} is not index:value, with a whole index from 0 to 10¹⁸ and a number for a value."
        try:
            float(pair.partition(":")[2])
        except ValueError:
            return f"the value in {pair!r} is not a number."
    return "qid must come straight after the label."
