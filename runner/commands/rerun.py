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
        job.require_trust(allow_code, stored)
    folder = out.absolute() if out else new_folder("rerun")
    places = [folder / run.folder.relative_to(stored) for run in runs]
    for place in {folder, *places}:
        files.refuse_to_overwrite(place, None)
    instances, reproduced = Instances(console), True
    if len(runs) == 1 and runs[0].info.get("data"):
        instances.of(jobs[0])  # data that have gone are bad input, not a different result
    with files.claimed(folder):
        for old, job, place in zip(runs, jobs, places, strict=True):
            new = execute(job, place, instances, console)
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
    return Job(config, run.info["overrides"], [*run.info.get("code_folders", []), str(Path.cwd())])


def compare(old: Run, new: Run) -> Verdict:
    before, after = (read_columns(run.folder, _COMPARED) for run in (old, new))
    lengths = len(before["objective"]), len(after["objective"])
    shared = min(lengths)

    def first(differs: np.ndarray) -> int | None:
        return int(np.argmax(differs)) if differs.any() else None

    def unequal(name: str, slack: np.ndarray | float = 0.0) -> np.ndarray:
        a, b = before[name][:shared], after[name][:shared]
        with np.errstate(invalid="ignore"):
            return ~((a == b) | (np.abs(a - b) <= slack) | (np.isnan(a) & np.isnan(b)))

    scale = (old.info.get("reference") or {}).get("scale", 0.0)
    beyond_rounding = unequal("objective", _ROUNDING * np.fmax(np.abs(before["objective"][:shared]), scale))
    if (row := first(beyond_rounding)) is not None:
        where = f"from iteration {before['iteration'][row]:.0f}, F was {before['objective'][row]:.15g} and is {after['objective'][row]:.15g}"
    else:
        where = ""
    data = [run.info.get("data") or {} for run in (old, new)]
    if all(data) and len({(each.get("source") or {}).get("fingerprint") for each in data}) > 1:
        return Verdict("different", "; ".join(filter(None, ["the data have changed", where])))
    if where:
        return Verdict("different", where)
    if not (_was_cut_by_clock(old) or _was_cut_by_clock(new)) or new.status == "failed":
        if old.status != new.status:
            return Verdict(
                "different",
                f"after {max(shared - 1, 0)} iterations it was {old.status} and is {new.status} ({new.info['message']})",
            )
        if lengths[0] != lengths[1]:
            return Verdict(
                "different",
                f"from iteration {shared}: it took {lengths[0] - 1} iterations and takes {lengths[1] - 1}",
            )
    if not unequal("objective").any():
        for name in _COUNTS:  # with the same values to the last bit, rounding cannot explain another count
            if (row := first(unequal(name))) is not None:
                return Verdict(
                    "different",
                    f"from iteration {before['iteration'][row]:.0f}, {name} was {before[name][row]:g} and is {after[name][row]:g}",
                )
    if (row := first(np.any([unequal(name) for name in _COMPARED], axis=0))) is not None:
        return Verdict("equal to rounding", f"the last digits differ from iteration {before['iteration'][row]:.0f}")
    return Verdict(
        "identical",
        f"over the {max(shared - 1, 0)} iterations that both ran"
        if _was_cut_by_clock(old) or _was_cut_by_clock(new)
        else "",
    )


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
