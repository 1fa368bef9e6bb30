"""A series is one solver with one setting of its keys on one problem. It is one curve of a chart and one table row."""

import math
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

from optrun.runner.results.commands import StoredJob, stored_job
from optrun.runner.results.curves import Curve, curve_of, shows_best
from optrun.runner.results.identity import partition, value_of
from optrun.runner.results.looks import Look
from optrun.runner.results.milestones import last_value, median_cost, time_range
from optrun.runner.results.text import as_plain
from optrun.runner.results.traces import has_curve
from optrun.runner.storage.runs import Run

_DEFAULT_LOOK = Look("#222222", "o", "full", ())
_ABNORMAL_STATUSES = {"diverged", "failed", "interrupted"}
# A single timing may be off by this factor in either direction, and by more on a machine that is shared.
_SINGLE_TIMING_NOISE = 1.4


@dataclass(frozen=True, eq=False, kw_only=True)
class Series:
    """The runs of one solver setting on one problem: one run for each seed, and on a path for each value of the key.

    A path is a sequence of problems or settings that differ in one key, such as `problem.rho`.
    """

    label: str
    """The name in terms of the config, such as "ista, step_factor=2". It is unique within the problem."""
    runs: list[Run]
    name: str
    """The solver's name for a reader, such as "ISTA". Like `settings`, it may contain mathematics between dollars."""
    settings: str
    """The settings in words, such as "step 2/L"."""
    version_number: int | None = None
    """The number of this version of the solver's source, or None if there is only one."""
    libraries: str = ""
    """The versions of optrun and of other libraries, if they differ among the series of this solver."""
    copies: list[Run] = field(default_factory=list)
    """The runs at seeds that changed nothing. They repeat another run, and so do not count towards a median."""
    path_key: str | None = None
    """The key that varies among the runs, if the series is on a path."""
    look: Look = _DEFAULT_LOOK
    n_settings_tried: int = 1
    """The number of settings from which `plot.select` chose this one."""

    @property
    def version(self) -> str:
        """The end of the display name, such as " (version 3)", which distinguishes versions of the solver's code."""
        parts = [f"version {self.version_number}"] if self.version_number else []
        if self.libraries:
            parts.append(self.libraries)
        return f" ({', '.join(parts)})" if parts else ""

    @property
    def display_name(self) -> str:
        """The name in every table and chart, such as "ISTA, step 2/L"."""
        return ", ".join(filter(None, (self.name, self.settings))) + self.version

    @property
    def plain_name(self) -> str:
        """The display name for a view that cannot typeset mathematics."""
        return as_plain(self.display_name)

    @property
    def family(self) -> tuple[str, ...]:
        """A value that is equal for all settings of one version of a solver."""
        record = self.runs[0].record
        return record.solver, record.label or "", self.version

    @cached_property
    def status(self) -> str:
        """The status that all runs share, or else a count of each, such as "2 converged, 1 max_iter"."""
        counts = Counter(run.status for run in self.runs)
        if len(counts) == 1:
            return self.runs[0].status
        return ", ".join(f"{count} {status}" for status, count in counts.items())

    @property
    def has_incomplete_counts(self) -> bool:
        """Whether the solver did work that optrun could not count."""
        return any(run.record.uncounted_matrices for run in self.runs)

    @cached_property
    def caveats(self) -> list[str]:
        """Short phrases that must accompany the name wherever the results are shown, such as "diverged"."""
        records = [run.record for run in self.runs]
        caveats = sorted({record.status for record in records} & _ABNORMAL_STATUSES)
        if any(record.sampled for record in records):
            caveats.append("sampled")
        if self.has_incomplete_counts:
            caveats.append("counts incomplete")
        if any(record.violated_bound for record in records):
            caveats.append("BREAKS ITS BOUND")
        status_warnings = [record.status_warning for record in records if record.status_warning]
        # Only runs in an old format have a status warning. `is_false` says that they were judged by a wrong scale.
        if any(warning.is_false for warning in status_warnings):
            caveats.append("FALSE VERDICT")
        elif status_warnings:
            caveats.append("VERDICT IN DOUBT")
        return caveats

    def name_with_caveats(self, *, best_so_far: bool = False, beside_status: bool = False) -> str:
        """Return the display name followed by the caveats in parentheses.

        Args:
            best_so_far: Whether to add that the curve shows the least error so far.
            beside_status: Whether the status is shown next to the name, and so need not be repeated as a caveat.
        """
        caveats = [caveat for caveat in self.caveats if not (beside_status and caveat == self.status)]
        if best_so_far:
            caveats.append("best so far")
        return f"{self.display_name} ({', '.join(caveats)})" if caveats else self.display_name

    @cached_property
    def jobs(self) -> list[StoredJob]:
        """The folder and the command of each run, including the copies."""
        return [stored_job(run) for run in (*self.runs, *self.copies)]

    @cached_property
    def points(self) -> list[list[Run]]:
        """The runs at each value of `path_key`, in the order of the path. Without a path, all runs form one point."""
        key = self.path_key
        if key is None:
            return [self.runs]
        points = list(partition(self.runs, lambda run: repr(value_of(run, key))).values())
        values = [value_of(runs[0], key) for runs in points]
        if len(values) > 1 and all(isinstance(value, int | float) for value in values):
            # The first two values give the direction, because an extended sweep lists its new values last.
            points.sort(key=lambda runs: value_of(runs[0], key), reverse=values[0] > values[1])
        return points

    def costs_along_path(self, tolerance: float, cost: str) -> list[float]:
        """Return the median cost of reaching the tolerance at each of `points`."""
        return [median_cost(runs, tolerance, cost) for runs in self.points]

    def cost(self, tolerance: float, cost: str) -> float:
        """Return the cost of reaching a tolerance: the median over the seeds, summed along the path if there is one.

        The result is ∞ if the tolerance is not reached, and NaN if the method does not incur the cost.
        """
        costs = self.costs_along_path(tolerance, cost)
        return math.inf if math.inf in costs else sum(costs)

    def plausible_times(self, tolerance: float) -> tuple[float, float]:
        """Return the least and the greatest time to the tolerance that another timing might give, in seconds.

        This is the range of the repeats. If the runs were timed once, it is a fixed factor around the measured time.
        """
        ranges = [time_range(runs, tolerance) for runs in self.points]
        shortest, longest = (sum(ends) for ends in zip(*ranges, strict=True))
        if math.isnan(shortest):
            time = self.cost(tolerance, "time")
            return time / _SINGLE_TIMING_NOISE, time * _SINGLE_TIMING_NOISE
        return shortest, longest

    @property
    def last_error(self) -> float:
        """The median error of the last iterates, or NaN if a run diverged or failed."""
        return last_value(self.runs, self.runs[0].record.error_column)

    def curve(self, x: str, y: str, floor: float, best: bool | None = None) -> Curve | None:
        """Return column y against column x, or None if the series has no values on these axes.

        Args:
            x: The column on the horizontal axis.
            y: The column on the vertical axis.
            floor: The level at which errors are cut off. See `ComparedProblem.floor`.
            best: The value of `plot.best`.
        """
        runs = [run for run in self.runs if has_curve(run)]
        return curve_of(runs, x, y, floor, shows_best(runs, y, best)) if runs else None
