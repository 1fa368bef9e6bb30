"""Implement `optrun worst-case`, which compares a solver's exact worst case with the guarantee of its theorem.

worst_case/estimation.py defines the worst case, and the constants L and R.
"""

import dataclasses
import importlib.util
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from optrun.problems.core import InputError
from optrun.problems.support.checking import checked_arguments
from optrun.problems.support.parameters import BelowOne, Count
from optrun.runner.config.hydra_bridge import Composer
from optrun.runner.config.hydra_errors import explaining_hydra_errors
from optrun.runner.config.job import Job
from optrun.runner.config.overrides import key_of, to_hydra_override
from optrun.runner.config.planning import make_plan
from optrun.runner.config.solver_files import expand_file_patterns
from optrun.runner.config.sweep_loader import parse_overrides
from optrun.runner.console import Console
from optrun.runner.storage import files
from optrun.runner.worst_case.estimation import SMALLEST_KNOWN_VALUE, ProblemClass, worst_case
from optrun.runner.worst_case.results import Row, WorstCases, describe_class, draw, write_csv
from optrun.runner.worst_case.stated_bounds import stated_bound


@dataclass(frozen=True)
class _CommandKeys:
    """These keys belong to this command, and are not part of the config.

    Args:
        steps: The worst case is computed for each number of steps k from 1 to this number.
        g: Whether the objective has a convex regulariser g in addition to the smooth loss f.
        mu: The strong convexity constant of f, whose gradient has the Lipschitz constant 1.
    """

    steps: Count = 10
    g: bool = True
    mu: BelowOne = 0.0


def show_worst_case(composer: Composer, overrides: Sequence[str], out: Path | None, console: Console) -> bool:
    """Print a solver's worst cases, and write them to the folder `out`, or to a new folder if that is None.

    Returns:
        False if the solver states a bound that is below the worst case at some step, and otherwise True.
    """
    if not importlib.util.find_spec("PEPit"):
        raise InputError(
            "optrun worst-case needs the package PEPit. To install it, run pip install '.[theory]' in a clone of "
            "optrun."
        )
    keys, config_overrides = _split_overrides(composer, overrides)
    plan = make_plan(composer, config_overrides)
    # A single run has one job, whose folder is ".".
    job, folder = plan.jobs["."], out or plan.folder
    problem_class = ProblemClass(has_regulariser=keys.g, mu=keys.mu)

    results = WorstCases(problem_class, [])
    for k in range(1, keys.steps + 1):
        row = _compute_row(job, problem_class, k)
        if k == 1:  # printed only after the first step, at which most unsuitable solvers are refused
            console.say(f"{job.solver_name}, on {describe_class(problem_class)}")
            console.say("(L is the Lipschitz constant of ∇f, and R is the distance from x⁰ to a minimiser)")
            console.say(f"{'k':>4} {'worst F − F*':>14} {'stated bound':>14}")
        console.say(_format_row(row))
        results.rows.append(row)

    with files.reporting_write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
    write_csv(results, folder / "worst_case.csv")
    if job.settings.plot.enabled and any(math.isfinite(row.worst_case.value) for row in results.rows):
        draw(results, job, folder / "worst_case")
    _print_warnings(results, console)
    console.say(f"files: {folder}")
    return not results.violations


def _split_overrides(composer: Composer, overrides: Sequence[str]) -> tuple[_CommandKeys, list[str]]:
    """Check the overrides. Return the command's own keys, and the overrides that go to the config."""
    own_names = {field.name for field in dataclasses.fields(_CommandKeys)}
    own_values, config_overrides = {}, []
    for override in overrides:
        key = key_of(override)
        if key not in own_names and not key.startswith(("solver", "plot.", "label")):
            raise InputError(
                f"{override} does not apply to optrun worst-case, which takes only solver, solver.KEY, plot.KEY, "
                "label, steps, g and mu."
            )
        with explaining_hydra_errors(composer, overrides):
            (parsed,) = parse_overrides([expand_file_patterns(to_hydra_override(override))])
        if parsed.is_sweep_override():
            raise InputError(f"optrun worst-case takes one value for each key, but {override} has several.")
        if key in own_names:
            own_values[key] = parsed.value()
        else:
            config_overrides.append(override)
    return _CommandKeys(**checked_arguments(_CommandKeys, own_values, "")), config_overrides


def _compute_row(job: Job, problem_class: ProblemClass, k: int) -> Row:
    solver = job.build_solver()
    # Some methods, such as POGM, use a special last step, and so need to know the total number of steps.
    if hasattr(solver, "horizon") and solver.horizon is None:
        solver = dataclasses.replace(solver, horizon=k)
    estimate, iterates = worst_case(solver, problem_class, k)
    return Row(k, estimate, stated_bound(solver, problem_class, iterates))


def _format_row(row: Row) -> str:
    worst, bound = ("–" if math.isnan(value) else f"{value:.6g}" for value in (row.worst_case.value, row.bound.value))
    line = f"{row.k:>4} {worst:>14} {bound:>14}"
    if row.worst_case.is_inaccurate:
        line += f"   inaccurate: ± {row.worst_case.error:.1g}"
    return line


def _print_warnings(results: WorstCases, console: Console) -> None:
    values = [row.worst_case.value for row in results.rows]
    if results.inaccurate_steps:
        console.warn(
            f"The semidefinite program for the worst case was solved inaccurately at k = {results.inaccurate_steps}. "
            "The table shows the estimated error of those values."
        )
    if any(map(math.isinf, values)):
        console.warn(
            "Some worst cases are infinite. For a finite worst case, the method must start from problem.x0. Unless you "
            "add g=false, each point that it reports must also be the result of a prox of g."
        )
    if any(map(math.isnan, values)):
        console.warn(
            f"Some worst cases are not given, either because they are below {SMALLEST_KNOWN_VALUE:g}, which is too "
            "small to compute accurately, or because their semidefinite program could not be solved."
        )
    if results.violations:
        console.warn(
            f"The stated bound {results.formula} is FALSE: at k = {results.violations[0]}, there is a problem on which "
            "F − F* is larger."
        )
