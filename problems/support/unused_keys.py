"""Record which config keys are read while a problem is built.

A key that is never read cannot have affected the problem. The runner warns the user who set such a key.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self, TypeVar

Factory = TypeVar("Factory", bound=Callable[..., object])

_keys_read: ContextVar[set[str] | None] = ContextVar("keys_read", default=None)


class Keys:
    """This is the base class of every dataclass of config keys. It records the name of each attribute that is read.

    Read a key only in the branch where its value affects the result, or else the key counts as used when it is not.
    """

    def __getattribute__(self, name: str) -> Any:
        note_as_read([name])
        return object.__getattribute__(self, name)

    def with_values(self, **changes: object) -> Self:
        """Return a copy with some values changed. Unlike ``dataclasses.replace``, this marks no key as read."""
        return type(self)(**vars(self) | changes)


def note_as_read(names: Iterable[str]) -> None:
    """Add the names to the set of the innermost `keys_read` block, if there is one."""
    names_read = _keys_read.get()
    if names_read is not None:
        names_read.update(names)


@contextmanager
def keys_read() -> Iterator[set[str]]:
    """Yield a set that collects the names of the keys read inside the `with` block.

    When blocks are nested, only the innermost one records a read.
    """
    names_read: set[str] = set()
    token = _keys_read.set(names_read)
    try:
        yield names_read
    finally:
        _keys_read.reset(token)


def never_uses(*names: str) -> Callable[[Factory], Factory]:
    """Return a decorator that declares which fields of a shared dataclass of keys do not apply to one problem.

    The problem still accepts these keys at their default values, because stored configs list every key. `optrun help`
    and the manual leave them out.
    """

    def decorate(factory: Factory) -> Factory:
        vars(factory)["inapplicable_keys"] = names
        return factory

    return decorate


def inapplicable_keys(factory: object) -> tuple[str, ...]:
    """Return the keys that a problem's function declares with `never_uses`."""
    return getattr(factory, "inapplicable_keys", ())
