"""Warnings about stored runs that a reader of their figures could not guess."""

import hashlib
from collections.abc import Iterator

from optrun.runner.figures.grouping import Group
from optrun.runner.figures.likeness import is_warm, partition
from optrun.runner.storage.runs import Run
from optrun.runner.storage.trace import read_columns

_MOST_NAMED = 4


def status_warnings(runs: list[Run]) -> Iterator[str]:
    for run in runs:
        if doubt := run.record.status_warning:
            yield f"{run.folder}: {doubt.message}. `optrun rerun` determines its status again."


def identical_curves(groups: list[Group]) -> Iterator[str]:
    """Labels and seeds promise a difference. Where there is none, a key or a seed has likely failed to arrive."""
    names = {}
    for group in groups:
        for series in group.series:
            for run in (*series.runs, *series.copies):
                is_first_on_path = is_warm(run) and not run.record.warm_start  # which is meant to equal its cold twin
                if run.record.final_value("iteration") and not is_first_on_path:
                    names[run] = (series.label, f"on {group.title}", f"with seed {run.record.seed}")
    for ending_alike in partition(names, lambda run: run.record.final_value("objective")).values():
        if len(ending_alike) > 1:
            for twins in partition(ending_alike, _digest_of_curve).values():
                if len(distinct := list(dict.fromkeys(names[run] for run in twins))) > 1:
                    yield _sentence(distinct)


def _digest_of_curve(run: Run) -> bytes:
    return hashlib.sha256(read_columns(run.folder, ["objective"])["objective"].tobytes()).digest()


def _sentence(names: list[tuple[str, str, str]]) -> str:
    """Each curve is named by its label, and by its problem and its seed where those differ."""
    shown = [0, *(part for part in (1, 2) if len({name[part] for name in names}) > 1)]
    words = [" ".join(name[part] for part in shown) for name in names]
    more = f" and {len(words) - _MOST_NAMED} more" if len(words) > _MOST_NAMED else ""
    return f"These curves are identical, with the same F at every iteration: {'; '.join(words[:_MOST_NAMED])}{more}."
