"""Measure stored runs again after their reference has been improved, so that all curves of a problem share one F*.

The errors in F are computed again from the column `objective`. Distances to x* cannot be, because iterates are not
stored. They stay as they are, and the record's `minimiser_error` grows by the distance that x* has moved.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from optrun.runner.measuring.metrics import COMBINED, INFEASIBILITY
from optrun.runner.measuring.order import observed_order
from optrun.runner.measuring.reference import is_within_tolerance
from optrun.runner.storage import trace
from optrun.runner.storage.record import ReferenceRecord, RunRecord, write_record
from optrun.runner.storage.runs import Run

_SAME_VALUE = 1e-12  # references whose values differ by less than this, relatively, are not worth telling apart
_MAY_BECOME_CONVERGED = ("max_iter", "max_seconds", "stalled")


def share_best_references(runs: Iterable[Run]) -> list[Path]:
    """Measure each run against the best reference among the runs on its problem. Return the folders that changed."""
    by_problem: dict[str, list[tuple[Run, ReferenceRecord]]] = {}
    for run in runs:
        reference = run.record.reference
        if reference and reference.fingerprint and math.isfinite(reference.value) and run.record.final:
            by_problem.setdefault(reference.fingerprint, []).append((run, reference))
    changed = []
    for pairs in by_problem.values():
        references = [reference for _, reference in pairs]
        best = min(references, key=_inaccuracy)
        minimiser_error = max(reference.minimiser_error or 0.0 for reference in references)
        for run, reference in pairs:
            if abs(reference.value - best.value) > _SAME_VALUE * best.scale:
                shared = replace(best, cached=reference.cached, minimiser_error=minimiser_error)
                write_record(run.folder, remeasured(run.folder, run.record, shared))
                changed.append(run.folder)
    return changed


def _inaccuracy(reference: ReferenceRecord) -> tuple[float, float]:
    """Return a key by which the best reference is least. With constraints on Lx, a lower value need not be better."""
    gap = math.inf if reference.width is None else reference.width
    return (gap, reference.value) if reference.error_column == COMBINED else (reference.value, gap)


def remeasured(folder: Path, record: RunRecord, reference: ReferenceRecord) -> RunRecord:
    """Rewrite the errors in a run's trace for a new reference, and return the run's record with its new status."""
    assert record.reference is not None
    stored = trace.read_columns(folder, ["iteration", "objective", INFEASIBILITY])
    is_constrained = reference.error_column == COMBINED
    suboptimality = stored["objective"] - reference.value
    if is_constrained:
        suboptimality = np.abs(suboptimality)
    columns = {"suboptimality": suboptimality, "relative_suboptimality": suboptimality / reference.scale}
    if is_constrained:
        columns[COMBINED] = np.maximum(columns["relative_suboptimality"], stored[INFEASIBILITY])
    final = (record.final or {}) | {name: float(values[-1]) for name, values in columns.items()}
    errors = columns[reference.error_column]

    # A theorem's bound was computed from the earlier x*, and is withdrawn if that was not optimal to the tolerance.
    gain = (record.reference.value - reference.value) / reference.scale
    if gain > max(record.tolerance, reference.floor):
        columns |= {name: np.full(len(errors), np.nan) for name in ("bound", "distance_bound")}
        record = replace(record, theory=None, closeness=None)
    trace.set_columns(folder, columns)
    if record.status not in ("diverged", "failed"):
        record = replace(record, order=observed_order(stored["iteration"], errors, reference.floor))
    return _with_new_status(replace(record, reference=reference, final=final), reference, float(errors[-1]))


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
