"""References, cached by the content of the problem and shared safely between processes."""

import contextlib
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from optrun.problems.data.named import cache_folder
from optrun.problems.problem import Problem
from optrun.runner.config.schema import ReferenceBudget
from optrun.runner.measuring.reference import Evidence, Reference, from_evidence
from optrun.runner.storage.files import StorageError, file_lock, write_arrays

_STORED = ("x", "bound_point", "bound_point_is_dual", "time_limit_reached")
_SEARCH_VERSION = 4  # raised when an older search may have stopped too soon
_GRACE_SECONDS = 60  # a lock that is held for longer than a search can take belongs to a process that hangs


def obtain_reference(
    problem: Problem, content: str, budget: ReferenceBudget, search: Callable[[Problem], Evidence]
) -> tuple[Reference, bool]:
    """The reference for the problem with this fingerprint, and whether it came from the cache."""
    path = cache_folder() / "references" / f"{content[:40]}-{budget.tol:.3g}-{_SEARCH_VERSION}.npz"
    if reference := _read(path, problem, budget):
        return reference, True
    with contextlib.suppress(OSError):  # a cache that cannot be written, or cannot be locked, only costs time
        path.parent.mkdir(parents=True, exist_ok=True)
    with file_lock(path.with_suffix(".lock"), 2 * budget.max_seconds + _GRACE_SECONDS):
        if reference := _read(path, problem, budget):  # another process held the lock, and has done the work
            return reference, True
        evidence = search(problem)
        reference = from_evidence(problem, evidence)
        claims = {"value": reference.value, "lower_bound": reference.lower_bound}
        with contextlib.suppress(StorageError):
            write_arrays(path, {name: getattr(evidence, name) for name in _STORED} | claims)
    return reference, False


def _read(path: Path, problem: Problem, budget: ReferenceBudget) -> Reference | None:
    """The cached reference, if it is whole, proves what it claims, and had as much time as it would get now."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            evidence = Evidence(
                stored["x"],
                stored["bound_point"],
                bool(stored["bound_point_is_dual"]),
                float(stored["time_limit_reached"]),
            )
            claims = float(stored["value"]), float(stored["lower_bound"])
        reference = from_evidence(problem, evidence)
    except Exception:  # damage takes many forms, and the cure for all is to compute it again
        return None
    proved = all(
        math.isclose(claim, fact, rel_tol=0, abs_tol=100 * reference.rounding)
        for claim, fact in zip(claims, (reference.value, reference.lower_bound), strict=True)
    )
    return reference if proved and evidence.time_limit_reached >= budget.max_seconds else None
