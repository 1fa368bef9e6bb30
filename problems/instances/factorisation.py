"""The problem of non-negative matrix factorisation."""

from dataclasses import dataclass, replace

import numpy as np

from optrun.problems.core import Array, InputError, Source
from optrun.problems.data.arrays import as_matrix
from optrun.problems.data.features import build_features
from optrun.problems.data.keys import TableKeys
from optrun.problems.data.scaling import means_and_deviations
from optrun.problems.data.sources import open_table, source_of
from optrun.problems.data.tables import feature_positions
from optrun.problems.instances.given_start import problem_with_keys
from optrun.problems.losses.factorisation import Factorisation
from optrun.problems.problem import Problem
from optrun.problems.regularisers.separable import NonNegativeL1
from optrun.problems.support.parameters import Count, NonNegative

_DIGIT_SIDE = 8  # each handwritten digit is an image of 8 × 8 pixels
_NO_MINIMISER = (
    "With ρ > 0 there is no minimiser: scaling W up and H down always lowers F. Expect solvers to converge slowly."
)


@dataclass(frozen=True, kw_only=True)
class MatrixKeys(TableKeys):
    """These config keys choose the matrix that is factorised."""

    n: Count = 1797


@problem_with_keys()
def nmf(keys: MatrixKeys, *, seed: int = 0, rank: Count = 12, rho: NonNegative = 0.0) -> Problem:
    """Minimise ½‖M − WH‖² + ρ‖H‖₁ over W ≥ 0 and H ≥ 0, which factorises a matrix M. The problem is not convex.

    For an m × p matrix M, W is m × rank and H is rank × p. The variable x is W stacked on top of Hᵀ.

    Args:
        data: The matrix M, as a file or in Python as an array. Without it, the rows of M are handwritten digits.
        rank: The number of columns of W and of rows of H.
        rho: The weight ρ. For ρ > 0 there is no minimiser, because scaling W up and H down always lowers F.
        n: The number of handwritten digits to use.

    Returns:
        A problem with a random start, whose x has the shape (m + p, rank).

    Example:
        >>> problems.nmf(n=100, rank=4).x0.shape
        (164, 4)
    """
    M, source = _read_matrix(keys)
    n_columns = M.shape[1]
    if rank > n_columns:
        raise InputError(f"problem.rank={rank} is more than the {n_columns} columns of M. Lower problem.rank.")
    if rho > 0:
        source = replace(source, warnings=(*source.warnings, _NO_MINIMISER))
    # With this scale, the expected entry of WH at the start equals the mean entry of M.
    x0 = 2 * np.sqrt(M.mean() / rank) * np.random.default_rng(seed).random((sum(M.shape), rank))
    weights = np.repeat([0.0, rho], M.shape)[:, None]  # 0 for the rows of W, and ρ for the rows of Hᵀ
    are_digits = source.name == "digits" and n_columns == _DIGIT_SIDE**2
    shape_of_row = [_DIGIT_SIDE, _DIGIT_SIDE] if are_digits else [n_columns]
    return Problem(
        Factorisation(M),
        NonNegativeL1(weights),
        x0,
        pictures={"part_shape": np.array(shape_of_row)},  # the figure draws each row of H in this shape
        facts={"rho": rho},
        source=source,
    )


def _read_matrix(keys: MatrixKeys) -> tuple[Array, Source]:
    """Return the dense, non-negative matrix M and its source."""
    notes: list[str] = []
    warnings: list[str] = []
    data = "digits" if keys.data is None else keys.data
    table = open_table(data, keys, notes)
    matrix, names, _ = build_features(table, feature_positions(table, keys), [], keys, notes, warnings)
    M = as_matrix(matrix, table.origin)
    if table.origin == "digits":
        if keys.n > len(M):
            raise InputError(f"There are {len(M)} handwritten digits, so problem.n may be at most {len(M)}.")
        M = M[: keys.n]
    if M.min() < 0:
        row, column = np.argwhere(M < 0)[0]
        raise InputError(
            f"{table.origin}: column {names[column]!r} holds {M[row, column]:g}, and a non-negative factorisation "
            "needs data that are not negative. Shift the column, or leave it out with problem.drop."
        )
    if keys.standardise:
        _, deviations = means_and_deviations(M)
        M = M / np.where(deviations > 0, deviations, 1.0)
        notes.append("columns are scaled to unit variance, and not centred")
    return M, source_of(data, [f"M is {M.shape[0]:,} × {M.shape[1]:,}", *notes], M, warnings=tuple(warnings))
