"""List the figures that a comparison has."""

from dataclasses import dataclass
from pathlib import Path

from optrun.runner.results.model import Results
from optrun.runner.results.problem import ComparedProblem

_OF_PROBLEMS = {"convergence": "Convergence", "distance": "Distance to the minimiser", "path": "Path of the iterates"}
_OF_PATHS = {"against": "Results against the swept key", "coefficients": "Regularisation path"}


@dataclass(frozen=True)
class PlannedFigure:
    """A figure of a comparison. Its files are missing if it had nothing to show, or if the drawing failed."""

    kind: str
    title: str
    path: Path
    """The path of its files relative to the folder of the sweep, without a suffix. The name may contain dots."""
    problem: ComparedProblem | None
    """One of `Results.problems` or of `Results.paths`, or None for a figure of the whole sweep."""


def planned_figures(results: Results) -> list[PlannedFigure]:
    """Return the figures of a comparison, in the order in which a report shows them."""
    plot = results.plot
    if not plot.enabled:
        return []
    problems, titles = (results.paths, _OF_PATHS) if plot.against else (results.problems, _OF_PROBLEMS)
    planned = [
        PlannedFigure(kind, title, Path("figures", f"{problem.slug}-{kind}"), problem)
        for problem in problems[: plot.limit]
        for kind, title in (titles | {"solution": "Solution"}).items()
    ]
    of_sweep = {} if plot.against else {"grid": "All problems", "profiles": "Performance profiles"}
    return planned + [PlannedFigure(kind, title, Path("figures", kind), None) for kind, title in of_sweep.items()]
