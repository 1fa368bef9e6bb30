"""This module frees the memory of finished jobs, so that a sweep needs little more than its largest job.

A job leaves reference cycles that hold arrays. Python schedules garbage collection by the number of objects and not by
their size, so it would let the arrays of hundreds of jobs pile up. A full collection after every job would take longer
than a small job does. The runner therefore collects Python's two young generations after every job, which is fast, and
makes a full collection only when much data may have reached the oldest generation.

Most of the time of a full collection goes to the objects of imported modules, which are never garbage. During a sweep
they are therefore frozen, which means that the collector skips them.

Python 3.14.0 to 3.14.4 have an incremental collector instead. It has one young generation, and each of its automatic
collections also visits a part of the old generation.
"""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_IS_INCREMENTAL = gc.get_threshold()[2] == 0  # the incremental collector has no third threshold, and reports 0
# Python numbers its generations from 0, the youngest. The survivors of this generation move to the oldest.
_LAST_YOUNG_GENERATION = 0 if _IS_INCREMENTAL else 1
_UNREACHABLE_THRESHOLD = 2**31 - 1  # a threshold for garbage collection that is too high ever to be reached
# While a solver is timed, the incremental collector waits for this many new objects. Its default is 2,000.
_INCREMENTAL_THRESHOLD = 200_000
# Within a job, the middle generation is collected after this many collections of the youngest. Python's default is 10.
_MIDDLE_THRESHOLD = 300
# The data of earlier problems may take up this much memory before a full collection frees them.
_MAX_UNCOLLECTED_BYTES = 8e6

_uncollected_bytes = 0
# The number of imported modules at the time when objects were last frozen. It is None if freezing is not allowed.
_n_frozen_modules: int | None = None


@contextmanager
def allow_freezing() -> Iterator[None]:
    """Let `free_earlier_problems` freeze long-lived objects during the block, and unfreeze all objects afterwards."""
    global _n_frozen_modules
    _n_frozen_modules = 0
    try:
        yield
    finally:
        if _n_frozen_modules:
            gc.unfreeze()
        _n_frozen_modules = None


@contextmanager
def collect_garbage_afterwards() -> Iterator[None]:
    """Free the reference cycles that a block leaves behind. As a decorator, it frees a function's local variables too.

    A full collection is needed only if a collection within the block has moved some of the block's objects to the
    oldest generation. Collections of the middle generation do that, so they are postponed, and a short job has none.
    """
    young, middle, old = gc.get_threshold()
    gc.set_threshold(young, max(middle, _MIDDLE_THRESHOLD), old)
    promotions_before = _count_promotions()
    try:
        yield
    finally:
        gc.set_threshold(young, middle, old)
        if _count_promotions() > promotions_before:
            gc.collect()
        else:
            gc.collect(_LAST_YOUNG_GENERATION)


@contextmanager
def postpone_full_collections() -> Iterator[None]:
    """Postpone collections of the oldest generation, which visit all of the runner's objects and take about 50 ms."""
    thresholds = gc.get_threshold()
    young, middle, _ = thresholds
    if _IS_INCREMENTAL and young > 0:  # a threshold of 0 means that the user has turned collection off
        young = max(young, _INCREMENTAL_THRESHOLD)
    gc.set_threshold(young, middle, _UNREACHABLE_THRESHOLD)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def _count_promotions() -> int:
    """Return the number of collections so far that have moved their survivors to the oldest generation."""
    return sum(generation["collections"] for generation in gc.get_stats()[_LAST_YOUNG_GENERATION:])


def note_problem_size(size_in_bytes: int) -> None:
    """Record the size of a new problem. A problem outlives its first job, and so reaches the oldest generation."""
    global _uncollected_bytes
    _uncollected_bytes += size_in_bytes


def free_earlier_problems(*, holds_data: bool = False) -> None:
    """Make a full collection if the problems that were built since the last one are large enough to matter.

    Within `allow_freezing`, the surviving objects are then frozen, if modules were imported since that was last done.

    Args:
        holds_data: Whether the caller still holds large data. Nothing is then frozen, so that they can be freed later.
    """
    global _uncollected_bytes, _n_frozen_modules
    if _uncollected_bytes <= _MAX_UNCOLLECTED_BYTES:
        return
    _uncollected_bytes = 0
    gc.collect()
    if not holds_data and _n_frozen_modules is not None and len(sys.modules) > _n_frozen_modules:
        gc.freeze()
        _n_frozen_modules = len(sys.modules)
