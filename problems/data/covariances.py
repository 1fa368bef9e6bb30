"""Read a covariance matrix S, or compute S from a table of samples."""

import os
from typing import Literal

import numpy as np
import scipy.linalg

from optrun.problems.core import Array, InputError, Source
from optrun.problems.data import arrays
from optrun.problems.data.features import build_features
from optrun.problems.data.keys import TableKeys
from optrun.problems.data.named import locate
from optrun.problems.data.scaling import is_constant
from optrun.problems.data.sources import Data, is_path, open_table, source_of
from optrun.problems.data.tables import Table, feature_positions, table_of_matrix
from optrun.problems.data.text import plain_suffix
from optrun.problems.linalg import cholesky, symmetric_part
from optrun.problems.support.limits import require_memory

Content = Literal["covariance", "samples"]

_CONTENT_BY_ARRAY_NAME: dict[str, Content] = {"S": "covariance", "data": "samples"}
_MATRICES_IN_A_RUN = 8  # a run of the graphical lasso needs memory for about this many p × p matrices
# The asymmetry of S is max |Sᵢⱼ − Sⱼᵢ|. The next three tolerances are fractions of max |Sᵢⱼ|.
_MAX_ASYMMETRY = 1e-5  # allows for sums that were computed in float32
_NEGLIGIBLE_ASYMMETRY = 1e-9  # not worth a note
_NEGLIGIBLE_NEGATIVE_EIGENVALUE = 1e-3  # allows for entries that were rounded for printing
# A matrix whose asymmetry is below this fraction of its largest off-diagonal entry was meant to be symmetric.
_NEARLY_SYMMETRIC = 0.1


def require_covariance_memory(n_variables: int, n_samples: int) -> None:
    """Raise InputError if the samples and the matrices of a graphical lasso would not fit in memory."""
    subject = f"A graphical lasso with {n_variables:,} variables"
    require_memory(_MATRICES_IN_A_RUN * n_variables**2 + n_samples * n_variables, subject)


def sample_covariance(samples: Array, origin: str) -> Array:
    """Return the p × p covariance, with divisor n − 1, of the n rows of `samples`. `origin` is for error messages."""
    n_samples, n_variables = samples.shape
    if n_samples < 2:
        raise InputError(f"{origin}: a covariance needs at least two samples.")
    require_covariance_memory(n_variables, n_samples)
    centred = samples - samples.mean(axis=0)
    centred[:, is_constant(samples)] = 0
    return np.ascontiguousarray(symmetric_part(centred.T @ centred / (n_samples - 1)))


def read_covariance(keys: TableKeys, content: Content | None) -> tuple[Array, list[str], Source]:
    """Return the covariance of `problem.data`, the names of its variables, and its source.

    If neither `content` nor the name of an array says what the data hold, a square table is taken for a covariance.
    """
    notes: list[str] = []
    warnings: list[str] = []
    table, content = _open(keys, content, notes)
    positions = feature_positions(table, keys)
    is_square = table.n_rows == len(table.names)
    holds_samples = content == "samples" or (content is None and not is_square)
    if not holds_samples:
        keys = keys.with_values(missing="refuse")  # a row of a covariance cannot be dropped
    matrix, names, _ = build_features(table, positions, [], keys, notes, warnings)
    matrix = arrays.as_matrix(matrix, table.origin)
    if holds_samples:
        notes.insert(0, f"{len(matrix):,} samples of {len(names):,} variables; their covariance has the divisor n − 1")
        S = sample_covariance(matrix, table.origin)
        return S, names, source_of(keys.data, notes, matrix, warnings=tuple(warnings))
    if is_square:
        matrix = matrix[positions]  # the same variables as in the columns
    S = _checked_covariance(matrix, table.origin, notes, may_be_samples=content is None)
    notes.insert(0, f"a covariance of {len(S):,} variables")
    return S, names, source_of(keys.data, notes, S, warnings=tuple(warnings))


def _open(keys: TableKeys, content: Content | None, notes: list[str]) -> tuple[Table, Content | None]:
    """Return the table and what it is known to hold. In a .npz or .mat file, the array's name may tell that."""
    data: Data = keys.data
    if not is_path(data):
        return open_table(data, keys, notes), content
    path = locate(os.fspath(data), notes)
    if plain_suffix(path) not in arrays.NAMED_ARRAYS:
        return open_table(path, keys, notes), content
    role = "data"
    if not keys.arrays:
        stored = arrays.stored_arrays(path)
        for name, its_content in _CONTENT_BY_ARRAY_NAME.items():
            if name in stored and content in (None, its_content):
                role, content = name, its_content
                break
    named = arrays.read_named_arrays(path, [role], keys.arrays, arrays.is_matrix, notes, allow_nonfinite=True)
    return table_of_matrix(str(path), arrays.as_matrix(named[role], f"{path}: {role}")), content


def _checked_covariance(matrix: Array, origin: str, notes: list[str], may_be_samples: bool) -> Array:
    """Return the symmetric part of a matrix, or raise InputError if the matrix cannot be a covariance."""
    n_rows, p = matrix.shape
    if n_rows != p:
        raise InputError(f"{origin}: a covariance must be square, not {n_rows} × {p}.")
    require_covariance_memory(p, 0)
    _require_symmetric(matrix, origin, notes, may_be_samples)
    S = np.ascontiguousarray(symmetric_part(matrix))
    if S.diagonal().min() < 0:
        raise InputError(f"{origin}: S is not a covariance, as it has the variance {S.diagonal().min():.4g}.")
    shift = _NEGLIGIBLE_NEGATIVE_EIGENVALUE * np.abs(S).max()
    if S.any() and cholesky(S + shift * np.eye(p)) is None:  # None means not positive definite
        smallest = scipy.linalg.eigvalsh(S, subset_by_index=(0, 0))[0]
        notes.append(f"S is indefinite, with the eigenvalue {smallest:.2g}, so a minimiser exists only for large ρ")
    return S


def _require_symmetric(matrix: Array, origin: str, notes: list[str], may_be_samples: bool) -> None:
    """Raise InputError if the matrix is further from symmetric than rounding can explain."""
    asymmetry, largest = np.abs(matrix - matrix.T), np.abs(matrix).max()
    if asymmetry.max() > _MAX_ASYMMETRY * largest:
        i, j = np.unravel_index(asymmetry.argmax(), matrix.shape)
        largest_off_diagonal = np.abs(matrix - np.diag(matrix.diagonal())).max()
        if may_be_samples and asymmetry.max() >= _NEARLY_SYMMETRIC * largest_off_diagonal:
            remedy = "If its rows are samples, set problem.content=samples."
        else:
            remedy = "Save (S + Sᵀ)/2 instead."
        raise InputError(
            f"{origin}: S is not symmetric: S[{i}, {j}] = {matrix[i, j]:.10g} and S[{j}, {i}] = {matrix[j, i]:.10g}. "
            f"{remedy}"
        )
    if asymmetry.max() > _NEGLIGIBLE_ASYMMETRY * largest:
        notes.append(f"S differs from its transpose by up to {asymmetry.max():.0e}, so the two are averaged")
