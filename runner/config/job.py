"""A job is one run of one solver on one problem. Its parts are built from its config, or given as Python objects."""

import copy
import dataclasses
import importlib
import json
import random
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from optrun.problems.core import InputError, Loss, Regulariser
from optrun.problems.instances.given_start import with_start
from optrun.problems.problem import Problem
from optrun.problems.regularisers.vertex_sets import has_only_vertices
from optrun.problems.support.checking import checked_arguments
from optrun.runner.config import targets, user_code
from optrun.runner.config.schema import Settings
from optrun.runner.config.solver_files import load_solver, solver_file_digest
from optrun.runner.workers.queries import ask_worker
from optrun.solvers.core import FunctionSolver

# These keys decide how results are stored and shown, and have no effect on the results themselves.
_PRESENTATION_KEYS = ("plot", "overwrite", "extend", "experiment")
# NumPy's global generator accepts seeds below this number.
_NUMPY_SEED_LIMIT = 2**32


@dataclass(frozen=True)
class Job:
    """A job holds everything that is needed to make one run.

    Attributes:
        config: The complete config, as run.json stores it. A problem or solver that cannot be built again from a config
            has the key `_object_`.
        overrides: The command-line overrides that gave this config.
        code_folders: The folders in which the user's own modules are looked for.
        objects: The parts that were made in Python, under the keys "problem", "solver" and "metrics".
        unset: The default value of each key of a packaged solver that an override changed. The runner tries these
            defaults to find overrides that had no effect.
    """

    config: dict[str, Any]
    overrides: list[str] = field(default_factory=list)
    code_folders: list[str] = field(default_factory=list)
    objects: Mapping[str, Any] = field(default_factory=dict)
    unset: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def settings(self) -> Settings:
        """The checked values of all keys outside the sections `problem` and `solver`."""
        keys = {key: value for key, value in self.config.items() if key not in ("problem", "solver")}
        return Settings(**checked_arguments(Settings, keys, ""))

    @property
    def solver_name(self) -> str:
        return self.config["solver"]["name"]

    @property
    def problem_name(self) -> str:
        return self.config["problem"]["name"]

    @property
    def solver_file(self) -> str | None:
        """The absolute path of the file in `solver=FILE.py`, or None for any other solver."""
        return self.config["solver"].get("_file_")

    @property
    def has_python_objects(self) -> bool:
        """Whether the problem, the solver or a metric was given as a Python object, and not by its name."""
        return "problem" in self.objects or "solver" in self.objects or any(self.objects.get("metrics", {}).values())

    @property
    def problem_key(self) -> str:
        """A string that is equal for jobs with the same problem and the same settings for computing F*."""
        # A Problem object is identified by `id`, as its fingerprint omits its bounds on F*, test samples and pictures.
        # A problem that is built from the config may generate its data from the seed.
        origin = id(self.objects["problem"]) if "problem" in self.objects else self.config["seed"]
        return json.dumps([self.config["problem"], origin, self.config["reference"]], sort_keys=True)

    @property
    def data_key(self) -> str | None:
        """A string that is equal for packaged problems that differ only in the regularisation weight ρ.

        It is None for a problem that was given as a Python object, or whose config names the user's code.
        """
        keys = {key: value for key, value in self.config["problem"].items() if key not in ("rho", "rho_ratio")}
        if "problem" in self.objects or any(targets.external_targets(keys)):
            return None
        return json.dumps([keys, self.config["seed"]], sort_keys=True)

    def identity(self, *, but: str = "") -> str:
        """Return a string that is equal for jobs that compute the same result, ignoring the top-level key `but`."""
        keys = self.config | dataclasses.asdict(self.settings)
        relevant = {key: value for key, value in keys.items() if key not in (*_PRESENTATION_KEYS, but)}
        return json.dumps(relevant, sort_keys=True)

    def build_solver(self) -> Any:
        """Return a new solver, which has a method `iterate` or `solve`. A plain function is wrapped to give it one."""
        self._prepare_to_build()
        if self.solver_file:
            solver = load_solver(self.solver_file, self.settings.seed)
        elif "solver" in self.objects:
            solver = _copy_if_possible(self.objects["solver"])  # A solver with state must start each run afresh.
        else:
            solver = targets.build(self.config["solver"], "solver", self.settings.seed)
        if hasattr(solver, "iterate") or hasattr(solver, "solve"):
            return solver
        if not callable(solver):
            raise InputError(
                f"solver={self.solver_name} has no method iterate(problem), and is not a function "
                "solve(problem, record). A solver must be one or the other."
            )
        return FunctionSolver(solver)

    def build_problem(self) -> Problem:
        """Return the problem, with the starting point that the key `problem.x0` asks for."""
        self._prepare_to_build()
        if "problem" in self.objects:
            return _check_problem(self.objects["problem"], self.problem_name)
        arguments = targets.without_unsupported_x0(self.config["problem"])
        problem = _check_problem(targets.build(arguments, "problem", self.settings.seed), self.problem_name)
        if "x0" in arguments:  # The problem's own function has dealt with it.
            return problem
        return with_start(problem, self.config["problem"].get("x0"), self.settings.seed)

    def _prepare_to_build(self) -> None:
        """Make the user's modules importable, and seed the global random generators, which their code may use."""
        targets.add_code_folders(self.code_folders)
        np.random.seed(self.settings.seed % _NUMPY_SEED_LIMIT)  # noqa: NPY002
        random.seed(self.settings.seed)

    @property
    def starts_from_a_file(self) -> bool:
        return is_start_file(self.config["problem"])

    def build_metrics(self) -> dict[str, Callable[..., Any] | None]:
        """Return the user's function for each metric, or None for a packaged metric, by the name of its column.

        An entry of the key `metrics` is a packaged metric's name, `module.function`, or `.name` for a function that was
        passed to `runner.compare` and cannot be imported.
        """
        targets.add_code_folders(self.code_folders)
        metrics: dict[str, Callable[..., Any] | None] = {}
        for entry in dict.fromkeys(self.settings.metrics):
            column = entry.rpartition(".")[2]
            if column in metrics:
                raise InputError(f"Two metrics would share the column {column}. Rename one.")
            metrics[column] = self.objects.get("metrics", {}).get(column)
            if metrics[column] is None and "." in entry:
                metrics[column] = targets.locate({"_target_": entry}, "metrics")
        return metrics

    @property
    def own_code(self) -> list[str]:
        """The user's code in this job: the import paths of its `_target_`s and metrics, and a solver's file path."""
        metrics = [entry for entry in self.settings.metrics if "." in entry and not entry.startswith(".")]
        return sorted({*targets.external_targets(self.config), *metrics})

    def code_fingerprints(self) -> dict[str, str]:
        """Return, for each entry of `own_code`, one hash of its source file and of the user's files that it imports."""
        targets.add_code_folders(self.code_folders)
        # An object keeps the code that it was made from, so its module must not be imported again after an edit.
        import_module = importlib.import_module if self.objects else user_code.import_current
        digests = {}
        for entry in self.own_code:
            if entry == self.solver_file:
                digests[entry] = solver_file_digest(entry)
            else:
                digests[entry] = user_code.module_digest(import_module(entry.rpartition(".")[0]))
        return digests

    @property
    def unstorable_parts(self) -> list[str]:
        """Descriptions, such as "the solver", of the parts that exist only in the Python process that made the job."""
        parts = [f"the {key}" for key in ("problem", "solver") if "_object_" in self.config[key]]
        return parts + [f"the metric {entry[1:]}" for entry in self.settings.metrics if entry.startswith(".")]

    def require_runnable(self, allow_code: bool, folder: Path) -> None:
        """Raise InputError if a job that was read from this folder cannot be run again, or may not be.

        A stored config may come from anyone, and importing a module executes it. A job that names code outside optrun
        therefore needs `allow_code`.
        """
        if self.unstorable_parts:
            raise InputError(
                f"{folder} cannot be run again, because its files do not hold {' and '.join(self.unstorable_parts)}, "
                "which runner.compare was given from Python. Run that script or notebook again."
            )
        if self.own_code and not allow_code:
            raise InputError(
                f"{folder} names code outside optrun: {', '.join(self.own_code)}. Running it again would import that "
                "code. If you trust it, add --allow-code."
            )


