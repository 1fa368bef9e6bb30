"""The commands that run many jobs and compare them: `optrun -m …`, `optrun experiment=NAME` and `optrun resume DIR`.

A job's name is the name of its own folder within the folder of the sweep.
"""

import itertools
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from omegaconf import DictConfig

from optrun.problems.core import InputError
from optrun.problems.data.named import is_named, locate
from optrun.runner.commands.launching import SweepTask, launch, load_finished_run
from optrun.runner.commands.summary import show_warnings
from optrun.runner.config.hydra_bridge import Composer
from optrun.runner.config.hydra_errors import explaining_hydra_errors
from optrun.runner.config.job import Job
from optrun.runner.config.overrides import key_of
from optrun.runner.config.planning import Plan
from optrun.runner.config.schema import Plot
from optrun.runner.console import Console
from optrun.runner.dispatch import check_job, needs_worker
from optrun.runner.execution import copy_result
from optrun.runner.garbage import allow_freezing
from optrun.runner.instance_cache import Instances
from optrun.runner.measuring.metrics import prepare_metrics
from optrun.runner.out_of_memory import warn_if_drawing_runs_out_of_memory
from optrun.runner.remeasuring import share_best_references
from optrun.runner.repeats import needs_timing
from optrun.runner.report.publishing import drawings_of_run, publish_comparison
from optrun.runner.report.terminal import show_lessons
from optrun.runner.results.claims import lessons_of
from optrun.runner.solving import requested_metrics
from optrun.runner.storage import files
from optrun.runner.storage.runs import Run, load_run
from optrun.runner.storage.sweeps import prepare_folder, read_sweep, read_sweep_arguments, write_sweep
from optrun.runner.unused_keys import unused_key_warnings
from optrun.runner.workers.client import stopping_workers
from optrun.runner.workers.queries import ask_worker


@stopping_workers()
def run_sweep(plan: Plan, console: Console) -> list[Run]:
    """Run the jobs of a plan, as a new sweep or as an addition to a stored one, and return all runs of the sweep."""
    folder = plan.folder
    settings = next(iter(plan.jobs.values())).settings
    if settings.overwrite and settings.extend:
        raise InputError("overwrite=true replaces a sweep, and extend=true adds to it. Choose one.")
    is_extension = settings.extend and (folder / files.SWEEP_FILE).exists()
    if not (settings.overwrite or is_extension):
        for name in (".", *plan.jobs):
            files.refuse_to_overwrite(folder / name, "extend=true to add to it, or overwrite=true")
    instances = _new_instances(plan.jobs, console)
    _check_data(list(plan.jobs.values()), instances)

    with files.exclusive_access(folder):
        if is_extension:
            jobs, names = _add_to_stored_sweep(folder, plan.jobs, console)
        else:
            jobs, names = plan.jobs, list(plan.jobs)
            _clear_folders(folder, names, settings.overwrite)
        earlier_commands = read_sweep_arguments(folder) if is_extension else None
        are_commands_known = bool(plan.arguments) and earlier_commands != []
        write_sweep(folder, jobs, [*(earlier_commands or []), plan.arguments] if are_commands_known else [])
        task = SweepTask(folder, jobs, console, instances)
        _launch_jobs(plan.composer, plan.master, task, names, is_new_sweep=not is_extension)
        return _report_sweep(task, names, plot=settings.plot if is_extension else None)


@stopping_workers()
def resume_sweep(folder: Path, overrides: Sequence[str], allow_code: bool, console: Console) -> list[Run]:
    """Run the unfinished jobs of a stored sweep, and return all runs of the sweep.

    Args:
        folder: The folder of the sweep.
        overrides: Overrides of Hydra's own keys, such as `hydra/launcher=joblib`.
        allow_code: Whether the stored configs may import code from outside optrun.
        console: The destination of progress, tables and warnings.
    """
    folder = folder.absolute()
    jobs = read_sweep(folder)
    for override in overrides:
        if not key_of(override).startswith("hydra"):
            raise InputError(
                f"A sweep resumes with its stored config, so {override} cannot apply. Only the launcher may change."
            )
    composer = Composer()
    with explaining_hydra_errors(composer, overrides):
        master = composer.compose(overrides, multirun=True)
        master.hydra.sweep.dir = str(folder)

    with files.exclusive_access(folder):
        names = [name for name, job in jobs.items() if _is_unfinished(folder / name, job)]
        for name in names:
            jobs[name].require_runnable(allow_code, folder)
        console.say(f"{len(jobs) - len(names)} of {len(jobs)} jobs had finished; running {len(names)}.")
        task = SweepTask(folder, jobs, console, _new_instances(jobs, console))
        _launch_jobs(composer, master, task, names, is_new_sweep=False)
        return _report_sweep(task, names, plot=None)


