"""Apply the keys of `plot.*` that select, order, colour and rename the problems and series of a comparison."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from optrun.runner.config.schema import Plot
from optrun.runner.results.identity import keys_of, partition, varying_keys
from optrun.runner.results.looks import Colours, Look, assign_looks
from optrun.runner.results.milestones import is_undercounted
from optrun.runner.results.problem import ComparedProblem
from optrun.runner.results.series import Series
from optrun.runner.results.text import as_label, as_plain, is_drawable, number
from optrun.runner.results.versions import latest_versions

Warn = Callable[[str], None]

_MAX_SHARED_LOOKS = 10  # with more series than this in all, each problem chooses its own colours and markers


def apply_plot_settings(
    problems: list[ComparedProblem], plot: Plot, colours: Colours, warn: Warn
) -> list[ComparedProblem]:
    """Return the problems with their series selected, ordered, coloured and renamed as the settings ask."""
    order, labels = plot.order or [], plot.labels or {}
    if plot.latest:
        problems = latest_versions(problems)
    arranged = []
    for problem in sorted(problems, key=lambda problem: _position(_problem_aliases(problem), order)):
        all_series = _select_settings(problem, plot.select, warn) if plot.select else problem.series
        in_order = sorted(all_series, key=lambda series: _position(_series_aliases(series), order))
        arranged.append(replace(problem, series=in_order))
    return [_renamed_problem(problem, labels) for problem in _with_looks(arranged, colours, bool(plot.select))]


def name_warnings(problems: list[ComparedProblem], plot: Plot, columns: Iterable[str]) -> Iterator[str]:
    """Yield a warning for each key of `plot.*` that has an unknown name in it, and for each malformed formula."""
    all_series = [series for problem in problems for series in problem.series]
    known = {name for problem in problems for name in _problem_aliases(problem)}
    known |= {name for series in all_series for name in _series_aliases(series)}
    labels, axes = plot.labels or {}, {*columns, plot.against}
    names_by_key = {
        "labels": [name for name in labels if name not in axes],
        "colors": list(plot.colors) if isinstance(plot.colors, dict) else [],
        "order": plot.order or [],
    }
    for key, names in names_by_key.items():
        unknown = [name for name in names if name not in known]
        if unknown:
            curves = ", ".join(dict.fromkeys(series.label for series in all_series))
            yield f"plot.{key} names {unknown[0]!r}, which is no curve or problem here. The curves are: {curves}."
    for text in (*labels.values(), plot.title, *(series.runs[0].record.label for series in all_series)):
        if text and not is_drawable(text):
            yield f"matplotlib cannot set the mathematics in {text!r}, so it is shown as it was typed."


def _solver_aliases(series: Series) -> list[str]:
    """Return the names that refer to all settings of the series' solver."""
    record = series.runs[0].record
    return [name for name in (series.name, record.label, record.solver) if name]


def _series_aliases(series: Series) -> list[str]:
    """Return the names by which `plot.*` may refer to a series, from the most to the least specific."""
    return [series.label, series.plain_name, *_solver_aliases(series)]


def _problem_aliases(problem: ComparedProblem) -> list[str]:
    """Return the names by which `plot.*` may refer to a problem, from the most to the least specific."""
    record = problem.runs[0].record
    data = record.config["problem"].get("data")
    file_name = Path(str(data)).name if data else None
    return [
        name for name in (problem.label, problem.plain_title, problem.given_title, file_name, record.problem) if name
    ]


def _position(aliases: list[str], order: list[str]) -> int:
    return min((order.index(name) for name in aliases if name in order), default=len(order))


def _look_up(table: Mapping[str, str], aliases: list[str]) -> str | None:
    return next((table[name] for name in aliases if name in table), None)


def _renamed_problem(problem: ComparedProblem, labels: Mapping[str, str]) -> ComparedProblem:
    title = _look_up(labels, _problem_aliases(problem))
    return replace(
        problem,
        given_title=problem.given_title if title is None else as_label(title),
        series=[_renamed_series(series, labels) for series in problem.series],
    )


