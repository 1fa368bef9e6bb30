"""optrun -m …, optrun experiment=NAME and optrun resume DIR."""

import itertools
from collections.abc import Sequence
from pathlib import Path

from omegaconf import DictConfig

from optrun.problems.core import InputError
from optrun.problems.data.named import is_named, locate
from optrun.runner.claims import judged
from optrun.runner.commands.launching import Task, ended, launch
from optrun.runner.commands.single import warn_about
from optrun.runner.config.hydra_bridge import Composer
from optrun.runner.config.hydra_errors import explaining_hydra_errors
from optrun.runner.config.job import Job
from optrun.runner.config.overrides import key_of
from optrun.runner.config.planning import Plan
from optrun.runner.config.schema import Experiment, Plot
from optrun.runner.console import Console
from optrun.runner.execution import copy_result, metrics_of
from optrun.runner.instance import Instances
from optrun.runner.measuring.metrics import prepare_metrics
from optrun.runner.out_of_memory import warning_if_drawing_runs_out_of_memory
from optrun.runner.repeats import needs_timing
from optrun.runner.report.publishing import drawings_of_run, publish_comparison
from optrun.runner.storage import files
from optrun.runner.storage.runs import Run, load_run
from optrun.runner.storage.sweeps import prepare_folder, read_sweep, write_sweep
from optrun.runner.unused_keys import unused_key_warnings


def run_sweep(plan: Plan, console: Console) -> list[Run]:
    first, instances, folder = next(iter(plan.jobs.values())), _instances_for(plan.jobs, console), plan.folder
    overwrite, is_extension = first.settings.overwrite, first.settings.extend and (folder / files.SWEEP_FILE).exists()
    if overwrite and first.settings.extend:
        raise InputError("overwrite=true replaces a sweep, and extend=true adds to it. Choose one.")
    if not (overwrite or is_extension):
        for name in (".", *plan.jobs):
            files.refuse_to_overwrite(folder / name, "extend=true to add to it, or overwrite=true")
    # Bad data should stop a sweep now, not an hour into it.
    for data in filter(is_named, {str(job.config["problem"].get("data")) for job in plan.jobs.values()}):
        locate(data, [])
    if len({job.problem_key for job in plan.jobs.values()}) == 1:
        prepare_metrics(metrics_of(first), instances.of(first).problem)
    with files.exclusive_access(folder):
        jobs, names = plan.jobs, list(plan.jobs)
        if is_extension:
            jobs, names = _extended(folder, plan.jobs, console)
        else:
            prepare_folder(folder, overwrite)
            for name in plan.jobs if overwrite else ():  # a job's old result would otherwise pass for a finished job
                files.remove_results(folder / name)
        write_sweep(folder, jobs)
        task = Task(folder, jobs, console, instances)
        return _finish(
            plan.composer, plan.master, task, names, first.settings.plot if is_extension else None, not is_extension
        )


def _instances_for(jobs: dict[str, Job], console: Console) -> Instances:
    return Instances(console, on_a_path=any(job.settings.warm_start for job in jobs.values()))


def _extended(folder: Path, planned: dict[str, Job], console: Console) -> tuple[dict[str, Job], list[str]]:
    """All the jobs of the sweep, and the names of the planned ones. A job whose code was edited is a new job."""
    jobs, names = read_sweep(folder), []
    stored: dict[str, list[str]] = {}
    for name, job in jobs.items():
        stored.setdefault(job.identity(but="repeats"), []).append(name)
    before = len(jobs)
    free = (name for name in map(str, itertools.count()) if name not in jobs and not (folder / name).exists())

    def is_current(name: str, job: Job) -> bool:
        run = ended(folder / name)
        return run is None or run.info.get("code") == job.code_fingerprints()

    for wanted, job in planned.items():
        found = next((name for name in stored.get(job.identity(but="repeats"), ()) if is_current(name, job)), None)
        is_taken = wanted.isdigit() or wanted in jobs or files.results_in(folder / wanted)
        name = found or (next(free) if is_taken else wanted)
        jobs[name] = job
        names.append(name)
    console.say(
        f"The sweep has {len(names) - (len(jobs) - before)} of these {len(names)} jobs; adding {len(jobs) - before}."
    )
    if any(job.settings.warm_start for job in planned.values()):  # a path goes in the order that was typed last
        jobs = {name: job for name, job in jobs.items() if name not in names} | {name: jobs[name] for name in names}
    return jobs, names


