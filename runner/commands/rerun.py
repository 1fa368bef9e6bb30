"""optrun rerun DIR: run again from the stored config, and compare."""

from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from optrun.problems.core import InputError
from optrun.runner.commands.report import new_folder
from optrun.runner.config.job import Job
from optrun.runner.config.overrides import flattened
from optrun.runner.console import Console
from optrun.runner.execution import execute
from optrun.runner.instance import Instances
from optrun.runner.starts import warm_start_of
from optrun.runner.storage import files
from optrun.runner.storage.runs import Run, find_runs
from optrun.runner.storage.trace import read_columns

_COUNTS = ("iteration", "n_func", "n_grad", "n_hess", "n_prox", "n_inner")
_COMPARED = ("objective", "step_size", "nnz", *_COUNTS)
_ROUNDING = 1e-10  # of |F|, which leaves room for errors to add up over a run


class Verdict(NamedTuple):
    word: Literal["identical", "equal to rounding", "different"]
    reason: str = ""


def rerun(stored: Path, out: Path | None, allow_code: bool, console: Console) -> bool:
    """Whether every run in or below the folder was reproduced."""
    runs = find_runs([stored])
    jobs = [_job_of(run) for run in runs]
    for job in jobs:
        job.require_runnable(allow_code, stored)
    folder = out.absolute() if out else new_folder("rerun")
    places = [folder / run.folder.relative_to(stored) for run in runs]
    for place in {folder, *places}:
        files.refuse_to_overwrite(place, None)
    instances, reproduced = Instances(console), True
    if len(runs) == 1 and runs[0].info.get("data"):
        instances.of(jobs[0])  # data that have gone are bad input, not a different result
    with files.exclusive_access(folder):
        for old, job, place in zip(runs, jobs, places, strict=True):
            new = execute(job, place, instances, console, warm=warm_start_of(old))
            if new.status == "interrupted":
                raise KeyboardInterrupt
            verdict = compare(old, new)
            reproduced &= verdict.word != "different"
            console.say(
                f"{old.folder}: {verdict.word}" + (f": {verdict.reason}" if verdict.reason else ""),
                "bold red" if verdict.word == "different" else "green",
            )
            changes = changes_between(old, new)
            for change in changes or (["nothing changed in the environment"] if verdict.word != "identical" else []):
                console.say(f"  {change}")
    console.say(f"files: {folder}")
    return reproduced


def _was_cut_by_clock(run: Run) -> bool:
    return run.status in ("max_seconds", "interrupted") or bool(run.info.get("lost"))


def _job_of(run: Run) -> Job:
    config = run.info["config"]
    if _was_cut_by_clock(run):  # the clock will not stop it at the same place, so the count of iterations does
        iterations = read_columns(run.folder, ["iteration"])["iteration"]
        stop = config["stop"] | {"max_iter": int(iterations.max(initial=0))}
        config = config | {"stop": stop | {"max_seconds": 10 * stop.get("max_seconds", 60)}}
    if not all(isinstance(config[key].get("name"), str) for key in ("problem", "solver")):
        raise InputError(f"{run.folder / files.RUN_FILE} is damaged: its config is incomplete.")
    if isinstance(config["problem"].get("x0"), str) and (start := run.folder / files.START_FILE).is_file():
        config = config | {"problem": config["problem"] | {"x0": str(start.absolute())}}  # the file may have changed
    return Job(config, run.info["overrides"], [*run.info.get("code_folders", []), str(Path.cwd())])


def compare(old: Run, new: Run) -> Verdict:
    traces = _Traces(old, new)
    scale = min((run.info.get("reference") or {}).get("scale", 0.0) for run in (old, new))
    moved = traces.first_difference("objective", _ROUNDING * np.fmax(np.abs(traces.before["objective"]), scale))
    data = [run.info.get("data") or {} for run in (old, new)]
    if all(data) and len({(each.get("source") or {}).get("fingerprint") for each in data}) > 1:
        return Verdict("different", "; ".join(filter(None, ["the data have changed", moved])))
    if moved:
        return Verdict("different", moved)

    was_cut = (_was_cut_by_clock(old) or _was_cut_by_clock(new)) and new.status != "failed"
    if not was_cut and (old.status != new.status or not traces.equally_long):
        ending = f"it ended as {old.status} and now ends as {new.status} ({new.info['message']})"
        return Verdict("different", f"from iteration {traces.shared_rows}, {ending}")
    if last_digits := traces.first_difference("objective"):
        return Verdict("equal to rounding", last_digits)
    # With the same values to the last bit, rounding cannot explain another count.
    if count := next(filter(None, map(traces.first_difference, _COUNTS)), None):
        return Verdict("different", count)
    if other := traces.first_difference("step_size") or traces.first_difference("nnz"):
        return Verdict("equal to rounding", other)
    return Verdict("identical", f"over the {max(traces.shared_rows - 1, 0)} iterations that both ran" * was_cut)


class _Traces:
    """Two traces, cut to the rows that both have."""

    def __init__(self, old: Run, new: Run) -> None:
        whole = [read_columns(run.folder, _COMPARED) for run in (old, new)]
        lengths = {len(columns["iteration"]) for columns in whole}
        self.shared_rows, self.equally_long = min(lengths), len(lengths) == 1
        self.before, self.after = ({name: each[name][: self.shared_rows] for name in each} for each in whole)

    def first_difference(self, name: str, slack: np.ndarray | float = 0.0) -> str | None:
        a, b = self.before[name], self.after[name]
        with np.errstate(invalid="ignore"):
            rows = np.flatnonzero(~((a == b) | (np.abs(a - b) <= slack) | (np.isnan(a) & np.isnan(b))))
        if not len(rows):
            return None
        row = rows[0]
        return f"from iteration {self.before['iteration'][row]:.0f}, {name} was {a[row]:.17g} and is {b[row]:.17g}"


def changes_between(old: Run, new: Run) -> list[str]:
    def facts(run: Run) -> dict:
        content = {"the problem's fingerprint": (run.info.get("data") or {}).get("fingerprint")}
        code = {f"the source of {target}": digest for target, digest in run.info.get("code", {}).items()}
        return flattened(run.info["environment"]) | {
            key: digest and digest[:12] for key, digest in (content | code).items()
        }

    before, after = facts(old), facts(new)
    return [
        f"{key}: was {before.get(key)}, is {after.get(key)}"
        for key in before | after
        if before.get(key) != after.get(key) and key != "parallel"
    ]
