"""Turn a config node with a ``_target_`` into the problem or solver that it describes."""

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
from optrun.problems.support.checking import checked_arguments, did_you_mean
from optrun.problems.support.source_files import is_users_file
from optrun.runner.config import user_code

_OWN_TARGETS = {f"{package.__name__}.{name}" for package in (problems, solvers) for name in package.__all__}


def add_code_folders(folders: Iterable[str]) -> None:
    """Let targets name modules in the user's folders. They go last, so that none shadows a library."""
    sys.path.extend(folder for folder in folders if folder not in sys.path)
    importlib.invalidate_caches()


def external_targets(node: Any) -> Iterator[str]:
    """Every target in a config that is not one of optrun's public problems, terms and solvers; and a solver's file."""
    if isinstance(node, Mapping):
        if "_target_" in node and str(node["_target_"]) not in _OWN_TARGETS:
            yield str(node["_target_"])
        if "_file_" in node:
            yield str(node["_file_"])
        node = list(node.values())
    if isinstance(node, list):
        for child in node:
            yield from external_targets(child)


def describe_exception(error: BaseException) -> str:
    """The exception and its place, preferring the user's own code to a library's."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return f"out of memory ({error})" if str(error) else "out of memory"
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith("<")]
    users = [frame for frame in frames if is_users_file(frame.filename)]
    place = "".join(f" ({Path(frame.filename).name}, line {frame.lineno})" for frame in (users or frames)[-1:])
    if re.search("read-?only|not writ[ae]+ble", str(error), re.IGNORECASE) and not isinstance(error, OSError):
        return f"a write to the problem's data{place}, which all runs share and none may change. Work on a .copy()"
    return f"{type(error).__name__}: {error}" + ("" if isinstance(error, SyntaxError) else place)


def locate(node: Mapping[str, Any], key: str) -> Callable[..., Any]:
    module_name, _, name = str(node.get("_target_", "")).rpartition(".")
    if not module_name:
        raise InputError(f"The config of {key} needs a line such as `_target_: my_module.MyName`.")
    try:
        module = user_code.import_current(module_name)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
            raise InputError(
                f"{key}._target_ names the module {module_name}, which is not installed, in the working folder, "
                "or in the config folder."
            ) from error
        raise InputError(f"Importing {module_name} for {key} failed: {describe_exception(error)}") from error
    if not callable(target := getattr(module, name, None)):
        names = [name for name, value in vars(module).items() if callable(value) and not name.startswith("_")]
        raise InputError(
            f"{key}._target_: {module.__file__} defines no {name}. {did_you_mean(name, names, 'names there')}"
        )
    return target


def _arguments(node: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: value for key, value in node.items() if key not in ("_target_", "_partial_", "_label_", "_object_", "name")
    }


def _maker(target: Callable[..., Any], key: str) -> Callable[..., Any]:
    """A function solve(problem, record, …) is not called to make a solver, but given its other arguments."""
    parameters = list(inspect.signature(target).parameters.values())
    if not (key == "solver" and inspect.isfunction(target) and [each.name for each in parameters[1:2]] == ["record"]):
        return target

    @functools.wraps(target)
    def make(**arguments: Any) -> Any:
        return functools.partial(target, **arguments)

    make.__signature__ = inspect.Signature(parameters[2:])  # type: ignore[attr-defined]
    return make


def factory_of(node: Mapping[str, Any], key: str) -> Callable[..., Any]:
    """That which takes the node's keys as its arguments."""
    return _maker(locate(node, key), key)


def without_unsupported_x0(node: Mapping[str, Any]) -> dict[str, Any]:
    """A problem's node, less an `x0` that its function does not take. The runner then sets the start itself."""
    if "x0" not in node:
        return dict(node)
    parameters = inspect.signature(locate(node, "problem")).parameters
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    if "x0" in parameters or (takes_any and node["x0"] is not None):
        return dict(node)
    return {key: value for key, value in node.items() if key != "x0"}


def with_defaults(node: Mapping[str, Any], key: str) -> dict[str, Any]:
    """The node, checked, with every default written out, so that a stored config outlives a change of default."""
    target = factory_of(node, key)
    own = without_unsupported_x0(node) if key == "problem" else node
    node = own if node.get("x0") is None else node
    converted = checked_arguments(target, _arguments(own), f"{key}.")
    defaults = {
        name: parameter.default
        for name, parameter in inspect.signature(target).parameters.items()
        if name not in ("seed", "name") and isinstance(parameter.default, str | int | float | None)
    }
    plain = {name: value for name, value in converted.items() if isinstance(value, str | int | float | None)}
    return {**node, **{name: value for name, value in defaults.items() if name not in node}, **plain}


def build(node: Mapping[str, Any], key: str, seed: int) -> Any:
    """Call the target. It gets the run's seed if it has a parameter of that name."""
    target = factory_of(node, key)
    if node.get("_partial_"):  # such as the class of a loss, which the problem calls with its data
        return functools.partial(target, **_arguments(node))
    arguments = checked_arguments(target, _arguments(node), f"{key}.")
    for name, value in arguments.items():
        if isinstance(value, Mapping) and "_target_" in value:
            arguments[name] = build(value, f"{key}.{name}", seed)
    if "seed" in inspect.signature(target).parameters:
        arguments.setdefault("seed", seed)
    try:
        return target(**arguments)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"Building the {key} failed: {describe_exception(error)}") from error