def resume_sweep(folder: Path, overrides: Sequence[str], allow_code: bool, console: Console) -> list[Run]:
    folder = folder.absolute()
    jobs = read_sweep(folder)
    if others := [each for each in overrides if not key_of(each).startswith("hydra")]:
        raise InputError(
            f"A sweep resumes with its stored config, so {others[0]} cannot apply. Only the launcher may change."
        )
    composer = Composer()
    with explaining_hydra_errors(composer, overrides):
        master = composer.compose(overrides, multirun=True)
        master.hydra.sweep.dir = str(folder)
    with files.exclusive_access(folder):
        names = [
            name
            for name, job in jobs.items()
            if not (run := ended(folder / name)) or needs_timing(run, job.settings.repeats)
        ]
        for name in names:
            jobs[name].require_runnable(allow_code, folder)
        console.say(f"{len(jobs) - len(names)} of {len(jobs)} jobs had finished; running {len(names)}.")
        return _finish(composer, master, Task(folder, jobs, console, _instances_for(jobs, console)), names, None, False)


def _finish(
    composer: Composer, master: DictConfig, task: Task, names: list[str], plot: Plot | None, as_planned: bool
) -> list[Run]:
    """Launch the named jobs, and publish all. Each is drawn with its own settings, unless `plot` is given."""
    folder, console = task.folder, task.console
    try:
        launch(composer, master, task, names, as_planned=as_planned)
    except KeyboardInterrupt:
        console.say(f"\nInterrupted. Finish the sweep with: optrun resume {folder}", "yellow")
        raise
    task.instances.clear()

    stored = {name: load_run(folder / name) for name in task.jobs if (folder / name / files.RUN_FILE).exists()}
    for name, run in stored.items():
        if run.info.get("same_as") and (twin := stored[task.twins[name]]).info.get("repeats") != run.info.get(
            "repeats"
        ):
            stored[name] = copy_result(twin, task.jobs[name], run.folder)  # which has been timed again since
    plots = {run: plot or task.jobs[name].settings.plot for name, run in stored.items()}
    abouts = (job.settings.experiment.about for job in task.jobs.values() if job.settings.experiment)
    runs = list(plots)
    of_jobs = (
        drawing
        for name, run in stored.items()
        if len(runs) <= plots[run].limit
        and (name in names or not files.figures_in(run.folder))
        and not task.jobs[name].objects
        for drawing in drawings_of_run(run, plots[run], Console(silent=True, warns=False), everything=False)
    )
    title = "; ".join(dict.fromkeys(abouts)) or "optrun sweep"
    with warning_if_drawing_runs_out_of_memory(folder, console.warn):
        publish_comparison(runs, folder, title, plots.__getitem__, console, of_jobs)
    for run in runs:
        warn_about(run, console)
    for warning in unused_key_warnings(runs):
        console.warn(warning)
    _show_lessons({run: task.jobs[name].settings.experiment for name, run in stored.items()}, console)
    if unfinished := len(task.jobs) - sum(run.status != "interrupted" for run in runs):
        console.say(f"\n{unfinished} of the jobs are unfinished. To finish them: optrun resume {folder}", "yellow")
    if count := sum(bool(run.info.get("out_of_memory")) for run in runs):
        console.warn(
            f"{count} of the jobs ran out of memory. "
            f"To try them again, free some memory and type: optrun resume {folder}"
        )
    console.say(f"\nfiles: {folder}")
    if (folder / "report.html").exists():
        console.say(f"report: {folder / 'report.html'}")
    return runs


def _show_lessons(experiments: dict[Run, Experiment | None], console: Console) -> None:
    for experiment in {
        repr(each): each for each in experiments.values() if each and (each.lesson or each.claims)
    }.values():
        console.say(f"\n{experiment.lesson}")
        for claim in experiment.claims:
            holds, words = judged(claim, [run for run, own in experiments.items() if own == experiment])
            console.say(f"  {'holds' if holds else 'DOES NOT HOLD'}: {words}", "dim" if holds else "yellow")
