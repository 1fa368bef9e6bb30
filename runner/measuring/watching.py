"""This module detects the work that a user's solver does with a term without its being counted.

A term is a loss or a regulariser. The runner counts calls to a fixed list of its methods, the oracles. It cannot count
a call such as `problem.loss.batch_gradient(x, rows)`, or the products with a matrix that the solver takes out of a
term, as in `A = problem.loss.A`. The solver has to report such work with `problem.meter.charge`. If it does not, the
run's counts are marked as incomplete.
"""

import copy
import dis
import functools
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import CodeType, FrameType, MethodType, SimpleNamespace

from optrun.problems.capabilities import is_packaged
from optrun.problems.meter import Meter
from optrun.problems.problem import Problem
from optrun.runner.measuring.watched_members import Member, members_to_watch

# A solver may ask a matrix for these without doing any arithmetic.
_METADATA_ATTRIBUTES = ("shape", "ndim", "size", "dtype", "nnz")
_MISSING = object()


class UncountedWork:
    """This class matches a solver's uncounted uses of terms with the charges that the solver makes.

    A call of a method needs a charge in the same iteration. A matrix or a function that is read from an attribute may
    be used much later, so a charge in any later iteration also accounts for the read. The charge must name one of the
    member's `counts`: a charge for a prox does not account for a gradient. Its amount cannot be verified, and may be 0.
    """

    def __init__(self) -> None:
        self._calls: set[Member] = set()  # those of the current iteration
        self._reads: set[Member] = set()  # those for which there has been no charge so far
        self._charged_counts: set[str] = set()  # the keywords of `charge` in the current iteration
        self._uncharged_calls: set[Member] = set()
        self._uncharged_reads: set[Member] = set()
        self._is_inside_method = False

    @contextmanager
    def watch(self, problem: Problem) -> Iterator[None]:
        """Note each uncounted use of the problem's terms, and each charge, within this block.

        The problem must be the solver's private copy, because its terms and its meter stay modified.
        """
        self._watch_charges(problem.meter)
        attributes: dict[tuple[type, str], dict[int, Member]] = {}
        for term, member in list(members_to_watch(problem)):
            value = getattr(term, member.name)
            # The class SimpleNamespace cannot be modified, so only calls can be watched on its instances.
            is_modifiable = type(term) is not SimpleNamespace
            if _is_method(term, member.name) or (callable(value) and not is_modifiable):
                _replace_method(term, member.name, self._watched_method(term, member, value))
            elif member.counts and is_modifiable:
                attributes.setdefault((type(term), member.name), {})[id(term)] = member
        with ExitStack() as stack:
            for (term_class, name), members in attributes.items():
                stack.callback(_restore_attribute, term_class, name, vars(term_class).get(name, _MISSING))
                class_default = getattr(term_class, name, _MISSING)
                setattr(term_class, name, _WatchedAttribute(name, class_default, members, self._note_read))
            yield

    def end_iteration(self) -> None:
        """Match the uses since the previous iterate with the charges since then."""
        charged = self._charged_counts
        self._uncharged_calls.update(member for member in self._calls if charged.isdisjoint(member.counts))
        self._reads = {member for member in self._reads if charged.isdisjoint(member.counts)}
        self._uncharged_reads = set(self._reads)
        self._calls.clear()
        charged.clear()

    def names(self) -> list[str]:
        """Return the members, such as "LeastSquares.A", that were used without a charge before the last iterate."""
        return sorted(
            {f"{member.class_name}.{member.name}" for member in self._uncharged_calls | self._uncharged_reads}
        )

    def _watch_charges(self, meter: Meter) -> None:
        charge = meter.charge

        def noting_charge(**amounts: float) -> None:
            # Packaged terms charge for their own inner iterations, which says nothing about the solver's work.
            if not _is_optrun_code(sys._getframe(1)):
                self._charged_counts.update(amounts)
            charge(**amounts)

        vars(meter)["charge"] = noting_charge

    def _watched_method(self, term: object, member: Member, method: Callable[..., object]) -> Callable[..., object]:
        """Return a function that notes a call by the solver, and calls the method. Calls within it are not noted."""

        @functools.wraps(method)
        def call(*arguments: object, **keywords: object) -> object:
            if self._is_inside_method:
                return method(*arguments, **keywords)
            if member.counts and member not in self._calls and _is_solver_code(sys._getframe(1), term):
                self._calls.add(member)
            self._is_inside_method = True
            try:
                return method(*arguments, **keywords)
            finally:
                self._is_inside_method = False

        return call

    def _note_read(self, term: object, member: Member, caller: FrameType) -> None:
        if self._is_inside_method or member in self._reads or not _is_solver_code(caller, term):
            return
        if not _reads_only_metadata(caller.f_code, caller.f_lasti):
            self._reads.add(member)