def _renamed_series(series: Series, labels: Mapping[str, str]) -> Series:
    """Return the series with the user's name. The settings stay only if that name is for the whole solver."""
    name = _look_up(labels, _series_aliases(series))
    if name is None:
        return series
    own_aliases = set(_series_aliases(series)) - set(_solver_aliases(series))
    settings = "" if own_aliases & labels.keys() else series.settings
    return replace(series, name=as_label(name), settings=settings)


def _with_looks(problems: list[ComparedProblem], colours: Colours, is_tuned: bool) -> list[ComparedProblem]:
    """Give each series a colour, a marker and dashes, the same on all problems unless there are too many series.

    `is_tuned` says that `plot.select` has kept only the best setting of each solver.
    """

    def identity(series: Series) -> Hashable:
        return series.family if is_tuned else series.label  # a tuned solver may have another setting on each problem

    def looks_for(some_problems: list[ComparedProblem]) -> dict[Hashable, Look]:
        distinct = {identity(series): series for problem in some_problems for series in problem.series}
        solvers = [series.runs[0].record.solver for series in distinct.values()]
        fixed = [_fixed_colour(colours, series, position) for position, series in enumerate(distinct.values())]
        return dict(zip(distinct, assign_looks(solvers, fixed), strict=True))

    n_distinct = len({identity(series) for problem in problems for series in problem.series})
    shared = looks_for(problems) if n_distinct <= _MAX_SHARED_LOOKS else None
    styled = []
    for problem in problems:
        looks = shared or looks_for([problem])
        styled.append(replace(problem, series=[replace(each, look=looks[identity(each)]) for each in problem.series]))
    return styled


def _fixed_colour(colours: Colours, series: Series, position: int) -> str | None:
    named = _look_up(colours.by_name, _series_aliases(series))
    if named or not colours.cycle:
        return named
    return colours.cycle[position % len(colours.cycle)]


def _select_settings(problem: ComparedProblem, cost: str, warn: Warn) -> list[Series]:
    """Return, for each solver, the setting that reaches the tolerance at the least cost.

    Settings with complete counts are preferred. Equal or infinite costs are decided by the final error.
    """
    selected = []
    for candidates in partition(problem.series, lambda series: series.family).values():
        costs = {series: problem.cell(series, problem.tolerance, cost).value for series in candidates}
        fully_counted = [series for series in candidates if not is_undercounted(series.runs, cost)]
        best = min(
            fully_counted or candidates, key=lambda series: (_nan_to_inf(costs[series]), _nan_to_inf(series.last_error))
        )
        selected.append(replace(best, n_settings_tried=len(candidates)))

        subject = f"{as_plain(best.name)} on {problem.plain_title}"
        if len(candidates) > 1 and not fully_counted:
            warn(f"The counts of {subject} are incomplete, so the setting with the least {cost} may not be the best.")
        if len(candidates) > 1 and not math.isfinite(costs[best]):
            warn(
                f"No setting of {subject} reaches {problem.tolerance:g} with a recorded {cost}. "
                "The lowest final error is kept."
            )
        for key, value, side in _keys_at_edge_of_grid(best, candidates):
            warn(f"The best {key} of {subject} is {number(value)}, the {side} of its grid. Look beyond that edge.")
    return selected


def _nan_to_inf(value: float) -> float:
    return math.inf if math.isnan(value) else value


def _keys_at_edge_of_grid(best: Series, candidates: list[Series]) -> Iterator[tuple[str, float, str]]:
    """Yield each numerical key whose best value is the "least" or the "greatest" tried, with that value and word."""
    for key in sorted(varying_keys(run for series in candidates for run in series.runs)):
        values = [keys_of(series.runs[0]).get(key) for series in candidates]
        grid = {value for value in values if isinstance(value, int | float) and not isinstance(value, bool)}
        value = keys_of(best.runs[0]).get(key)
        if len(grid) > 1 and value in (min(grid), max(grid)):
            yield key, value, "greatest" if value == max(grid) else "least"
