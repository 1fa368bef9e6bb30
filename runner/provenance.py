"""What a result was computed with: versions, commits and the machine."""

import contextlib
import functools
import json
import os
import platform
import subprocess
import sys
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from optrun import problems, solvers
from optrun.problems.kernels.compiled import digest_of_sources
from optrun.problems.kernels.threads import allowed_threads
from optrun.problems.linalg import skipping_zeros
from optrun.problems.support.memo import setting
from optrun.solvers.tuned.auto import has_threaded_kernels

_PACKAGES = ("optrun", "numpy", "scipy", "numba", "hydra-core", "scikit-learn", "skglm", "celer")


@functools.cache
def thread_pools() -> ThreadpoolController:
    """Looking for the loaded libraries takes milliseconds, which a sweep should pay once."""
    return ThreadpoolController()


@contextlib.contextmanager
def arithmetic_for(threads: int, solver: Any, problem: problems.Problem) -> Iterator[None]:
    """Threads go to BLAS or to the compiled kernels, never to both: BLAS's idle ones would keep the cores busy."""
    if "sklearn" in sys.modules:  # it brings a thread pool that may have loaded since the last look
        thread_pools.cache_clear()
    is_tuned = isinstance(solver, solvers.Auto)
    to_kernels = is_tuned and has_threaded_kernels(problem)
    with (
        setting(skipping_zeros, is_tuned),
        setting(allowed_threads, threads if to_kernels else 1),
        thread_pools().limit(limits=1 if to_kernels else threads),
    ):
        yield


def environment(threads: int) -> dict[str, Any]:
    """Apple's Accelerate takes its threads from the environment as it loads, so `threads` may not be known."""
    is_heeded = _numpys_blas() != "accelerate" or os.environ.get("VECLIB_MAXIMUM_THREADS") == str(threads)
    return {**_machine(), "git_commit": _commit(Path.cwd()), "threads": threads if is_heeded else None}


def _numpys_blas() -> str:
    config: Any = np.show_config(mode="dicts")
    return str(config.get("Build Dependencies", {}).get("blas", {}).get("name", "")).lower()


@functools.cache
def _machine() -> dict[str, Any]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    libraries = thread_pools().select(user_api="blas").info()
    blas = {f"{each['internal_api']} {each['version']} {each.get('architecture', '')}".strip() for each in libraries}
    return {
        "versions": versions,
        "optrun_commit": _own_commit(),
        "optrun_code": digest_of_sources(
            file for package in (problems, solvers) for file in sorted(Path(package.__path__[0]).rglob("*.py"))
        ),
        "platform": platform.platform(),
        "host": platform.node(),
        "cpu": _cpu(),
        "cores": os.cpu_count(),
        "blas": "; ".join(sorted(blas)) or _numpys_blas(),
    }


def _cpu() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def _own_commit() -> str | None:
    """Pip notes the commit of an install from git, and the checkout of an editable one."""
    try:
        origin = json.loads(metadata.distribution("optrun").read_text("direct_url.json") or "{}")
    except metadata.PackageNotFoundError:
        return None
    if origin.get("dir_info", {}).get("editable"):
        return _commit(Path(__file__).parent)
    return origin.get("vcs_info", {}).get("commit_id")


@functools.cache
def _commit(folder: Path) -> str | None:
    """The commit that the folder is checked out at, with "-dirty" after it if tracked files have changed."""
    command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        return subprocess.run(
            command, cwd=folder, capture_output=True, text=True, timeout=10, check=True
        ).stdout.strip()
    except (OSError, subprocess.SubprocessError):
        return None
