"""Rename a file, with retries for Windows."""

import contextlib
import time
from pathlib import Path

_PAUSES = [0.01 * 2**k for k in range(9)]  # in seconds, which add up to five


def rename(path: Path, name: Path) -> Path:
    """Rename the file. Retry for a while, as Windows refuses while a virus scanner or an indexer has it open."""
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            return path.replace(name)
        time.sleep(pause)
    return path.replace(name)
