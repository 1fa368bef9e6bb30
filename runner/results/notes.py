"""Notes: what a reader must know about a set of runs, and cannot see in their curves or their numbers.

F* is the optimal value, and the reference is the stored estimate of F* with whatever is proved about it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from optrun.runner.measuring.metrics import STATIONARITY
from optrun.runner.results.columns import cost_name
from optrun.runner.results.latex import latex
from optrun.runner.results.text import as_plain, literal, number
from optrun.runner.storage.record import ReferenceKind, ReferenceRecord
from optrun.runner.storage.runs import Run

Topic = Literal[
    "reference",
    "seeds",
    "repeats",
    "sampling",
    "tuning",
    "timing",
    "omission",
    "status",
    "duplicates",
    "error",
    "symbols",
    "minimiser",
    "absence",
    "figure",
]

_ROUNDING_SLACK = 1e-6  # keeps a gap such as 1.0000001e-12 from being rounded up to 2e-12


@dataclass(frozen=True)
class Note:
    """A phrase or a sentence for the reader, which every view renders from the same text."""

    topic: Topic
    text: str
    """The text as matplotlib takes it: mathematics is between dollar signs, and other dollar signs are escaped."""
    is_warning: bool = False
    """Whether the results may mislead a reader who misses this note."""

    @property
    def plain(self) -> str:
        """The text for a terminal, a CSV file or a web page."""
        return as_plain(self.text)

    @property
    def latex(self) -> str:
        """The text as LaTeX source."""
        return latex(self.text)


@dataclass(frozen=True)
class ReferenceSummary:
    """The weakest statement about F* that holds for all runs of a set."""

    kind: ReferenceKind
    verdict: str
    """The kind in a word or two: "certified", "locally certified" or "not certified"."""
    condition: str
    """A clause such as ", if Penalty can be trusted" if the proof depends on the user's code, and otherwise empty."""
    note: Note
    """The whole statement, with the accuracy of F*."""


def join_notes(notes: Sequence[Note]) -> str:
    """Return the notes as one paragraph: first the phrases, separated by semicolons, and then the whole sentences."""
    sentences = [note.text for note in notes if note.text.endswith(".")]
    phrases = "; ".join(note.text for note in notes if not note.text.endswith("."))
    if phrases and sentences:
        return " ".join([f"{phrases}.", *sentences])
    return phrases or " ".join(sentences)


def references_of(runs: Sequence[Run]) -> list[ReferenceRecord]:
    """Return the reference of each run that has one."""
    return [run.record.reference for run in runs if run.record.reference]


def summarise_reference(runs: Sequence[Run]) -> ReferenceSummary:
    """Return what is proved about the F* against which the runs were measured."""
    references = references_of(runs)
    kinds = {reference.kind for reference in references}
    if not references:
        return _without_bound("F* is unknown: no run started")
    if any(reference.error_column == STATIONARITY for reference in references):
        return _without_bound("NO PROVED OPTIMUM: the problem is not convex; G is the gradient mapping")
    if "none" in kinds:
        return _without_bound("F* is NOT CERTIFIED: it is the best value found")

    kind: ReferenceKind = "local" if "local" in kinds else "global"
    verdict = "locally certified" if kind == "local" else "certified"
    trusted = dict.fromkeys(name for reference in references for name in reference.trusts)
    condition = literal(f", if {' and '.join(trusted)} can be trusted") if trusted else ""
    gap = _round_up_to_one_digit(max(reference.floor for reference in references))  # the relative duality gap
    text = f"F* is {verdict} to {number(gap, 1)} (relative){condition}"
    return ReferenceSummary(kind, verdict, condition, Note("reference", text))


def _without_bound(text: str) -> ReferenceSummary:
    return ReferenceSummary("none", "not certified", "", Note("reference", text, is_warning=True))


def _round_up_to_one_digit(value: float) -> float:
    unit = 10.0 ** math.floor(math.log10(value * (1 + _ROUNDING_SLACK)))
    return math.ceil(value / unit - _ROUNDING_SLACK) * unit


def timing_notes(runs: Sequence[Run]) -> list[Note]:
    """Return a note for each reason why the times of the runs may not be comparable."""
    environments = [run.record.environment for run in runs]
    thread_counts = {environment.threads for environment in environments}
    reasons = []
    if any(environment.parallel for environment in environments):
        reasons.append("times were taken in parallel")
    if len({(environment.host, environment.cpu) for environment in environments}) > 1:
        reasons.append("times are from different machines")
    if None in thread_counts:
        reasons.append("the number of BLAS threads was not under control")
    elif len(thread_counts) > 1:
        reasons.append("times are with different numbers of threads")
    return [Note("timing", reason, is_warning=True) for reason in reasons]


def seed_notes(numbers_of_seeds: set[int]) -> list[Note]:
    """Return the note that explains medians and bands, if any curve merges several seeds."""
    counts = _alternatives(numbers_of_seeds)
    return [Note("seeds", f"median and range of {counts} runs")] if counts else []


def repeat_notes(runs: Sequence[Run]) -> list[Note]:
    """Return the note that explains the times, if any run was timed several times."""
    counts = _alternatives({run.record.repeats.count for run in runs})
    return [Note("repeats", f"time is the median of {counts} repeats")] if counts else []


def sampling_notes(runs: Sequence[Run]) -> list[Note]:
    """Return the note that explains the curves of solvers from other libraries, which expose no iterates."""
    if any(run.record.sampled for run in runs):
        return [Note("sampling", "sampled: each point is a separate run")]
    return []


def tuning_notes(numbers_of_settings: set[int], cost: str) -> list[Note]:
    """Return the note that a solver is shown with the best of several settings, if `plot.select` chose one."""
    counts = _alternatives(numbers_of_settings)
    return [Note("tuning", f"tuned: the best of {counts} settings by {literal(cost_name(cost))}")] if counts else []


def _alternatives(counts: set[int]) -> str:
    """Return the counts above one as text such as "3 or 5"."""
    return " or ".join(str(count) for count in sorted(counts) if count > 1)
