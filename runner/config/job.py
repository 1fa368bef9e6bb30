"""A job: a problem, a solver, metrics and settings. They are given as objects, or built from the job's config."""

import copy
import dataclasses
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
from optrun.problems.support.checking import checked_arguments
from optrun.runner.config import targets, user_code
from optrun.runner.config.schema import Settings
from optrun.runner.config.solver_files import digest_of_file, solver_in
from optrun.solvers.core import FunctionSolver


@dataclass(frozen=True)
class Job:
    config: dict[str, Any]
    """All that is stored of it. A part that no config can build again is marked `_object_`."""
    overrides: list[str] = field(default_factory=list)
    code_folders: list[str] = field(default_factory=list)
    """Where the user's own modules are looked for."""
    objects: Mapping[str, Any] = field(default_factory=dict)
    """The "problem", the "solver" and the "metrics" that were made in Python."""
    unset: dict[str, Any] = field(default_factory=dict)
    """For each key of the solver that the user changed, the value that it would have had."""

    @cached_property
    def settings(self) -> Settings:
        rest = {key: value for key, value in self.config.items() if key not in ("problem", "solver")}
        return Settings(**checked_arguments(Settings, rest, ""))

    @property
    def solver_name(self) -> str:
        return self.config["solver"]["name"]

    @property
    def problem_name(self) -> str:
        return self.config["problem"]["name"]

    @property
    def problem_key(self) -> str:
        """Equal for jobs that share a problem and its reference."""
        # Two objects with one fingerprint may still differ in their bounds, their test samples or their pictures.
        origin = id(self.objects["problem"]) if "problem" in self.objects else self.config["seed"]
        return json.dumps([self.config["problem"], origin, self.config["reference"]], sort_keys=True)

    @property
    def data_key(self) -> str | None:
        """Equal for packaged problems that differ in ρ alone."""
        keys = {key: value for key, value in self.config["problem"].items() if key not in ("rho", "rho_ratio")}
        is_own = "problem" in self.objects or any(targets.external_targets(keys))
        return None if is_own else json.dumps([keys, self.config["seed"]], sort_keys=True)

    def identity(self, *, but: str = "") -> str:
        """Equal for jobs that do the same work, however it is drawn."""
        ignored = ("plot", "overwrite", "extend", "experiment", but)
        parts = self.config | dataclasses.asdict(self.settings)
        return json.dumps({key: value for key, value in parts.items() if key not in ignored}, sort_keys=True)

    @property
    def solver_file(self) -> str | None:
        return self.config["solver"].get("_file_")

    def build_solver(self) -> Any:
        solver = self._build("solver")
        if hasattr(solver, "iterate") or hasattr(solver, "solve"):
            return solver
        if not callable(solver):
            raise InputError(
                f"solver={self.solver_name} has no method iterate(problem), and is no function solve(problem, record)."
            )
        return FunctionSolver(solver)

    def build_problem(self) -> Problem:
        problem, name = self._build("problem"), f"problem={self.problem_name}"
        if not isinstance(problem, Problem):
            raise InputError(f"{name} gave a {type(problem).__name__}, not an optrun.problems.Problem.")
        if not isinstance(problem.loss, Loss):
            raise InputError(f"The loss of {name} needs the methods value(x) and gradient(x).")
        if not isinstance(problem.regulariser, Regulariser):
            raise InputError(f"The regulariser of {name} needs the methods value(x) and prox(v, t).")
        node = self.config["problem"]
        if "problem" in self.objects or "x0" in targets.without_unsupported_x0(node):
            return problem
        return with_start(problem, node.get("x0"), self.settings.seed)

    @property
    def starts_from_a_file(self) -> bool:
        return is_start_file(self.config["problem"])

    def build_metrics(self) -> dict[str, Callable[..., Any] | None]:
        """By the name of its column: the user's function, or None for a packaged metric."""
        targets.add_code_folders(self.code_folders)
        metrics = {}
        for entry in dict.fromkeys(self.settings.metrics):
            function = self.objects.get("metrics", {}).get(name := entry.rpartition(".")[2])
            if name in metrics:
                raise InputError(f"Two metrics would share the column {name}. Rename one.")
            metrics[name] = function or (targets.locate({"_target_": entry}, "metrics") if "." in entry else None)
        return metrics

    @property
    def own_code(self) -> list[str]:
        """Every target and metric that is not optrun's."""
        metrics = [entry for entry in self.settings.metrics if "." in entry and not entry.startswith(".")]
        return sorted({*targets.external_targets(self.config), *metrics})

    def code_fingerprints(self) -> dict[str, str]:
        """A hash of the source files behind each."""
        targets.add_code_folders(self.code_folders)
        files = {self.solver_file: digest_of_file(self.solver_file)} if self.solver_file else {}
        modules = {target: target.rpartition(".")[0] for target in self.own_code if target not in files}
        if self.objects:  # these are as they were imported, whatever the files say now
            return files | {target: user_code.digest_as_imported(name) for target, name in modules.items()}
        return files | {target: user_code.digest_of(user_code.import_current(name)) for target, name in modules.items()}

    @property
    def lost_parts(self) -> list[str]:
        """Those that existed only in the Python session that made the job."""
        parts = [f"the {key}" for key in ("problem", "solver") if "_object_" in self.config[key]]
        return parts + [f"the metric {entry[1:]}" for entry in self.settings.metrics if entry.startswith(".")]

    def require_runnable(self, allow_code: bool, folder: Path) -> None:
        """A stored config may come from anyone, and importing a module runs it."""
        if self.lost_parts:
            raise InputError(
                f"{folder} cannot be run again from its files, which do not hold {' and '.join(self.lost_parts)}: "
                "Python objects that runner.compare was given. Run that script or notebook again."
            )
        if self.own_code and not allow_code:
            raise InputError(
                f"{folder} names code outside optrun: {', '.join(self.own_code)}. Running it again would import that "
                "code. If you trust it, add --allow-code."
            )

    def _build(self, key: str) -> Any:
        targets.add_code_folders(self.code_folders)
        # A user's code may draw from the global generators, and the seed is to govern all randomness.
        np.random.seed(self.settings.seed % 2**32)  # noqa: NPY002
        random.seed(self.settings.seed)
        if key == "solver" and self.solver_file:
            return solver_in(self.solver_file, self.settings.seed)
        if key not in self.objects:
            node = targets.without_unsupported_x0(self.config[key]) if key == "problem" else self.config[key]
            return targets.build(node, key, self.settings.seed)
        try:  # a solver that keeps state must start each run afresh
            return self.objects[key] if key == "problem" else copy.deepcopy(self.objects[key])
        except TypeError:
            return self.objects[key]


def is_start_file(node: Mapping[str, Any]) -> bool:
    """Whether a problem's `x0` is a path for optrun to read. To a user's own parameter, text may mean anything."""
    if not isinstance(node.get("x0"), str) or node["x0"] == "random" or "_object_" in node:
        return False
    return not any(
        targets.external_targets({"_target_": node["_target_"]})
    ) or "x0" not in targets.without_unsupported_x0(node)


def is_inside(name: str) -> bool:
    """Whether a job's folder name stays within its sweep."""
    return bool(Path(name).parts) and not Path(name).is_absolute() and ".." not in Path(name).parts
