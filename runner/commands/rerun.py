"""The command `optrun rerun DIR`, which runs stored configs again and compares the new results with the stored ones."""

from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from optrun.problems.core import InputError
from optrun.runner.commands.report import new_output_folder
from optrun.runner.config.job import Job
from optrun.runner.config.overrides import flattened
from optrun.runner.config.schema import Stop
from optrun.runner.console import Console
from optrun.runner.dispatch import check_job, run_job
from optrun.runner.instance_cache import Instances
from optrun.runner.starts import warm_start_of
from optrun.runner.storage import files
from optrun.runner.storage.runs import Run, find_runs
from optrun.runner.storage.trace import read_columns
from optrun.runner.workers.client import stopping_workers

# Only columns that every version of the trace file has are compared. `nnz` is the number of non-zeros in x.
_COUNTS = ("iteration", "n_func", "n_grad", "n_hess", "n_prox", "n_inner")
_COMPARED_COLUMNS = ("objective", "step_size", "nnz", *_COUNTS)
# Objective values within this relative tolerance are equal to rounding. It lets rounding errors add up over a run.
_OBJECTIVE_TOLERANCE = 1e-10
# A run that was cut short is repeated for the same number of iterations, with this many times its time budget.
_TIME_BUDGET_FACTOR = 10
_SHOWN_HASH_LENGTH = 12
_SAME_REFERENCE = 1e-12  # values of F* that differ by less than this, relatively, end a run at the same iteration


class Verdict(NamedTuple):
    """How well a new run reproduces a stored run, and where they first differ."""

    agreement: Literal["identical", "equal to rounding", "different"]
    detail: str = ""


@stopping_workers()
def rerun(stored: Path, out: Path | None, allow_code: bool, console: Console) -> bool:
    """Run every run in or below a folder again, and print how each new result compares with the stored one.

    Args:
        stored: The folder of a run or a sweep. It is not changed.
        out: The folder for the new runs. By default it is a new folder under outputs/.
        allow_code: Whether the stored configs may import code from outside optrun.
        console: The destination of the verdicts.

    Returns:
        Whether every run was reproduced, exactly or to rounding.
    """
    old_runs = find_runs([stored])
    jobs = [_job_for(run) for run in old_runs]
    for job in jobs:
        job.require_runnable(allow_code, stored)
    folder = out.absolute() if out else new_output_folder("rerun")
    run_folders = [folder / run.folder.relative_to(stored) for run in old_runs]
    for destination in {folder, *run_folders}:
        files.refuse_to_overwrite(destination, option=None)
    instances = Instances(console)
    if len(old_runs) == 1 and old_runs[0].record.data:
        check_job(_build_problem, jobs[0], instances)  # a missing data file is bad input, not a different result

    verdicts = []
    with files.exclusive_access(folder):
        for old, job, run_folder in zip(old_runs, jobs, run_folders, strict=True):
            new = run_job(job, run_folder, instances, warm_start=warm_start_of(old))
            if new.status == "interrupted":
                raise KeyboardInterrupt
            verdicts.append(compare_runs(old, new))
            _show_verdict(verdicts[-1], old, new, console)
    console.say(f"files: {folder}")
    return all(verdict.agreement != "different" for verdict in verdicts)


def _build_problem(job: Job, instances: Instances) -> None:
    instances.of(job)


def _show_verdict(verdict: Verdict, old: Run, new: Run, console: Console) -> None:
    """Print a verdict, and below it the changes in software, machine and code that might explain a difference."""
    line = f"{old.folder}: {verdict.agreement}"
    if verdict.detail:
        line += f": {verdict.detail}"
    console.say(line, "bold red" if verdict.agreement == "different" else "green")
    changes = _changed_conditions(old, new)
    for change in changes:
        console.say(f"  {change}")
    if not changes and verdict.agreement != "identical":
        console.say("  nothing changed in the environment")


def _was_cut_short(run: Run) -> bool:
    """Return whether the clock, a signal or the loss of its process ended the run, at no reproducible iteration."""
    return run.status in ("max_seconds", "interrupted") or run.record.lost


def _job_for(run: Run) -> Job:
    """Return the job that repeats a stored run."""
    config = dict(run.record.config)
    if not all(isinstance(config[section].get("name"), str) for section in ("problem", "solver")):
        raise InputError(f"{run.folder / files.RUN_FILE} is damaged: its config does not name a problem and a solver.")
    if _was_cut_short(run):
        iterations = read_columns(run.folder, ["iteration"])["iteration"]
        seconds = _TIME_BUDGET_FACTOR * config["stop"].get("max_seconds", Stop().max_seconds)
        config["stop"] = config["stop"] | {"max_iter": int(iterations.max(initial=0)), "max_seconds": seconds}
    stored_start = run.folder / files.START_FILE
    if isinstance(config["problem"].get("x0"), str) and stored_start.is_file():
        # The file from which the starting point was read may have changed since, so the stored copy is used.
        config["problem"] = config["problem"] | {"x0": str(stored_start.absolute())}
    x_star = config.get("reference", {}).get("x_star")
    if isinstance(x_star, str) and not Path(x_star).expanduser().exists():  # it only helps the search for F*
        config["reference"] = config["reference"] | {"x_star": None}
    return Job(config, run.record.overrides, [*run.record.code_folders, str(Path.cwd())])


