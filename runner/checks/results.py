"""The result of one check."""

from typing import Literal, NamedTuple

Verdict = Literal["ok", "FAILED", "skipped"]

LOOSE_TOLERANCE = 1e-3  # a relative error above this shows a wrong formula, and not merely an inexact one


class Result(NamedTuple):
    """A verdict, with the measurement that supports it or the reason why the check was skipped."""

    verdict: Verdict
    evidence: str


def passed_if(condition: bool, evidence: str) -> Result:
    """Return the verdict `ok` if the condition holds, and otherwise `FAILED`."""
    return Result("ok" if condition else "FAILED", evidence)


def failed(evidence: str) -> Result:
    return Result("FAILED", evidence)


def skipped(reason: str) -> Result:
    return Result("skipped", reason)
