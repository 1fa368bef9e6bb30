"""Explain why a series is missing from a chart, as in "PDHG is not shown: it makes no gradient calls."."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from optrun.runner.results.columns import COST_NAMES, cost_name
from optrun.runner.results.milestones import is_undercounted
from optrun.runner.results.notes import Note
from optrun.runner.results.text import literal
from optrun.runner.results.traces import incurs_cost, thinned_trace
from optrun.runner.storage.runs import Run

# What a method does to incur a cost, where "makes" followed by the name of the cost would not read well.
_ACTIONS = {"epoch": ("make", "gradient calls"), "n_hess": ("compute", "Hessians"), "time": ("take", "measured time")}


class Reason(NamedTuple):
    """A clause that says why one series is missing, and the same clause for several series."""

    singular: str
    plural: str


def absence_reason(runs: Sequence[Run], x: str, y: str) -> Reason:
    """Return why the runs of a series, which all have iterates, give no curve of column y against column x."""
    if not _is_recorded(runs, y):
        return unrecorded_reason(y)
    if x in COST_NAMES and not all(incurs_cost(run, x) for run in runs):
        return missing_cost_reason(runs, x)
    if not _is_recorded(runs, x):
        return unrecorded_reason(x)
    if all(np.nanmax(np.abs(thinned_trace(run)[y])) == 0 for run in runs):
        return Reason(f"its {_name(y)} is always zero", f"their {_name(y)} is always zero")
    return Reason("it has no values that these axes can show", "they have no values that these axes can show")


def missing_cost_reason(runs: Sequence[Run], cost: str) -> Reason:
    """Return why the runs of a series have no value of one of optrun's costs."""
    verb, work = _ACTIONS.get(cost, ("make", cost_name(cost)))
    is_other_library = any(run.record.sampled for run in runs)
    if is_other_library or is_undercounted(runs, cost) or not _is_recorded(runs, cost):
        return Reason(f"optrun cannot count its {work}", f"optrun cannot count their {work}")
    return Reason(f"it {verb}s no {work}", f"they {verb} no {work}")


def _is_recorded(runs: Sequence[Run], column: str) -> bool:
    return all(np.isfinite(thinned_trace(run).get(column, np.empty(0))).any() for run in runs)


def unrecorded_reason(column: str) -> Reason:
    """Return the reason for a series whose traces lack a column."""
    return Reason(f"it does not record {_name(column)}", f"they do not record {_name(column)}")


def _name(column: str) -> str:
    return literal(cost_name(column))


def absence_notes(absent: Iterable[tuple[str, Reason]], shown: Collection[str]) -> list[Note]:
    """Return sentences that name the series that are missing from the panels of a chart, and give the reasons.

    Args:
        absent: The name of a series and the reason, once for each panel from which that series is missing.
        shown: The names of the series that appear in at least one panel.
    """
    names_by_sentence: dict[tuple[str, Reason], list[str]] = {}
    for (name, reason), n_panels in Counter(absent).items():
        where = ""
        if name in shown:
            where = "In one panel, " if n_panels == 1 else f"In {n_panels} panels, "
        names_by_sentence.setdefault((where, reason), []).append(name)
    return [Note("absence", where + _sentence(names, reason)) for (where, reason), names in names_by_sentence.items()]


def _sentence(names: list[str], reason: Reason) -> str:
    if len(names) == 1:
        return f"{names[0]} is not shown: {reason.singular}."
    separator = "; " if any("," in name for name in names) else ", "
    return f"{separator.join(names[:-1])} and {names[-1]} are not shown: {reason.plural}."
