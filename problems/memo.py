"""Terms remember their last costly result. Each user of a problem gets copies with memories of their own."""

import copy
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeVar

from optrun.problems.core import Array, Meter, Problem

Result = TypeVar("Result")


def remember_last(method: Callable[[Any, Array], Result]) -> Callable[[Any, Array], Result]:
    """Let f(x) and ∇f(x) share work such as Ax. Callers must not change the result in place."""
    slot = f"_last_{method.__name__}"

    @functools.wraps(method)
    def remembering(self: Any, x: Array) -> Result:
        last, content = vars(self).get(slot), x.tobytes()
        if last is None or last[0] != content:
            last = vars(self)[slot] = (content, method(self, x))
        return last[1]

    return remembering


def isolated(problem: Problem, meter: Meter | None = None) -> Problem:
    """The same problem, sharing no cache or warm start with the original, and charging the given meter."""
    meter = meter or Meter()
    return dataclasses.replace(
        problem,
        loss=_isolated_term(problem.loss, meter),
        regulariser=_isolated_term(problem.regulariser, meter),
        x0=problem.x0.copy(),
        meter=meter,
    )


def _isolated_term(term: Any, meter: Meter) -> Any:
    if not type(term).__module__.startswith("optrun."):
        return copy.deepcopy(term)  # a user's term may keep state anywhere

    def renewed(part: Any) -> Any:
        if isinstance(part, Meter):
            return meter
        if isinstance(part, tuple):
            return tuple(map(renewed, part))
        return _isolated_term(part, meter) if hasattr(part, "prox") else part

    # Our terms are frozen dataclasses: replace() shares their data and drops all else.
    fields = {field.name: renewed(getattr(term, field.name)) for field in dataclasses.fields(term)}
    return dataclasses.replace(term, **fields)
