"""How a capability is declared, and how to ask whether a term has it.

A term is a loss or a regulariser. A capability is something that a term may offer beyond its value, such as a Hessian.
Each capability is a `Protocol` with the `@capability` decorator, and `supports` is the only way to test for one:

    if supports(problem.loss, HasLipschitz):
        step = 1 / problem.loss.lipschitz()
"""

import inspect
from collections.abc import Callable
from typing import NamedTuple, TypeGuard, TypeVar

from optrun.problems.core import InputError

Capability = TypeVar("Capability")
Method = TypeVar("Method", bound=Callable[..., object])

FUNCTION_DEFINITION = ("value", "losses", "scores", "residual")
"""The methods that define a term's function: its value, the loss of each sample, the product Ax, and Ax − b."""

FUNCTION_AND_PROX = (*FUNCTION_DEFINITION, "prox")
"""The `depends_on` of a capability that solvers use instead of `prox`, so that overriding `prox` disables it."""


class _Declaration(NamedTuple):
    protocol: type
    methods: tuple[str, ...]
    attributes: tuple[str, ...]
    depends_on: tuple[str, ...]
    is_internal: bool


# For each capability: its own declaration, and those of the capabilities that it extends.
_declarations: dict[type, tuple[_Declaration, ...]] = {}
_placeholders: set[object] = set()


class ConditionalTerm:
    """This is the base of a term whose capabilities depend on its data, and not only on its class."""

    def can_provide(self, capability: type) -> bool:
        """Return False if the class has the methods of this capability, but they do not work for this instance."""
        return True


def capability(
    *, depends_on: tuple[str, ...] = FUNCTION_DEFINITION, internal: bool = False
) -> Callable[[type[Capability]], type[Capability]]:
    """Return a decorator that declares a protocol as a capability.

    A term has the capability if each method of the protocol is callable on it, and each property is neither None nor
    False. Base classes without this decorator only contribute type information.

    Args:
        depends_on: A user's subclass that overrides one of these methods loses the capability, unless it also overrides
            the capability's own methods. For example, a base class's Lipschitz constant is wrong for another `value`.
        internal: Whether only optrun's own classes can define it. An attribute of the same name in a user's class is
            then ignored.
    """

    def declare(protocol: type[Capability]) -> type[Capability]:
        members = {name: member for name, member in vars(protocol).items() if not name.startswith("_")}
        methods = tuple(name for name, member in members.items() if inspect.isfunction(member))
        attributes = tuple(name for name in members if name not in methods)
        own = _Declaration(protocol, methods, attributes, depends_on, internal)
        extended = [_declarations[base][0] for base in protocol.__mro__ if base in _declarations]
        _declarations[protocol] = (own, *extended)
        return protocol

    return declare


def supports(term: object, capability: type[Capability]) -> TypeGuard[Capability]:
    """Return whether the term has the capability."""
    for declaration in _declarations[capability]:
        if isinstance(term, ConditionalTerm) and not term.can_provide(declaration.protocol):
            return False
        if not _has_members(term, declaration):
            return False
        if not is_packaged(type(term)) and not _is_valid_for_user_class(type(term), declaration):
            return False
    return True


def require(term: object, capability: type[Capability]) -> Capability:
    """Return the term, typed as the capability. Raise InputError if it does not have the capability."""
    if supports(term, capability):
        return term
    names = [name for declared in _declarations[capability] for name in (*declared.methods, *declared.attributes)]
    raise InputError(f"This {type(term).__name__} does not provide {' and '.join(dict.fromkeys(names))}.")


def is_packaged(term_class: type) -> bool:
    """Return whether optrun defines the class, as opposed to a user."""
    return term_class.__module__.startswith("optrun.")


def defining_class(term_class: type, name: str) -> type:
    """Return the class from which `term_class` inherits the attribute, or `term_class` if no class defines it."""
    return next((base for base in term_class.__mro__ if name in vars(base)), term_class)


def placeholder(method: Method) -> Method:
    """Mark a method that every subclass has to override, so that overriding it costs the subclass no capability."""
    _placeholders.add(method)
    return method


def _has_members(term: object, declaration: _Declaration) -> bool:
    for name in declaration.methods:
        if not callable(getattr(term, name, None)):
            return False
    for name in declaration.attributes:
        value = getattr(term, name, None)
        if value is None or value is False:
            return False
    return True


def _is_valid_for_user_class(term_class: type, declaration: _Declaration) -> bool:
    """Return whether the members of a capability still describe the function that a user's class computes."""
    for name in (*declaration.methods, *declaration.attributes):
        provider = defining_class(term_class, name)
        if declaration.is_internal and not is_packaged(provider):
            return False
        if any(_is_overridden(term_class, provider, dependency) for dependency in declaration.depends_on):
            return False
    return True


def _is_overridden(term_class: type, provider: type, name: str) -> bool:
    """Return whether a user's class has replaced the method `name` that the base class `provider` relies on."""
    original = getattr(provider, name, None)
    overrider = defining_class(term_class, name)
    if not callable(original) or original in _placeholders or original is getattr(overrider, name, None):
        return False
    return not (is_packaged(overrider) or issubclass(provider, overrider))
