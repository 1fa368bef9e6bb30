"""optrun list: the problems, solvers and experiments, and which solver fits which problem."""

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
from optrun.solvers.core import unmet_need

# What fits depends on structure alone, so a tiny generated instance answers for each packaged problem.
_TINY = {"n": 40, "p": 16, "s": 3, "size": 8, "rank": 2, "data": None}
_WIDTH = 100  # characters


def description_of(composer: Composer, group: str, name: str) -> str:
    """The first comment of the config file."""
    for folder in (*composer.user_folders, resources.files("optrun.conf")):
        if (path := folder / group / f"{name}.yaml").is_file():
            comments = (line[1:].strip() for line in path.read_text("utf-8").splitlines() if line.startswith("#"))
            return next((line for line in comments if not line.startswith("@package")), "")
    return ""


def _built(composer: Composer, group: str, console: Console) -> Iterator[tuple[str, Any]]:
    """Each option of the group, as it is configured by default. One that is broken does not hide the others."""
    for name in composer.options(group):
        try:
            with explaining_hydra_errors(composer, []):
                node = composer.option(group, name) | {"name": name}
            if group == "problem" and not any(targets.external_targets(node)):
                accepted = targets.with_defaults(node, group)
                node |= {key: value for key, value in _TINY.items() if key in accepted}
            job = Job({group: node}, code_folders=composer.code_folders())
            yield name, job.build_problem() if group == "problem" else job.build_solver()
        except InputError as error:
            console.say(f"{group}={name} is left out of what fits: {error}", "yellow")


def solvers_that_fit(composer: Composer, problem: Problem) -> list[str]:
    solvers = _built(composer, "solver", Console(silent=True))
    return [name for name, solver in solvers if unmet_need(solver, isolated(problem)) is None]


def fit_matrix(composer: Composer, console: Console) -> dict[str, dict[str, bool]]:
    """For each solver, whether it fits each problem."""
    problems = dict(_built(composer, "problem", console))
    return {
        name: {key: unmet_need(solver, isolated(problem)) is None for key, problem in problems.items()}
        for name, solver in _built(composer, "solver", console)
    }


def _show_data_sets(console: Console) -> None:
    own = [name for name in DATA_SETS if not name.startswith(LIBSVM_PREFIX)]
    rows = [["with optrun", ", ".join(BUNDLED)], ["downloaded once", ", ".join(own)]]
    for folder, sets in LIBSVM_SETS.items():
        names = ", ".join(f"{name}\0({data_set.n_features:,})" for name, data_set in sets.items())
        rows.append([f"LIBSVM, {folder}", textwrap.fill(names, _WIDTH, break_on_hyphens=False).replace("\0", " ")])
    console.table("Data sets, with the features of LIBSVM's", ["", "problem.data="], rows, text_columns=2)


def show_listing(composer: Composer, console: Console) -> None:
    matrix = fit_matrix(composer, console)
    numbers = {name: str(number) for number, name in enumerate(next(iter(matrix.values())), start=1)}
    for group in ("problem", "solver", "experiment"):
        rows = [[name, description_of(composer, group, name)] for name in composer.options(group)]
        if group == "problem":
            rows = [[f"{numbers.get(name, '?'):>2} {name}", words] for name, words in rows]
        console.table(f"{group.capitalize()}s", [f"{group}=", ""], rows, text_columns=2)
    _show_data_sets(console)
    rows = [[name, *("x" if fits else "." for fits in row.values())] for name, row in matrix.items()]
    console.table("What fits what (x), with the problems by number", ["", *numbers.values()], rows)
