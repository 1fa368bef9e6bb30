"""The last iterates of the solvers on one problem, with the stored arrays that are needed to draw them."""

from typing import NamedTuple

from optrun.problems.core import Array
from optrun.runner.results.looks import Look
from optrun.runner.results.problem import ComparedProblem
from optrun.runner.storage.files import PICTURES_FILE, SOLUTION_FILE
from optrun.runner.storage.runs import Run, stored_arrays

MAX_SOLUTIONS = 8  # in one figure


class Solution(NamedTuple):
    """The last iterate x of one run, with its name and its look in a figure."""

    label: str
    x: Array
    run: Run
    look: Look


class Solutions(NamedTuple):
    """The solutions that one figure compares."""

    title: str
    items: list[Solution]
    stored: dict[str, Array]
    """The arrays of the problem's pictures.npz. Each is present only for some problems:

    - `true`: the x from which the data were generated.
    - `observed`: the noisy signal or image.
    - `names` and `targets`: the names of the features, and of the classes or responses.
    - `scales`: the divisors with which the features were standardised.
    - `part_shape`: the shape of one component of a matrix factorisation.
    - `path`: the iterates, if the problem has two variables.
    """


def solutions_of(problem: ComparedProblem) -> Solutions:
    """Return the solutions of the first few series for one seed, leaving out runs that diverged or failed."""
    finished = [
        run
        for run in problem.runs
        if run.status not in ("diverged", "failed") and (run.folder / SOLUTION_FILE).exists()
    ]
    if not finished:
        return Solutions(problem.title, [], {})
    seed = finished[0].record.seed
    runs = {
        series: run for series in problem.series for run in series.runs if run in finished and run.record.seed == seed
    }
    items = [
        Solution(series.display_name, run.solution["x"], run, series.look)
        for series, run in list(runs.items())[:MAX_SOLUTIONS]
    ]
    return Solutions(problem.title, items, stored_arrays(finished[0], PICTURES_FILE))
