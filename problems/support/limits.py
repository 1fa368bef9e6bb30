"""Refuse a problem size that cannot fit in memory, before anything is allocated."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from optrun.problems.core import InputError

# A solver and the recorder together keep about this many arrays of the size of x.
WORK_VECTORS = 10
# A matrix with more entries than this is never made dense in order to be factorised.
LARGEST_DIRECT_SOLVE = 5e7

# A run holds its data, a working copy, and temporary arrays of about the same size.
_COPIES = 3
_BYTES_PER_FLOAT = 8
_ASSUMED_LIMIT_ON_WINDOWS = 64 * 2**30  # bytes; Windows has neither os.sysconf nor the module `resource`
_CGROUPS_OF_THIS_PROCESS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")
# The file that holds the limit, by the name of the controller: "" in cgroups version 2, "memory" in version 1.
_CGROUP_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}


class TooLargeForMemory(InputError):
    """A problem or a method needs more memory than this process may use. It may fit on another machine."""


def require_memory(n_floats: float, subject: str) -> None:
    """Raise TooLargeForMemory if a run cannot hold an array of `n_floats` float64 numbers and its working copies.

    Args:
        n_floats: The number of entries that are about to be allocated.
        subject: The start of the error message, such as "A 1,000 × 2,000 matrix". The words "needs about" follow it.
    """
    needed = _BYTES_PER_FLOAT * _COPIES * float(n_floats)
    limit = memory_limit()
    if needed > limit:
        raise TooLargeForMemory(
            f"{subject} needs about {needed / 1e9:,.1f} GB of memory, but this process may use only "
            f"{limit / 1e9:.1f} GB. Make the problem smaller, or run it with more memory."
        )


def memory_limit() -> int:
    """Return the number of bytes that this process may use.

    The result is the smallest of the physical memory, the `ulimit` settings, and the limits of the Linux control groups
    (cgroups) that contain the process.
    """
    if sys.platform == "win32":
        return _ASSUMED_LIMIT_ON_WINDOWS
    import resource

    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
        soft_limit, _ = resource.getrlimit(kind)
        limits.append(soft_limit)
    for path in _cgroup_limit_files():
        with contextlib.suppress(OSError, ValueError):  # the file may be missing, or say "max"
            limits.append(int(path.read_text()))
    return min(limit for limit in limits if limit > 0)  # getrlimit returns −1 for "unlimited"


def _cgroup_limit_files() -> Iterator[Path]:
    """Yield the path of the memory limit of this process's control group, and of every group above it.

    Slurm sets its limit on an ancestor of the process's group, and a container sets its limit on the root group.
    """
    group_by_controller = dict.fromkeys(_CGROUP_LIMIT_FILES, "/")
    with contextlib.suppress(OSError, ValueError):
        for line in _CGROUPS_OF_THIS_PROCESS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            for controller in controllers.split(","):
                if controller in group_by_controller:
                    group_by_controller[controller] = group
    for controller, group in group_by_controller.items():
        group_path = Path(group.lstrip("/"))
        for folder in (group_path, *group_path.parents):
            yield _CGROUP_ROOT / controller / folder / _CGROUP_LIMIT_FILES[controller]
