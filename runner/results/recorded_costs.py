"""This module treats a column that a user's solver records, such as communication rounds, as a cost.

The column holds a running total, so it is never negative and never decreases. The total is zero until the solver first
records it, and keeps its last value at an iterate for which the solver records none.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from optrun.problems.core import Array, InputError
from optrun.runner.config.schema import Plot
from optrun.runner.results.columns import COST_NAMES, is_users_column
from optrun.runner.storage.runs import Run
from optrun.runner.storage.trace import numerical_columns, read_columns


class _Column(NamedTuple):
    """This says whether a run's trace has any number in a column, and why those numbers are no cost, if so."""

    is_recorded: bool
    defect: str | None = None


_examined: WeakKeyDictionary[Run, dict[str, _Column]] = WeakKeyDictionary()


def _examine(run: Run, name: str) -> _Column:
    known = _examined.setdefault(run, {})
    if name not in known:
        known[name] = _read_and_examine(run, name)
    return known[name]


def _read_and_examine(run: Run, name: str) -> _Column:
    if not is_users_column(name) or name not in numerical_columns([run.folder]):
        return _Column(is_recorded=False)
    columns = read_columns(run.folder, ["iteration", name])
    has_value = np.isfinite(columns[name])
    falls = np.flatnonzero(np.diff(columns[name][has_value], prepend=0.0) < 0)
    if len(falls) == 0:
        return _Column(is_recorded=bool(has_value.any()))
    verb = "is negative" if falls[0] == 0 else "decreases"
    iteration = columns["iteration"][has_value][falls[0]]
    return _Column(is_recorded=True, defect=f"it {verb} at iteration {iteration:.0f} of {run.record.solver}")


def records_cost(run: Run, name: str) -> bool:
    """Return whether the run has a user's column of this name that is a running total."""
    column = _examine(run, name)
    return column.is_recorded and column.defect is None


def why_not_a_cost(runs: Iterable[Run], name: str) -> str | None:
    """Return a message that says why a user's column is not a cost in these runs, or None if it is one."""
    columns = [_examine(run, name) for run in runs]
    if not any(column.is_recorded for column in columns):
        return f"no cost called {name} was recorded. A solver records one with record(x, {name}=total)."
    for column in columns:
        if column.defect:
            return f"{name} is not a cost, because {column.defect}. To make it one, record its running total."
    return None


def is_cost(runs: Iterable[Run], name: str) -> bool:
    """Return whether the name is one of optrun's costs, or a cost that some of these runs record."""
    return name in COST_NAMES or why_not_a_cost(runs, name) is None


def recorded_costs(runs: Sequence[Run], plot: Plot) -> list[str]:
    """Return the user's own costs among the columns in `plot.x`, `plot.rank` and `plot.select`."""
    names = dict.fromkeys([*(plot.x or ()), plot.rank, plot.select])
    return [name for name in names if name and name not in COST_NAMES and is_cost(runs, name)]


def require_costs(runs: Sequence[Run], plot: Plot) -> None:
    """Raise InputError unless `plot.rank` and `plot.select` name costs of these runs."""
    for key, name in (("rank", plot.rank), ("select", plot.select)):
        if name and not is_cost(runs, name):
            raise InputError(f"plot.{key}: {why_not_a_cost(runs, name)}")


def totals_at(run: Run, name: str, iterations: Array) -> Array:
    """Return the totals of a cost that the run records, at these iteration numbers of its trace."""
    columns = read_columns(run.folder, ["iteration", name])
    totals = np.maximum.accumulate(np.where(np.isfinite(columns[name]), columns[name], 0.0))
    return totals[np.searchsorted(columns["iteration"], iterations)]
