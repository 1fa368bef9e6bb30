"""The command `optrun key=value …`, which makes a single run, prints its summary and draws its figures."""

from functools import partial
from pathlib import Path

from optrun.problems.core import InputError
from optrun.problems.isolation import isolated
from optrun.runner.commands.listing import solvers_that_fit
from optrun.runner.commands.summary import show_summary
from optrun.runner.config.hydra_bridge import Composer
from optrun.runner.config.job import Job
from optrun.runner.config.planning import Plan
from optrun.runner.console import Console
from optrun.runner.dispatch import RepeatFailed, check_job, run_job, time_again
from optrun.runner.figures.forking import draw_all
from optrun.runner.instance_cache import Instances
from optrun.runner.measuring.metrics import prepare_metrics
from optrun.runner.out_of_memory import warn_if_drawing_runs_out_of_memory
from optrun.runner.repeats import needs_timing
from optrun.runner.report.publishing import drawings_of_run
from optrun.runner.solving import requested_metrics
from optrun.runner.storage import files
from optrun.runner.storage.runs import Run
from optrun.runner.storage.sweeps import prepare_folder
from optrun.runner.unused_keys import unused_key_warnings
from optrun.runner.workers.client import stop_idle_worker, stopping_workers
from optrun.solvers.core import unmet_need


@stopping_workers()
def run_single(plan: Plan, console: Console) -> Run:
    """Run the only job of a plan, and return the stored run."""
    job, instances = plan.jobs["."], Instances(console)  # a job is named by its folder within `plan.folder`
    _check_before_writing(plan, job, instances)
    with files.exclusive_access(plan.folder):
        prepare_folder(plan.folder, job.settings.overwrite)
        run = plan.composer.run_one(plan.master, lambda _: run_job(job, plan.folder, instances))
        run = _repeat_timing(run, job, plan.folder, instances, console)
        stop_idle_worker()
        show_summary(run, console)
        if run.record.out_of_memory:
            console.warn("The run ran out of memory. Free some memory or make the problem smaller, and run it again.")
        for warning in unused_key_warnings([run]):
            console.warn(warning)
        if run.status != "interrupted":
            with warn_if_drawing_runs_out_of_memory(plan.folder, console.warn):
                draw_all(drawings_of_run(run, job.settings.plot, console))
    console.say(f"  files          {plan.folder}")
    return run


def _check_before_writing(plan: Plan, job: Job, instances: Instances) -> None:
    """Raise InputError for the mistakes that can be found before the run folder is created or overwritten."""
    if job.settings.extend:
        raise InputError("extend=true adds jobs to a sweep: add -m, and name its folder with hydra.sweep.dir.")
    if not job.settings.overwrite:
        files.refuse_to_overwrite(plan.folder)
    check_job(partial(_check_fit, plan.composer), job, instances, loads_solver=not job.solver_file)


def _check_fit(composer: Composer, job: Job, instances: Instances) -> None:
    """Raise InputError if the problem cannot be built, or if the solver or a metric does not apply to it."""
    problem = instances.of(job).problem
    if not job.solver_file:  # a solver's file is loaded only within its job
        need = unmet_need(job.build_solver(), isolated(problem))
        if need:
            raise InputError(
                f"solver={job.solver_name} does not fit problem={job.problem_name}: it needs {need}.\n"
                f"These solvers do fit: {', '.join(solvers_that_fit(composer, problem))}."
            )
    prepare_metrics(requested_metrics(job), problem)  # raises if a metric does not apply to the problem


def _repeat_timing(run: Run, job: Job, folder: Path, instances: Instances, console: Console) -> Run:
    """Time the run as often as its key `repeats` asks, and return the updated run."""
    try:
        while needs_timing(run, job.settings.repeats):
            run = time_again(job, folder, instances)
    except RepeatFailed as error:
        console.warn(str(error))
    except MemoryError:
        console.warn("optrun ran out of memory while repeating the run, which therefore has fewer timings.")
    return run
