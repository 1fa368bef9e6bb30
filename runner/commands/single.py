"""optrun key=value …: one run."""

from typing import Any

from optrun.problems.core import InputError
from optrun.problems.isolation import isolated
from optrun.runner.commands.listing import solvers_that_fit
from optrun.runner.config.planning import Plan
from optrun.runner.console import Console
from optrun.runner.execution import execute, metrics_of
from optrun.runner.figures.axes import SCALES
from optrun.runner.figures.forking import draw_all
from optrun.runner.instance import Instances
from optrun.runner.measuring.judging import NO_GAIN
from optrun.runner.measuring.metrics import COMBINED, STATIONARITY, prepare_metrics
from optrun.runner.out_of_memory import warning_if_drawing_runs_out_of_memory
from optrun.runner.repeats import needs_timing, time_again
from optrun.runner.report.publishing import drawings_of_run
from optrun.runner.report.tables import format_cost
from optrun.runner.storage import files
from optrun.runner.storage.runs import Run
from optrun.runner.storage.sweeps import prepare_folder
from optrun.runner.storage.trace import COUNTS, RESERVED
from optrun.runner.unused_keys import unused_key_warnings
from optrun.solvers.core import unmet_need

STATUS_STYLES = {"converged": "green", "diverged": "bold red", "failed": "bold red", "skipped": "dim"}


def run_single(plan: Plan, console: Console) -> Run:
    job, instances = plan.jobs["."], Instances(console)
    if job.settings.extend:
        raise InputError("extend=true adds jobs to a sweep: add -m, and name its folder with hydra.sweep.dir.")
    if not job.settings.overwrite:
        files.refuse_to_overwrite(plan.folder)
    problem = instances.of(job).problem
    if not job.solver_file and (need := unmet_need(job.build_solver(), isolated(problem))):
        raise InputError(
            f"solver={job.solver_name} does not fit problem={job.problem_name}: it needs {need}.\n"
            f"These solvers do fit: {', '.join(solvers_that_fit(plan.composer, problem))}."
        )
    prepare_metrics(metrics_of(job), problem)
    with files.exclusive_access(plan.folder):
        prepare_folder(plan.folder, job.settings.overwrite)
        run = plan.composer.run_one(plan.master, lambda _: execute(job, plan.folder, instances, console))
        try:
            while needs_timing(run, job.settings.repeats):
                run = time_again(job, plan.folder, instances)
        except MemoryError:
            console.warn("optrun ran out of memory while repeating the run, which therefore has fewer timings.")
        show_summary(run, console)
        if run.info["out_of_memory"]:
            console.warn("The run ran out of memory. Free some memory or make the problem smaller, and run it again.")
        for warning in unused_key_warnings([run]):
            console.warn(warning)
        if run.status != "interrupted":
            with warning_if_drawing_runs_out_of_memory(plan.folder, console.warn):
                draw_all(drawings_of_run(run, job.settings.plot, console))
    console.say(f"  files          {plan.folder}")
    return run


def last_costs(run: Run) -> dict[str, Any] | None:
    """The last row of the trace; with all that was spent, if the run ended within an iteration."""
    return run.info["final"] and run.info["final"] | (run.info.get("spent") or {})


def show_summary(run: Run, console: Console) -> None:
    info, final = run.info, last_costs(run)
    console.say(
        f"\n{info['solver']} on {info['problem']}: {run.status} ({info['message']})",
        STATUS_STYLES.get(run.status, "yellow"),
    )
    if final:
        calls = {
            "function": "n_func",
            "gradient": "n_grad",
            "Hessian": "n_hess",
            "prox": "n_prox",
            "inner": "n_inner",
            "product": "n_product",
        }
        counts = [f"{format_cost(column, final[column])} {name}" for name, column in calls.items() if final.get(column)]
        caveat = " (INCOMPLETE)" if info.get("counts_miss") else ""
        lines = {
            "iterations": format_cost("iteration", final["iteration"]),
            "time": format_cost("time", final["time"]) + _spread_of_times(run),
            "counts": "unknown" if final["n_grad"] is None else (", ".join(counts) or "none") + caveat,
            "objective": "not finite" if final["objective"] is None else f"F = {final['objective']:.13g}",
            "suboptimality": _suboptimality(run, final),
            "answer": _closeness(run),
            **{
                name: f"{final[name]:.4g}"
                for name in final
                if name not in (*RESERVED, *COUNTS, COMBINED) and final[name] is not None
            },
            "order": info["order"],
            "theory": info["theory"] and f"{_promise(info['theory'])} {_fate(info['theory'])}",
        }
        for name, text in lines.items():
            if text:
                console.say(f"  {name:<14} {text}")
    warn_about(run, console)


