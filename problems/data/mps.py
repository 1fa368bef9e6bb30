"""Read a linear or quadratic program in the MPS format, or its extension QPS, with the reader of HiGHS."""

import itertools
import re
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse

from optrun.problems.core import InputError, Matrix
from optrun.problems.data.text import Text

if TYPE_CHECKING:
    import highspy

MPS_SUFFIXES = (".mps", ".qps")

_LEAST_MATRIX_ENTRY = 1e-12  # HiGHS drops smaller entries with a warning, and allows no lower threshold
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)
_SECTIONS_OF_NUMBERS = ("COLUMNS", "RHS", "RANGES", "BOUNDS", "QUADOBJ", "QMATRIX", "QSECTION")
_OTHER_SECTIONS = ("NAME", "ROWS", "OBJSENSE", "ENDATA")
_UNSUPPORTED_SECTIONS = ("QCMATRIX", "CSECTION", "SOS", "SETS", "INDICATORS")
_BOUNDS_WITHOUT_A_VALUE = ("FR", "MI", "PL", "BV")
_FIELDS_WITH_TWO_VALUES = 5  # as in "column row value row value"
_FIRST_VALUE, _SECOND_VALUE = slice(22, 39), slice(47, None)  # character positions of the numbers in the fixed format


def read_mps(path: Path, notes: list[str], warnings: list[str]) -> tuple[dict[str, Matrix], list[str]]:
    """Return the arrays P, q, r, A, l and u of min ½xᵀPx + qᵀx + r with l ≤ Ax ≤ u, and a name for each row of A.

    The last rows of A are the identity matrix, for the bounds on x. The objective of a maximisation is negated.
    """
    import highspy

    lines = _checked_lines(path)
    model = _read_model(lines, path, warnings)
    lp = model.lp_
    # HiGHS makes a new variable of a misspelt name in a later section.
    first_words = {line.split()[0] for line in itertools.takewhile(_precedes_bounds, lines)}
    if undeclared := [name for name in lp.col_names_ if name.split()[0] not in first_words]:
        warnings.append(f"{path} uses the variable {undeclared[0]}, which its section COLUMNS does not list")
    for name, kind in zip(lp.col_names_, lp.integrality_, strict=False):
        if kind != highspy.HighsVarType.kContinuous:
            raise InputError(
                f"{path}: the variable {name} is integer or semi-continuous, so the program is not convex."
            )
    if lp.num_col_ == 0:
        raise InputError(f"{path} defines no variables.")
    sign = 1.0
    if lp.sense_ == highspy.ObjSense.kMaximize:
        sign = -1.0
        notes.append("the file maximises its objective, so the negative of that objective is minimised")

    n, rows, hessian = lp.num_col_, lp.a_matrix_, model.hessian_
    A = scipy.sparse.csc_array((rows.value_, rows.index_, rows.start_), shape=(lp.num_row_, n))
    P = scipy.sparse.csc_array((n, n))
    if hessian.dim_ > 0:  # HiGHS stores the lower triangle
        triangle = scipy.sparse.csc_array((hessian.value_, hessian.index_, hessian.start_), shape=(n, n))
        P = triangle + scipy.sparse.tril(triangle, k=-1).T
    named = {
        "P": sign * P,
        "q": sign * np.array(lp.col_cost_),
        "r": sign * lp.offset_,
        "A": scipy.sparse.vstack([A, scipy.sparse.eye_array(n)], format="csc"),
        "l": np.concatenate([lp.row_lower_, lp.col_lower_]),
        "u": np.concatenate([lp.row_upper_, lp.col_upper_]),
    }
    row_names = [f"the row {name}" for name in lp.row_names_] + [f"the variable {name}" for name in lp.col_names_]
    return named, row_names


def _precedes_bounds(line: str) -> bool:
    """Return False for the header of a section that comes after all variables are declared."""
    first_word = line.upper().split()[:1]
    return line[:1].isspace() or not first_word or first_word[0] not in ("BOUNDS", "QUADOBJ", "QMATRIX", "QSECTION")


def _read_model(lines: list[str], path: Path, warnings: list[str]) -> "highspy.HighsModel":
    """Return the model in a file's lines. Raise InputError if HiGHS fails, or ignores an entry that is not tiny."""
    import highspy

    messages: list[str] = []
    highs = highspy.Highs()
    highs.setOptionValue("log_to_console", False)
    highs.setOptionValue("small_matrix_value", _LEAST_MATRIX_ENTRY)
    highs.setOptionValue("large_matrix_value", np.inf)
    highs.cbLogging.subscribe(lambda event: messages.append(" ".join(event.message.split())))
    # HiGHS chooses its reader by the suffix and expects plain text, so it is given a decoded copy.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "program.mps"
        copy.write_text("\n".join(lines) + "\n", encoding="utf-8")
        status = highs.readModel(str(copy))
    complaints = [text.partition(": ")[2] for text in messages if text.startswith(("WARNING", "ERROR"))]
    complaints = [text.replace(str(copy), str(path)) for text in complaints]
    # A complaint that contains "|value" is about entries below `_LEAST_MATRIX_ENTRY`.
    ignored = [text for text in complaints if "ignored" in text and "|value" not in text]
    if status == highspy.HighsStatus.kError or ignored:
        raise InputError(f"Cannot read {path} as an MPS file. HiGHS reports: {'; '.join((ignored or complaints)[:2])}")
    warnings += [f"while reading {path}, HiGHS reports: {text}" for text in complaints]
    return highs.getModel()


def _checked_lines(path: Path) -> list[str]:
    """Return the lines of the file, after checking the numbers, because HiGHS silently reads "1,5" as 1."""
    lines, section = [], ""
    for number, line in Text(path).lines():
        fields = line.split()
        if not fields or fields[0].startswith("*"):
            continue
        lines.append(line.rstrip())
        is_header = fields[0].upper() in (*_SECTIONS_OF_NUMBERS, *_OTHER_SECTIONS) and len(fields) <= 2
        if line.startswith(_UNSUPPORTED_SECTIONS) and fields[0] in _UNSUPPORTED_SECTIONS:
            raise InputError(f"{path}, line {number}: the section {fields[0]} holds constraints that are not linear.")
        if is_header or len(fields) == 1:
            section = fields[0].upper()
        elif section in _SECTIONS_OF_NUMBERS:
            for value in _numeric_fields(section, fields, line):
                if not _NUMBER.fullmatch(value):
                    raise InputError(f"{path}, line {number}: expected a number such as -1.5e3, and found {value!r}.")
        if section == "ENDATA":
            return lines
    raise InputError(f"{path} has no line ENDATA, so it is incomplete or is not an MPS file.")


def _numeric_fields(section: str, fields: list[str], line: str) -> list[str]:
    """Return the fields of a line of data that have to be numbers."""
    if "'MARKER'" in fields or (section == "BOUNDS" and fields[0] in _BOUNDS_WITHOUT_A_VALUE):
        return []
    fixed_values = line[_FIRST_VALUE].split() + line[_SECOND_VALUE].split()
    if fixed_values and all(map(_NUMBER.fullmatch, fixed_values)) and fixed_values[-1] == fields[-1]:
        return fixed_values  # in the fixed format, names may contain spaces
    if len(fields) == _FIELDS_WITH_TWO_VALUES:
        return [fields[2], fields[4]]
    if section in ("RHS", "RANGES") and len(fields) == _FIELDS_WITH_TWO_VALUES - 1:  # the set has no name
        return [fields[1], fields[3]]
    return fields[-1:]
