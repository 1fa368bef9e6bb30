"""This module reads the signatures of a user's functions and classes, whose annotations may name undefined types.

From Python 3.14 on, an annotation is evaluated only when it is read. Code may therefore annotate a parameter with a
type that it imports only under `if TYPE_CHECKING:`. For such code, `inspect.signature` and `inspect.get_annotations`
raise NameError, and the functions here do not.
"""

import inspect
import sys
from collections.abc import Callable
from typing import Any

_OPTIONS: dict[str, Any] = {}
if sys.version_info >= (3, 14):
    from annotationlib import Format

    _OPTIONS["annotation_format"] = Format.FORWARDREF  # an undefined name becomes a placeholder


def read_signature(target: Callable[..., object]) -> inspect.Signature:
    """Return the signature of a function, or of the constructor of a class."""
    return inspect.signature(target, **_OPTIONS)


def annotated_names(cls: type) -> set[str]:
    """Return the names that are annotated in the body of a class, without those of its base classes."""
    if sys.version_info >= (3, 14):
        return set(inspect.get_annotations(cls, format=Format.FORWARDREF))
    return set(inspect.get_annotations(cls))
