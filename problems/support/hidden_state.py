"""This module finds what a user's object depends on, besides its attributes and the source file of its class.

That state lies in closures, global variables, class attributes, slots and the user's other files. Two losses that
differ only there are different functions, and must not share a fingerprint or a cached optimal value. The `state_…`
functions return an empty list if they find no such state.
"""

import ast
import contextlib
import copyreg
import functools
import inspect
import linecache
import secrets
from collections.abc import Iterable, Iterator
from types import CodeType, FunctionType
from typing import Any

from optrun.problems.support.array_libraries import is_library_function
from optrun.problems.support.source_files import (
    file_digest,
    files_of_module,
    imported_modules,
    is_users_file,
    read_source,
    with_dependencies,
)

_PICKLE_PROTOCOL = 4
# The items of `__reduce_ex__` that are used: a constructor, its arguments, a state, list items and dict items.
_REDUCE_ITEMS = 5
# Python itself adds these attributes to abstract classes and protocols.
_INTERNAL_CLASS_ATTRIBUTES = ("_abc_impl", "_is_protocol", "_is_runtime_protocol")
# From Python 3.14 on, a class keeps the function that evaluates its annotations under one of these names.
_ANNOTATION_FUNCTIONS = ("__annotate__", "__annotate_func__")


def state_of_function(function: FunctionType) -> list[object]:
    """Return a user's function's keyword defaults, and the global values that it or the functions it calls can read."""
    if not _is_users(function):
        return []
    return [*(function.__kwdefaults__ or {}).items(), *_global_state(function, set())]


def state_of_class(cls: type) -> list[object]:
    """Return the class attributes of a user's class and of its bases, and the values that their methods can read."""
    state: list[object] = []
    for base in filter(_is_users, cls.__mro__):
        state += _digest_if_in_another_file(base, _file_of(cls))
        for name, member in members_of(base).items():
            functions = _functions_in(member)
            for function in functions:
                if _is_users(function) and not _is_generated_by_dataclass(function):
                    state += _reachable_state(function, set())
            is_internal = name.startswith("__") or name in _INTERNAL_CLASS_ATTRIBUTES
            is_slot = inspect.ismemberdescriptor(member)
            if not (functions or is_internal or is_slot or _is_literal_in_source(base, name, member)):
                state.append((name, member))
    return state


def members_of(cls: type) -> dict[str, object]:
    """Return the attributes and methods that a class itself defines, by name. Its annotations are not among them."""
    return {name: member for name, member in vars(cls).items() if name not in _ANNOTATION_FUNCTIONS}


def state_outside_attributes(instance: object) -> list[object]:
    """Return the state that pickling finds outside an object's `__dict__`, such as its slots.

    An object that cannot be pickled gives a random string. Its fingerprint then matches no other, so that optrun never
    reuses a cached optimal value for it.
    """
    try:
        reduced = instance.__reduce_ex__(_PICKLE_PROTOCOL)
    except Exception:
        return [secrets.token_hex()]
    if isinstance(reduced, str):
        return [reduced]
    padding = [None] * (_REDUCE_ITEMS - len(reduced))
    constructor, arguments, state, list_items, dict_items = [*reduced, *padding][:_REDUCE_ITEMS]
    has_plain_constructor = constructor is copyreg.__newobj__ and arguments == (type(instance),)  # type: ignore[attr-defined]
    attributes = set(getattr(instance, "__dict__", ()))
    has_only_attributes = state is None or (isinstance(state, dict) and state.keys() <= attributes)
    if has_plain_constructor and has_only_attributes and list_items is None and dict_items is None:
        return []
    return [arguments, state, list(list_items or ()), list(dict_items or ())]


def closure_of(function: FunctionType) -> dict[str, object]:
    """Return the variables that a nested function takes from the functions around it, by name."""
    variables = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # The variable has no value yet.
            variables[name] = cell.cell_contents
    return variables


def _functions_in(member: object) -> list[FunctionType]:
    """Return the functions behind a member of a class, which may be a method, a property or a decorated method."""
    wrapped = [getattr(member, name, None) for name in ("fget", "func", "__func__", "__wrapped__")]
    candidates = [_without_library_wrappers(candidate) for candidate in (member, *wrapped)]
    return [candidate for candidate in candidates if inspect.isfunction(candidate)]


def _without_library_wrappers(value: Any) -> object:
    """Return the function f inside a value such as `jax.jit(jax.grad(f))`, or else the value itself."""
    return inspect.unwrap(value) if is_library_function(value) else value


def _is_generated_by_dataclass(function: FunctionType) -> bool:
    return inspect.unwrap(function).__code__.co_qualname.startswith("__create_fn__")


