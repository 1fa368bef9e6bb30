"""Run one job into its folder."""

import gc
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from optrun.problems.capabilities import constraint_of, is_convex
from optrun.problems.core import Array, InputError
from optrun.problems.isolation import isolated
from optrun.problems.problem import Problem
from optrun.problems.support.checking import did_you_mean
from optrun.runner import interrupts, provenance
from optrun.runner.checks.causes import Suspicion
from optrun.runner.config.job import Job
from optrun.runner.config.solver_files import settings_restored
from optrun.runner.console import Console
from optrun.runner.garbage import collect_garbage_afterwards
from optrun.runner.instance import Instance, Instances
from optrun.runner.measuring.closeness import closeness
from optrun.runner.measuring.deadline import OutOfTime, deadline
from optrun.runner.measuring.driver import drive, failure
from optrun.runner.measuring.judging import NO_GAIN, Outcome
from optrun.runner.measuring.metrics import OPTIONAL, prepare_metrics
from optrun.runner.measuring.order import observed_order
from optrun.runner.measuring.randomness import global_state, may_be_random
from optrun.runner.measuring.recorder import Recorder
from optrun.runner.measuring.reference import NoOptimum
from optrun.runner.measuring.warm_up import warm_up
from optrun.runner.starts import WarmStart, store_start, suited
from optrun.runner.storage import files, trace
from optrun.runner.storage.coefficients import write_coefficients
from optrun.runner.storage.runs import Run, load_run
from optrun.runner.unused_keys import find_unused_keys
from optrun.solvers.core import unmet_need

# This is what run.json says until the run ends, and so what it says after kill -9.
_UNFINISHED = Outcome("interrupted", "still running, or killed before it could finish")
_LEAST_LOADING_SECONDS = 10.0  # for its imports


@collect_garbage_afterwards()
def execute(
    job: Job,
    folder: Path,
    instances: Instances,
    console: Console,
    *,
    parallel: bool = False,
    twin: Run | None = None,
    warm: WarmStart | None = None,
) -> Run:
    """Whatever goes wrong in the problem or the solver ends as a status, with the trace so far kept.

    A `twin` is the same job at another seed. If the seed changes neither problem nor solver, its result is copied.
    `warm` takes the place of the problem's own start.
    """
    info = _first_info(job, parallel)

    def save(outcome: Outcome) -> None:
        files.write_json(folder / files.RUN_FILE, info | outcome._asdict())

    files.remove_results(folder)
    save(_UNFINISHED)
    with interrupts.caught(), console.announcing_compilation(), settings_restored(job.solver_file):
        try:
            instance, solver = instances.of(job), _solver_of(job)
            info |= {"data": instance.describe_data(), "code": job.code_fingerprints()}
            if warm := suited(warm, instance.problem, console):
                info["start"] = warm.described()
            if need := unmet_need(solver, isolated(instance.problem)):
                outcome = Outcome("skipped", f"{job.solver_name} needs {need}")
            elif twin and _is_the_same(twin, info):
                return copy_result(twin, job, folder)
            else:
                info |= {
                    "reference": instance.describe_reference(),
                    "sampled": getattr(solver, "sampled", False),
                }
                save(_UNFINISHED)
                instance.require_unchanged()
                started = instance.started_at(warm.x) if warm else instance
                if warm or job.starts_from_a_file:
                    store_start(folder, started.problem.x0)
                outcome = _solve(job, solver, started, folder, console, info)
                if job.own_code or job.objects:
                    instance.require_unchanged(job.solver_name)
                if (suspicion := _suspicion_after(outcome, info)) and (cause := instance.fault(suspicion)):
                    info["fault"] = cause
                if outcome.status not in ("failed", "interrupted"):
                    save(outcome)
                    info["idle_keys"] = find_unused_keys(job, started, folder)
        except KeyboardInterrupt:
            outcome = Outcome("interrupted", "stopped by a signal")
        except files.StorageError:
            raise
        except (Exception, SystemExit) as error:
            outcome = Outcome("interrupted", "stopped by a signal") if interrupts.received() else failure(error)
        if outcome.out_of_memory:
            instances.clear()
            gc.collect()  # so that there is memory to store the outcome, and for the next job
        with interrupts.deferred():
            save(outcome)
    return load_run(folder)


