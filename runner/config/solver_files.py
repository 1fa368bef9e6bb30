"""This module handles `solver=FILE.py`, which runs a solver from a Python file that has no YAML config.

The file is first executed inside its own job. A broken file therefore fails that job alone, and the sweep goes on.
"""

import contextlib
import functools
import glob
import hashlib
import importlib.util
import inspect
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from types import ModuleType

import numpy as np

from optrun.problems.core import InputError
from optrun.problems.support.source_files import file_digest, is_users_file, with_dependencies
from optrun.runner.config import user_code
from optrun.runner.config.hydra_bridge import solver_file_in
from optrun.runner.config.overrides import key_of, quote_for_hydra, values_in


def expand_file_patterns(override: str) -> str:
    """Return an override with each pattern, as in `solver=students/*.py`, replaced by the files that match it."""
    if not (override.startswith("solver=") and ".py" in override):
        return override
    choices = []
    for choice in values_in(override):
        if not choice.endswith(".py"):
            choices.append(choice)
        elif Path(choice).is_file():
            choices.append(quote_for_hydra(choice))
        elif matches := sorted(glob.glob(str(Path(choice).expanduser()))):  # noqa: PTH207
            choices += map(quote_for_hydra, matches)
        else:
            raise InputError(f"solver={choice} matches no file. A relative path starts from {Path.cwd()}.")
    return f"solver={','.join(choices)}"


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


@contextlib.contextmanager
def undo_side_effects(solver_file: str | None) -> Iterator[None]:
    """Undo, after the block, the changes that a solver's file makes to the settings of the process.

    Such a file is often a whole script. It may change matplotlib's style, NumPy's handling of floating-point errors,
    the working folder or the import path. For a job without a solver file, this does nothing.
    """
    if solver_file is None:
        yield
        return
    import matplotlib

    with matplotlib.rc_context(), contextlib.chdir(Path.cwd()), np.errstate(), _restore_import_path():
        yield


@contextlib.contextmanager
def _restore_import_path() -> Iterator[None]:
    """Restore `sys.path` after the block, and unload the user's modules from the folders that the block added.

    The next solver file may lie in another folder, and import a different module of the same name.
    """
    path_before, modules_before = list(sys.path), set(sys.modules)
    try:
        yield
    finally:
        added_folders = [Path(folder).resolve() for folder in sys.path if folder not in path_before]
        sys.path[:] = path_before
        for name in set(sys.modules) - modules_before:
            module = sys.modules[name]
            # A package without an __init__.py has no file, only folders.
            locations = [user_code.file_of(module), *getattr(module, "__dict__", {}).get("__path__", ())]
            paths = [Path(location).resolve() for location in locations if is_users_file(location)]
            if any(path.is_relative_to(folder) for path in paths for folder in added_folders):
                del sys.modules[name]


def load_solver(file: str, seed: int) -> object:
    """Execute a file and return its solver, which receives the seed if it has a parameter named `seed`.

    The solver is the function `solve`. If there is none, the file must define exactly one function whose second
    parameter is `record` or class with a method `iterate`. The file's folder stays on the import path, for imports
    inside the solver.
    """
    definition = _find_solver(_execute(Path(file)), Path(file).name)
    signature = inspect.signature(definition)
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
    return definition.__name__ == "solve" or list(inspect.signature(definition).parameters)[1:2] == ["record"]


def _execute(path: Path) -> ModuleType:
    """Execute a file as a new module. The module is named after the whole path, as two files may have one name."""
    if not path.is_file():
        raise InputError(f"the solver's file {path} does not exist")
    user_code.unload_edited_modules(_files_behind(str(path)))
    name = f"solver_file_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    # Compiling the text directly bypasses Python's cached bytecode, which can miss a quick edit.
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module
