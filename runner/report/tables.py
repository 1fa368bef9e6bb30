"""Make the tables that hold every run: traces.parquet has a row for each iterate, summary.parquet for each run."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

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


def _identifying_columns(runs: list[Run]) -> pa.Table:
    """Return a row for each run with its solver, problem, seed, swept keys, position (`job`) and label."""
    configs = [keys_of(run) for run in runs]
    all_series = (series for problem in group_runs(runs) for series in problem.series)
    labels = {run: series.label for series in all_series for run in (*series.runs, *series.copies)}
    columns: dict[str, Sequence[object]] = {
        "solver": [run.record.solver for run in runs],
        "problem": [run.record.problem_label or run.record.problem for run in runs],
        "seed": [run.record.seed for run in runs],
        **{key: [config.get(key) for config in configs] for key in swept_keys(runs)},
        "job": list(range(len(runs))),
        "label": [run.record.label or labels[run] for run in runs],
    }
    return pa.table({name: _as_column(values) for name, values in columns.items()})


def _as_column(values: Sequence[object]) -> pa.Array:
    """Return the values as an array of their common type, or as text if they have none, such as 1 and "auto"."""
    try:
        return pa.array(values)
    except (pa.ArrowException, OverflowError):
        return pa.array([None if value is None else str(value) for value in values])


def _trace_batches(runs: list[Run]) -> Iterator[pa.Table]:
    """Yield the rows of all traces in batches of bounded size, each with the columns that identify its run.

    The first batch has no rows, so that the schema is known even if every trace is empty.
    """
    identifiers = _identifying_columns(runs)
    schema = trace.schema_of(run.folder for run in runs)

    def with_identifiers(batch: pa.Table, job: int) -> pa.Table:
        repeated = [pa.repeat(column[job], len(batch)) for column in identifiers.columns]
        return pa.Table.from_arrays(repeated + batch.columns, identifiers.column_names + batch.column_names)

    yield with_identifiers(schema.empty_table(), job=0)
    for job, run in enumerate(runs):
        for batch in trace.read_batches(run.folder, schema.names):
            yield with_identifiers(_with_current_errors(batch, run).cast(schema), job)


def _with_current_errors(batch: pa.Table, run: Run) -> pa.Table:
    """Return rows of a stored trace, with their errors computed again if the run has been given a better reference."""
    if not isinstance(run, RemeasuredRun):
        return batch
    stored = {name: batch[name].to_numpy() for name in SOURCE_COLUMNS if name in batch.column_names}
    for name, values in changed_columns(stored, run.record).items():
        batch = batch.set_column(batch.column_names.index(name), name, pa.array(values, from_pandas=True))
    return batch


def traces(runs: list[Run]) -> pa.Table:
    """Return a row for each iterate of each run."""
    return pa.concat_tables(_trace_batches(runs))


def summary(runs: list[Run], sweep_folder: Path | None = None) -> pa.Table:
    """Return a row for each run. Folders inside `sweep_folder` are given relative to it, so that it can be moved."""
    table = _identifying_columns(runs)
    for name, column in (*_outcome_columns(runs), *_milestone_columns(runs), *_reliability_columns(runs)):
        table = table.append_column(name, column)
    # The last values of metrics, and of anything else that the solvers record.
    last_rows = [run.record.final or {} for run in runs]
    for name in dict.fromkeys(name for row in last_rows for name in row):
        if name not in table.column_names:
            table = table.append_column(name, pa.array([row.get(name) for row in last_rows], pa.float64()))
    folders = [
        run.folder.relative_to(sweep_folder) if sweep_folder and sweep_folder in run.folder.parents else run.folder
        for run in runs
    ]
    return table.append_column("folder", pa.array([str(folder) for folder in folders]))


def _outcome_columns(runs: list[Run]) -> Iterator[tuple[str, pa.Array]]:
    """Yield the names and values of the columns that say how each run ended."""
    yield "status", pa.array([run.record.status for run in runs], pa.string())
    yield "message", pa.array([run.record.message for run in runs], pa.string())
    yield "order", pa.array([run.record.order for run in runs], pa.string())
    for name in trace.FINAL_COLUMNS:
        values = [run.record.final_value(name) for run in runs]
        has_floats = any(isinstance(value, float) for value in values)  # even a count can be fractional
        yield name, pa.array(values, pa.float64() if has_floats else trace.SCHEMA.field(name).type)


def _milestone_columns(runs: list[Run]) -> Iterator[tuple[str, pa.Array]]:
    """Yield a column such as `time_to_1e-6` for each cost and standard tolerance. It is null where none was reached."""
    for tolerance_name, tolerance in TOLERANCES.items():
        for cost in _MILESTONE_COSTS:
            values = [cost_to(run, tolerance, cost) for run in runs]
            finite = [value if math.isfinite(value) else None for value in values]
            yield f"{cost}_to_{tolerance_name}", pa.array(finite, pa.float64())


def _reliability_columns(runs: list[Run]) -> Iterator[tuple[str, pa.Array]]:
    """Yield the columns that say what is proved about the optimal value, and those of any warnings that occur."""
    references = [run.record.reference for run in runs]
    yield "certified", pa.array([reference.certified if reference else None for reference in references], pa.bool_())
    yield "reference_kind", pa.array([reference.kind if reference else None for reference in references], pa.string())
    warnings = [run.record.status_warning for run in runs]
    if any(warnings):
        yield "doubt", pa.array([warning.message if warning else None for warning in warnings], pa.string())
    has_incomplete_counts = [bool(run.record.uncounted_matrices) for run in runs]
    if any(has_incomplete_counts):
        yield "counts_incomplete", pa.array(has_incomplete_counts)


def write_tables(runs: list[Run], folder: Path) -> None:
    """Write traces.parquet and summary.parquet into the folder, without holding all traces in memory at once."""
    batches = _trace_batches(runs)
    schema = next(batches).schema
    with atomic_write(folder / "traces.parquet") as file, pq.ParquetWriter(file, schema) as writer:
        for batch in batches:
            writer.write_table(batch)
    with atomic_write(folder / "summary.parquet") as file:
        pq.write_table(summary(runs, folder), file)
