"""Describe the software and the machine with which a result is computed."""

import contextlib
import functools
import json
import os
import platform
import subprocess
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from optrun import problems, solvers
from optrun.problems.kernels.compiled import digest_of_sources
from optrun.runner.arithmetic import thread_pools
from optrun.runner.storage.record import Environment

# The packages whose versions are recorded, if they are installed.
_PACKAGES = ("optrun", "numpy", "scipy", "numba", "hydra-core", "scikit-learn", "skglm", "celer")
_GIT_TIMEOUT_SECONDS = 10


def environment(threads: int, parallel: bool) -> Environment:
    """Return the environment of a run that is about to start.

    Args:
        threads: The number of threads that the run asks for.
        parallel: Whether other jobs may run at the same time.
    """
    # Apple's Accelerate reads its number of threads from this variable when it is loaded, and ignores later requests.
    controls_threads = _numpy_blas_name() != "accelerate" or os.environ.get("VECLIB_MAXIMUM_THREADS") == str(threads)
    return replace(
        _process_environment(),
        git_commit=_git_commit(Path.cwd()),
        threads=threads if controls_threads else None,
        parallel=parallel,
    )


@functools.cache
def _process_environment() -> Environment:
    """Return the parts of the environment that are the same for every run in this process."""
    versions: dict[str, str | None] = {"python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    sources = [file for package in (problems, solvers) for file in sorted(Path(package.__path__[0]).rglob("*.py"))]
    return Environment(
        versions=versions,
        optrun_commit=_optrun_commit(),
        optrun_code=digest_of_sources(sources),
        platform=platform.platform(),
        host=platform.node(),
        cpu=_cpu_name(),
        cores=os.cpu_count(),
        blas=_describe_blas(),
    )


def _describe_blas() -> str:
    """Return the name, version and target architecture of each loaded BLAS. NumPy and SciPy may each load their own."""
    descriptions = {
        f"{library['internal_api']} {library['version']} {library.get('architecture', '')}".strip()
        for library in thread_pools().select(user_api="blas").info()
    }
    return "; ".join(sorted(descriptions)) if descriptions else _numpy_blas_name()


def _numpy_blas_name() -> str:
    """Return the name, in lower case, of the BLAS with which NumPy was built."""
    config: dict[str, Any] = dict(np.show_config(mode="dicts"))
    return str(config.get("Build Dependencies", {}).get("blas", {}).get("name", "")).lower()


def _cpu_name() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def _optrun_commit() -> str | None:
    """Return the git commit from which optrun was installed, or None if it was not installed from git."""
    try:
        origin = json.loads(metadata.distribution("optrun").read_text("direct_url.json") or "{}")  # written by pip
    except metadata.PackageNotFoundError:
        return None
    if origin.get("dir_info", {}).get("editable"):
        return _git_commit(Path(__file__).parent)
    return origin.get("vcs_info", {}).get("commit_id")


@functools.cache
def _git_commit(folder: Path) -> str | None:
    """Return the commit that is checked out in a folder, or None if the folder is in no git repository.

    The suffix "-dirty" is added if tracked files have changed.
    """
    command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        result = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, timeout=_GIT_TIMEOUT_SECONDS, check=True
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return result.stdout.strip()
