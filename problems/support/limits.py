"""Refuse sizes that cannot fit in memory, before anything is allocated."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from optrun.problems.core import InputError

# A run holds its data, a working copy, and temporaries of about that size again.
_COPIES = 3
# Solvers and the recorder each keep several arrays of the size of x.
VECTORS = 10
# The entries of the largest matrix that is made dense and factorised.
LARGEST_DIRECT_SOLVE = 5e7
_OWN_CGROUPS, _CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def memory_limit() -> int:
    """The bytes that this process may use: the least of the machine's, its control groups' and its own limit."""
    if sys.platform == "win32":
        return 2**36
    import resource

    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for path in _cgroup_files():
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(path.read_text()))
    return min(limit for limit in limits if limit > 0)


def _cgroup_files() -> Iterator[Path]:
    """Slurm limits a job in a group above that of its process; a container, in what it sees as the root."""
    groups = {"": "/", "memory": "/"}  # of version 2, and of version 1
    with contextlib.suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= {name: group for name in controllers.split(",") if name in groups}
    for controller, group in groups.items():
        for level in (own := Path(group.lstrip("/")), *own.parents):
            yield _CGROUP_ROOT / controller / level / ("memory.limit_in_bytes" if controller else "memory.max")


def require_memory(numbers: float, what: str) -> None:
    """Raise unless working with this many float64 numbers fits."""
    needed, limit = 8 * _COPIES * float(numbers), memory_limit()
    if needed > limit:
        raise InputError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, and the limit here is {limit / 1e9:.1f} GB."
        )
