"""This module imports the user's own modules in their current version, and hashes that version for run.json.

Python imports a module once and never looks at its file again. In a notebook, an edited solver would therefore run its
old code and be recorded with the hash of the new code. To prevent this, optrun remembers which version of each of the
user's files is loaded.
"""

import contextlib
import hashlib
import importlib
import importlib.util
import sys
from collections.abc import Collection, Iterable
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from optrun.problems.support.source_files import (
    file_digest,
    files_of_module,
    is_users_file,
    read_source,
    with_dependencies,
)


class _Version(NamedTuple):
    """This is the version of a file that was loaded when optrun last looked at it.

    Attributes:
        digest: The hash of the file's content.
        spec: The `__spec__` of the file's module, which `importlib.reload` replaces. None if it was not imported.
    """

    digest: str
    spec: ModuleSpec | None


_versions: dict[str, _Version] = {}  # by the path of the file


def import_current(name: str) -> ModuleType:
    """Import a module. Import it again if its file, or one of the user's files that it imports, has been edited."""
    module = sys.modules.get(name)
    if module is not None and not is_users_file(file_of(module)):
        return module
    files = with_dependencies(files_of_module(name))
    unload_edited_modules(files)
    module = importlib.import_module(name)
    _note_loaded_versions(files)
    return module


def unload_edited_modules(files: Collection[str]) -> None:
    """Remove the edited ones among these files from `sys.modules`, along with the user's modules that import them."""
    edited = {file for file in files if file in _versions and _versions[file].digest != file_digest(file)}
    if edited:
        for name, module in list(sys.modules.items()):
            if name != "__main__" and file_of(module) in _versions and edited & _files_behind(module):
                _unload(name)
    for file in edited:
        del _versions[file]
    discard_bytecode(file for file in files if file not in _versions)
    _note_loaded_versions(files)


def discard_bytecode(files: Iterable[str]) -> None:
    """Delete the cached bytecode of those of the user's files that have been saved since it was written.

    Python checks bytecode against the file's size and its time in whole seconds, and so can miss a quick edit.
    """
    for file in filter(is_users_file, files):
        with contextlib.suppress(OSError):
            bytecode = Path(importlib.util.cache_from_source(file))
            if Path(file).stat().st_mtime_ns >= bytecode.stat().st_mtime_ns:
                bytecode.unlink()


def _unload(name: str) -> None:
    """Forget a module. Its package must forget it too, or `from package import module` would find the old one."""
    del sys.modules[name]
    package, _, attribute = name.rpartition(".")
    if package in sys.modules:
        vars(sys.modules[package]).pop(attribute, None)


def module_digest(module: ModuleType) -> str:
    """Return one hash of the loaded versions of a module and of the user's files that it imports."""
    files = _files_behind(module)
    _note_loaded_versions(files)
    return combine_digests(_versions[file].digest for file in files)


def combine_digests(digests: Iterable[str]) -> str:
    """Return one hash of several hashes, whatever their order. A single hash is returned unchanged."""
    ordered = sorted(digests)
    return ordered[0] if len(ordered) == 1 else hashlib.sha256("".join(ordered).encode()).hexdigest()


def sources_of(definition: object) -> list[bytes]:
    """Return the text of the module that defines a class or function, and of the user's files that it imports.

    The list is empty for a definition in a script or a notebook.
    """
    module = sys.modules.get(getattr(definition, "__module__", ""))
    if module is None or module.__name__ == "__main__":
        return []
    return [read_source(file) for file in _files_behind(module)]


def file_of(module: object) -> str:
    """Return the path of a module's file, or an empty string if it has none."""
    return getattr(module, "__dict__", {}).get("__file__") or ""  # getattr would make a lazy module load itself.


def _files_behind(module: ModuleType) -> set[str]:
    """Return a module's own file and the user's files that it depends on."""
    own_file = [file_of(module)] if file_of(module) else []
    return with_dependencies([*own_file, *files_of_module(module.__name__)])


def _note_loaded_versions(files: Collection[str]) -> None:
    """Update the record of which version of each file is loaded. A new file is taken to be loaded as it is on disk."""
    if not files:
        return
    specs = {file_of(module): module.__spec__ for module in list(sys.modules.values()) if file_of(module) in files}
    for file in files:
        current = _Version(file_digest(file), specs.get(file))
        previous = _versions.setdefault(file, current)
        if current.spec is not None and previous.spec is current.spec:  # not imported again, so the version is the same
            continue
        if current.spec is not None and previous.spec is None and previous.digest != current.digest:
            # The file was both imported and edited since the last look, in an unknown order. Either version may be
            # loaded, so record a hash that equals neither.
            current = current._replace(digest=combine_digests([previous.digest, current.digest]))
        _versions[file] = current
