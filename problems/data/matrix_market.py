"""Read a matrix in the MatrixMarket text format.

SciPy's reader is not used. It stops at the first unexpected character of a number, and silently keeps the digits
before.
"""

import io
import re
import warnings
from typing import NamedTuple

import numpy as np
import scipy.sparse

from optrun.problems.core import Array, InputError, Matrix
from optrun.problems.data.text import Text
from optrun.problems.support.limits import WORK_VECTORS, require_memory

_BANNER = re.compile(
    r"%%?matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|unsigned-integer|pattern)"
    r"\s+(general|symmetric|hermitian|skew-symmetric)"
)


class _Header(NamedTuple):
    """This is what the banner and the line of sizes declare. `line` is the number of the line of sizes.

    `has_values` is false for a "pattern" file, which lists only the positions of entries that are all 1.
    """

    is_sparse: bool
    has_values: bool
    symmetry: str
    shape: tuple[int, int]
    n_stored: int
    line: int


def read_matrix_market(text: Text, notes: list[str]) -> Matrix:
    """Return the matrix. It is sparse if the file is in the coordinate layout, and otherwise dense."""
    require_memory(text.size / 2, f"Reading {text.path}")
    header = _read_header(text)
    numbers_per_line = (2 if header.is_sparse else 0) + (1 if header.has_values else 0)
    entries = _numbers(text, header.line, numbers_per_line, notes)
    if len(entries) != header.n_stored:
        raise text.error(header.line, f"{header.n_stored:,} entries are announced, and {len(entries):,} follow.")
    values = entries[:, -1] if header.has_values else np.ones(header.n_stored)
    if not header.is_sparse and header.symmetry == "general":
        return values.reshape(header.shape[::-1]).T  # the values are listed by columns

    matrix = scipy.sparse.coo_array((values, _positions(text, header, entries)), header.shape).tocsc()
    if matrix.nnz < header.n_stored:
        notes.append(f"{header.n_stored - matrix.nnz:,} repeated entries are added to those before them")
    if header.symmetry != "general":
        off_diagonal = matrix - scipy.sparse.diags_array(matrix.diagonal())
        if off_diagonal.multiply(off_diagonal.T).count_nonzero():
            raise InputError(
                f"{text.path} is marked {header.symmetry}, yet has entries in both triangles. Mark it general."
            )
        matrix = matrix + (-off_diagonal.T if header.symmetry == "skew-symmetric" else off_diagonal.T)
    return matrix if header.is_sparse else matrix.toarray()


def _read_header(text: Text) -> _Header:
    number, banner = next(text.lines(), (1, ""))
    match = _BANNER.fullmatch(banner.strip().lower())
    if match is None:
        raise text.error(number, f"{banner[:80]!r} is not the MatrixMarket header of a real matrix.")
    layout, field, symmetry = match.groups()
    is_sparse = layout == "coordinate"
    uncommented = ((number, line) for number, line in text.lines() if not line.lstrip().startswith("%"))
    number, line = next(uncommented, (number, ""))
    sizes = line.split()
    if len(sizes) != (3 if is_sparse else 2) or not all(size.removeprefix("+").isdecimal() for size in sizes):
        raise text.error(number, f"{line[:80]!r} does not give the sizes of the matrix.")
    rows, columns = int(sizes[0]), int(sizes[1])
    n_stored = int(sizes[2]) if is_sparse else rows * columns
    require_memory(2 * n_stored + WORK_VECTORS * (rows + columns), f"The {rows:,} × {columns:,} matrix in {text.path}")
    if symmetry != "general" and rows != columns:
        raise text.error(number, f"a {symmetry} matrix must be square.")
    if symmetry != "general" and not is_sparse:  # one triangle is stored, without the diagonal if that is zero
        n_stored = rows * (rows - 1) // 2 if symmetry == "skew-symmetric" else rows * (rows + 1) // 2
    return _Header(is_sparse, field != "pattern", symmetry, (rows, columns), n_stored, number)


def _positions(text: Text, header: _Header, entries: Array) -> tuple[Array, Array]:
    """Return the row and the column of each stored entry, counted from 0."""
    if not header.is_sparse:
        columns, rows = np.triu_indices(header.shape[0], 1 if header.symmetry == "skew-symmetric" else 0)
        return rows, columns
    indices = entries[:, :2]
    is_invalid = ((indices < 1) | (indices > header.shape) | (indices % 1 != 0)).any(axis=1)
    if is_invalid.any():
        raise InputError(
            f"{text.path}: entry {is_invalid.argmax() + 1:,} is not in the matrix, whose indices start at 1."
        )
    rows, columns = indices.T.astype(np.int64) - 1
    return rows, columns


def _numbers(text: Text, after: int, width: int, notes: list[str]) -> Array:
    """Return the lines below line number `after` as a table of numbers with `width` columns."""
    body = re.sub(r"%.*", "", "\n".join(line for number, line in text.lines() if number > after))
    has_commas = "," in body and "." not in body
    if has_commas:
        notes.append("decimal commas")

    def plain(numbers: str) -> str:
        """Convert decimal commas, and Fortran's exponents such as 1.5D+03 and 1.5-300, to the form that NumPy reads."""
        numbers = re.sub(r"(?<=[\d.,])(?:[dDqQ]|(?=[+-]\d{3}\b))", "e", numbers)
        return numbers.replace(",", ".") if has_commas else numbers

    def parsed(numbers: str) -> Array | None:
        try:
            with warnings.catch_warnings(action="ignore"):  # NumPy warns if there are no numbers
                table = np.loadtxt(io.StringIO(numbers), comments="%", ndmin=2)
        except ValueError:
            return None
        return table.reshape(-1, width) if not table.size or table.shape[1] == width else None

    table = parsed(body)
    if table is None:
        table = parsed(plain(body))
    if table is None:
        number, line = next(
            (number, line) for number, line in text.lines() if number > after and parsed(plain(line)) is None
        )
        raise text.error(number, f"{line[:80]!r} is not {width} {'number' if width == 1 else 'numbers'}.")
    return table
