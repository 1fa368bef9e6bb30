"""Number the versions of a solver whose source was edited between runs, and keep only the latest for `plot.latest`."""

from dataclasses import replace

from optrun.runner.results.identity import code_versions, partition, solver_of
from optrun.runner.results.problem import ComparedProblem
from optrun.runner.results.series import Series
from optrun.runner.storage.runs import Run


def version_numbers(runs: list[Run]) -> dict[Run, int]:
    """Number the versions of each edited solver from 1, in the order in which they were first run.

    A run has no entry if its solver has a single version here, or if it never started and so has no record of its code.
    """
    started = sorted((run for run in runs if run.record.data), key=lambda run: run.record.started or "")
    numbers: dict[Run, int] = {}
    for same_solver in partition(started, solver_of).values():
        versions = partition(same_solver, lambda run: code_versions(run, "solver")["code"])
        if len(versions) > 1:
            for number, same_code in enumerate(versions.values(), start=1):
                numbers |= dict.fromkeys(same_code, number)
    return numbers


def latest_versions(problems: list[ComparedProblem]) -> list[ComparedProblem]:
    """Keep, on each problem, only the latest version of each solver that was run on that problem.

    The display names lose their version numbers, unless different versions remain on different problems.
    """
    kept = []
    remaining: dict[tuple[str, str | None], set[int]] = {}
    for problem in problems:
        latest = {}
        for solver, versions in partition(problem.series, lambda series: solver_of(series.runs[0])).items():
            latest[solver] = max(series.version_number or 0 for series in versions)
            remaining.setdefault(solver, set()).add(latest[solver])
        current = [each for each in problem.series if each.version_number in (None, latest[solver_of(each.runs[0])])]
        kept.append(replace(problem, series=current))

    def without_needless_number(series: Series) -> Series:
        is_only_version = len(remaining[solver_of(series.runs[0])]) == 1
        return replace(series, version_number=None) if is_only_version else series

    return [replace(problem, series=list(map(without_needless_number, problem.series))) for problem in kept]
