"""Implement `optrun list`, which shows the problems, solvers, experiments and data sets, and the fit matrix.

A solver fits a problem if the problem meets all the solver's requirements, such as a smooth loss. The fit matrix says
for each pair whether it fits.
"""

import textwrap
from collections.abc import Iterator
from importlib import resources
from typing import Any

from optrun.problems.core import InputError
from optrun.problems.data.collection import BUNDLED, DATA_SETS, LIBSVM_PREFIX, LIBSVM_SETS
from optrun.problems.isolation import isolated
from optrun.problems.problem import Problem
from optrun.runner.config import targets
from optrun.runner.config.hydra_bridge import Composer
from optrun.runner.config.hydra_errors import explaining_hydra_errors
from optrun.runner.config.job import Job
from optrun.runner.console import Console
from optrun.solvers.core import Solver, unmet_need

# Whether a solver fits does not depend on the size of a problem, so each packaged problem is built with those of
# these keys that it accepts. `data=None` selects generated or bundled data.
_TINY_INSTANCE = {"n": 40, "p": 16, "s": 3, "size": 8, "rank": 2, "data": None}
_LINE_WIDTH = 100  # characters
_NO_BREAK_SPACE = "\N{NO-BREAK SPACE}"


def show_listing(composer: Composer, console: Console) -> None:
    """Print the output of `optrun list`."""
    matrix = fit_matrix(composer, console)
    # Problems are numbered because their names are too long for the columns of the fit matrix.
    problem_names = next(iter(matrix.values()))
    numbers = {name: str(number) for number, name in enumerate(problem_names, start=1)}
    for group in ("problem", "solver", "experiment"):
        rows = []
        for name in composer.options(group):
            label = f"{numbers.get(name, '?'):>2} {name}" if group == "problem" else name
            rows.append([label, description_of(composer, group, name)])
        console.table(f"{group.capitalize()}s", [f"{group}=", "description"], rows, text_columns=2)
    _show_data_sets(console)
    rows = [[name, *("x" if fits else "." for fits in row.values())] for name, row in matrix.items()]
    title = "Which solver fits which problem (x marks a fit; the problems are numbered as above)"
    console.table(title, ["", *numbers.values()], rows)


def description_of(composer: Composer, group: str, name: str) -> str:
    """Return the first comment line of the YAML file for `group=name`, ignoring Hydra's directive `# @package`."""
    for folder in (*composer.user_folders, resources.files("optrun.conf")):
        path = folder / group / f"{name}.yaml"
        if path.is_file():
            comments = (line[1:].strip() for line in path.read_text("utf-8").splitlines() if line.startswith("#"))
            return next((line for line in comments if not line.startswith("@package")), "")
    return ""


def solvers_that_fit(composer: Composer, problem: Problem) -> list[str]:
    """Return the names of the solvers that fit a problem with their default keys."""
    solvers = _build_all(composer, "solver", Console(silent=True))
    return [name for name, solver in solvers if _fits(solver, problem)]


def fit_matrix(composer: Composer, console: Console) -> dict[str, dict[str, bool]]:
    """Return `matrix[solver][problem]`, which says whether the named solver fits the named problem by default."""
    problems = dict(_build_all(composer, "problem", console))
    return {
        solver_name: {problem_name: _fits(solver, problem) for problem_name, problem in problems.items()}
        for solver_name, solver in _build_all(composer, "solver", console)
    }


def _fits(solver: Solver, problem: Problem) -> bool:
    return unmet_need(solver, isolated(problem)) is None


def _build_all(composer: Composer, group: str, console: Console) -> Iterator[tuple[str, Any]]:
    """Yield the name and the object of each problem or each solver. A broken config is reported and skipped."""
    for name in composer.options(group):
        try:
            with explaining_hydra_errors(composer, []):
                node = composer.option(group, name) | {"name": name}
            if group == "problem" and not any(targets.external_targets(node)):
                accepted_keys = targets.with_defaults(node, group)
                node |= {key: value for key, value in _TINY_INSTANCE.items() if key in accepted_keys}
            job = Job({group: node}, code_folders=composer.code_folders())
            yield name, job.build_problem() if group == "problem" else job.build_solver()
        except InputError as error:
            message = f"{group}={name} cannot be built with its defaults, so the last table leaves it out: {error}"
            console.say(message, "yellow")


def _show_data_sets(console: Console) -> None:
    downloaded = [name for name in DATA_SETS if not name.startswith(LIBSVM_PREFIX)]
    rows = [["installed with optrun", ", ".join(BUNDLED)], ["downloaded on first use", ", ".join(downloaded)]]
    for kind, data_sets in LIBSVM_SETS.items():
        names = ", ".join(f"{name}{_NO_BREAK_SPACE}({data_set.n_features:,})" for name, data_set in data_sets.items())
        wrapped = textwrap.fill(names, _LINE_WIDTH, break_on_hyphens=False)
        rows.append([f"LIBSVM, {kind}", wrapped.replace(_NO_BREAK_SPACE, " ")])
    title = f"Data sets (name a LIBSVM set as {LIBSVM_PREFIX}NAME; its number of features is in brackets)"
    console.table(title, ["source", "problem.data="], rows, text_columns=2)
