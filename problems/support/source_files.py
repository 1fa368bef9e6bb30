"""This module finds the user's own source files that a piece of code depends on, without running that code."""

import ast
import functools
import hashlib
import importlib.util
import sysconfig
from collections.abc import Iterable, Sequence
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

_STANDARD_LIBRARY = tuple({sysconfig.get_path(name) for name in ("stdlib", "platstdlib")})
_OPTRUN_FOLDERS = [Path(__file__).parents[2] / name for name in ("problems", "solvers", "runner")]
_IMPORT_FUNCTIONS = ("import_module", "__import__")


def is_users_file(file: str) -> bool:
    """Return whether a file belongs to neither optrun, the standard library nor an installed package."""
    if not file or file.startswith(("<", *_STANDARD_LIBRARY)):  # "<" begins a name such as <stdin>
        return False
    path = Path(file)
    if "site-packages" in path.parts or "dist-packages" in path.parts:
        return False
    return not any(path.is_relative_to(folder) for folder in _OPTRUN_FOLDERS)


def read_source(file: str) -> bytes:
    """Return the content of a file, or no bytes if it cannot be read."""
    try:
        return Path(file).read_bytes()
    except OSError:
        return b""


def file_digest(file: str) -> str:
    """Return the SHA-256 hash of a file's content, in hexadecimal."""
    return hashlib.sha256(read_source(file)).hexdigest()


def with_dependencies(files: Iterable[str], extra_folders: Sequence[str] = ()) -> set[str]:
    """Return the given files and all of the user's files that they import, directly or indirectly.

    Imports inside functions count too. An import from one of the user's packages counts as an import of all its files.

    Args:
        files: The paths of Python files.
        extra_folders: Folders to search for modules, besides those on `sys.path`.
    """
    found: set[str] = set()
    pending = list(files)
    while pending:
        file = pending.pop()
        if file in found:
            continue
        found.add(file)
        if is_users_file(file):
            for name in imported_modules(read_source(file)):
                pending += files_of_module(name, extra_folders)
            pending += _files_of_relative_imports(file)
    return found


def _files_of_relative_imports(file: str) -> list[str]:
    """Return all files of the outermost package that the file names in an import such as `from .. import helper`."""
    most_dots = _most_leading_dots(read_source(file))
    folders = Path(file).absolute().parents
    if not 0 < most_dots < len(folders):
        return []
    return [str(path) for path in folders[most_dots - 1].rglob("*.py")]


@functools.lru_cache(maxsize=256)
def _most_leading_dots(source: bytes) -> int:
    """Return the greatest number of leading dots in any relative import of the source code, or 0 if it has none."""
    imports = (node for node in ast.walk(_parse(source)) if isinstance(node, ast.ImportFrom))
    return max((node.level for node in imports), default=0)


def _parse(source: bytes) -> ast.Module:
    """Return the syntax tree of source code. Code that does not parse gives an empty module, which imports nothing."""
    try:
        return ast.parse(source)
    except (SyntaxError, ValueError):
        return ast.Module(body=[], type_ignores=[])


def files_of_module(name: str, extra_folders: Sequence[str] = ()) -> list[str]:
    """Return the file of a user's module, or all files of the package that holds it. A library's module has none."""
    top_level = name.partition(".")[0]
    if top_level in ("optrun", "__main__"):
        return []
    files = _files_of_spec(PathFinder.find_spec(top_level, extra_folders))
    try:
        return files + _files_of_spec(importlib.util.find_spec(top_level))
    except (ImportError, ValueError):
        return files


def _files_of_spec(spec: ModuleSpec | None) -> list[str]:
    if spec is None:
        return []
    if spec.submodule_search_locations:
        folders = filter(is_users_file, spec.submodule_search_locations)
        return [str(file) for folder in folders for file in Path(folder).rglob("*.py")]
    if spec.has_location and spec.origin and is_users_file(spec.origin):
        return [spec.origin]
    return []


@functools.lru_cache(maxsize=256)
def imported_modules(source: bytes, *, only_in_functions: bool = False) -> frozenset[str]:
    """Return the names of the modules that Python source code imports by their absolute names."""
    tree = _parse(source)
    scopes = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)] if only_in_functions else [tree]
    return frozenset(name for scope in scopes for node in ast.walk(scope) for name in _modules_imported_by(node))


def _modules_imported_by(node: ast.AST) -> list[str]:
    """Return the modules that an import statement names, or a call such as `importlib.import_module("helper")`."""
    match node:
        case ast.Import(names=aliases):
            return [alias.name for alias in aliases]
        case ast.ImportFrom(module=str(name), level=0):
            return [name]
        case ast.Call(func=ast.Name(id=function) | ast.Attribute(attr=function), args=[ast.Constant(str(name)), *_]):
            return [name] if function in _IMPORT_FUNCTIONS else []
    return []
