"""Build a problem or a solver from its part of the config, which is called a node.

The key `_target_` of a node names a function or a class, such as `optrun.problems.lasso`. The other keys are its
arguments. Throughout this file, `key` is the dotted position of the node in the config, such as "problem" or
"problem.loss", and is used in messages.
"""

import functools
import importlib
import inspect
import re
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from optrun import problems, solvers
from optrun.problems.core import InputError
from optrun.problems.support.checking import accepts_any_keyword, checked_arguments, did_you_mean, signature_of
from optrun.problems.support.source_files import is_users_file
from optrun.runner.config import user_code

_PUBLIC_TARGETS = {f"{package.__name__}.{name}" for package in (problems, solvers) for name in package.__all__}
# These keys describe the node itself, and are not passed to the target. `_partial_` postpones the call of the target,
# `_label_` is the user's name for a problem, and `_object_` is the hash of an object that was made in Python.
_RESERVED_KEYS = ("_target_", "_partial_", "_label_", "_object_", "name")
# NumPy, SciPy and Numba each word the error for a write to a read-only array differently.
_READ_ONLY_ERROR = re.compile("read-?only|not writ[ae]+ble", re.IGNORECASE)
_SCALAR = str | int | float | None


def add_code_folders(folders: Iterable[str]) -> None:
    """Make the modules in the user's folders importable. The folders are searched last, so they hide no library."""
    sys.path.extend(folder for folder in folders if folder not in sys.path)
    importlib.invalidate_caches()


def external_targets(node: object) -> Iterator[str]:
    """Yield each `_target_` in a nested config that is not a public name of optrun, and each solver's .py file."""
    children: Iterable[object] = ()
    if isinstance(node, Mapping):
        if "_target_" in node and str(node["_target_"]) not in _PUBLIC_TARGETS:
            yield str(node["_target_"])
        if "_file_" in node:
            yield str(node["_file_"])
        children = node.values()
    elif isinstance(node, list):
        children = node
    for child in children:
        yield from external_targets(child)


def describe_exception(error: BaseException) -> str:
    """Return a short description of an exception, with the file and the line at which it was raised."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return f"out of memory ({error})" if str(error) else "out of memory"
    if isinstance(error, SyntaxError):  # its own text gives the file and the line
        return f"{type(error).__name__}: {error}"
    location = _location_of(error)
    if _READ_ONLY_ERROR.search(str(error)) and not isinstance(error, OSError):
        return (
            f"a write to a read-only array{location}. The problem's data are read-only, because all runs share them. "
            "Work on a .copy()"
        )
    return f"{type(error).__name__}: {error}{location}"


def _location_of(error: BaseException) -> str:
    """Return " (FILE, line N)" for the innermost frame in the user's code, or else for the innermost frame of all."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith("<")]
    if not frames:
        return ""
    user_frames = [frame for frame in frames if is_users_file(frame.filename)]
    frame = user_frames[-1] if user_frames else frames[-1]
    return f" ({Path(frame.filename).name}, line {frame.lineno})"


def locate(node: Mapping[str, Any], key: str) -> Callable[..., Any]:
    """Import and return the function or class that a node's `_target_` names."""
    target_path = str(node.get("_target_", ""))
    module_name, _, name = target_path.rpartition(".")
    if not module_name:
        raise InputError(
            f"The config of {key} must name a function or class, with a line such as `_target_: my_module.MyName`."
        )
    try:
        module = user_code.import_current(module_name)
    except Exception as error:
        # The module may exist, and fail because it imports another module that does not.
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
            raise InputError(
                f"Cannot import {target_path} for {key}, because the module {module_name} was not found. Put its file "
                "in the working folder or the config folder, or install it."
            ) from error
        raise InputError(f"Importing {module_name} for {key} failed: {describe_exception(error)}") from error
    target = getattr(module, name, None)
    if not callable(target):
        defined = [other for other, value in vars(module).items() if callable(value) and not other.startswith("_")]
        raise InputError(
            f"Cannot import {target_path} for {key}, because {module.__file__} defines no function or class {name}. "
            f"{did_you_mean(name, defined, 'functions and classes in that file')}"
        )
    return target


def factory_of(node: Mapping[str, Any], key: str) -> Callable[..., Any]:
    """Return the callable that takes a node's keys as arguments and returns the object that the node describes.

    Usually that is the target. A solver may instead be a function `solve(problem, record, …)`, which must not be called
    before the run. Its factory takes the arguments after `record`, and returns the function with those arguments bound.
    """
    target = locate(node, key)
    parameters = list(signature_of(target).parameters.values())
    takes_record = len(parameters) >= 2 and parameters[1].name == "record"
    if not (key == "solver" and inspect.isfunction(target) and takes_record):
        return target

    @functools.wraps(target)
    def bind(**arguments: object) -> Callable[..., Any]:
        return functools.partial(target, **arguments)

    bind.__signature__ = inspect.Signature(parameters[2:])  # type: ignore[attr-defined]
    return bind


def _arguments_in(node: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in node.items() if name not in _RESERVED_KEYS}


def without_unsupported_x0(node: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of a problem's node, without the key `x0` if the problem's function has no such parameter.

    Every problem accepts the key `problem.x0`. If its function does not, the runner sets the starting point afterwards.
    A function with `**kwargs` counts as having the parameter, unless the value of `x0` is null.
    """
    copy = dict(node)
    if "x0" in node:
        target = locate(node, "problem")
        goes_to_kwargs = accepts_any_keyword(target) and node["x0"] is not None
        if "x0" not in signature_of(target).parameters and not goes_to_kwargs:
            del copy["x0"]
    return copy


def with_defaults(node: Mapping[str, Any], key: str) -> dict[str, Any]:
    """Check a node, and return it with its scalar values converted and the target's scalar defaults written out.

    A stored config then gives the same result even if a later release changes a default. The defaults of `seed` and
    `name` are left out, because the run supplies the seed and `name` is a reserved key.
    """
    factory = factory_of(node, key)
    for_target = without_unsupported_x0(node) if key == "problem" else node
    converted = checked_arguments(factory, _arguments_in(for_target), f"{key}.")
    # A starting point that the runner will set stays in the config, unless it is null.
    result = dict(for_target if node.get("x0") is None else node)
    for name, parameter in signature_of(factory).parameters.items():
        if name not in ("seed", "name") and isinstance(parameter.default, _SCALAR):
            result.setdefault(name, parameter.default)
    return result | {name: value for name, value in converted.items() if isinstance(value, _SCALAR)}


def build(node: Mapping[str, Any], key: str, seed: int) -> Any:
    """Return the object that a node describes, after building the arguments that are nodes themselves.

    A target with a parameter `seed` receives the seed of the run, unless the node sets that key.
    """
    factory = factory_of(node, key)
    if node.get("_partial_"):  # for example the class of a loss, which the problem later calls with its data
        return functools.partial(factory, **_arguments_in(node))
    arguments = checked_arguments(factory, _arguments_in(node), f"{key}.")
    for name, value in arguments.items():
        if isinstance(value, Mapping) and "_target_" in value:
            arguments[name] = build(value, f"{key}.{name}", seed)
    if "seed" in signature_of(factory).parameters:
        arguments.setdefault("seed", seed)
    try:
        return factory(**arguments)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"Building the {key} failed: {describe_exception(error)}") from error
