"""Read a quadratic program, min ½xᵀPx + qᵀx + r subject to l ≤ Ax ≤ u, from arrays that have these names."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import scipy.sparse

from optrun.problems.core import Array, InputError, Matrix
from optrun.problems.data import arrays
from optrun.problems.data.mps import MPS_SUFFIXES, read_mps
from optrun.problems.data.named import locate
from optrun.problems.data.sources import Data, is_path, name_of
from optrun.problems.data.text import plain_suffix
from optrun.problems.linalg import by_columns
from optrun.problems.terms import real_array

_NAMES = ("P", "q", "r", "A", "l", "u")
_SIZES = ("n", "m")  # some collections also store the numbers of variables and of constraints
# Other conventions give these names to parts of a program. Ignoring such an array would change the program.
_OTHER_CONVENTIONS = {"p", "a", "q", "l", "u", "b", "c", "f", "g", "h", "lb", "ub", "aeq", "beq", "a_eq", "a_ub"}
_NO_BOUND = 9e19  # files write 1e20 for a missing bound, and conversion may have rounded that number down
_LAYOUT = "optrun reads ½xᵀPx + qᵀx + r with l ≤ Ax ≤ u, in which bounds on x are rows of A."


@dataclass(frozen=True, eq=False)
class Program:
    """This is the program min ½xᵀPx + qᵀx + r subject to lower ≤ Ax ≤ upper. A missing bound is ±∞.

    Attributes:
        row_names: What a message calls each row of A. By default a row is called by its index.
        notes: What was inferred while reading.
        warnings: What was ignored or changed while reading.
    """

    P: Matrix
    q: Array
    r: float
    A: Matrix
    lower: Array
    upper: Array
    row_names: list[str] | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def row_name(self, row: int) -> str:
        return f"the row of A with the index {row}" if self.row_names is None else self.row_names[row]


def read_program(data: Data) -> Program:
    """Return the program in a .mat, .npz, .mps or .qps file, or in a dictionary of arrays."""
    notes: list[str] = []
    warnings: list[str] = []
    if isinstance(data, Mapping):
        if unknown := [str(name) for name in data if name not in _NAMES]:
            raise InputError(f"The data have the unknown key {unknown[0]}. {_LAYOUT}")
        given = {name: value for name, value in data.items() if value is not None}
        return _program_of(given, name_of(data), None, notes, warnings)
    if not is_path(data):
        raise InputError(f"The data of a quadratic program are a file, or a dictionary of arrays. {_LAYOUT}")
    path = locate(os.fspath(data), notes)
    if plain_suffix(path) in MPS_SUFFIXES:
        named, row_names = read_mps(path, notes, warnings)
        return _program_of(named, str(path), row_names, notes, warnings)
    if plain_suffix(path) in arrays.NAMED_ARRAYS:
        return _program_of(_arrays_in(path, warnings), str(path), None, notes, warnings)
    raise InputError(f"A quadratic program is read from a .mat, .npz, .mps or .qps file, and {path} is none of these.")


def _arrays_in(path: Path, warnings: list[str]) -> dict[str, Matrix]:
    """Return the arrays of a program from a .mat or .npz file, and add a warning if the file holds others."""
    stored = arrays.stored_arrays(path)
    others = [name for name in stored if name not in (*_NAMES, *_SIZES)]
    if parts := [name for name in others if name.lower() in _OTHER_CONVENTIONS]:
        raise InputError(f"{path} holds {', '.join(parts)}, which may be part of the program. {_LAYOUT}")
    if others:
        warnings.append(f"{path} also holds {', '.join(others)}, which the program does not use")
    with arrays.reporting_read_errors(path):
        return {name: stored[name].read() for name in _NAMES if name in stored}


def _program_of(
    named: Mapping[str, Matrix], origin: str, row_names: list[str] | None, notes: list[str], warnings: list[str]
) -> Program:
    """Check the types and shapes of the arrays, and fill in those that are missing or empty."""
    given = {name: _as_floats(value, f"{origin}: {name}") for name, value in named.items()}
    given = {name: array for name, array in given.items() if 0 not in array.shape}
    for name, array in given.items():
        given[name] = arrays.checked_array(array, f"{origin}: {name}", allow_nonfinite=name in ("l", "u"))
    if "q" not in given and "P" not in given:
        raise InputError(f"{origin} holds neither P nor q, so there is no objective. {_LAYOUT}")
    if ("A" in given) != ("l" in given or "u" in given):
        raise InputError(f"{origin} must hold A together with l or u, or else none of the three. {_LAYOUT}")

    def vector(name: str, size: int, default: float) -> Array:
        if name not in given:
            return np.full(size, default)
        values = arrays.as_vector(given[name], f"{origin}: {name}")
        if len(values) not in (1, size):
            raise InputError(f"{origin}: {name} has {len(values):,} entries, and the program needs {size:,}.")
        if np.isnan(values).any():
            raise InputError(f"{origin}: {name} has NaN at index {np.isnan(values).argmax()}, counting from 0.")
        return np.broadcast_to(values, size).copy()

    def matrix(name: str, default: Matrix) -> Matrix:
        values: Matrix = given.get(name, default)
        values = values.reshape(1, -1) if values.ndim < 2 else values
        if values.ndim != 2 or values.shape[1] != n:
            raise InputError(f"{origin}: {name} has the shape {values.shape}, and needs {n:,} columns.")
        return by_columns(values)

    n = _number_of_variables(given)
    P = matrix("P", scipy.sparse.csc_array((n, n)))
    A = matrix("A", scipy.sparse.csc_array((0, n)))
    lower, upper = vector("l", A.shape[0], -np.inf), vector("u", A.shape[0], np.inf)
    lower[lower <= -_NO_BOUND] = -np.inf
    upper[upper >= _NO_BOUND] = np.inf
    return Program(P, vector("q", n, 0.0), float(vector("r", 1, 0.0)[0]), A, lower, upper, row_names, notes, warnings)


def _as_floats(value: Matrix, subject: str) -> Matrix:
    """Return a sparse matrix as it is, and anything else as an array of float64 with at least one axis."""
    return value if scipy.sparse.issparse(value) else np.atleast_1d(real_array(value, subject)).astype(float)


def _number_of_variables(given: Mapping[str, Matrix]) -> int:
    return given["P"].shape[0] if "P" in given else int(np.prod(given["q"].shape))
