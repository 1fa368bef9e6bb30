"""Which keys were read while a problem was built. A key that nobody read had no effect, and the user is told."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self

_read: ContextVar[set[str] | None] = ContextVar("keys_read", default=None)


class Keys:
    """The base of every dataclass of keys. Code should read a key only where its value is going to matter."""

    def __getattribute__(self, name: str) -> Any:
        note_as_read([name])
        return object.__getattribute__(self, name)

    def with_values(self, **changes: Any) -> Self:
        """As ``dataclasses.replace``, which would read every key."""
        return type(self)(**vars(self) | changes)


def note_as_read(names: Iterable[str]) -> None:
    if (read := _read.get()) is not None:
        read.update(names)


@contextmanager
def keys_read() -> Iterator[set[str]]:
    """The set that gathers the names of the keys that the body reads. An enclosing one does not see them."""
    read: set[str] = set()
    token = _read.set(read)
    try:
        yield read
    finally:
        _read.reset(token)
