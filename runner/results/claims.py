"""Check the claims that an experiment makes about its runs.

A claim is an inequality between two sides, in one of two quantities:

    iteration to 1e-6: [fista] < 0.5 [ista]       a cost, up to the first iterate with an error of at most 1e-6
    last test_error: [fista] < 0.1                the last value in a column of the trace

A cost is one of optrun's, or a running total that a solver records, such as `rounds`.

Each side is a number, a selector in square brackets, or a number times a selector. A selector lists some overrides of
one job, without the prefixes `solver=`, `solver.`, `problem=` and `problem.`, as in `[ista step_factor=2]`. If that job
was run with several seeds, the median over the seeds is used.
"""

import math
import re
from typing import NamedTuple

import numpy as np

from optrun.problems.core import InputError
from optrun.runner.results.identity import partition
from optrun.runner.results.milestones import cost_to, is_undercounted, last_value
from optrun.runner.results.recorded_costs import is_cost, records_cost, totals_at, why_not_a_cost
from optrun.runner.results.text import number
from optrun.runner.results.traces import thinned_trace
from optrun.runner.storage.runs import Run

_NUMBER = r"\d+(?:\.\d+)?(?:e-?\d+)?"
_SELECTOR = r"\[ *[^\] ][^\]]*\]"
_SIDE = rf"(?:{_NUMBER} )?{_SELECTOR}|{_NUMBER}"
_QUANTITY = rf"last (?P<column>\w+)|(?P<cost>\w+) to (?P<tolerance>{_NUMBER})"
_CLAIM = re.compile(rf"(?:{_QUANTITY}): (?P<left>{_SIDE}) < (?P<right>{_SIDE})")
_OVERRIDE_PREFIX = re.compile(r"^\+?(solver|problem)[.=]")
_SHOWN_DIGITS = 4

# An override as (key, value). The key is empty for the name of a solver or a problem.
_Setting = tuple[str, float | str]


class Claim(NamedTuple):
    """The statement `left` < `right`. It compares a cost up to `tolerance`, or last values if `tolerance` is None."""

    column: str
    tolerance: float | None
    left: str
    right: str


class ClaimResult(NamedTuple):
    """Whether a claim holds, and its text followed by the values of both sides."""

    holds: bool
    description: str


class Lesson(NamedTuple):
    """What an experiment is meant to show, and whether the runs bear out each of its claims."""

    title: str
    text: str
    claims: list[ClaimResult]


def lessons_of(runs: list[Run]) -> list[Lesson]:
    """Return the lesson of each experiment among the runs, with its claims checked against its own runs."""
    lessons = []
    for members in partition(runs, lambda run: repr(run.record.config.get("experiment"))).values():
        experiment = members[0].record.config.get("experiment") or {}
        claims = [check_claim(claim, members) for claim in experiment.get("claims", ())]
        if claims or experiment.get("lesson"):
            lessons.append(Lesson(experiment.get("about", ""), experiment.get("lesson", ""), claims))
    return lessons


def parse_claim(text: str) -> Claim:
    """Return the parts of a claim, or raise InputError if the text is not a claim."""
    match = _CLAIM.fullmatch(text)
    if match is None:
        raise InputError(
            f"Cannot read the claim {text!r}. Claims look like 'n_grad to 1e-6: [fista] < 0.5 [ista step_factor=2]', "
            "'iteration to 1e-9: [newton] < 8' or 'last test_error: [fista] < 0.1'."
        )
    if match["column"]:
        return Claim(match["column"], None, match["left"], match["right"])
    return Claim(match["cost"], float(match["tolerance"]), match["left"], match["right"])


def check_claim(text: str, runs: list[Run]) -> ClaimResult:
    """Evaluate a claim on the runs of an experiment. A claim that selects no job, or several, does not hold."""
    claim = parse_claim(text)
    try:
        left = _evaluate_side(claim, claim.left, runs, is_left=True)
        right = _evaluate_side(claim, claim.right, runs, is_left=False)
    except InputError as error:
        return ClaimResult(False, f"{text} ({error})")
    return ClaimResult(left < right, f"{text} ({_format_side(left)} and {_format_side(right)})")


def _format_side(value: float) -> str:
    return "unknown" if math.isnan(value) else number(value, _SHOWN_DIGITS)


def _evaluate_side(claim: Claim, side: str, runs: list[Run], *, is_left: bool) -> float:
    """Return the value of one side of a claim, such as "8", "[ista]" or "0.5 [ista]"."""
    factor, _, selector = side.rstrip("]").partition("[")
    if not selector:
        return float(factor)
    median = float(np.median([_measure(claim, run, is_left=is_left) for run in _select_runs(selector, runs)]))
    return float(factor) * median if factor else median


def _measure(claim: Claim, run: Run, *, is_left: bool) -> float:
    """Return the quantity of a claim for one run, or NaN if that quantity is unknown.

    If the run never reached the tolerance, its cost is known only to exceed what it spent. The value least favourable
    to the claim is then used: ∞ on the left, and the spent cost on the right. A run that diverged costs ∞ on both.
    """
    if claim.tolerance is None:
        return _last_entry(run, claim.column)
    if not is_cost([run], claim.column):
        raise InputError(f"for {run.record.solver}, {why_not_a_cost([run], claim.column)}")
    if is_left and is_undercounted([run], claim.column):
        raise InputError(f"the counts of {run.record.solver} are incomplete")
    cost = cost_to(run, claim.tolerance, claim.column)
    if math.isfinite(cost) or is_left or run.status == "diverged":
        return cost
    if records_cost(run, claim.column) and run.status != "failed":
        return float(totals_at(run, claim.column, thinned_trace(run)["iteration"])[-1])
    return last_value([run], "n_grad" if claim.column == "epoch" else claim.column)


def _last_entry(run: Run, column: str) -> float:
    """Return the last value in a column of the trace, or NaN if there is none or the run diverged or failed."""
    if run.status in ("diverged", "failed"):
        return math.nan
    values = thinned_trace(run).get(column)
    return math.nan if values is None or len(values) == 0 else float(values[-1])


def _select_runs(selector: str, runs: list[Run]) -> list[Run]:
    """Return the runs, one for each seed, whose overrides include the selector's and have the fewest others."""
    required = _parse_settings(selector.split())
    settings_by_run = {}
    for run in runs:
        settings = _parse_settings(run.record.overrides)
        if settings >= required:
            settings_by_run[run] = frozenset((key, value) for key, value in settings if key != "seed")
    if not settings_by_run:
        raise InputError(f"[{selector}] names no job")

    fewest = min(map(len, settings_by_run.values()))
    selected = [run for run, others in settings_by_run.items() if len(others) == fewest]
    n_jobs = len({settings_by_run[run] for run in selected})
    if n_jobs > 1:
        raise InputError(f"[{selector}] names {n_jobs} jobs")
    return selected


def _parse_settings(overrides: list[str]) -> set[_Setting]:
    """Return overrides in a normal form, in which `solver.step_factor=2` and `step_factor=2.0` are equal."""
    settings: set[_Setting] = set()
    for override in overrides:
        key, _, value = _OVERRIDE_PREFIX.sub("", override).lower().rpartition("=")
        settings.add((key, float(value) if re.fullmatch(_NUMBER, value) else value))
    return settings