def _is_unfinished(job_folder: Path, job: Job) -> bool:
    run = load_finished_run(job_folder)
    return run is None or needs_timing(run, job.settings.repeats)


def _new_instances(jobs: dict[str, Job], console: Console) -> Instances:
    n_jobs_by_problem = Counter(job.problem_key for job in jobs.values())
    recurring = {key for key, n_jobs in n_jobs_by_problem.items() if n_jobs > 1}
    return Instances(console, on_a_path=any(job.settings.warm_start for job in jobs.values()), recurring=recurring)


def _check_data(jobs: list[Job], instances: Instances) -> None:
    """Fetch the named data sets, and build the problem if there is only one, so that bad data stop the sweep early."""
    for data in {str(job.config["problem"].get("data")) for job in jobs}:
        if is_named(data):
            locate(data, [])
    if len({job.problem_key for job in jobs}) == 1:
        check_job(_check_metrics, jobs[0], instances)


def _check_metrics(job: Job, instances: Instances) -> None:
    """Build a job's problem, and raise InputError if one of the job's metrics does not apply to it."""
    prepare_metrics(requested_metrics(job), instances.of(job).problem)


def _clear_folders(folder: Path, names: list[str], overwrite: bool) -> None:
    """Make sure that the folder of a new sweep holds no earlier result, which would be taken for a finished job."""
    prepare_folder(folder, overwrite)
    if overwrite:
        for name in names:
            files.remove_results(folder / name)


def _add_to_stored_sweep(folder: Path, planned: dict[str, Job], console: Console) -> tuple[dict[str, Job], list[str]]:
    """Merge planned jobs into the jobs of a stored sweep.

    A planned job takes the place of a stored job with the same config, apart from `repeats`, unless the user's code has
    changed since the stored job ran. Any other planned job is added under a new name.

    Returns:
        All jobs of the extended sweep, and the names that the planned jobs have in it.
    """
    jobs = read_sweep(folder)
    n_stored = len(jobs)
    stored_names: dict[str, list[str]] = {}
    for name, job in jobs.items():
        stored_names.setdefault(job.identity(but="repeats"), []).append(name)
    free_numbers = (name for name in map(str, itertools.count()) if name not in jobs and not (folder / name).exists())

    names = []
    for planned_name, job in planned.items():
        candidates = stored_names.get(job.identity(but="repeats"), [])
        reusable = next((name for name in candidates if not _ran_other_code(folder / name, job)), None)
        if reusable is not None:
            name = reusable
        elif planned_name.isdigit() or planned_name in jobs or files.results_in(folder / planned_name):
            name = next(free_numbers)
        else:
            name = planned_name  # chosen by the user with hydra.sweep.subdir
        jobs[name] = job
        names.append(name)

    n_added = len(jobs) - n_stored
    console.say(f"The sweep has {len(names) - n_added} of these {len(names)} jobs; adding {n_added}.")
    if any(job.settings.warm_start for job in planned.values()):
        # A path of warm starts follows the order of the jobs, which must be the order of the latest command.
        for name in names:
            jobs[name] = jobs.pop(name)
    return jobs, names


def _ran_other_code(job_folder: Path, job: Job) -> bool:
    """Return whether the folder holds a finished run that was made with an earlier version of the user's code."""
    run = load_finished_run(job_folder)
    if run is None:
        return False
    imports_modules = any(entry != job.solver_file for entry in job.own_code)  # a solver's file is only read
    if imports_modules and needs_worker(job):
        return run.record.code != ask_worker(" and ".join(job.own_code), Job.code_fingerprints, job)
    return run.record.code != job.code_fingerprints()


