"""Prepare the terms that a user gives to a `Problem`, so that all other code can call them in one way."""

import copy
import dataclasses
from typing import Any

from optrun.problems.capabilities import is_packaged, supports
from optrun.problems.composite_terms import uncounted
from optrun.problems.core import Array
from optrun.problems.regularisers.vertex_sets import has_only_vertices
from optrun.problems.support.array_libraries import converting_copy, is_array_library_loaded, original_of
from optrun.problems.terms import HasWrappedTerms


@dataclasses.dataclass(frozen=True)
class ZeroValue:
    """This stands for the method `value` of a set that has none. It takes every point to be in the set."""

    def __call__(self, x: Array) -> float:
        return 0.0


def with_default_value(regulariser: Any) -> Any:
    """Return the regulariser, or a copy that has a `value` if it is a set with nothing but `vertex`."""
    if hasattr(regulariser, "value") or not (has_only_vertices(regulariser) and hasattr(regulariser, "__dict__")):
        return regulariser
    completed = copy.copy(regulariser)
    vars(completed)["value"] = ZeroValue()
    return completed


def with_numpy_interface(term: Any) -> Any:
    """Return the term, or a copy that takes and returns NumPy arrays if the user may have written it in JAX or PyTorch.

    The user's terms inside a packaged one, such as a `Sum`, are replaced too.
    """
    # A term that already converts arrays, or that counts its oracle calls, is left as it is.
    is_prepared = original_of(term) is not term or uncounted(term) is not term
    if is_prepared or not is_array_library_loaded():
        return term
    if not is_packaged(type(term)):
        return converting_copy(term, copied_from=None)
    if not supports(term, HasWrappedTerms):
        return term
    prepared = {id(part): with_numpy_interface(part) for part in term.wrapped_terms}
    if all(prepared[id(part)] is part for part in term.wrapped_terms):
        return term
    return _with_parts_replaced(term, prepared)


def _with_parts_replaced(term: Any, replacements: dict[int, object]) -> Any:
    """Return a copy of a packaged dataclass in which each field, or item of a field, is replaced if its id is given."""

    def replaced(value: object) -> object:
        return tuple(map(replaced, value)) if type(value) is tuple else replacements.get(id(value), value)

    names = [field.name for field in dataclasses.fields(term) if field.init]
    return dataclasses.replace(term, **{name: replaced(getattr(term, name)) for name in names})