def _reachable_state(function: FunctionType, visited: set[FunctionType]) -> list[object]:
    """Return the values that a function can read and that the text of its file does not determine."""
    if function in visited:
        return []
    visited.add(function)
    state: list[object] = [(name, value) for name, value in closure_of(function).items() if name != "__class__"]
    if "<locals>" in function.__qualname__:  # A nested function's defaults are evaluated each time it is defined.
        state += [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).items()]
    return state + list(_global_state(function, visited))


def _global_state(function: FunctionType, visited: set[FunctionType]) -> Iterator[object]:
    """Yield the global values that a function can read, and the hashes of the user's other files that it uses."""
    names = sorted(_names_used_by(function.__code__))
    global_values = [function.__globals__.get(name) for name in names]
    modules = [value for value in global_values if inspect.ismodule(value) and _is_users(value)]
    for namespace in (function.__globals__, *map(vars, modules)):
        for name in names:
            if name in namespace and not any(namespace[name] is module for module in modules):
                yield from _state_of_global(function, name, namespace[name], visited)
    file = _file_of(function)
    source = read_source(file) or "".join(linecache.getlines(file)).encode()  # A notebook's cells are in linecache.
    yield from _module_digests(imported_modules(source, only_in_functions=True))


def _state_of_global(reader: FunctionType, name: str, value: Any, visited: set[FunctionType]) -> list[object]:
    """Return the state that one global name contributes to the function that reads it."""
    if is_library_function(value):
        inner = _without_library_wrappers(value)
        is_part_of_library = inspect.isfunction(inner) and not _is_users(inner)
        return [] if is_part_of_library else [(name, value)]
    if not (inspect.isfunction(value) or inspect.isclass(value) or inspect.ismodule(value) or inspect.isbuiltin(value)):
        return [] if _is_literal_in_source(reader, name, value) else [(name, value)]
    if not _is_users(value):
        return []
    if inspect.isfunction(value):
        return _digest_if_in_another_file(value, _file_of(reader)) + _reachable_state(value, visited)
    if _file_of(value) == _file_of(reader):
        return []
    return _module_digests([_module_name(value)])


def _names_used_by(code: CodeType) -> set[str]:
    """Return the global names and attribute names in a function's code, including its nested functions."""
    # These come from the code object because no plainer source is complete. `inspect.getclosurevars` skips lambdas and
    # generator expressions, and a function typed at the Python prompt has no text to parse. Taking all globals instead
    # would change a notebook's fingerprints whenever an unrelated variable changes.
    nested = [constant for constant in code.co_consts if inspect.iscode(constant)]
    return set(code.co_names).union(*map(_names_used_by, nested))


def _digest_if_in_another_file(definition: object, hashed_file: str) -> list[object]:
    """Return the hash of the file that holds a class or function, unless it is `hashed_file` or cannot be read."""
    file = _file_of(definition)
    if file == hashed_file or not read_source(file):
        return []
    return [file_digest(file)]


def _module_digests(names: Iterable[str]) -> list[object]:
    """Return the hashes of the user's modules among these, and of the user's files that those modules import."""
    files = with_dependencies(file for name in names for file in files_of_module(name))
    return [*sorted(map(file_digest, files))]


def _file_of(definition: Any) -> str:
    try:
        return inspect.getfile(definition)
    except (OSError, TypeError):
        return ""


def _module_name(definition: Any) -> str:
    return definition.__name__ if inspect.ismodule(definition) else definition.__module__ or ""


def _is_users(definition: object) -> bool:
    """Return whether a function, class or module comes from the user's own code, and not from a library."""
    module = _module_name(definition)
    if module == "__main__":
        return True
    file = _file_of(definition)
    was_made_by_exec = file.startswith("<") and not file.startswith("<frozen")
    return not module.startswith("optrun.") and (was_made_by_exec or is_users_file(file))


def _is_literal_in_source(definition: object, name: str, value: object) -> bool:
    """Return whether a variable still has the constant value that the definition's file first assigns to it.

    Such a value adds nothing to a fingerprint, which already includes the file's text.
    """
    if not isinstance(value, int | float | str | tuple | None):
        return False
    return _first_literals(read_source(_file_of(definition))).get(name) == repr(value)


@functools.lru_cache(maxsize=64)
def _first_literals(source: bytes) -> dict[str, str]:
    """Return, for each variable, the `repr` of the first constant that the source code assigns to it."""
    literals: dict[str, str] = {}
    with contextlib.suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
                target = node.targets[0] if isinstance(node, ast.Assign) else node.target
                with contextlib.suppress(ValueError, TypeError):
                    literals.setdefault(getattr(target, "id", ""), repr(ast.literal_eval(node.value)))
    return literals