def _solver_of(job: Job) -> Any:
    """A solver's file may have a loop at its top level, or ask for input."""
    if not job.solver_file:
        return job.build_solver()
    seconds = max(job.settings.stop.max_seconds, _LEAST_LOADING_SECONDS)
    try:
        with deadline(seconds, lambda: True):
            return job.build_solver()
    except OutOfTime:
        raise InputError(f"{Path(job.solver_file).name} was still running its top level after {seconds:g} s") from None


def _suspicion_after(outcome: Outcome, info: dict[str, Any]) -> Suspicion | None:
    broke_its_bound = bool((info["theory"] or {}).get("broken_at"))
    if outcome.status in ("diverged", "failed") or NO_GAIN in outcome.message or broke_its_bound:
        return Suspicion.BAD_RUN
    return Suspicion.SLOW_RUN if outcome.status == "max_iter" else None


def _is_the_same(twin: Run, info: dict[str, Any]) -> bool:
    if not twin.info.get("deterministic") or twin.status not in ("converged", "max_iter", "stalled", "diverged"):
        return False
    if len({(each.get("start") or {}).get("fingerprint") for each in (twin.info, info)}) > 1:
        return False
    return twin.info["code"] == info["code"] and twin.info["data"]["fingerprint"] == info["data"]["fingerprint"]


def copy_result(twin: Run, job: Job, folder: Path) -> Run:
    for name in ("trace.parquet", "solution.npz", "pictures.npz", "coefficients.csv", files.START_FILE):
        if (twin.folder / name).exists():
            with files.atomic_write(folder / name) as file:
                file.write((twin.folder / name).read_bytes())
    own = {"config": job.config, "overrides": job.overrides, "same_as": {"seed": twin.info["config"]["seed"]}}
    files.write_json(folder / files.RUN_FILE, twin.info | own)
    return load_run(folder)


def metrics_of(job: Job) -> dict[str, Any]:
    """Those that are asked for, and any packaged one that is to be plotted."""
    wanted, plot = job.build_metrics(), job.settings.plot
    for name, function in wanted.items():
        if function is None and name not in OPTIONAL:
            suggestion = did_you_mean(name, OPTIONAL, "metrics")
            raise InputError(f"There is no metric {name}. {suggestion} Name your own as module.function.")
        if name in trace.RESERVED:
            raise InputError(f"A metric cannot be called {name}, as a column of optrun's is. Rename it.")
    return {name: None for name in (*plot.ys, *(plot.x or ())) if name in OPTIONAL} | wanted


def record_lost_job(job: Job, folder: Path, outcome: Outcome) -> None:
    """Mark as failed a job whose process died, keeping whatever it had written. A resume tries it again."""
    info = load_run(folder).info if (folder / files.RUN_FILE).exists() else _first_info(job, parallel=True)
    if info["status"] == "interrupted" and info["message"] != _UNFINISHED.message:
        return  # it was told to stop, as at a time limit, and did so in good order
    files.write_json(folder / files.RUN_FILE, info | outcome._asdict() | {"lost": True})


def _first_info(job: Job, parallel: bool) -> dict[str, Any]:
    return {
        "solver": job.solver_name,
        "problem": job.problem_name,
        **_UNFINISHED._asdict(),
        **dict.fromkeys(("final", "order", "theory", "reference", "data")),
        "sampled": False,
        "config": job.config,
        "overrides": job.overrides,
        "code_folders": job.code_folders,
        "code": {},
        "not_stored": job.lost_parts,
        "environment": provenance.environment(job.settings.threads) | {"parallel": parallel},
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
    }


