"""MatrixMarket text. SciPy's reader stops at the first odd character of a number, and keeps what came before it."""

import io
import re
import warnings

import numpy as np
import scipy.sparse

from optrun.problems.core import Array, InputError, Matrix
from optrun.problems.data.text import Text
from optrun.problems.support.limits import WORK_VECTORS, require_memory

_BANNER = re.compile(
    r"%%?matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|unsigned-integer|pattern)"
    r"\s+(general|symmetric|hermitian|skew-symmetric)"
)


def read_matrix_market(text: Text, notes: list[str]) -> Matrix:
    require_memory(text.size / 2, f"Reading {text.path}")
    number, banner = next(text.lines(), (1, ""))
    if not (header := _BANNER.fullmatch(banner.strip().lower())):
        raise text.error(number, f"{banner[:80]!r} is not the MatrixMarket header of a real matrix.")
    layout, field, symmetry = header.groups()
    number, line = next(
        ((number, line) for number, line in text.lines() if not line.lstrip().startswith("%")), (number, "")
    )
    sizes = line.split()
    if len(sizes) != 2 + (layout == "coordinate") or not all(size.removeprefix("+").isdecimal() for size in sizes):
        raise text.error(number, f"{line[:80]!r} does not give the sizes of the matrix.")
    rows, columns, *count = map(int, sizes)
    require_memory(
        2 * (count[0] if count else rows * columns) + WORK_VECTORS * (rows + columns),
        f"The {rows:,} × {columns:,} matrix in {text.path}",
    )
    if symmetry != "general" and rows != columns:
        raise text.error(number, f"a {symmetry} matrix must be square.")

    is_skew = symmetry == "skew-symmetric"
    stored = count[0] if count else rows * columns if symmetry == "general" else rows * (rows + 1 - 2 * is_skew) // 2
    entries = _numbers(text, number, 2 * len(count) + (field != "pattern"), notes)
    if len(entries) != stored:
        raise text.error(number, f"{stored:,} entries are announced, and {len(entries):,} follow.")
    values = np.ones(stored) if field == "pattern" else entries[:, -1]
    if layout == "array" and symmetry == "general":
        return values.reshape(columns, rows).T
    if layout == "array":
        j, i = np.triu_indices(rows, is_skew)
    else:
        places = entries[:, :2]
        if (wrong := ((places < 1) | (places > (rows, columns)) | (places % 1 != 0)).any(axis=1)).any():
            raise InputError(
                f"{text.path}: entry {wrong.argmax() + 1:,} is not in the matrix, whose indices start at 1."
            )
        i, j = places.T.astype(np.int64) - 1
    matrix = scipy.sparse.coo_array((values, (i, j)), (rows, columns)).tocsc()
    if matrix.nnz < stored:
        notes.append(f"{stored - matrix.nnz:,} repeated entries are added to those before them")
    if symmetry != "general":
        off = matrix - scipy.sparse.diags_array(matrix.diagonal())
        if off.multiply(off.T).count_nonzero():
            raise InputError(f"{text.path} is marked {symmetry}, yet has entries in both triangles. Mark it general.")
        matrix = matrix + (-off.T if is_skew else off.T)
    return matrix.toarray() if layout == "array" else matrix


def _numbers(text: Text, after: int, width: int, notes: list[str]) -> Array:
    """The lines below that one, each of so many numbers."""
    body = re.sub(r"%.*", "", "\n".join(line for number, line in text.lines() if number > after))
    has_commas = "," in body and "." not in body
    notes += ["decimal commas"] * has_commas

    def plain(numbers: str) -> str:
        """Fortran writes 1.5D+03, and 1.5-300 where the letter has no room."""
        numbers = re.sub(r"(?<=[\d.,])(?:[dDqQ]|(?=[+-]\d{3}\b))", "e", numbers)
        return numbers.replace(",", ".") if has_commas else numbers

    def parsed(numbers: str) -> Array | None:
        try:
            with warnings.catch_warnings(action="ignore"):  # that there are none
                table = np.loadtxt(io.StringIO(numbers), comments="%", ndmin=2)
        except ValueError:
            return None
        return table.reshape(-1, width) if not table.size or table.shape[1] == width else None

    if (table := parsed(body)) is None and (table := parsed(plain(body))) is None:
        number, line = next(
            (number, line) for number, line in text.lines() if number > after and parsed(plain(line)) is None
        )
        raise text.error(number, f"{line[:80]!r} is not {width} number{'s' * (width > 1)}.")
    return table
