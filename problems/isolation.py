"""Copy a problem, so that the solver, the recorder and the search for F* cannot affect each other.

Terms cache results such as their last product Ax, and a shared cache would make a solver's costs look too low. A copy
has empty caches, and shares only read-only data with the original. Its terms take and return NumPy arrays, even if the
user wrote them in JAX or PyTorch.
"""

import copy
import dataclasses
from typing import Any

import numpy as np

from optrun.problems.capabilities import is_packaged
from optrun.problems.meter import Meter
from optrun.problems.problem import Problem
from optrun.problems.support.array_libraries import converting_copy, copies_of_library_objects, original_of
from optrun.problems.support.memo import arrays_in, read_only


def isolated(problem: Problem, meter: Meter | None = None) -> Problem:
    """Return a copy of the problem that has its own caches, and reports its work to the given meter."""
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
    """Return a copy of a term, or of another dataclass of the problem, with empty caches."""
    if not is_packaged(type(term)):
        return converting_copy(_deep_copy(original_of(term)), copied_from=term)

    def copy_of_field(value: object) -> object:
        if isinstance(value, Meter):
            return meter
        if isinstance(value, tuple | list) and type(value) in (tuple, list) and value and type(value[0]) is not str:
            return tuple(map(copy_of_field, value))
        is_term = hasattr(value, "value") or dataclasses.is_dataclass(value)
        return _isolated_term(value, meter) if is_term else read_only(value)

    # Packaged terms are frozen dataclasses, so `replace` keeps their fields and drops everything else.
    names = [field.name for field in dataclasses.fields(term) if field.init]
    return dataclasses.replace(term, **{name: copy_of_field(getattr(term, name)) for name in names})


def _deep_copy(term: object) -> object:
    """Copy a user's term, which may keep state anywhere, sharing only its read-only arrays.

    Attributes that are float16 or float32 scalars become Python floats.
    """
    shared = {id(array): read_only(array) for array in arrays_in(term) if not array.flags.writeable}
    duplicate = copy.deepcopy(term, shared | copies_of_library_objects(term))
    for name, value in getattr(duplicate, "__dict__", {}).items():
        if isinstance(value, np.float16 | np.float32):  # a product with a Python float would have this low precision
            vars(duplicate)[name] = float(value)
    return duplicate
