"""Building a problem and computing F* are expensive, so consecutive jobs with the same problem share one instance."""

from collections.abc import Hashable
from typing import Any

from optrun.problems.support.memo import setting, shared_data_cache, size_in_bytes
from optrun.runner.config.job import Job
from optrun.runner.console import Console
from optrun.runner.garbage import free_earlier_problems, note_problem_size
from optrun.runner.instance import Instance


class Instances:
    """This cache holds the most recent instance only, because a large one may fill most of the memory.

    Args:
        console: Where the instances print their notes.
        on_a_path: Whether the jobs follow a regularisation path. The computation of each F* then starts from the
            minimiser of the previous problem.
    """

    def __init__(self, console: Console, *, on_a_path: bool = False) -> None:
        self.console, self.on_a_path = console, on_a_path
        self.last: Instance | None = None
        self._data_key: str | None = None
        self._data: dict[Hashable, Any] = {}  # results that do not depend on ρ, for the jobs with this `_data_key`

    def of(self, job: Job) -> Instance:
        """Return the instance for a job, and build it unless the previous job had the same problem."""
        if self.last is not None and self.last.key == job.problem_key:
            self.last.set_goal(job)
            return self.last
        reference_start = self.last.optimum if self.last and self.on_a_path else None
        was_modified = self.last is not None and self.last.modified_by is not None
        # Caching the data may double the memory, so it starts only with the second problem that uses the same data.
        has_same_data = job.data_key is not None and job.data_key == self._data_key and not was_modified
        self.last, self._data_key = None, job.data_key
        if not has_same_data:
            self._data = {}
        free_earlier_problems()
        with setting(shared_data_cache, self._data if has_same_data else None):
            self.last = Instance(job, self.console, reference_start)
        note_problem_size(size_in_bytes(self.last.problem))
        return self.last

    def clear(self) -> None:
        """Free the instance and the cached data."""
        self.last, self._data = None, {}
        free_earlier_problems()
