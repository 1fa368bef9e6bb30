"""This module lists the methods and attributes of a problem's terms through which a solver can do uncounted work.

A term is a loss or a regulariser. The members to watch are its matrices, the methods and callable attributes that
optrun does not know, and the oracles (value, gradient, Hessian, prox) of any term inside another term. Oracle calls are
counted only on `problem.loss` and `problem.regulariser` themselves.
"""

import functools
import inspect
from collections.abc import Collection, Iterator
from typing import NamedTuple

from optrun.problems.capabilities import is_packaged, supports
from optrun.problems.maps.linear import LinearMap
from optrun.problems.problem import Problem
from optrun.problems.support.counted_oracles import LOSS_ORACLES, REGULARISER_ORACLES, SAMPLE_ORACLES
from optrun.problems.terms import HasWrappedTerms

# These methods return constants of a term. No solver pays for them, whether it is packaged or not.
_CONSTANTS = (
    *("lipschitz", "sample_lipschitz", "max_lipschitz", "hessian_lipschitz", "strong_convexity", "self_concordance"),
    *("typical_curvature", "diameter", "check_shape"),
)
# The trace has no count for these methods of a regulariser, so they are free for every solver too.
_FREE_ON_A_REGULARISER = ("value", "subgradient", "conjugate", "gauge")
_ORACLES = (*LOSS_ORACLES, *REGULARISER_ORACLES, *SAMPLE_ORACLES)
# The packaged terms keep their linear operators under these names. In a user's term, every matrix is watched.
_OPERATOR_ATTRIBUTES = ("A", "L")
# The attribute in which a counted term keeps the separate copy that computes its oracles.
_COMPUTING_COPY = "uncounted"

# The keywords of `Meter.charge` that can account for the use of a matrix, and for a call of a method.
_MATRIX_COUNTS = ("grad", "hess", "product")
_ANY_COUNT = ("func", "grad", "hess", "prox", "product")
_COUNTS_BY_PART_OF_NAME = {"prox": ("prox",), "project": ("prox",), "grad": ("grad",), "hess": _MATRIX_COUNTS}


class Member(NamedTuple):
    """This is a method or an attribute of a term.

    Attributes:
        class_name: The name of the term's class.
        name: The name of the method or attribute.
        counts: The keywords of `Meter.charge` that can account for a use of it. There are none if it is free. A free
            method is listed so that the calls that it makes are not mistaken for the solver's.
    """

    class_name: str
    name: str
    counts: tuple[str, ...]


def members_to_watch(problem: Problem) -> Iterator[tuple[object, Member]]:
    """Yield each member to watch, after the term that has it. The problem is the solver's counted copy."""
    counted_on_loss = [*LOSS_ORACLES]
    if getattr(problem.loss, "n_samples", None) is not None:
        counted_on_loss += SAMPLE_ORACLES
    visited: set[int] = set()
    yield from _members_of(problem.loss, counted_on_loss, _CONSTANTS, visited)
    yield from _members_of(problem.regulariser, REGULARISER_ORACLES, (*_CONSTANTS, *_FREE_ON_A_REGULARISER), visited)


def _members_of(
    term: object, counted: Collection[str], free: Collection[str], visited: set[int]
) -> Iterator[tuple[object, Member]]:
    """Yield the members of a term and of the terms inside it.

    Args:
        term: The term.
        counted: The names of the term's methods whose calls are counted already.
        free: The names of the methods that cost nothing.
        visited: The `id` of each term that has been examined, since terms may refer to each other.
    """
    if id(term) in visited or not hasattr(term, "__dict__"):
        return
    visited.add(id(term))
    class_name = type(term).__name__
    for name in dir(term):
        if name.startswith("__") or name in counted or name == _COMPUTING_COPY:
            continue
        counts = _counts_for(term, name, free)
        if counts is not None:
            yield term, Member(class_name, name, counts)
    for inner in _inner_terms(term):
        yield from _members_of(inner, (), free, visited)


def _counts_for(term: object, name: str, free: Collection[str]) -> tuple[str, ...] | None:
    """Return `Member.counts` for a member of the term, or None if that member need not be watched."""
    value = inspect.getattr_static(term, name, None)  # this does not evaluate a property
    is_users_term = not is_packaged(type(term))
    if isinstance(value, LinearMap):  # it counts its own products
        return None
    if name in vars(term) and _is_matrix(value):
        return _MATRIX_COUNTS if is_users_term or name in _OPERATOR_ATTRIBUTES else None
    if not _is_function(value):
        return None
    if name in free:
        return () if is_users_term else None
    is_known = any(is_packaged(base) and name in vars(base) for base in type(term).__mro__)
    if name in _ORACLES or (is_users_term and not is_known):
        matches = (counts for part, counts in _COUNTS_BY_PART_OF_NAME.items() if part in name.lower())
        return next(matches, _ANY_COUNT)
    return None


def _is_matrix(value: object) -> bool:
    shape = getattr(value, "shape", None)
    return isinstance(shape, tuple) and len(shape) == 2


def _is_function(value: object) -> bool:
    """Return whether the value of an attribute, or a definition in a class, is something that a solver can call."""
    if isinstance(value, type) or inspect.isdatadescriptor(value) or _is_term(value):
        return False
    return callable(value) or isinstance(value, classmethod | functools.partialmethod)


def _is_term(value: object) -> bool:
    if isinstance(value, type) or inspect.ismodule(value):
        return False
    return any(callable(inspect.getattr_static(value, name, None)) for name in ("value", "gradient", "prox"))


def _inner_terms(term: object) -> Iterator[object]:
    """Yield the terms that a term is made of. A user's term may hold them in attributes, lists, tuples or dicts."""
    if supports(term, HasWrappedTerms):
        yield from term.wrapped_terms
    if is_packaged(type(term)):
        return
    for name, value in list(vars(term).items()):
        if name == _COMPUTING_COPY:
            continue
        items = list(value.values()) if isinstance(value, dict) else value
        if not isinstance(items, list | tuple):
            items = [value]
        if items and _is_term(items[0]):  # a long list of numbers is not searched
            yield from filter(_is_term, items)
