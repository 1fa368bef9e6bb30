"""optrun list: the problems, solvers and experiments, and which solver fits which problem."""

import contextlib
from collections.abc import Iterator
from importlib import resources

from optrun.problems.core import InputError, Problem
from optrun.problems.memo import isolated
from optrun.runner.config import targets
from optrun.runner.config.hydra_bridge import Composer
from optrun.runner.config.job import Job
from optrun.runner.config.planning import make_plan
from optrun.runner.console import Console
from optrun.solvers.core import Solver, unmet_need

# What fits depends on structure alone, so a tiny generated instance answers for each packaged problem.
_TINY = {"n": 12, "p": 16, "s": 3, "size": 8, "rank": 2, "data": None}


def _description(composer: Composer, group: str, name: str) -> str:
    """The first comment of the config file."""
    for folder in (resources.files("optrun.conf"), *composer.user_folders):
        if (path := folder / group / f"{name}.yaml").is_file():
            comments = (line[1:].strip() for line in path.read_text("utf-8").splitlines() if line.startswith("#"))
            return next((line for line in comments if not line.startswith("@package")), "")
    return ""


def _jobs(composer: Composer, group: str, console: Console) -> Iterator[tuple[str, Job]]:
    for name in composer.options(group):
        try:
            yield name, make_plan(composer, [f"{group}={name}"]).jobs["."]
        except InputError as error:
            console.warn(f"{group}={name} is left out: {error}")


def all_solvers(composer: Composer, console: Console) -> dict[str, Solver]:
    return {name: job.build_solver() for name, job in _jobs(composer, "solver", console)}


def solvers_that_fit(composer: Composer, problem: Problem) -> list[str]:
    solvers = all_solvers(composer, Console(silent=True))
    return [name for name, solver in solvers.items() if unmet_need(solver, isolated(problem)) is None]


def fit_matrix(composer: Composer, console: Console) -> dict[str, dict[str, bool]]:
    """For each solver, whether it fits each problem as that is configured by default."""
    problems = {}
    for name, job in _jobs(composer, "problem", console):
        node = job.config["problem"]
        if not any(targets.foreign_targets(node)):
            node = node | {key: value for key, value in _TINY.items() if key in node}
        with contextlib.suppress(InputError):
            problems[name] = Job(job.config | {"problem": node}, code_folders=job.code_folders).build_problem()
    return {
        name: {key: unmet_need(solver, isolated(problem)) is None for key, problem in problems.items()}
        for name, solver in all_solvers(composer, console).items()
    }


def show_listing(composer: Composer, console: Console) -> None:
    matrix = fit_matrix(composer, console)
    numbers = {name: str(number) for number, name in enumerate(next(iter(matrix.values())), start=1)}
    for group in ("problem", "solver", "experiment"):
        rows = [[name, _description(composer, group, name)] for name in composer.options(group)]
        if group == "problem":
            rows = [[f"{numbers.get(name, '?'):>2} {name}", words] for name, words in rows]
        console.table(f"{group.capitalize()}s", [f"{group}=", ""], rows, text_columns=2)
    rows = [[name, *("x" if fits else "." for fits in row.values())] for name, row in matrix.items()]
    console.table("What fits what (x), with the problems by number", ["", *numbers.values()], rows)
