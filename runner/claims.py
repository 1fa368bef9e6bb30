"""An experiment's claims about counts, such as "iteration to 1e-6: [fista] < 0.5 [ista]"."""

import math
import re
from typing import NamedTuple

import numpy as np

from optrun.problems.core import InputError
from optrun.runner.figures.axes import COST_NAMES
from optrun.runner.figures.curves import sketch
from optrun.runner.figures.milestones import costs_to, last_value
from optrun.runner.figures.text import number
from optrun.runner.storage.runs import Run

_NUMBER = r"\d+(?:\.\d+)?(?:e-?\d+)?"
_SIDE = rf"(?:{_NUMBER} )?\[ *[^\] ][^\]]*\]|{_NUMBER}"
_CLAIM = re.compile(
    rf"(?:last (?P<column>\w+)|(?P<cost>{'|'.join(COST_NAMES)}) to (?P<tolerance>{_NUMBER})): "
    rf"(?P<left>{_SIDE}) < (?P<right>{_SIDE})"
)


class Verdict(NamedTuple):
    holds: bool
    words: str


def parsed(claim: str) -> re.Match[str]:
    if not (match := _CLAIM.fullmatch(claim)):
        raise InputError(
            f"Cannot read the claim {claim!r}. Claims look like 'n_grad to 1e-6: [fista] < 0.5 [ista step_factor=2]', "
            "'iteration to 1e-9: [newton] < 8' or 'last test_error: [fista] < 0.1'."
        )
    return match


def judged(claim: str, runs: list[Run]) -> Verdict:
    """A run that never got there costs ∞ on the left. On the right it costs what it spent, or ∞ if it diverged."""
    match = parsed(claim)

    def measure(run: Run, is_left: bool) -> float:
        if match["column"]:
            values = sketch(run).get(match["column"]) if run.status not in ("diverged", "failed") else None
            return math.nan if values is None or not len(values) else float(values[-1])
        cost = costs_to(run, float(match["tolerance"]))[match["cost"]]
        if math.isfinite(cost) or is_left or run.status == "diverged":
            return cost
        return last_value([run], match["cost"].replace("epoch", "n_grad"))

    def side(text: str, is_left: bool) -> float:
        factor, _, words = text.rstrip("]").partition("[")
        value = float(np.median([measure(run, is_left) for run in _named(words, runs)])) if words else 1.0
        return float(factor or 1) * value

    try:
        left, right = side(match["left"], True), side(match["right"], False)
    except InputError as cause:
        return Verdict(False, f"{claim} ({cause})")
    return Verdict(
        left < right, f"{claim} ({' and '.join(number(each, 4).replace('nan', 'unknown') for each in (left, right))})"
    )


def _named(text: str, runs: list[Run]) -> list[Run]:
    """The runs, one for each seed, whose overrides include these words and the fewest others."""
    found = [run for run in runs if _words(run.info["overrides"]) >= _words(text.split())]
    settings = {run: frozenset(word for word in _words(run.info["overrides"]) if word[0] != "seed") for run in found}
    briefest = [run for run in found if len(settings[run]) == min(map(len, settings.values()))]
    if (count := len({settings[run] for run in briefest})) != 1:
        raise InputError(f"[{text}] names {count or 'no'} job{'s' * bool(count)}")
    return briefest


def _words(overrides: list[str]) -> set[tuple[str, float | str]]:
    pairs = (re.sub(r"^\+?(solver|problem)[.=]", "", word).lower().rpartition("=")[::2] for word in overrides)
    return {(key, float(value) if re.fullmatch(_NUMBER, value) else value) for key, value in pairs}
