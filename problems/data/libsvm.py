"""LIBSVM text: a label, then index:value pairs.

scikit-learn's reader refuses unsorted indices and labels that are words, and its errors name no line.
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

_PAIR = r"[0-9]{1,18}:[^\s:_]+"
_LINE = re.compile(rf"([^\s:]+)(?:\s+qid:\d+)?((?:\s+{_PAIR})*)")
_STARTS_WITH_PAIRS = re.compile(r"\s*([^\s:,;#]+|\d+(, ?\d+)+)\s+(qid|-?\d+):[^\s:]+(\s|$)")


def looks_like_libsvm(text: Text) -> bool:
    lines = [line for _, line in itertools.islice(text.lines(), 1000) if not line.lstrip().startswith("#")]
    with_pairs = sum(bool(_STARTS_WITH_PAIRS.match(line)) for line in lines)
    return with_pairs > 0 and 2 * with_pairs >= sum(len(line.split()) > 1 or "," in line for line in lines)


def read_libsvm(text: Text, notes: list[str]) -> tuple[Matrix, Column, int]:
    """The sparse matrix, the labels as they were written, and the first index."""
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
            _require_room(text, number, greatest := max(map(int, parts[::2])))
            raise text.error(number, f"the index {greatest:,} is beyond 2³¹.") from None
        ends.append(len(indices))
        labels.append(sys.intern(match[1]))  # most are one of a few
        line_numbers.append(number)
    if not indices:
        raise InputError(f"{text.path} holds no index:value pair.")

    columns, entries = np.frombuffer(indices, dtype=np.intc), np.frombuffer(values)

    def line_of(position: int | np.integer) -> int:
        return line_numbers[int(np.searchsorted(ends, position, side="right")) - 1]

    if not np.isfinite(entries).all():
        position = np.argmin(np.isfinite(entries))
        raise text.error(line_of(position), f"index {columns[position]} has the value {entries[position]}.")
    first, last = min(1, int(columns.min())), int(columns.max())
    _require_room(text, line_of(columns.argmax()), last)
    notes.append(f"LIBSVM text with indices from {first}")

    columns -= first
    starts = np.array(ends, dtype=np.intc if len(entries) < 2**31 else np.int64)  # SciPy widens both to the wider
    rows = scipy.sparse.csr_array((entries, columns, starts), shape=(len(labels), last + 1 - first))
    rows.sort_indices()
    if not rows.has_canonical_format:
        repeats = np.setdiff1d(np.flatnonzero(np.diff(rows.indices) == 0) + 1, rows.indptr)
        raise text.error(line_of(repeats[0]), f"index {rows.indices[repeats[0]] + first} appears twice.")
    rows.eliminate_zeros()
    target = Column("label", labels, lambda row: f"{text.path}, line {line_numbers[row]}", title="the label")
    return by_columns(rows), target, first


def _require_room(text: Text, line: int, index: int) -> None:
    require_memory(WORK_VECTORS * index, f"{text.path}, line {line}: the index {index:,}")


def _what_is_wrong(line: str) -> str:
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
