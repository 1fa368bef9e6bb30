"""The model of a whole comparison. The terminal, the tables, the figures and report.html all read it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from optrun.runner.config.schema import Plot
from optrun.runner.results.best_reference import with_best_references
from optrun.runner.results.claims import Lesson, lessons_of
from optrun.runner.results.columns import is_users_column
from optrun.runner.results.commands import sweep_commands
from optrun.runner.results.grouping import group_runs
from optrun.runner.results.identity import is_warm
from optrun.runner.results.looks import Colours
from optrun.runner.results.notes import Note, timing_notes
from optrun.runner.results.presentation import apply_plot_settings, name_warnings
from optrun.runner.results.problem import ComparedProblem, omission_notes
from optrun.runner.results.ranking import explain_ties
from optrun.runner.results.recorded_costs import recorded_costs, why_not_a_cost
from optrun.runner.results.warnings import duplicate_run_warnings, status_warnings
from optrun.runner.storage.runs import Run
from optrun.runner.storage.trace import numerical_columns


@dataclass(frozen=True, eq=False)
class Results:
    """Everything that can be said about a set of stored runs. Each part is computed when it is first read.

    Args:
        stored_runs: The runs, as they are in their folders.
        plot: The settings that select, order and rename the series, and choose the cost to rank by.
        colours: The colours that the user fixed, as hexadecimal codes.
    """

    stored_runs: Sequence[Run]
    plot: Plot
    colours: Colours = field(default_factory=lambda: Colours({}, []))

    @cached_property
    def runs(self) -> list[Run]:
        """The runs, each measured against the best reference that any of them has for its problem."""
        return with_best_references(self.stored_runs)

    @property
    def problems(self) -> list[ComparedProblem]:
        """Each problem with its series. Every value of a swept key of the problem gives a separate problem."""
        return self._problems_and_warnings[0]

    @property
    def paths(self) -> list[ComparedProblem]:
        """The problems with all values of the key `plot.against` joined, or an empty list if that key is not set."""
        return self._paths_and_warnings[0]

    @property
    def is_cumulative(self) -> bool:
        """Whether costs are added up along the paths: as `plot.cumulative` says, or else if there are warm starts."""
        if not self.plot.against:
            return False
        return any(map(is_warm, self.runs)) if self.plot.cumulative is None else self.plot.cumulative

    @property
    def sections(self) -> list[ComparedProblem]:
        """What a summary ranks: the paths by their totals if costs are added up, and otherwise the problems."""
        return self.paths if self.is_cumulative else self.problems

    @property
    def ranked_cost(self) -> str:
        """The cost by which tables rank the series."""
        return self.plot.rank or self.plot.select or "time"

    @cached_property
    def recorded_costs(self) -> list[str]:
        """The costs that the user's solvers record, such as communication rounds, and that the plot settings name."""
        return recorded_costs(self.runs, self.plot)

    @cached_property
    def omissions(self) -> list[Note]:
        """A note for each series that does not record one of `recorded_costs`."""
        return omission_notes([series for problem in self.problems for series in problem.series], self.recorded_costs)

    def tie_note(self, tolerance: float | None = None) -> str | None:
        """Return the sentence that explains the mark ≈, or None without ties. Each section has a default tolerance."""
        rankings = (section.ranking(tolerance or section.tolerance, self.ranked_cost) for section in self.sections)
        return explain_ties([row for rows in rankings for row in rows])

    @cached_property
    def warnings(self) -> list[Note]:
        """The warnings about the runs: statuses that may be wrong, and duplicate runs."""
        return list(dict.fromkeys([*status_warnings(self.runs), *duplicate_run_warnings(self.problems)]))

    @cached_property
    def timing_notes(self) -> list[Note]:
        """The reasons why the times of the runs may not be comparable."""
        return timing_notes(self.runs)

    @property
    def setting_warnings(self) -> list[str]:
        """The warnings about the plot settings, such as a name in `plot.labels` that matches no series."""
        warnings = [*self._problems_and_warnings[1], *self._paths_and_warnings[1]]
        for name in filter(is_users_column, self.plot.x or ()):
            if reason := why_not_a_cost(self.runs, name):
                warnings.append(f"plot.x: {reason} Tables, profiles and plot.against do not compare solvers by it.")
        return list(dict.fromkeys([*warnings, *(f"{note.plain}." for note in self.omissions)]))

    @cached_property
    def lessons(self) -> list[Lesson]:
        """The lesson of each experiment among the runs, with its claims checked."""
        return lessons_of(self.runs)

    @cached_property
    def commands(self) -> list[str]:
        """The shell commands that made the runs."""
        return sweep_commands(self.stored_runs)

    @cached_property
    def _problems_and_warnings(self) -> tuple[list[ComparedProblem], list[str]]:
        return self._arrange(along=None)

    @cached_property
    def _paths_and_warnings(self) -> tuple[list[ComparedProblem], list[str]]:
        return self._arrange(along=self.plot.against) if self.plot.against else ([], [])

    def _arrange(self, along: str | None) -> tuple[list[ComparedProblem], list[str]]:
        """Group the runs and apply the plot settings. Return the problems and the warnings about those settings."""
        problems = group_runs(self.runs, along)
        columns = [*numerical_columns(run.folder for run in self.runs), "epoch"] if self.plot.labels else []
        warnings = list(name_warnings(problems, self.plot, columns))
        return apply_plot_settings(problems, self.plot, self.colours, warnings.append), warnings
