"""Giving a finished file its name."""

import contextlib
import time
from pathlib import Path

_PAUSES = [0.01 * 2**k for k in range(9)]  # five seconds in all


def rename(path: Path, name: Path) -> Path:
    """Windows refuses for as long as a virus scanner or an indexer has either file open."""
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            return path.replace(name)
        time.sleep(pause)
    return path.replace(name)
