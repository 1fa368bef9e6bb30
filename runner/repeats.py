"""Timing a stored run again. Its trace then has the median time, and the least and the greatest beside it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from optrun.problems.core import Array
from optrun.runner import interrupts
from optrun.runner.config.job import Job
from optrun.runner.instance import Instances
from optrun.runner.measuring.driver import drive
from optrun.runner.measuring.recorder import Recorder
from optrun.runner.provenance import arithmetic_for
from optrun.runner.starts import warm_start_of
from optrun.runner.storage import files, trace
from optrun.runner.storage.runs import Run, load_run, stored_arrays

_TIMED = ("converged", "max_iter", "max_seconds", "stalled")
_OBJECTIVE, _TIME = trace.COLUMNS.index("objective"), trace.COLUMNS.index("time")


def needs_timing(run: Run, times: int) -> bool:
    """Whether it has been timed less often than that, and can be timed again."""
    repeats = run.info.get("repeats") or {"count": 1}
    return (
        run.status in _TIMED and repeats["count"] < times and not (repeats.get("differ_at") or run.info.get("same_as"))
    )


def time_again(job: Job, folder: Path, instances: Instances) -> Run:
    run, instance = load_run(folder), instances.of(job)
    if warm := warm_start_of(run):
        instance = instance.started_at(warm.x)
    first = trace.read_columns(folder, ["iteration", "objective", "time"])
    stop = replace(
        job.settings.stop, tol=0.0, max_iter=int(first["iteration"][-1]), max_seconds=20 * job.settings.stop.max_seconds
    )
    rows: list[tuple[float, float]] = []
    with interrupts.caught():
        recorder = Recorder(
            instance.problem, instance.reference, None, lambda row: rows.append((row[_OBJECTIVE], row[_TIME]))
        )
        solver = job.build_solver()
        with arithmetic_for(job.settings.threads, solver, instance.problem):
            outcome = drive(solver, instance.problem, stop, recorder)
        if outcome.status == "interrupted":
            raise KeyboardInterrupt
        if outcome.out_of_memory:
            raise MemoryError
        objectives, seconds = np.array(rows).T
        count = (run.info.get("repeats") or {"count": 1})["count"]
        with interrupts.deferred():
            if (row := _first_difference(first["objective"], objectives, instance.reference.scale)) is None:
                earlier = stored_arrays(run, "times.npz").get("time", first["time"][None])[:count]
                news = _store_times(run, np.vstack([earlier, seconds]))
            else:
                news = {"repeats": {"count": count, "differ_at": max(1, int(first["iteration"][row]))}}
            files.write_json(folder / files.RUN_FILE, run.info | news)
    return load_run(folder)


def _store_times(run: Run, times: Array) -> dict[str, Any]:
    """One row of times for each repeat. Returns what changes in run.json."""
    files.write_arrays(run.folder / "times.npz", {"time": times})
    columns = {"time": np.median(times, axis=0), "time_min": times.min(axis=0), "time_max": times.max(axis=0)}
    trace.set_columns(run.folder, columns)
    return {
        "repeats": {"count": len(times)},
        "final": run.info["final"] | {name: values[-1] for name, values in columns.items()},
        "spent": run.info.get("spent") if run.status == "max_seconds" else None,
    }


def _first_difference(before: Array, after: Array, scale: float) -> int | None:
    """Threads may add in another order, so the last bits of F need not repeat."""
    shared = min(len(before), len(after))
    differs = ~np.isclose(before[:shared], after[:shared], rtol=1e-13, atol=1e-15 * scale)
    return (
        int(differs.argmax()) if differs.any() else None if len(before) == len(after) else min(shared, len(before) - 1)
    )
