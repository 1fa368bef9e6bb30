"""`solver=FILE.py`: a solver with no YAML. Its file is first run within its own job, so a broken one costs no other."""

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
from typing import Any

import numpy as np
from hydra.errors import HydraException

from optrun.problems.core import InputError
from optrun.runner.config.hydra_bridge import parse_overrides, solver_file_in
from optrun.runner.config.overrides import key_of, quote_for_hydra


def with_files_listed(override: str) -> str:
    """Each pattern in it, such as students/*.py, is replaced by the files that match."""
    if not (override.startswith("solver=") and ".py" in override):
        return override
    listed = []
    for choice in _choices_in(override):
        if not choice.endswith(".py") or Path(choice).is_file():
            listed.append(choice)
        elif matches := sorted(glob.glob(str(Path(choice).expanduser()))):  # noqa: PTH207
            listed += matches
        else:
            raise InputError(f"solver={choice} matches no file.")
    return f"solver={','.join(quote_for_hydra(choice) if choice.endswith('.py') else choice for choice in listed)}"


def _choices_in(override: str) -> list[str]:
    try:
        (parsed,) = parse_overrides([override])
    except HydraException:  # a path with accents or brackets, which the user need not quote
        return override.partition("=")[2].split(",")
    choices = parsed.sweep_iterator() if parsed.is_sweep_override() else [parsed.value()]
    return [str(getattr(choice, "text", choice)) for choice in choices]  # a quoted one keeps its text apart


def file_node(overrides: Sequence[str], taken: Callable[[], list[str]]) -> dict[str, str] | None:
    """The solver's part of the config, if these overrides choose a file.

    It is named without its first folder, and without its suffix unless that name is `taken` by a config.
    """
    choices = [each for each in overrides if key_of(each) == "solver"]
    if not (choices and (file := solver_file_in(choices[-1]))):
        return None
    if keys := [each for each in overrides if key_of(each).startswith("solver.")]:
        raise InputError(f"solver={file} takes no keys, so {keys[0]} cannot apply. For keys, give it a YAML file.")
    path = Path(file)
    parts = () if path.is_absolute() else path.with_suffix("").parts[1:]
    name = "/".join(parts) or path.stem
    return {"name": f"{name}.py" if name in taken() else name, "_file_": str(path.absolute())}


def digest_of_file(file: str) -> str:
    return hashlib.sha256(Path(file).read_bytes() if Path(file).is_file() else b"").hexdigest()


@contextlib.contextmanager
def settings_restored(file: str | None) -> Iterator[None]:
    """A solver's file is often a whole script, which may choose a style of figures or change the working folder."""
    if file is None:
        yield
        return
    import matplotlib

    with matplotlib.rc_context(), contextlib.chdir(Path.cwd()), np.errstate():
        yield


def solver_in(file: str, seed: int) -> Any:
    """Its function `solve`; or else its only function of (problem, record), or its only class with `iterate`."""
    module = _run(Path(file))
    own = [each for each in vars(module).values() if getattr(each, "__module__", None) == module.__name__]
    found = list(dict.fromkeys(filter(_is_solver, own)))
    if not (found := [each for each in found if each.__name__ == "solve"] or found):
        raise InputError(f"{Path(file).name} has no function solve(problem, record) or class with iterate(problem)")
    if len(found) > 1:
        names = ", ".join(each.__name__ for each in found)
        raise InputError(f"{Path(file).name} has several solvers ({names}). Call the one that is meant `solve`")
    signature = inspect.signature(found[0])
    keys = {"seed": seed} if "seed" in signature.parameters else {}
    try:
        signature.bind(*(() if inspect.isclass(found[0]) else ("problem", "record")), **keys)
    except TypeError:
        raise InputError(
            f"{Path(file).name} has {found[0].__name__}{signature}. A function must take just (problem, record), and a "
            "class nothing, beside arguments that have defaults"
        ) from None
    return found[0](**keys) if inspect.isclass(found[0]) else functools.partial(found[0], **keys)


def _is_solver(thing: Any) -> bool:
    if inspect.isclass(thing):
        return hasattr(thing, "iterate")
    if not inspect.isfunction(thing):
        return False
    return thing.__name__ == "solve" or list(inspect.signature(thing).parameters)[1:2] == ["record"]


def _run(path: Path) -> ModuleType:
    """Afresh each time, and under a name of its own, as two files in different folders may have the same."""
    if not path.is_file():
        raise InputError(f"{path} is gone")
    name = f"solver_file_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    sys.path.append(folder := str(path.parent))  # for its helpers
    before = set(sys.modules)
    try:
        exec(compile(path.read_bytes(), path, "exec"), vars(module))  # with no bytecode, which a quick edit could fool
    finally:
        sys.path.remove(folder)
        for helper in set(sys.modules) - before:  # another folder may have another of that name
            if Path(getattr(sys.modules[helper], "__file__", None) or "/").parent == path.parent:
                del sys.modules[helper]
    return module
