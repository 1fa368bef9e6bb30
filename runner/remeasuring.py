"""Rewrite stored runs after their reference has been improved, so that all curves of a problem share one F*.

`results/best_reference.py` computes the new errors and statuses. This module stores them.
"""

from collections.abc import Iterable
from pathlib import Path

from optrun.runner.results.best_reference import better_references, measure_again
from optrun.runner.storage import trace
from optrun.runner.storage.record import ReferenceRecord, RunRecord, write_record
from optrun.runner.storage.runs import Run


def share_best_references(runs: Iterable[Run]) -> list[Path]:
    """Measure each run against the best reference among the runs on its problem. Return the folders that changed."""
    better = better_references(runs)
    for run, reference in better.items():
        write_record(run.folder, remeasured(run.folder, run.record, reference))
    return [run.folder for run in better]


def remeasured(folder: Path, record: RunRecord, reference: ReferenceRecord) -> RunRecord:
    """Rewrite the errors in a run's trace for a new reference, and return the run's record with its new status."""
    record, columns = measure_again(folder, record, reference)
    trace.set_columns(folder, columns)
    return record