def compare_runs(old: Run, new: Run) -> Verdict:
    """Return whether the new run reproduces the old one. Times are not compared."""
    traces = _TracePair(old, new)
    # Where the objective is near zero, the tolerance is relative to the divisor of the run's relative errors.
    scale = min(run.record.reference.scale if run.record.reference else 0.0 for run in (old, new))
    tolerance = _OBJECTIVE_TOLERANCE * np.fmax(np.abs(traces.old["objective"]), scale)
    objective_difference = traces.first_difference("objective", tolerance)
    if _data_changed(old, new):
        return Verdict("different", "; ".join(filter(None, ["the data have changed", objective_difference])))
    if objective_difference:
        return Verdict("different", objective_difference)

    has_other_limit = _was_cut_short(old) or _was_cut_short(new) or _references_differ(old, new)
    may_end_elsewhere = has_other_limit and new.status != "failed" and (old.status != "failed" or _was_cut_short(old))
    if not may_end_elsewhere and (old.status != new.status or not traces.are_equally_long):
        endings = f"it ended as {old.status} and now ends as {new.status} ({new.record.message})"
        return Verdict("different", f"from iteration {traces.n_rows}, {endings}")
    if verdict := _compare_exactly(traces):
        return verdict
    if may_end_elsewhere:
        return Verdict("identical", f"over the {max(traces.n_rows - 1, 0)} iterations that both ran")
    return Verdict("identical")


def _references_differ(old: Run, new: Run) -> bool:
    """Return whether the runs had other references for one problem, and so reach `stop.tol` at other iterations."""
    before, after = old.record.reference, new.record.reference
    if before is None or after is None or old.record.data is None or new.record.data is None:
        return False
    if old.record.data.fingerprint != new.record.data.fingerprint:
        return False
    has_other_value = abs(before.value - after.value) > _SAME_REFERENCE * after.scale
    return has_other_value or before.kind != after.kind or before.improved or after.improved


def _data_changed(old: Run, new: Run) -> bool:
    """Return whether both runs built their problem, and the hashes of their data files differ."""
    if old.record.data is None or new.record.data is None:
        return False
    return old.record.data.source_fingerprint != new.record.data.source_fingerprint


class _TracePair:
    """The compared columns of two traces, shortened to the `n_rows` rows that both have."""

    def __init__(self, old: Run, new: Run) -> None:
        old_columns = read_columns(old.folder, _COMPARED_COLUMNS)
        new_columns = read_columns(new.folder, _COMPARED_COLUMNS)
        old_length, new_length = len(old_columns["iteration"]), len(new_columns["iteration"])
        self.n_rows = min(old_length, new_length)
        self.are_equally_long = old_length == new_length
        self.old = {name: values[: self.n_rows] for name, values in old_columns.items()}
        self.new = {name: values[: self.n_rows] for name, values in new_columns.items()}

    def first_difference(self, column: str, tolerance: np.ndarray | float = 0.0) -> str | None:
        """Describe the first row in which a column differs by more than the tolerance, or return None."""
        old, new = self.old[column], self.new[column]
        with np.errstate(invalid="ignore"):
            agrees = (old == new) | (np.abs(old - new) <= tolerance) | (np.isnan(old) & np.isnan(new))
        if agrees.all():
            return None
        row = int(agrees.argmin())
        return f"from iteration {self.old['iteration'][row]:.0f}, {column} was {old[row]:.17g} and is {new[row]:.17g}"


def _compare_exactly(traces: _TracePair) -> Verdict | None:
    """Return the verdict on traces whose objectives agree to rounding, or None if all columns agree exactly."""
    if difference := traces.first_difference("objective"):
        return Verdict("equal to rounding", difference)
    for column in _COUNTS:  # the objectives agree to the last bit, so rounding cannot explain another count
        if difference := traces.first_difference(column):
            return Verdict("different", difference)
    for column in ("step_size", "nnz"):
        if difference := traces.first_difference(column):
            return Verdict("equal to rounding", difference)
    return None


def _changed_conditions(old: Run, new: Run) -> list[str]:
    """Return one line for each difference between the environments, the problems and the user's code of two runs."""
    before, after = _conditions(old), _conditions(new)
    return [
        f"{name}: was {before.get(name)}, is {after.get(name)}"
        for name in before | after
        if before.get(name) != after.get(name)
    ]


def _conditions(run: Run) -> dict[str, Any]:
    """Return everything outside the config that can affect a run's iterates, by the name under which it is printed."""
    record = run.record
    conditions = flattened(asdict(record.environment))
    del conditions["parallel"]  # affects only the times
    hashes = {"the problem's fingerprint": record.data.fingerprint if record.data else None}
    hashes |= {f"the source of {target}": digest for target, digest in record.code.items()}
    return conditions | {name: digest[:_SHOWN_HASH_LENGTH] for name, digest in hashes.items() if digest}
