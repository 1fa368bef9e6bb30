"""Write report.html, a view of a comparison in one file that needs no network.

The template report.html escapes all text, and the scripts receive text only as JSON, so that no label or message of a
user can become markup. Ranks, ties and names all come from the model in `runner/results`.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

from optrun.runner.measuring.metrics import STATIONARITY
from optrun.runner.report import html_tables
from optrun.runner.report.html_charts import Charts, Json
from optrun.runner.report.html_figures import EmbeddedFigure, embedded_figures
from optrun.runner.results.columns import short_cost_name
from optrun.runner.results.model import Results
from optrun.runner.results.problem import ComparedProblem
from optrun.runner.storage.files import atomic_write

_SCRIPTS = ("report_charts.js", "report.js")
_STATUSES_WITH_REASONS = ("failed", "diverged", "interrupted", "skipped")
_MAX_SECTIONS_WITH_OPEN_FIGURES = 3  # in a longer report, the figures of each section start out folded
# What each kind of reference means to a reader. F is the objective, and F* is its minimum.
_REFERENCE_MEANINGS = {
    "global": "A proof shows that no point at all is better than F* by more than this accuracy.",
    "local": (
        "A proof shows that no point in a large box around the best point found is better than F* by more than this "
        "accuracy. The errors are right if the problem has a minimiser in that box."
    ),
    "none": (
        "Nothing is proved about the true optimum, which may be lower. The curves may understate the error, so no run "
        "counts as reaching a tolerance, and no solver has a rank."
    ),
}


@dataclass(frozen=True)
class Section:
    """The part of the page that shows one problem, or one path of problems whose costs are added up."""

    id: str
    problem: ComparedProblem
    reference_meaning: str
    tables: list[html_tables.Table]
    totals_chart: Json | None
    """The chart of running totals, if the section shows a path."""
    charts: list[Json]
    """The convergence chart of the problem, or of each problem on the path."""
    figures: list[EmbeddedFigure]
    failures: list[str]
    """A sentence for each solver that was skipped or ended abnormally, with the reason."""


def write_html(results: Results, title: str, path: Path) -> None:
    """Write the report of a comparison. It embeds the figures that are already in the folder `figures` beside it."""
    import jinja2
    from plotly.offline import get_plotlyjs

    files = resources.files(__package__)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    page = environment.from_string((files / "report.html").read_text("utf-8")).render(
        title=title,
        style=(files / "report.css").read_text("utf-8"),
        scripts=[get_plotlyjs(), *((files / name).read_text("utf-8") for name in _SCRIPTS)],
        **_page_content(results, path.parent),
    )
    with atomic_write(path) as file:
        file.write(page.encode(errors="backslashreplace"))


def _page_content(results: Results, folder: Path) -> dict[str, object]:
    """Return the variables of the template."""
    choices, initial_choice = html_tables.tolerance_choices(results), html_tables.initial_choice(results)
    charts = Charts(results, choices)
    figures = embedded_figures(results, folder)
    sections = [_section(index, results, choices, charts, figures) for index in range(len(results.sections))]
    figures_in_sections = {figure.file for section in sections for figure in section.figures}
    overview_choices = dict.fromkeys([initial_choice, *choices])
    return {
        "results": results,
        "status_counts": Counter(run.status for run in results.runs).most_common(),
        "machines": list(dict.fromkeys(filter(None, (run.record.environment.cpu for run in results.runs)))),
        "choices": choices,
        "initial_choice": initial_choice,
        "default_choice": html_tables.DEFAULT_TOLERANCES,
        "x_menu": charts.x_menu(),
        "y_menu": charts.y_menu(),
        "cost_menu": {cost: short_cost_name(cost) for cost in html_tables.shown_costs(results)},
        "overviews": [html_tables.overview_table(results, choice) for choice in overview_choices],
        "sections": sections,
        "general_figures": [figure for figure in figures if figure.file not in figures_in_sections],
        "figures_are_open": len(sections) <= _MAX_SECTIONS_WITH_OPEN_FIGURES,
    }


def _section(
    index: int, results: Results, choices: Sequence[str], charts: Charts, figures: Sequence[EmbeddedFigure]
) -> Section:
    """Return the part of the page for one of `results.sections`."""
    section = results.sections[index]
    problems = [section]
    if section.path_key:
        runs = set(section.runs)
        problems = [problem for problem in results.problems if not runs.isdisjoint(problem.runs)]
    is_nonconvex = section.error.column == STATIONARITY
    has_started = any(run.record.reference for run in section.runs)
    return Section(
        id=html_tables.section_id(index),
        problem=section,
        reference_meaning=_REFERENCE_MEANINGS[section.reference.kind] if has_started and not is_nonconvex else "",
        tables=html_tables.ranking_tables(section, results, choices),
        totals_chart=charts.running_totals(section) if section.path_key else None,
        charts=list(filter(None, map(charts.convergence, problems))),
        figures=[figure for figure in figures if figure.problem is section],
        failures=_failures(section),
    )


def _failures(problem: ComparedProblem) -> list[str]:
    """Return each distinct message of a run that was skipped or ended abnormally, after its solver and its status."""
    sentences = (
        f"{series.plain_name} ({run.status}): {run.record.message}"
        for series in problem.series
        for run in series.runs
        if run.status in _STATUSES_WITH_REASONS
    )
    return list(dict.fromkeys(sentences))