def _copy_if_possible(solver: object) -> object:
    try:
        return copy.deepcopy(solver)
    except TypeError:  # It holds something that cannot be copied, such as an open file.
        return solver


def _check_problem(problem: object, name: str) -> Problem:
    """Return the object if it is a Problem whose terms have the required methods, and otherwise raise InputError."""
    if not isinstance(problem, Problem):
        raise InputError(f"problem={name} gave a {type(problem).__name__}, not an optrun.problems.Problem.")
    if not isinstance(problem.loss, Loss):
        raise InputError(f"The loss of problem={name} needs the methods value(x) and gradient(x).")
    if not (isinstance(problem.regulariser, Regulariser) or has_only_vertices(problem.regulariser)):
        raise InputError(
            f"The regulariser of problem={name} needs the methods value(x) and prox(v, t). "
            "A set may have vertex(direction) instead."
        )
    return problem


def is_start_file(problem_config: Mapping[str, Any]) -> bool:
    """Return whether a problem's key `x0` is the path of a file from which optrun reads the starting point."""
    x0 = problem_config.get("x0")
    if not isinstance(x0, str) or x0 == "random" or "_object_" in problem_config:
        return False
    if not any(targets.external_targets({"_target_": problem_config["_target_"]})):  # a packaged problem
        return True
    # If a user's function has its own parameter x0, then text may mean anything to it.
    target = str(problem_config["_target_"])
    return "x0" not in ask_worker(target, targets.without_unsupported_x0, problem_config)


def is_subfolder_name(name: str) -> bool:
    """Return whether the name of a job's folder leads to a place inside the sweep's folder."""
    path = Path(name)
    return bool(path.parts) and not path.is_absolute() and ".." not in path.parts
