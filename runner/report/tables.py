"""The tables of a comparison: traces.parquet, summary.parquet and the ranking."""

import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from optrun.runner.figures.grouping import Group, Series, keys_of, swept_keys
from optrun.runner.report.milestones import TOLERANCES, median_cost, milestones
from optrun.runner.storage import trace
from optrun.runner.storage.files import atomic
from optrun.runner.storage.runs import Run

RANKED_COSTS = {"iteration": "iter", "time": "time", "n_prox": "prox"}
_MILESTONE_COSTS = ("iteration", "time", "n_prox", "n_grad", "n_func", "n_hess")


def identities(runs: list[Run]) -> pa.Table:
    """One row a run: its solver, problem, seed, the swept keys, and its position as `job`."""
    configs = [keys_of(run) for run in runs]
    columns: dict[str, list[Any]] = {
        "solver": [run.info["solver"] for run in runs],
        "problem": [run.info["problem"] for run in runs],
        "seed": [run.info["config"]["seed"] for run in runs],
        **{key: [config.get(key) for config in configs] for key in swept_keys(runs)},
        "job": list(range(len(runs))),
    }
    return pa.table({name: _column(values) for name, values in columns.items()})


def _column(values: list[Any]) -> pa.Array:
    try:
        return pa.array(values)
    except (pa.ArrowException, OverflowError):  # words and numbers in one key
        return pa.array([None if value is None else str(value) for value in values])


def trace_pieces(runs: list[Run]) -> Iterator[pa.Table]:
    """Each run's trace beside its identity, a bounded piece at a time. The first piece is empty."""
    table, schema = identities(runs), trace.schema_of(run.folder for run in runs)

    def labelled(piece: pa.Table, job: int) -> pa.Table:
        own = [pa.repeat(column[job], len(piece)) for column in table.columns]
        return pa.Table.from_arrays(own + piece.columns, table.column_names + piece.column_names)

    yield labelled(schema.empty_table(), 0)
    for job, run in enumerate(runs):
        for piece in trace.read_pieces(run.folder):
            yield labelled(piece.cast(schema), job)


def summary(runs: list[Run], home: Path | None = None) -> pa.Table:
    """Folders within `home` are named from there, so that a sweep can be moved."""
    table = identities(runs)
    for name in ("status", "message", "order"):
        table = table.append_column(name, pa.array([run.info.get(name) for run in runs], pa.string()))
    for name in trace.FINAL_COLUMNS:
        values = [(run.info.get("final") or {}).get(name) for run in runs]
        is_whole = not any(isinstance(value, float) for value in values)
        table = table.append_column(name, pa.array(values, trace.SCHEMA.field(name).type if is_whole else pa.float64()))
    for tolerance in TOLERANCES:
        for cost in _MILESTONE_COSTS:
            costs = [milestones(run)[tolerance][cost] for run in runs]
            table = table.append_column(
                f"{cost}_to_{tolerance}",
                pa.array([value if math.isfinite(value) else None for value in costs], pa.float64()),
            )
    table = table.append_column(
        "certified",
        pa.array([(run.info.get("reference") or {}).get("certified") for run in runs], pa.bool_()),
    )
    folders = [run.folder.relative_to(home) if home and home in run.folder.parents else run.folder for run in runs]
    return table.append_column("folder", pa.array([str(folder) for folder in folders]))


def write_tables(runs: list[Run], folder: Path) -> None:
    pieces = trace_pieces(runs)
    with atomic(folder / "traces.parquet") as file, pq.ParquetWriter(file, next(pieces).schema) as writer:
        for piece in pieces:
            writer.write_table(piece)
    with atomic(folder / "summary.parquet") as file:
        pq.write_table(summary(runs, folder), file)


class Rank(NamedTuple):
    series: Series
    status: str
    costs: dict[tuple[str, str], float]
    """By tolerance and kind of cost."""


def ranking(group: Group) -> list[Rank]:
    """Best first: by the time to the finest tolerance, then to the coarser ones, then by the last error."""
    ranks = []
    for series in group.series:
        statuses = Counter(run.status for run in series.runs)
        status = ", ".join(f"{count} {name}" if len(statuses) > 1 else name for name, count in statuses.items())
        costs = {
            (tolerance, cost): median_cost(series.runs, tolerance, cost)
            for tolerance in TOLERANCES
            for cost in RANKED_COSTS
        }
        ranks.append(Rank(series, status, costs))

    def order(rank: Rank) -> list[float]:
        errors = [(run.info.get("final") or {}).get("relative_suboptimality") for run in rank.series.runs]
        return [
            all(run.status == "failed" for run in rank.series.runs),
            *(rank.costs[tolerance, "time"] for tolerance in reversed(TOLERANCES)),
            max(math.inf if error is None else error for error in errors),
        ]

    return sorted(ranks, key=order)


def format_cost(cost: str, value: float | None) -> str:
    if value is None or math.isnan(value):
        return "unknown"
    if math.isinf(value):
        return "not reached"
    if cost == "time":
        return f"{1000 * value:.3g} ms" if value < 0.9995 else f"{value:,.{2 if value < 10 else 1}f} s"
    return f"{value:,.0f}" if value == int(value) or value >= 100 else f"{value:.3g}"
