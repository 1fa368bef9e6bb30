"""Warnings about stored runs: statuses that may be wrong, and runs that should differ but do not."""

import hashlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from optrun.runner.results.identity import is_warm, partition
from optrun.runner.results.notes import Note
from optrun.runner.results.problem import ComparedProblem
from optrun.runner.results.text import literal
from optrun.runner.storage.runs import Run
from optrun.runner.storage.trace import read_columns

_MAX_NAMED_RUNS = 4  # in one warning


class _RunName(NamedTuple):
    """The phrases that identify a run in a warning."""

    series: str
    problem: str
    seed: str


def status_warnings(runs: Sequence[Run]) -> Iterator[Note]:
    """Yield a warning for each run that was stored in an old format and whose status may be wrong."""
    for run in runs:
        if run.record.status_warning:
            text = f"{run.folder}: {run.record.status_warning.message}. `optrun rerun` determines its status again."
            yield Note("status", literal(text), is_warning=True)


def duplicate_run_warnings(problems: Sequence[ComparedProblem]) -> Iterator[Note]:
    """Yield a warning for each set of runs that have different names but the same objective at every iteration.

    Such runs suggest that a key or a seed did not reach the solver. Seeds that are known to change nothing are left
    out.
    """
    names = {
        run: _RunName(series.display_name, f"on {problem.title}", f"with seed {run.record.seed}")
        for problem in problems
        for series in problem.series
        for run in series.runs
        if _is_expected_to_be_unique(run)
    }
    for same_end in partition(names, lambda run: run.record.final_value("objective")).values():
        if len(same_end) == 1:
            continue  # which spares reading the trace
        for duplicates in partition(same_end, _hash_of_objectives).values():
            distinct = list(dict.fromkeys(names[run] for run in duplicates))
            if all(run.record.deterministic for run in duplicates):
                distinct = list(dict.fromkeys(name._replace(seed="") for name in distinct))
            if len(distinct) > 1:
                yield Note("duplicates", _describe_duplicates(distinct), is_warning=True)


def _is_expected_to_be_unique(run: Run) -> bool:
    """Return False for a run without iterations, and for the first of a path of warm starts, which starts cold."""
    starts_a_path = is_warm(run) and not run.record.warm_start
    return bool(run.record.final_value("iteration")) and not starts_a_path


def _hash_of_objectives(run: Run) -> bytes:
    return hashlib.sha256(read_columns(run.folder, ["objective"])["objective"].tobytes()).digest()


def _describe_duplicates(names: list[_RunName]) -> str:
    """Return a sentence that names each run by its series, and by its problem and its seed if those differ."""
    problems_differ = len({name.problem for name in names}) > 1
    seeds_differ = len({name.seed for name in names}) > 1
    phrases = []
    for name in names[:_MAX_NAMED_RUNS]:
        words = [name.series]
        if problems_differ:
            words.append(name.problem)
        if seeds_differ:
            words.append(name.seed)
        phrases.append(" ".join(words))
    more = f" and {len(names) - _MAX_NAMED_RUNS} more" if len(names) > _MAX_NAMED_RUNS else ""
    return f"These curves are identical, with the same F at every iteration: {'; '.join(phrases)}{more}."
