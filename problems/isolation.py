"""Each user of a problem gets copies of its terms with memories of their own, and shares the read-only data."""

import copy
import dataclasses
from typing import Any

import numpy as np

from optrun.problems.meter import Meter
from optrun.problems.problem import Problem
from optrun.problems.support.memo import arrays_in, read_only


def isolated(problem: Problem, meter: Meter | None = None) -> Problem:
    """The same problem, sharing no cache or warm start with the original, and charging the given meter."""
    meter = meter or Meter()
    return dataclasses.replace(
        problem,
        loss=_isolated_term(problem.loss, meter),
        regulariser=_isolated_term(problem.regulariser, meter),
        x0=problem.x0.copy(),
        pictures={name: read_only(picture) for name, picture in problem.pictures.items()},
        facts=dict(problem.facts),
        features=problem.features and _isolated_term(problem.features, meter),
        test_loss=problem.test_loss and _isolated_term(problem.test_loss, meter),
        meter=meter,
    )


def _isolated_term(term: Any, meter: Meter) -> Any:
    if not type(term).__module__.startswith("optrun."):
        # A user's term may keep state anywhere, so all that can be written to is copied.
        own = copy.deepcopy(term, {id(each): read_only(each) for each in arrays_in(term) if not each.flags.writeable})
        for name, value in getattr(own, "__dict__", {}).items():
            if isinstance(value, np.float16 | np.float32):  # it would round each float that it is multiplied by
                vars(own)[name] = float(value)
        return own

    def renewed(part: Any) -> Any:
        if isinstance(part, Meter):
            return meter
        if type(part) in (tuple, list) and not all(type(each) is str for each in part[:1]):
            return tuple(map(renewed, part))
        is_term = hasattr(part, "value") or dataclasses.is_dataclass(part)
        return _isolated_term(part, meter) if is_term else read_only(part)

    # Our terms are frozen dataclasses: replace() shares their data and drops all else.
    names = [field.name for field in dataclasses.fields(term) if field.init]
    return dataclasses.replace(term, **{name: renewed(getattr(term, name)) for name in names})