def _suboptimality(run: Run, final: dict[str, Any]) -> str:
    reference, error = run.info["reference"], final["relative_suboptimality"]
    if run.record.error_column == STATIONARITY:
        return "unknown, as no optimum is proved"
    if error is None:
        return "not finite"
    unit = "relative"
    if reference["scale_kind"] != "optimum":
        unit = f"relative to {reference['scale']:.4g}, {SCALES[reference['scale_kind']].words}, as F* is zero"
    if error > reference["width"] or not reference["certified"]:
        return f"{error:.2e} ({unit})"
    return f"within the certificate's {reference['width']:.1e} ({unit})"


def _closeness(run: Run) -> str | None:
    if not (closeness := run.info.get("closeness")) or closeness["relative_distance"] is None:
        return None
    distance = f"‖x − x*‖ is {closeness['relative_distance']:.1e} of ‖x*‖"
    if not closeness["is_far"] or run.status not in (
        "converged",
        "stalled",
    ):  # no other status suggests that it is near
        return distance
    if worst := closeness["worst"]:
        distance += f", and the coefficient of {worst['name']} is {worst['value']:.4g} for {worst['optimum']:.4g}"
    return f"x is STILL FAR from x*: {distance}. Go on with a lower stop.tol, unless there are several minimisers"


def _promise(theory: dict[str, Any]) -> str:
    on_value = theory["bound"] and f"{'the best ' * theory['on_best']}F − F* ≤ {theory['bound']}"
    return " and ".join(filter(None, [on_value, theory.get("quadratic") and f"e⁺ ≤ {theory['quadratic']}"]))


def _fate(theory: dict[str, Any]) -> str:
    return "in expectation" if theory.get("in_expectation") else "was BROKEN" if theory["broken_at"] else "held"


def _spread_of_times(run: Run) -> str:
    if "time_min" not in (final := run.info["final"]):
        return ""
    low, high = (format_cost("time", final[name]) for name in ("time_min", "time_max"))
    return f" (the median of {run.info['repeats']['count']}, from {low} to {high})"


def warn_about(run: Run, console: Console) -> None:
    if fault := run.info.get("fault"):
        console.warn(f"The problem may be why {run.info['solver']} did not converge as it should: {fault}.")
    if iteration := (run.info.get("repeats") or {}).get("differ_at"):
        console.warn(
            f"{run.info['solver']} gave other iterates from iteration {iteration} when it was repeated, so its time is "
            "that of one run. Does it keep state, or draw random numbers without the parameter `seed`?"
        )
    if NO_GAIN in run.info["message"]:
        console.warn(f"{run.info['solver']} {run.info['message']}. Its step may be far too long or too short.")
    if run.info.get("uncounted"):
        console.warn(
            f"{run.info['solver']} moved its iterates while every count stayed zero, so it is left off the axes of "
            "oracle calls. Go through problem.loss and problem.regulariser, or call problem.meter.charge(grad=…)."
        )
    elif taken := run.info.get("counts_miss"):
        console.warn(
            f"{run.info['solver']} works with {taken} itself, so its counts are incomplete, and are marked so. Use the "
            "oracles or the L of problem.split(), or say what that work costs with problem.meter.charge(grad=…)."
        )
    if (theory := run.info["theory"]) and theory["broken_at"]:
        console.warn(
            f"{run.info['solver']} BROKE ITS BOUND {_promise(theory)} at iteration {theory['broken_at']}. The solver, "
            f"the problem or one of its constants is wrong: do not publish this curve ({run.folder})."
        )
