"""What a user's object depends on besides its attributes and its source: closures, globals, class attributes, slots.

Two objects that differ in any of these must not share a fingerprint. Each function gives an empty list where there
is nothing of the kind, so the fingerprint of a plain class is that of its source and its attributes alone.
"""

import ast
import contextlib
import copyreg
import functools
import inspect
import secrets
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

_STANDARD_LIBRARY = tuple({sysconfig.get_path(name) for name in ("stdlib", "platstdlib")})
_PICKLE_PROTOCOL = 4
_BOOKKEEPING = ("_abc_impl", "_is_protocol", "_is_runtime_protocol")  # what Python itself keeps in a class


def around_function(function: FunctionType) -> list[Any]:
    """Its keyword defaults, and the globals that it reads, through the user's modules and functions too."""
    if not _is_users(function):
        return []
    return [*(function.__kwdefaults__ or {}).items(), *_globals_of(function, set())]


def around_class(kind: type) -> list[Any]:
    """The data in the user's classes that it derives from, and all that their methods can reach."""
    found: list[Any] = []
    for base in filter(_is_users, kind.__mro__):
        for name, member in vars(base).items():
            functions = _functions_in(member)
            for function in (each for each in functions if _is_users(each) and not _is_generated(each)):
                found += _state_of(function, set())
            is_bookkeeping = name.startswith("__") or name in _BOOKKEEPING or inspect.ismemberdescriptor(member)
            if not (functions or is_bookkeeping or _is_as_written(base, name, member)):
                found.append((name, member))
    return found


def within(thing: Any) -> list[Any]:
    """The state that pickling would find outside its ``__dict__``. What cannot be seen into is like nothing else."""
    try:
        recipe = thing.__reduce_ex__(_PICKLE_PROTOCOL)
    except Exception:
        return [secrets.token_hex()]
    if isinstance(recipe, str):
        return [recipe]
    make, arguments, state, items, pairs = (recipe[k] if k < len(recipe) else None for k in range(5))
    is_bare = make is copyreg.__newobj__ and arguments == (type(thing),)  # type: ignore[attr-defined]
    is_only_attributes = state is None or (isinstance(state, dict) and state.keys() <= _attribute_names(thing))
    if is_bare and is_only_attributes and items is None and pairs is None:
        return []
    return [arguments, state, list(items or ()), list(pairs or ())]


def _attribute_names(thing: Any) -> set[str]:
    return set(getattr(thing, "__dict__", ()))


def closure_of(function: FunctionType) -> dict[str, Any]:
    cells = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # it has no value yet
            cells[name] = cell.cell_contents
    return cells


def _functions_in(member: Any) -> list[FunctionType]:
    """Those of a method, a property, or a method with decorators."""
    inner = [member, *(getattr(member, name, None) for name in ("fget", "func", "__func__", "__wrapped__"))]
    return [each for each in inner if inspect.isfunction(each)]


def _is_generated(function: FunctionType) -> bool:
    """As the methods of a dataclass are."""
    return inspect.unwrap(function).__code__.co_qualname.startswith("__create_fn__")


def _state_of(function: FunctionType, seen: set[FunctionType]) -> list[Any]:
    """Of a function whose code is counted already, with the source of its file."""
    if function in seen:
        return []
    seen.add(function)
    state = [(name, value) for name, value in closure_of(function).items() if name != "__class__"]
    if "<locals>" in function.__qualname__:  # its defaults were worked out anew in each call of what made it
        state += [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).items()]
    return state + list(_globals_of(function, seen))


def _globals_of(function: FunctionType, seen: set[FunctionType]) -> Iterator[Any]:
    names = sorted(_names_in(function.__code__))
    modules = [value for name in names if inspect.ismodule(value := function.__globals__.get(name))]
    for scope in (function.__globals__, *map(vars, filter(_is_users, modules))):
        for name in (name for name in names if name in scope):
            value = scope[name]
            if inspect.isfunction(value):
                yield from _state_of(value, seen) if _is_users(value) else ()
            elif inspect.isclass(value) or inspect.ismodule(value) or inspect.isbuiltin(value):
                continue
            elif not _is_as_written(function, name, value):
                yield name, value


def _names_in(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names_in(each) for each in code.co_consts if inspect.iscode(each)))


def _file_of(definition: Any) -> str:
    try:
        return inspect.getfile(definition)
    except (OSError, TypeError):
        return ""


def _is_users(definition: Any) -> bool:
    module = definition.__name__ if inspect.ismodule(definition) else definition.__module__ or ""
    if module == "__main__":
        return True
    file = _file_of(definition)
    is_library = file.startswith(("<frozen", *_STANDARD_LIBRARY)) or {"site-packages", "dist-packages"} & set(
        Path(file).parts
    )
    return bool(file) and not (is_library or module.startswith("optrun."))


def _is_as_written(definition: Any, name: str, value: Any) -> bool:
    """Whether the source, which is counted anyway, first gives that name just this value."""
    try:
        literals = _literals_in(Path(_file_of(definition)).read_bytes())
    except OSError:  # as for a notebook's cell
        return False
    return isinstance(value, int | float | str | tuple | None) and literals.get(name) == repr(value)


@functools.lru_cache(maxsize=64)
def _literals_in(source: bytes) -> dict[str, str]:
    literals: dict[str, str] = {}
    with contextlib.suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
                target = node.targets[0] if isinstance(node, ast.Assign) else node.target
                with contextlib.suppress(ValueError, TypeError):
                    literals.setdefault(getattr(target, "id", ""), repr(ast.literal_eval(node.value)))
    return literals