def _solve(job: Job, solver: Any, instance: Instance, folder: Path, console: Console, info: dict[str, Any]) -> Outcome:
    problem, reference, stop = instance.problem, instance.reference, job.settings.stop
    error = info["reference"].get("error", "relative_suboptimality")
    is_random, random_state = may_be_random(solver, problem), global_state()
    with (
        provenance.arithmetic_for(job.settings.threads, solver, problem),
        console.progress(job.solver_name, stop) as show,
    ):

        def write(row: tuple) -> None:
            writer.append(row)
            show(row[0], recorder.measured.get(error) or row[3], row[5])

        optimum = reference.evidence.x.copy()
        has_theory = hasattr(solver, "guarantee") and is_convex(problem.loss)
        guarantee = solver.guarantee(isolated(problem), optimum) if has_theory else None
        info["slopes"] = solver.slopes() if hasattr(solver, "slopes") and is_convex(problem.loss) else {}
        recorder = Recorder(problem, reference, guarantee, write, prepare_metrics(metrics_of(job), problem))
        writer = trace.TraceWriter(folder, recorder.columns)
        warm_up(job, solver, problem, reference)
        outcome = drive(solver, problem, stop, recorder)
    info["deterministic"] = not is_random and global_state() == random_state

    with interrupts.deferred():
        writer.close()
        _store_answer(problem, recorder, folder)
        info["final"] = writer.final()
        info["uncounted"] = recorder.has_moved and not any(map(info["final"].get, trace.COUNTS)) and not info["sampled"]
        if outcome.status not in ("diverged", "failed") and not isinstance(reference, NoOptimum):
            columns = trace.read_columns(folder, ["iteration", error])
            info["order"] = observed_order(columns["iteration"], columns[error], reference.width)
            info["closeness"] = closeness(problem, recorder.x, reference)
        if guarantee:
            info["theory"] = {
                "bound": guarantee.statement,
                "contraction": guarantee.contraction and f"{guarantee.contraction:.6g}",
                "quadratic": guarantee.quadratic and guarantee.quadratic.statement,
                "in_expectation": guarantee.in_expectation,
                "on_best": guarantee.on_best,
                "broken_at": recorder.theory.broken_at,
            }
    return outcome._replace(
        spent=outcome.spent and {name: trace.tidy(name, cost) for name, cost in outcome.spent.items()}
    )


def _store_answer(problem: Problem, recorder: Recorder, folder: Path) -> None:
    x, intercept = (recorder.x[:-1], recorder.x[-1]) if problem.has_intercept else (recorder.x, None)
    files.write_arrays(folder / "solution.npz", {"x": x} if intercept is None else {"x": x, "intercept": intercept})
    pictures = {**problem.pictures, **_plane(problem, recorder.reference.evidence.x, recorder.path)}
    if (features := problem.features) and (x.ndim == 1 or features.targets):
        write_coefficients(folder / "coefficients.csv", x, intercept, features)
    if features and features.names != tuple(map(str, range(len(x)))):
        pictures["names"] = np.array(features.names)
    if features and features.targets:
        pictures["targets"] = np.array(features.targets)
    if features and np.ndim(features.scales):
        pictures["scales"] = np.asarray(features.scales)
    if pictures:
        files.write_arrays(folder / "pictures.npz", pictures)


def _plane(problem: Problem, optimum: Array, path: list[Array]) -> dict[str, Array]:
    """For a problem in two variables: the path, and F on a grid around it, so that figures need no problem."""
    if not path or problem.x0.ndim != 1 or np.isnan(optimum).any():
        return {}
    reach = 1.3 * (np.abs(problem.x0 - optimum).max() or 1.0)
    points = 201 if constraint_of(problem.regulariser) else 61  # an edge shows where it falls between two
    xs, ys = (np.linspace(centre - reach, centre + reach, points) for centre in optimum)
    objective = isolated(problem).objective
    with np.errstate(all="ignore"):
        heights = np.array([[objective(np.array([x, y])) for x in xs] for y in ys])
    return {"path": np.array(path), "optimum": optimum, "grid": np.array([xs, ys]), "heights": heights}
