"""A job: one checked config, ready to run here, in a worker, or again in a year."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from optrun.problems.checking import checked_arguments
from optrun.problems.core import InputError, Loss, Problem, Regulariser
from optrun.runner.config import targets, user_code
from optrun.runner.config.schema import Settings
from optrun.solvers.core import Solver


@dataclass(frozen=True)
class Job:
    config: dict[str, Any]
    overrides: list[str] = field(default_factory=list)
    code_folders: list[str] = field(default_factory=list)
    """Where the user's own modules are looked for."""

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
        return json.dumps([self.config[key] for key in ("problem", "seed", "reference")], sort_keys=True)

    def build_solver(self) -> Solver:
        solver = self._build("solver")
        if not isinstance(solver, Solver):
            raise InputError(f"solver={self.solver_name} has no method iterate(problem).")
        return solver

    def build_problem(self) -> Problem:
        problem, name = self._build("problem"), f"problem={self.problem_name}"
        if not isinstance(problem, Problem):
            raise InputError(f"{name} gave a {type(problem).__name__}, not an optrun.problems.Problem.")
        if not isinstance(problem.loss, Loss):
            raise InputError(f"The loss of {name} needs the methods value(x) and gradient(x).")
        if not isinstance(problem.regulariser, Regulariser):
            raise InputError(f"The regulariser of {name} needs the methods value(x) and prox(v, t).")
        if not (isinstance(problem.x0, np.ndarray) and problem.x0.dtype == float and problem.x0.size):
            raise InputError(f"The x0 of {name} must be a NumPy array of float64.")
        return problem

    def code_fingerprints(self) -> dict[str, str]:
        """A hash of the source files behind each of the user's own targets."""
        modules = {target: target.rpartition(".")[0] for target in targets.foreign_targets(self.config)}
        return {target: user_code.digest_of(user_code.import_current(name)) for target, name in modules.items()}

    def require_trust(self, allowed: bool, folder: Path) -> None:
        """A stored config may come from anyone, and importing a module runs it."""
        if (foreign := sorted(set(targets.foreign_targets(self.config)))) and not allowed:
            raise InputError(
                f"{folder} names code outside optrun: {', '.join(foreign)}. Running it again would import that "
                "code. If you trust it, add --allow-code."
            )

    def _build(self, key: str) -> Any:
        targets.add_code_folders(self.code_folders)
        # A user's code may draw from NumPy's global generator, and the seed is to govern all randomness.
        np.random.seed(self.settings.seed % 2**32)  # noqa: NPY002
        return targets.build(self.config[key], key, self.settings.seed)
