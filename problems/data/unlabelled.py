"""Read a table that has no target as one matrix."""

from optrun.problems.core import Matrix, Source
from optrun.problems.data.features import build_features
from optrun.problems.data.keys import TableKeys
from optrun.problems.data.sources import source_of
from optrun.problems.data.tables import Table, feature_positions
from optrun.problems.linalg import by_columns


def read_unlabelled(
    table: Table, keys: TableKeys, notes: list[str], warnings: list[str]
) -> tuple[Matrix, tuple[str, ...], Source]:
    """Return the matrix of the columns that the config keys select, their names, and a record of the source."""
    A, names, _ = build_features(table, feature_positions(table, keys), [], keys, notes, warnings)
    A = by_columns(A)
    notes = [f"{A.shape[0]:,} rows × {A.shape[1]:,} columns", *notes]
    return A, tuple(names), source_of(keys.data, notes, A, warnings=tuple(warnings))
