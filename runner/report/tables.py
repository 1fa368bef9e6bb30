"""Make the tables that hold every run: traces.parquet has a row for each iterate, summary.parquet for each run."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from optrun.runner.results.best_reference import SOURCE_COLUMNS, RemeasuredRun, changed_columns
from optrun.runner.results.grouping import group_runs
from optrun.runner.results.identity import keys_of, swept_keys
from optrun.runner.results.milestones import TOLERANCES, cost_to
from optrun.runner.storage import trace
from optrun.runner.storage.files import atomic_write
from optrun.runner.storage.runs import Run

_MILESTONE_COSTS = ("iteration", "time", "n_prox", "n_grad", "n_func", "n_hess", "n_product")


def identities(runs: list[Run]) -> pa.Table:
    """Return a row for each run with its solver, problem, seed, swept keys, position (`job`) and label."""
    configs = [keys_of(run) for run in runs]
    labels = {
        run: each.label for group in group_runs(runs) for each in group.series for run in (*each.runs, *each.copies)
    }
    columns: dict[str, list[Any]] = {
        "solver": [run.record.solver for run in runs],
        "problem": [run.record.problem_label or run.record.problem for run in runs],
        "seed": [run.record.seed for run in runs],
        **{key: [config.get(key) for config in configs] for key in swept_keys(runs)},
        "job": list(range(len(runs))),
        "label": [run.record.label or labels[run] for run in runs],
    }
    return pa.table({name: _column(values) for name, values in columns.items()})


def _column(values: list[Any]) -> pa.Array:
    try:
        return pa.array(values)
    except (pa.ArrowException, OverflowError):  # words and numbers in one key
        return pa.array([None if value is None else str(value) for value in values])


def trace_pieces(runs: list[Run]) -> Iterator[pa.Table]:
    """Yield the traces in parts of bounded size, each with the columns of `identities`. The first part is empty."""
    table, schema = identities(runs), trace.schema_of(run.folder for run in runs)

    def labelled(piece: pa.Table, job: int) -> pa.Table:
        own = [pa.repeat(column[job], len(piece)) for column in table.columns]
        return pa.Table.from_arrays(own + piece.columns, table.column_names + piece.column_names)

    yield labelled(schema.empty_table(), 0)
    for job, run in enumerate(runs):
        for piece in trace.read_batches(run.folder, schema.names):
            yield labelled(_with_current_errors(piece, run).cast(schema), job)


def _with_current_errors(piece: pa.Table, run: Run) -> pa.Table:
    """Return part of a stored trace, with its errors computed again if the run has been given a better reference."""
    if not isinstance(run, RemeasuredRun):
        return piece
    stored = {name: piece[name].to_numpy() for name in SOURCE_COLUMNS if name in piece.column_names}
    for name, values in changed_columns(stored, run.record).items():
        piece = piece.set_column(piece.column_names.index(name), name, pa.array(values, from_pandas=True))
    return piece


def traces(runs: list[Run]) -> pa.Table:
    return pa.concat_tables(trace_pieces(runs))


def summary(runs: list[Run], home: Path | None = None) -> pa.Table:
    """Return a row for each run. Folders inside `home` are given relative to it, so that a sweep can be moved."""
    table = identities(runs)
    for name in ("status", "message", "order"):
        table = table.append_column(name, pa.array([getattr(run.record, name) for run in runs], pa.string()))
    for name in trace.FINAL_COLUMNS:
        values = [run.record.final_value(name) for run in runs]
        is_whole = not any(isinstance(value, float) for value in values)
        table = table.append_column(name, pa.array(values, trace.SCHEMA.field(name).type if is_whole else pa.float64()))
    for tolerance_name, tolerance in TOLERANCES.items():
        for cost in _MILESTONE_COSTS:
            costs = [cost_to(run, tolerance, cost) for run in runs]
            table = table.append_column(
                f"{cost}_to_{tolerance_name}",
                pa.array([value if math.isfinite(value) else None for value in costs], pa.float64()),
            )
    table = table.append_column(
        "certified",
        pa.array([run.record.reference and run.record.reference.certified for run in runs], pa.bool_()),
    )
    kinds = [run.record.reference and run.record.reference.kind for run in runs]
    table = table.append_column("reference_kind", pa.array(kinds, pa.string()))
    warnings = [run.record.status_warning and run.record.status_warning.message for run in runs]
    if any(warnings):
        table = table.append_column("doubt", pa.array(warnings, pa.string()))
    if any(incomplete := [bool(run.record.uncounted_matrices) for run in runs]):
        table = table.append_column("counts_incomplete", pa.array(incomplete))
    finals = [run.record.final or {} for run in runs]
    for name in {name: None for final in finals for name in final if name not in table.column_names}:
        table = table.append_column(name, pa.array([final.get(name) for final in finals], pa.float64()))
    folders = [run.folder.relative_to(home) if home and home in run.folder.parents else run.folder for run in runs]
    return table.append_column("folder", pa.array([str(folder) for folder in folders]))


def write_tables(runs: list[Run], folder: Path) -> None:
    pieces = trace_pieces(runs)
    with atomic_write(folder / "traces.parquet") as file, pq.ParquetWriter(file, next(pieces).schema) as writer:
        for piece in pieces:
            writer.write_table(piece)
    with atomic_write(folder / "summary.parquet") as file:
        pq.write_table(summary(runs, folder), file)
