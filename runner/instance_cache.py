"""Building a problem and computing F* are expensive, so consecutive jobs with the same problem share one instance."""

import secrets
from collections.abc import Callable, Collection, Hashable
from dataclasses import replace
from typing import Any, NamedTuple

from optrun.problems.core import Array
from optrun.problems.support.memo import setting, shared_data_cache, size_in_bytes
from optrun.runner.config.job import Job
from optrun.runner.console import Console
from optrun.runner.garbage import free_earlier_problems, note_problem_size
from optrun.runner.instance import Instance, SavedInstance
from optrun.runner.workers.client import stop_idle_worker

# An instance is kept for later jobs only if its arrays are this small, and only until this many are kept.
_MAX_KEPT_BYTES = 64_000
_MAX_KEPT_INSTANCES = 200


class PathStart(NamedTuple):
    """Whether the jobs follow a regularisation path, and if so the minimiser of the latest problem, if it is known."""

    on_a_path: bool
    minimiser: Array | None


class Instances:
    """This cache holds the most recent instance and some tiny ones. A large instance may fill most of the memory.

    Args:
        console: Where the instances print their notes.
        on_a_path: Whether the jobs follow a regularisation path. The computation of each F* then starts from the
            minimiser of the previous problem.
        recurring: The `problem_key` of each problem that several jobs use. Only such problems are kept for later.

    Attributes:
        token: A random name, by which a worker process that was started for these instances is recognised.
    """

    def __init__(self, console: Console, *, on_a_path: bool = False, recurring: Collection[str] = ()) -> None:
        self.console, self.on_a_path = console, on_a_path
        self.last: Instance | None = None
        self._recurring = recurring
        self._kept: dict[str, Instance] = {}  # tiny instances, by their `problem_key`
        self._data_key: str | None = None
        self._data: dict[Hashable, Any] = {}  # results that do not depend on ρ, for the jobs with this `_data_key`
        self.token = secrets.token_hex()
        self._saved: dict[str, SavedInstance] = {}  # what another process knows of one problem, by its `problem_key`
        self._minimiser: Array | None = None  # of the latest problem, if another process found it
        self._publish: Callable[[SavedInstance], None] | None = None

    def of(self, job: Job) -> Instance:
        """Return the instance for a job, and build it unless the cache holds it."""
        key = job.problem_key
        if (self.last is None or self.last.key != key) and key in self._kept and not self._kept[key].modified_by:
            self.last, self._saved, self._minimiser = self._kept[key], {}, None
        if self.last is not None and self.last.key == key:
            self.last.set_goal(job)
            return self.last
        reference_start = self.path_start().minimiser
        was_modified = self.last is not None and self.last.modified_by is not None
        # Caching the data may double the memory, so it starts only with the second problem that uses the same data.
        has_same_data = job.data_key is not None and job.data_key == self._data_key and not was_modified
        self.last, self._data_key = None, job.data_key
        if not has_same_data:
            self._data = {}
        free_earlier_problems(holds_data=bool(self._data))
        with setting(shared_data_cache, self._data if has_same_data else None):
            self.last = Instance(job, self.console, reference_start, self._saved.get(key))
        self.last.publish, self._saved, self._minimiser = self._publish, {}, None
        size = size_in_bytes(self.last.problem)
        note_problem_size(size)
        is_packaged = job.data_key is not None
        if key in self._recurring and is_packaged and size <= _MAX_KEPT_BYTES and len(self._kept) < _MAX_KEPT_INSTANCES:
            self._kept[key] = self.last
        return self.last

    def path_start(self) -> PathStart:
        """Return the point from which the search for the next problem's F* starts."""
        if not self.on_a_path:
            return PathStart(on_a_path=False, minimiser=None)
        if self.last and self.last.optimum is not None and not self._saved:
            return PathStart(on_a_path=True, minimiser=self.last.optimum)
        return PathStart(on_a_path=True, minimiser=self._minimiser)

    def saved_for(self, job: Job) -> SavedInstance | None:
        """Return what the runner knows of a job's problem, to be sent to the job's worker."""
        if self.last is not None and self.last.key == job.problem_key:
            return self.last.save()
        return self._saved.get(job.problem_key)

    def continue_from(
        self, job: Job, saved: SavedInstance | None, start: PathStart, publish: Callable[[SavedInstance], None]
    ) -> None:
        """In a worker, take over what the runner knows. `publish` is called with each new reference."""
        self.on_a_path, self._minimiser = start
        self._saved = {job.problem_key: saved} if saved else {}
        self._publish = publish
        if self.last:
            self.last.publish = publish

    def adopt(self, job: Job, saved: SavedInstance, *, was_used: bool) -> None:
        """In the runner, take over the reference that a job's worker found. If `was_used`, it counts as cached."""
        if saved.reference:
            self._minimiser = saved.reference.minimiser
            saved = replace(
                saved, reference=replace(saved.reference, was_cached=saved.reference.was_cached or was_used)
            )
        if self.last is not None and self.last.key == job.problem_key:
            self.last.restore(saved)
        else:
            self._kept.pop(job.problem_key, None)  # the worker may have improved the reference
            self._saved = {job.problem_key: saved}

    def clear(self) -> None:
        """Free the instance and the cached data, including those that a worker holds."""
        stop_idle_worker()
        self.last, self._data, self._kept = None, {}, {}
        free_earlier_problems()
