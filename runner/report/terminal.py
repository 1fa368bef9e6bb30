"""Print a comparison on the terminal: a ranking for each problem or path, the warnings, and the lessons."""

from collections.abc import Iterable

from optrun.runner.console import Console
from optrun.runner.results.claims import Lesson
from optrun.runner.results.columns import short_cost_name
from optrun.runner.results.identity import is_warm
from optrun.runner.results.model import Results
from optrun.runner.results.problem import ComparedProblem
from optrun.runner.results.ranking import Cell, Row
from optrun.runner.results.text import as_plain, format_tolerance

_MIN_TABLES = 20  # this many problems get a table even if `plot.limit` allows figures for fewer
_MAX_TOLERANCES = 3  # columns of one table


def show_results(results: Results, console: Console) -> None:
    """Print the rankings of a comparison, followed by its warnings."""
    ranked_by = results.ranked_cost
    third_cost = "n_prox" if ranked_by in ("iteration", "time") else ranked_by
    costs = list(dict.fromkeys(["iteration", "time", third_cost, *results.recorded_costs]))
    for section in results.sections[: max(results.plot.limit, _MIN_TABLES)]:
        if section.path_key:
            _show_totals(section, ranked_by, costs, console)
        else:
            _show_ranking(section, ranked_by, costs, console)
    if tie_note := results.tie_note():
        console.say(f"\n{tie_note}", "yellow")
    for warning in results.warnings:
        console.warn(warning.plain)
    for note in results.timing_notes:
        console.say(f"\nCompare times with care: {note.plain}.", "yellow")


def _show_ranking(problem: ComparedProblem, ranked_by: str, costs: list[str], console: Console) -> None:
    """Print the costs to the problem's tolerance and to coarser ones, in the order of the ranking at the finest."""
    tolerances = [tol for tol in problem.tolerances if tol >= problem.tolerance][-_MAX_TOLERANCES:]
    rows = []
    for row in problem.ranking(problem.tolerance, ranked_by):
        texts = [_joined([problem.cell(row.series, tol, cost) for cost in costs]) for tol in tolerances]
        if row.series.status == "skipped":
            texts = ["" for _ in texts]
        rows.append([_name(row), row.series.status, *texts])
    header = ["solver", "status", *(f"to {format_tolerance(tolerance)}" for tolerance in tolerances)]
    console.table(f"{problem.plain_title}: {' / '.join(map(short_cost_name, costs))}", header, rows, text_columns=2)
    if problem.error.name != "relative suboptimality":
        console.say_once(problem.error.definition)


def _show_totals(path: ComparedProblem, ranked_by: str, costs: list[str], console: Console) -> None:
    rows = [
        [_name(row), *(path.cell(row.series, path.tolerance, cost).text for cost in costs)]
        for row in path.ranking(path.tolerance, ranked_by)
    ]
    title = f"{path.plain_title}: the cost to reach {format_tolerance(path.tolerance)}, summed over {path.path_key}"
    console.table(title, ["solver", *map(short_cost_name, costs)], rows)
    if all(map(is_warm, path.runs)):
        console.say("To see cold starts beside these, sweep warm_start=false,true.", "dim")


def _name(row: Row) -> str:
    name = as_plain(row.series.name_with_caveats(beside_status=row.series.path_key is None))
    return f"≈ {name}" if row.tied_with else name


def _joined(cells: list[Cell]) -> str:
    """Return the costs to one tolerance, as in "34 / 5.74 ms / 34". The first cell is the number of iterations."""
    return " / ".join(cell.text for cell in cells) if cells[0].is_rankable else cells[0].text


def show_lessons(lessons: Iterable[Lesson], console: Console) -> None:
    """Print the lesson of each experiment, and whether each of its claims holds."""
    for lesson in lessons:
        console.say(f"\n{lesson.text}")
        for claim in lesson.claims:
            if claim.holds:
                console.say(f"  holds: {claim.description}", "dim")
            else:
                console.say(f"  DOES NOT HOLD: {claim.description}", "yellow")
