"""Measure runs against the best reference of their problem, so that all curves of that problem share one F*.

F is the objective, F* its minimum and x* a minimiser. The errors in F are computed again from the column `objective`.
Distances to x* cannot be, because iterates are not stored. They stay as they are.

Nothing here writes a file. `runner/remeasuring.py` stores the same changes.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from optrun.problems.core import Array
from optrun.runner.measuring.metrics import COMBINED, INFEASIBILITY
from optrun.runner.measuring.order import observed_order
from optrun.runner.measuring.reference import is_within_tolerance
from optrun.runner.storage import trace
from optrun.runner.storage.files import as_strict_json
from optrun.runner.storage.json_fields import to_json
from optrun.runner.storage.record import ReferenceRecord, RunRecord
from optrun.runner.storage.runs import Run

# The stored columns from which errors are computed.
SOURCE_COLUMNS = ("iteration", "objective", INFEASIBILITY, "local_distance_bound")

_SAME_VALUE = 1e-12  # two values of F* count as equal if they differ by at most this times the reference's scale
_MAY_BECOME_CONVERGED = ("max_iter", "max_seconds", "stalled")


@dataclass(frozen=True, eq=False)
class RemeasuredRun(Run):
    """A run whose record has a better reference than its files. `read_trace` gives the errors that match the record."""


def with_best_references(runs: Sequence[Run]) -> list[Run]:
    """Return the runs, with a `RemeasuredRun` in place of each run for whose problem another has a better reference."""
    better = better_references(runs)
    return [_remeasured_run(run, better[run]) if run in better else run for run in runs]


def _remeasured_run(run: Run, reference: ReferenceRecord) -> Run:
    record, _ = measure_again(run.folder, run.record, reference)
    return RemeasuredRun(run.folder, as_strict_json(to_json(record)))


def read_trace(run: Run, names: Sequence[str], rows: Array | None = None) -> dict[str, Array]:
    """Return numerical columns of a run's trace, in all rows or in those with the given increasing indices."""
    columns = trace.read_columns(run.folder, names, rows)
    if isinstance(run, RemeasuredRun):
        changed = changed_columns(trace.read_columns(run.folder, SOURCE_COLUMNS, rows), run.record)
        columns |= {name: values for name, values in changed.items() if name in columns}
    return columns


def better_references(runs: Iterable[Run]) -> dict[Run, ReferenceRecord]:
    """Return the best reference of its problem for each run that was measured against another value of F*."""
    by_problem: dict[str, dict[Run, ReferenceRecord]] = {}
    for run in runs:
        reference = run.record.reference
        if reference and reference.fingerprint and math.isfinite(reference.value) and run.record.final:
            by_problem.setdefault(reference.fingerprint, {})[run] = reference
    better = {}
    for references in by_problem.values():
        best = min(references.values(), key=_inaccuracy)
        minimiser_error = max(reference.minimiser_error or 0.0 for reference in references.values())
        for run, reference in references.items():
            if abs(reference.value - best.value) > _SAME_VALUE * best.scale:
                better[run] = replace(best, cached=reference.cached, minimiser_error=minimiser_error)
    return better


def _inaccuracy(reference: ReferenceRecord) -> tuple[float, float]:
    """Return a key by which the best reference is least. With constraints on Lx, a lower value need not be better."""
    gap = math.inf if reference.width is None else reference.width  # the relative duality gap
    return (gap, reference.value) if reference.error_column == COMBINED else (reference.value, gap)


def measure_again(folder: Path, record: RunRecord, reference: ReferenceRecord) -> tuple[RunRecord, dict[str, Array]]:
    """Return a run's record for a new reference, with its new status, and the columns of its trace that change."""
    assert record.reference is not None
    # A theorem's bound was computed from the earlier x*, and is withdrawn if that was not optimal to the tolerance.
    # So is `closeness`, which says how near the last iterate is to that x*.
    gain = (record.reference.value - reference.value) / reference.scale
    if gain > max(record.tolerance, reference.floor):
        record = replace(record, theory=None, closeness=None)
    record = replace(record, reference=reference)

    stored = trace.read_columns(folder, SOURCE_COLUMNS)
    columns = changed_columns(stored, record)
    errors = columns[reference.error_column]
    last_errors = {name: float(values[-1]) for name, values in _error_columns(stored, reference).items()}
    record = replace(record, final=(record.final or {}) | last_errors)
    if record.status not in ("diverged", "failed"):
        record = replace(record, order=observed_order(stored["iteration"], errors, reference.floor))
    return _with_new_status(record, reference, float(errors[-1])), columns


def changed_columns(stored: Mapping[str, Array], record: RunRecord) -> dict[str, Array]:
    """Return the columns that depend on the reference, given SOURCE_COLUMNS and a record that has the new reference."""
    assert record.reference is not None
    columns = _error_columns(stored, record.reference)
    if record.theory is None:
        columns |= {name: np.full(len(stored["objective"]), np.nan) for name in ("bound", "distance_bound")}
        if np.isfinite(stored.get("local_distance_bound", np.nan)).any():  # most traces do not have this column
            columns["local_distance_bound"] = columns["bound"]
    return columns


def _error_columns(stored: Mapping[str, Array], reference: ReferenceRecord) -> dict[str, Array]:
    is_constrained = reference.error_column == COMBINED
    suboptimality = stored["objective"] - reference.value
    if is_constrained:
        suboptimality = np.abs(suboptimality)
    columns = {"suboptimality": suboptimality, "relative_suboptimality": suboptimality / reference.scale}
    if is_constrained:
        columns[COMBINED] = np.maximum(columns["relative_suboptimality"], stored[INFEASIBILITY])
    return columns


def _with_new_status(record: RunRecord, reference: ReferenceRecord, last_error: float) -> RunRecord:
    tol = record.tolerance
    has_converged = tol > 0 and is_within_tolerance(reference.value + last_error * reference.scale, reference, tol)
    if has_converged and record.status in _MAY_BECOME_CONVERGED:
        return replace(record, status="converged", message=f"reached {tol:g}, against an improved reference")
    if record.status == "converged" and not has_converged:
        message = (
            f"stopped at {tol:g} from an earlier reference, and is at {last_error:.1e} from the improved one. "
            "Run it again to let it go on"
        )
        return replace(record, status="stalled", message=message)
    return record