class _WatchedAttribute:
    """This descriptor behaves like a plain attribute, and reports each read of it on the watched terms.

    The value itself is handed out, and not a wrapper, which isinstance, Numba and SciPy would reject.

    Args:
        name: The name of the attribute.
        class_default: The value that the class had under this name, or `_MISSING`.
        members: The description of the attribute for each watched term, by the term's `id`.
        on_read: A function that is called with the term, that description, and the frame of the code that reads.
    """

    def __init__(
        self,
        name: str,
        class_default: object,
        members: dict[int, Member],
        on_read: Callable[[object, Member, FrameType], None],
    ) -> None:
        self.name, self.class_default, self.members, self.on_read = name, class_default, members, on_read

    def __get__(self, term: object, owner: type | None = None) -> object:
        value = self.class_default if term is None else vars(term).get(self.name, self.class_default)
        if value is _MISSING:
            raise AttributeError(self.name)
        if id(term) in self.members:
            self.on_read(term, self.members[id(term)], sys._getframe(1))
        return value

    def __set__(self, term: object, value: object) -> None:
        vars(term)[self.name] = value


def _replace_method(term: object, name: str, replacement: Callable[..., object]) -> None:
    """Replace a method on this instance alone, and not on the copies or pickles that the solver makes of it.

    The replacement is bound to the instance, so a copy with other parameters would silently compute with the old ones.
    """
    attributes = vars(term)
    original = attributes.get(name, _MISSING)
    get_state = term.__getstate__  # this also undoes the earlier replacements

    def get_state_without_replacement() -> object:
        if original is _MISSING:
            del attributes[name]
        else:
            attributes[name] = original
        own_hook = attributes.pop("__getstate__", _MISSING)
        try:
            return copy.copy(get_state())  # the state may be the instance's own dict, which is restored below
        finally:
            attributes[name] = replacement
            if own_hook is not _MISSING:
                attributes["__getstate__"] = own_hook

    attributes[name] = replacement
    attributes["__getstate__"] = get_state_without_replacement


def _is_method(term: object, name: str) -> bool:
    """Return whether the term's class defines this name as a method that receives the instance or the class."""
    definition = inspect.getattr_static(type(term), name, None)
    if inspect.isdatadescriptor(definition) or not hasattr(definition, "__get__"):
        return False
    return isinstance(definition.__get__(term, type(term)), MethodType)


def _restore_attribute(term_class: type, name: str, original: object) -> None:
    if original is _MISSING:
        delattr(term_class, name)
    else:
        setattr(term_class, name, original)


def _is_optrun_code(frame: FrameType) -> bool:
    return frame.f_globals.get("__name__", "").startswith("optrun.")


def _is_solver_code(frame: FrameType, term: object) -> bool:
    """Return whether the frame runs code outside optrun and outside the term's own methods and properties."""
    if _is_optrun_code(frame):
        return False
    own_methods = tuple(f"{base.__qualname__}." for base in type(term).__mro__ if not is_packaged(base))
    return not frame.f_code.co_qualname.startswith(own_methods)


@functools.lru_cache(maxsize=256)
def _reads_only_metadata(code: CodeType, offset: int) -> bool:
    """Return whether the instruction after this offset asks for an attribute such as `shape`."""
    # Only the bytecode tells `loss.A.shape` from `loss.A @ x`. Source text is not always available, as at the Python
    # prompt.
    following = next(instruction for instruction in dis.get_instructions(code) if instruction.offset > offset)
    return following.argval in _METADATA_ATTRIBUTES
