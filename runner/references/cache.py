"""The cache of references, which is shared safely between processes.

An entry holds points, and how the search for them ended. F and the bounds are not trusted, and are computed again
whenever it is loaded. Problems that differ only in x⁰ share an entry, unless `finding.standard_start` returns x⁰. A job
that needs more accuracy continues from the entry.
"""

import contextlib
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import cast

import numpy as np

from optrun.problems.certificates.budget import proof_budget
from optrun.problems.core import Array
from optrun.problems.data.named import cache_folder
from optrun.problems.problem import Problem
from optrun.problems.proofs.conjugates import Unprovable
from optrun.runner.references.goal import Ending, Goal
from optrun.runner.references.incumbent import Incumbent
from optrun.runner.storage.files import StorageError, file_lock, write_arrays

_SEARCH_VERSION = 5  # raised when an older search may have stopped too soon, or stored other arrays
_KEY_LENGTH = 40
_GRACE_SECONDS = 60  # a lock that is held for longer than a search can take belongs to a process that hangs
_CLAIM_TOLERANCE = 100  # a stored number may differ from its new value by this multiple of the rounding error in F


def obtain(
    problem: Problem, key: str, goal: Goal, find: Callable[[Incumbent | None], Incumbent]
) -> tuple[Incumbent, bool]:
    """Return the best points for a problem, and whether the cache had them.

    Args:
        problem: The problem.
        key: A hash of the problem, which does not depend on its starting point.
        goal: The accuracy that is needed.
        find: A function that searches for the reference. It is given what the cache holds, if that is not enough.
    """
    path = _path_of(key)
    with contextlib.suppress(OSError):  # a cache that cannot be written, or cannot be locked, only costs time
        path.parent.mkdir(parents=True, exist_ok=True)
    modified_at = _modified_at(path)
    known = _read(path, problem, goal)
    if known is not None and is_enough(known, goal):
        return known, True
    with file_lock(path.with_suffix(".lock"), 2 * goal.max_seconds + _GRACE_SECONDS):
        if _modified_at(path) != modified_at:  # another process held the lock, and may have done the work
            known = _read(path, problem, goal)
            if known is not None and is_enough(known, goal):
                return known, True
        incumbent = find(known)
        store(key, incumbent)
    return incumbent, False


def is_enough(incumbent: Incumbent, goal: Goal) -> bool:
    """Return whether a further search would be unnecessary for this goal, or would get no further than the last."""
    if incumbent.ending == "out_of_time" and incumbent.seconds_allowed < goal.max_seconds:
        return goal.is_met_by(incumbent.of_kind("global"))
    reference = incumbent.reference(goal.tolerance)
    return incumbent.ending != "accurate" or goal.is_met_by(reference)


def store(key: str, incumbent: Incumbent) -> None:
    """Write the incumbent into the cache, if the cache can be written."""
    with contextlib.suppress(StorageError):
        write_arrays(_path_of(key), to_arrays(incumbent))


def to_arrays(incumbent: Incumbent) -> dict[str, Array]:
    """Return the points from which `from_arrays` builds the incumbent again."""
    arrays: dict[str, object] = {
        "x": incumbent.x,
        "moves": incumbent.moves,
        "ending": incumbent.ending or "",
        "seconds_allowed": incumbent.seconds_allowed,
        "global_failure": str(incumbent.global_failure or ""),
        "local_failure": incumbent.local_failure or "",
        "hides_minimiser": incumbent.hides_minimiser,
        "claims": _claims(incumbent),
    }
    global_proof, local_proof = incumbent.global_proof, incumbent.local_proof
    if global_proof is not None:
        arrays |= {"global_x": global_proof.x, "global_dual": global_proof.dual}
        arrays["global_failed"] = global_proof.failure is not None
    if local_proof is not None:
        arrays |= {"local_x": local_proof.x, "local_dual": local_proof.dual}
        arrays["uses_cutting_planes"] = local_proof.uses_cutting_planes
    if incumbent.given_minimiser is not None:
        arrays |= {"given_minimiser": incumbent.given_minimiser[0], "given_error": incumbent.given_minimiser[1]}
    return {name: np.asarray(array) for name, array in arrays.items() if array is not None}


def _path_of(key: str) -> Path:
    return cache_folder() / "references" / f"{key[:_KEY_LENGTH]}-{_SEARCH_VERSION}.npz"


def _modified_at(path: Path) -> int | None:
    """Return the time at which the entry was last written, or None if there is no entry."""
    try:
        return path.stat().st_mtime_ns
    except OSError:
        return None


def _claims(incumbent: Incumbent) -> list[float]:
    """Return the numbers by which a damaged entry, or a change in a user's own bound, is noticed."""
    return [incumbent.value, incumbent.of_kind("global").global_bound]


def _read(path: Path, problem: Problem, goal: Goal) -> Incumbent | None:
    """Return the cached incumbent, if the entry is whole and its points prove what it claims."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays, np.errstate(all="ignore"):
            stored = dict(arrays)
            incumbent = from_arrays(stored, problem, goal)
            tolerance = _CLAIM_TOLERANCE * incumbent.of_kind("global").rounding
            claims = zip(stored["claims"], _claims(incumbent), strict=True)
            is_true = all(math.isclose(claim, fact, rel_tol=0, abs_tol=tolerance) for claim, fact in claims)
    except Exception:  # damage takes many forms, and the cure for all is to search again
        return None
    return incumbent if is_true else None


def from_arrays(stored: Mapping[str, Array], problem: Problem, goal: Goal) -> Incumbent:
    """Build an incumbent by evaluating F and the bounds at the stored points."""
    incumbent = Incumbent(problem, stored["x"])
    incumbent.finish()
    if "global_x" in stored:
        # A proof that failed gave a trivial bound, which needs no factorisation. One that succeeded was affordable.
        with proof_budget(0.0 if stored["global_failed"] else math.inf):
            incumbent.prove_globally(stored["global_x"], stored.get("global_dual"))
    by_global = incumbent.of_kind("global")
    if "local_x" in stored and by_global.width > max(goal.target, by_global.resolution):
        by_cutting_planes = bool(stored["uses_cutting_planes"])
        incumbent.prove_locally(stored["local_x"], stored.get("local_dual"), by_cutting_planes=by_cutting_planes)
    earlier_move, latest_move = stored["moves"].tolist()
    incumbent.moves = earlier_move, latest_move
    incumbent.ending = cast(Ending, str(stored["ending"]))
    incumbent.seconds_allowed = float(stored["seconds_allowed"])
    global_failure = str(stored["global_failure"])
    incumbent.global_failure = Unprovable(global_failure) if global_failure else None
    incumbent.local_failure = str(stored["local_failure"]) or None
    incumbent.hides_minimiser = bool(stored["hides_minimiser"])
    if "given_minimiser" in stored:
        incumbent.given_minimiser = stored["given_minimiser"], float(stored["given_error"])
    return incumbent
