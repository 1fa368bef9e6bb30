"""This module detects that a user's solver reads a matrix from a loss or regulariser, as in `A = problem.loss.A`.

The runner cannot count the products that the solver then computes with the matrix, so it marks the run's counts as
incomplete.
"""

import dis
import functools
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from types import CodeType, FrameType

from optrun.problems.capabilities import is_packaged, supports
from optrun.problems.maps.linear import LinearMap
from optrun.problems.terms import HasWrappedTerms

# A solver may ask a matrix for these without doing any arithmetic.
_METADATA_ATTRIBUTES = ("shape", "ndim", "size", "dtype", "nnz")
# The packaged terms keep their linear operators under these names. In a user's term, every matrix is watched.
_OPERATOR_ATTRIBUTES = ("A", "L")
_MISSING = object()


@contextmanager
def watch_matrix_reads(terms: Iterable[object], on_read: Callable[[str], None]) -> Iterator[None]:
    """Report each read of a term's matrix by the user's code within this block.

    For the length of the block, each term's class has a property in place of the attribute that holds the matrix.

    Args:
        terms: The losses and regularisers to watch. The terms inside a sum are watched too.
        on_read: A function that is called with the name of the attribute, such as "LeastSquares.A".
    """
    terms_by_attribute: dict[tuple[type, str], list[object]] = {}
    for term in _nested_terms(terms):
        for name in _matrix_attributes(term):
            terms_by_attribute.setdefault((type(term), name), []).append(term)
    with ExitStack() as stack:
        for (term_class, name), watched_terms in terms_by_attribute.items():
            stack.callback(_restore_attribute, term_class, name, vars(term_class).get(name, _MISSING))
            class_default = getattr(term_class, name, _MISSING)
            setattr(term_class, name, _reporting_property(name, watched_terms, class_default, on_read))
        yield


def _nested_terms(terms: Iterable[object]) -> Iterator[object]:
    """Yield each term, followed by the terms that it is made of."""
    for term in terms:
        yield term
        if is_packaged(type(term)) and supports(term, HasWrappedTerms):
            yield from _nested_terms(term.wrapped_terms)


def _matrix_attributes(term: object) -> Iterator[str]:
    """Yield the names of the term's attributes that hold a matrix. A `LinearMap` is left out: it counts products."""
    for name, value in getattr(term, "__dict__", {}).items():
        is_matrix = len(getattr(value, "shape", ())) == 2 and not isinstance(value, LinearMap)
        if is_matrix and (name in _OPERATOR_ATTRIBUTES or not is_packaged(type(term))):
            yield name


def _restore_attribute(term_class: type, name: str, original: object) -> None:
    if original is _MISSING:
        delattr(term_class, name)
    else:
        setattr(term_class, name, original)


def _reporting_property(
    name: str, watched_terms: list[object], class_default: object, on_read: Callable[[str], None]
) -> property:
    """Return a property that behaves like a plain attribute, and reports reads on the watched terms."""

    def read(term: object) -> object:
        value = vars(term).get(name, class_default)
        if value is _MISSING:
            raise AttributeError(name)
        is_watched = any(term is watched for watched in watched_terms)
        if is_watched and _is_uncounted_use(term, caller=sys._getframe(1)):
            on_read(f"{type(term).__name__}.{name}")
        return value

    def write(term: object, value: object) -> None:
        vars(term)[name] = value

    return property(read, write)


def _is_uncounted_use(term: object, caller: FrameType) -> bool:
    """Return whether the code that reads the term's matrix may use it for work that nobody counts.

    That is any code outside optrun and outside the term's own methods, unless it reads only metadata such as `shape`.
    """
    if caller.f_globals.get("__name__", "").startswith("optrun."):
        return False
    own_methods = tuple(f"{base.__qualname__}." for base in type(term).__mro__)
    if caller.f_code.co_qualname.startswith(own_methods):
        return False
    return not _reads_only_metadata(caller.f_code, caller.f_lasti)


@functools.lru_cache(maxsize=256)
def _reads_only_metadata(code: CodeType, offset: int) -> bool:
    """Return whether the instruction after this offset asks for an attribute such as `shape`."""
    # Only the bytecode tells `loss.A.shape` from `loss.A @ x`. A proxy for the matrix could see the difference, but
    # isinstance, Numba and SciPy would reject it, and it would slow the solver down. Source text is not always
    # available, as at the Python prompt.
    following = next(instruction for instruction in dis.get_instructions(code) if instruction.offset > offset)
    return following.argval in _METADATA_ATTRIBUTES
