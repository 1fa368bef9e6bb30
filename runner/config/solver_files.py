"""This module handles `solver=FILE.py`, which runs a solver from a Python file that has no YAML config.

The file is executed only in the worker process of its own job. A broken file therefore fails that job alone.
"""

import functools
import glob
import hashlib
import importlib.util
import inspect
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from types import ModuleType

from optrun.problems.core import InputError
from optrun.problems.support.checking import signature_of
from optrun.problems.support.source_files import file_digest, with_dependencies
from optrun.runner.config import user_code
from optrun.runner.config.overrides import key_of, quote_for_hydra, values_in
from optrun.runner.config.sweep_loader import solver_file_in


def expand_file_patterns(override: str) -> str:
    """Return an override with each pattern, as in `solver=students/*.py`, replaced by the files that match it."""
    if not (override.startswith("solver=") and ".py" in override):
        return override
    choices: list[str] = []
    for choice in values_in(override):
        if choice.endswith(".py"):
            choices += map(quote_for_hydra, files_matching(choice))
        else:
            choices.append(choice)
    return f"solver={','.join(choices)}"


def files_matching(pattern: str) -> list[str]:
    """Return the solver files that a path or a pattern names, and raise InputError if there is none."""
    if Path(pattern).is_file():
        return [pattern]
    matches = sorted(glob.glob(str(Path(pattern).expanduser())))  # noqa: PTH207
    if not matches:
        raise InputError(f"solver={pattern} matches no file. A relative path starts from {Path.cwd()}.")
    return matches


def solver_file_config(overrides: Sequence[str], config_names: Callable[[], list[str]]) -> dict[str, str] | None:
    """Return the `solver` section of a job's config if the overrides choose a file, and otherwise None.

    The solver is named after its relative path without the first folder and the suffix: `class/ann/solver.py` gives
    `ann/solver`. Of an absolute path, only the file's name is used. The suffix is kept if a solver config already has
    the resulting name.

    Args:
        overrides: The overrides of one job.
        config_names: A function that lists the names of the solver configs.
    """
    choices = [override for override in overrides if key_of(override) == "solver"]
    file = solver_file_in(choices[-1]) if choices else None
    if not file:
        return None
    if keys := [override for override in overrides if key_of(override).startswith("solver.")]:
        raise InputError(f"solver={file} takes no keys, so {keys[0]} cannot apply. For keys, give it a YAML file.")
    path = Path(file)
    parts = () if path.is_absolute() else path.with_suffix("").parts[1:]
    name = "/".join(parts) or path.stem
    return {"name": f"{name}.py" if name in config_names() else name, "_file_": str(path.absolute())}


def solver_file_digest(file: str) -> str:
    """Return one hash of a solver's file and of the user's files that it imports."""
    return user_code.combine_digests(map(file_digest, _files_behind(file)))


def _files_behind(file: str) -> set[str]:
    """Return a solver's own file and the user's files that it depends on."""
    return with_dependencies([file], extra_folders=[str(Path(file).parent)])


def load_solver(file: str, seed: int) -> object:
    """Execute a file and return its solver, which receives the seed if it has a parameter named `seed`.

    The solver is the function `solve`. If there is none, the file must define exactly one function whose second
    parameter is `record` or class with a method `iterate`. The file's folder stays on the import path, for imports
    inside the solver.
    """
    definition = _find_solver(_execute(Path(file)), Path(file).name)
    signature = signature_of(definition)
    keywords = {"seed": seed} if "seed" in signature.parameters else {}
    positional = () if inspect.isclass(definition) else ("problem", "record")
    try:
        signature.bind(*positional, **keywords)
    except TypeError:
        raise InputError(
            f"{Path(file).name} has {definition.__name__}{signature}. A solver function must take (problem, record), "
            "and a solver class no arguments. Give any other argument a default value"
        ) from None
    return definition(**keywords) if inspect.isclass(definition) else functools.partial(definition, **keywords)


def describe_solver_file(file: str) -> tuple[str, str]:
    """Execute a file, and return the signature of its solver and the docstring of that solver or else of the file."""
    module = _execute(Path(file))
    definition = _find_solver(module, Path(file).name)
    docstring = definition.__doc__ or module.__doc__ or ""
    return f"{definition.__name__}{signature_of(definition)}", inspect.cleandoc(docstring)


def _find_solver(module: ModuleType, file_name: str) -> Callable[..., object]:
    """Return the one solver function or class that a module defines, or raise InputError."""
    defined_here = [value for value in vars(module).values() if getattr(value, "__module__", None) == module.__name__]
    solvers = list(dict.fromkeys(filter(_is_solver, defined_here)))
    if named_solve := [solver for solver in solvers if solver.__name__ == "solve"]:
        solvers = named_solve
    if not solvers:
        raise InputError(f"{file_name} has no function solve(problem, record) or class with iterate(problem)")
    if len(solvers) > 1:
        names = ", ".join(solver.__name__ for solver in solvers)
        raise InputError(f"{file_name} has several solvers ({names}). Rename the one to run to `solve`")
    return solvers[0]


def _is_solver(definition: object) -> bool:
    if inspect.isclass(definition):
        return hasattr(definition, "iterate")
    if not inspect.isfunction(definition):
        return False
    return definition.__name__ == "solve" or list(signature_of(definition).parameters)[1:2] == ["record"]


def _execute(path: Path) -> ModuleType:
    """Execute a file as a new module. The module is named after the whole path, as two files may have one name."""
    if not path.is_file():
        raise InputError(f"the solver's file {path} does not exist")
    user_code.discard_bytecode(_files_behind(str(path)))
    name = f"solver_file_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    # Compiling the text directly bypasses Python's cached bytecode, which can miss a quick edit.
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module
