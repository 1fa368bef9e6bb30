"""The user's own modules: which files they are made of, and importing them as they are on disk now."""

import ast
import contextlib
import functools
import hashlib
import importlib
import importlib.util
import sys
import sysconfig
from pathlib import Path
from types import ModuleType
from weakref import WeakKeyDictionary

_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "platstdlib")})
_imported_as: WeakKeyDictionary[ModuleType, dict[str, str]] = WeakKeyDictionary()


def is_users(file: str | Path) -> bool:
    ours = [Path(sys.modules[f"optrun.{part}"].__file__ or "").parent for part in ("problems", "solvers", "runner")]
    parts = Path(file).parts
    is_library = "site-packages" in parts or "dist-packages" in parts or str(file).startswith((*_LIBRARIES, "<"))
    return not is_library and not any(Path(file).is_relative_to(folder) for folder in ours)


def import_current(name: str) -> ModuleType:
    """Python keeps a module for good, so in a notebook an edited solver would run as it was, under its new hash."""
    if (module := sys.modules.get(name)) is not None and module in _imported_as:
        before = _imported_as[module]
        if before == _digests(module):
            return module
        for loaded, each in list(sys.modules.items()):
            if loaded != "__main__" and (file := getattr(each, "__dict__", {}).get("__file__")) in before:
                del sys.modules[loaded]
                with contextlib.suppress(OSError):  # bytecode goes by the second of the last edit
                    Path(importlib.util.cache_from_source(file)).unlink()
    module = importlib.import_module(name)
    if is_users(getattr(module, "__file__", None) or "<"):
        _imported_as[module] = _digests(module)
    return module


def digest_of(module: ModuleType) -> str:
    """A hash of the module's file and of the user's other files that it imports."""
    digests = sorted((_imported_as.get(module) or _digests(module)).values())
    return digests[0] if len(digests) == 1 else hashlib.sha256("".join(digests).encode()).hexdigest()


def digest_as_imported(name: str) -> str:
    """For an object that outlives edits to its file. The files are taken to be as they were when first seen."""
    module = importlib.import_module(name)
    _imported_as.setdefault(module, _digests(module))
    return digest_of(module)


def sources_of(definition: object) -> list[bytes]:
    module = sys.modules.get(getattr(definition, "__module__", ""))
    return [Path(file).read_bytes() for file in _digests(module)] if module and module.__name__ != "__main__" else []


def _digests(module: ModuleType) -> dict[str, str]:
    digests: dict[str, str] = {}
    waiting = [*filter(None, [getattr(module, "__file__", None)]), *_files_of(module.__name__.partition(".")[0])]
    while waiting:
        if (file := waiting.pop()) not in digests:
            with contextlib.suppress(OSError):
                source = Path(file).read_bytes()
                digests[file] = hashlib.sha256(source).hexdigest()
                waiting += [each for name in _imports(source) for each in _files_of(name)] if is_users(file) else []
    return digests


@functools.lru_cache(maxsize=256)
def _imports(source: bytes) -> set[str]:
    names: set[str] = set()
    with contextlib.suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                names.add(node.module)
    return {name.partition(".")[0] for name in names} - {"optrun"}


def _files_of(name: str) -> list[str]:
    """Of a top-level module, or of a whole package, if it is the user's. Nothing is imported."""
    try:
        spec = importlib.util.find_spec(name) if name != "optrun" else None
    except (ImportError, ValueError):
        return []
    if spec and spec.submodule_search_locations:
        folders = filter(is_users, spec.submodule_search_locations)
        return [str(file) for folder in folders for file in Path(folder).rglob("*.py")]
    return [spec.origin] if spec and spec.has_location and spec.origin and is_users(spec.origin) else []