@allow_freezing()
def _launch_jobs(
    composer: Composer, master: DictConfig, task: SweepTask, names: list[str], *, is_new_sweep: bool
) -> None:
    """Launch the named jobs. If they are interrupted, say how to resume them."""
    try:
        launch(composer, master, task, names, is_new_sweep=is_new_sweep)
    except KeyboardInterrupt:
        task.console.say(f"\nInterrupted. Finish the sweep with: optrun resume {task.folder}", "yellow")
        raise
    task.instances.clear()


def _report_sweep(task: SweepTask, launched: list[str], plot: Plot | None) -> list[Run]:
    """Write the figures and tables of a sweep, print its results and warnings, and return its runs.

    Args:
        task: The sweep.
        launched: The names of the jobs that this command ran.
        plot: The settings for all figures. If this is None, each run is drawn with its own settings.
    """
    folder, console = task.folder, task.console
    runs_by_name = _load_runs(task)
    if remeasured_folders := share_best_references(runs_by_name.values()):
        runs_by_name = _load_runs(task)
        launched = [*launched, *(name for name, run in runs_by_name.items() if run.folder in remeasured_folders)]
        console.say(
            f"{len(remeasured_folders)} of the runs were measured again, against their problem's best reference."
        )
    runs = list(runs_by_name.values())
    with warn_if_drawing_runs_out_of_memory(folder, console.warn):
        _publish(task, runs_by_name, launched, plot)
    for run in runs:
        show_warnings(run, console)
    for warning in unused_key_warnings(runs):
        console.warn(warning)
    show_lessons(lessons_of(runs), console)
    _show_remaining_work(task, runs)
    console.say(f"\nfiles: {folder}")
    if (folder / "report.html").exists():
        console.say(f"report: {folder / 'report.html'}")
    return runs


def _load_runs(task: SweepTask) -> dict[str, Run]:
    """Return the run of each job that has started.

    A job whose seed changes nothing holds a copy of the first seed's run. That copy is made afresh if the original has
    since been timed again.
    """
    runs = {name: load_run(task.folder / name) for name in task.jobs if (task.folder / name / files.RUN_FILE).exists()}
    for name, run in runs.items():
        original = runs.get(task.first_seed_job[name])
        if run.record.copied_from and original and original.record.repeats != run.record.repeats:
            runs[name] = copy_result(original, task.jobs[name], run.folder)
    return runs


def _publish(task: SweepTask, runs: dict[str, Run], launched: list[str], plot: Plot | None) -> None:
    """Write the comparison of all runs. In a sweep of at most `plot.limit` jobs, also draw each job's own figures."""
    plots = {run: plot or task.jobs[name].settings.plot for name, run in runs.items()}

    def needs_own_figures(name: str, run: Run) -> bool:
        if len(runs) > plots[run].limit or task.jobs[name].objects:  # `objects` are parts that were made in Python
            return False
        return name in launched or not files.figures_in(run.folder)

    job_drawings = (
        drawing
        for name, run in runs.items()
        if needs_own_figures(name, run)
        for drawing in drawings_of_run(run, plots[run], Console(silent=True, warns=False), essential_only=True)
    )
    descriptions = dict.fromkeys(job.settings.experiment.about for job in task.jobs.values() if job.settings.experiment)
    title = "; ".join(descriptions) or "optrun sweep"
    publish_comparison(list(runs.values()), task.folder, title, plots.__getitem__, task.console, job_drawings)


def _show_remaining_work(task: SweepTask, runs: list[Run]) -> None:
    """Say how many jobs are unfinished or ran out of memory, and how to run them."""
    command = f"optrun resume {task.folder}"
    n_unfinished = len(task.jobs) - len([run for run in runs if run.status != "interrupted"])
    if n_unfinished:
        task.console.say(f"\n{n_unfinished} of the jobs are unfinished. To finish them: {command}", "yellow")
    n_out_of_memory = len([run for run in runs if run.record.out_of_memory])
    if n_out_of_memory:
        task.console.warn(
            f"{n_out_of_memory} of the jobs ran out of memory. To try them again, free some memory and type: {command}"
        )
