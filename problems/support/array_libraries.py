"""Convert between NumPy's arrays and those of JAX and PyTorch, in which a user's code may be written.

optrun computes with NumPy alone, and imports neither library. Nothing is converted unless the user has imported one.
"""

import copy
import functools
import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar, cast

import numpy as np

from optrun.problems.core import Array

AnyTerm = TypeVar("AnyTerm")
ArrayConverter = Callable[[Array], object]

_PACKAGES = ("jax", "jaxlib", "torch")  # the top-level packages in which the libraries define their objects
_ORIGINAL = "_unconverted"  # the attribute in which a converting copy of a term keeps (term, ArrayBoundary)
# A function raises one of these errors when it is given the wrong kind of array.
_WRONG_ARRAY_ERRORS = (TypeError, AttributeError, RuntimeError)


def is_array_library_loaded() -> bool:
    """Return whether this process has imported JAX or PyTorch."""
    return "jax" in sys.modules or "torch" in sys.modules


def is_library_array(value: object) -> bool:
    """Return whether the value is a JAX array or a PyTorch tensor."""
    return _is_instance(value, "jax", "Array") or _is_instance(value, "torch", "Tensor")


def is_library_function(value: object) -> bool:
    """Return whether JAX or PyTorch made this callable from another function, as `jax.jit` and `jax.grad` do."""
    module = value.__globals__.get("__name__") if inspect.isfunction(value) else type(value).__module__
    return _is_library_module(module) and hasattr(value, "__wrapped__")


def _is_library_module(name: object) -> bool:
    return str(name).partition(".")[0] in _PACKAGES


def _is_instance(value: object, library: str, class_name: str) -> bool:
    return library in sys.modules and isinstance(value, getattr(sys.modules[library], class_name, ()))


def numpy_copy(array: Any) -> Array:
    """Return a JAX array or a PyTorch tensor as a new NumPy array of the same type of entries."""
    if _is_instance(array, "torch", "Tensor"):
        return array.detach().to_dense().numpy(force=True).copy()
    jax = sys.modules["jax"]
    if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    return np.array(array)


def to_numpy(value: Any) -> Any:
    """Return a JAX array or a PyTorch tensor as a NumPy array or a number, with floats in double precision.

    The items of a tuple are converted too. Any other value is returned unchanged.
    """
    if type(value) is tuple:
        return tuple(map(to_numpy, value))
    if not is_library_array(value):
        return value
    array = numpy_copy(value)
    if array.ndim == 0:
        return array.item()
    return array.astype(float, copy=False) if array.dtype.kind == "f" else array


def with_numpy_arguments(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the function in a form that a solver can also call with JAX arrays or PyTorch tensors."""
    if not is_array_library_loaded():
        return function

    def call(*arguments: object, **keywords: object) -> object:
        return function(*to_numpy(arguments), **keywords)

    return call


class ArrayBoundary:
    """This calls a user's functions with the kind of array that each accepts, and returns their results in NumPy.

    Nothing declares which kind that is. The first call of a function therefore tries NumPy's arrays, and then those of
    each library that is loaded. Later calls use the kind that worked.
    """

    def __init__(self) -> None:
        self._converters: dict[str, ArrayConverter] = {}

    def call(self, name: str, function: Callable[..., object], /, *arguments: object, **keywords: object) -> Any:
        """Return `function(*arguments, **keywords)`. The name identifies the function from one call to the next."""
        if name in self._converters:
            return _call_converted(function, self._converters[name], arguments, keywords)
        errors = []
        for convert in _array_converters():
            try:
                result = _call_converted(function, convert, arguments, keywords)
            except _WRONG_ARRAY_ERRORS as error:
                errors.append(error)
            else:
                self._converters[name] = convert
                return result
        # An error that complains of a NumPy array hides the real mistake, which a later attempt has reached.
        raise next((error for error in errors if "numpy" not in str(error)), errors[0])


def _array_converters() -> Iterator[ArrayConverter]:
    """Yield the functions that turn a NumPy array into each kind of array that a user's function may need."""
    yield np.asanyarray
    if "torch" in sys.modules:
        yield sys.modules["torch"].tensor
        # PyTorch does not multiply tensors of different precisions. A term with float32 data has to run all the same,
        # so that the check of precision can tell the user about it.
        yield _single_precision_tensor
    if "jax" in sys.modules:
        yield sys.modules["jax"].numpy.asarray


def _single_precision_tensor(array: Array) -> object:
    return sys.modules["torch"].tensor(array.astype(np.float32) if array.dtype == float else array)


def _call_converted(
    function: Callable[..., object], convert: ArrayConverter, arguments: tuple, keywords: Mapping[str, object]
) -> object:
    converted = [convert(argument) if isinstance(argument, np.ndarray) else argument for argument in arguments]
    result = to_numpy(function(*converted, **keywords))
    if isinstance(result, np.ndarray) and not result.flags.writeable:  # as `np.asarray` of a JAX array is
        return result.copy()
    return result


def original_of(term: AnyTerm) -> AnyTerm:
    """Return the user's own object behind a result of `converting_copy`. Return any other object unchanged."""
    attributes = getattr(term, "__dict__", {})
    return attributes[_ORIGINAL][0] if _ORIGINAL in attributes else term


def converting_copy(term: AnyTerm, copied_from: object) -> AnyTerm:
    """Return a shallow copy of a user's term whose methods take and return NumPy arrays.

    The methods of the copy call those of the term. When the term calls itself, as in `jax.grad(self.value)`, nothing
    is converted, so automatic differentiation still works. Without JAX or PyTorch, the term itself is returned.

    Args:
        term: The user's loss or regulariser.
        copied_from: The object of which `term` is a copy. If that is a converting copy, what it has learnt about the
            kinds of array is kept, so that no failed attempt is repeated while a solver is timed.
    """
    if not (is_array_library_loaded() and hasattr(term, "__dict__")):
        return term
    _, boundary = getattr(copied_from, "__dict__", {}).get(_ORIGINAL, (None, ArrayBoundary()))
    duplicate = copy.copy(term)
    added: dict[str, object] = {
        name: functools.partial(boundary.call, name, getattr(term, name)) for name in _users_method_names(term)
    }
    added[_ORIGINAL] = term, boundary

    def state_without_conversions() -> dict[str, object]:
        """Return the state for a user's copy, whose methods must read the copy's attributes and not the term's."""
        state = {
            name: value for name, value in vars(duplicate).items() if name not in added or value is not added[name]
        }
        return cast(dict[str, object], term.__getstate__() or {}) | state

    if type(term).__getstate__ is object.__getstate__:
        added["__getstate__"] = state_without_conversions
    vars(duplicate).update(added)
    return duplicate


def _users_method_names(term: object) -> list[str]:
    """Return the names of the public functions that the term holds, or that the user's classes define for it."""
    members: dict[str, object] = {}
    for base in reversed(type(term).__mro__):
        if not (base.__module__.startswith("optrun.") or _is_library_module(base.__module__)):
            members |= vars(base)
    members |= vars(term)
    return [name for name, member in members.items() if not name.startswith("_") and _is_function(member)]


def _is_function(member: object) -> bool:
    if isinstance(member, functools.partial | classmethod) or is_library_function(member):
        return True
    return callable(member) and inspect.isroutine(member)


def copies_of_library_objects(container: object, visited: set[int] | None = None) -> dict[int, object]:
    """Return, by id, what a deep copy should use for the libraries' objects in a term's attributes and containers.

    JAX's arrays and compiled functions cannot change, and are shared, so that nothing is compiled again. PyTorch
    refuses to copy a tensor that was computed from one that requires a gradient, so such a tensor is detached.
    """
    visited = set() if visited is None else visited
    if not is_array_library_loaded() or id(container) in visited:
        return {}
    visited.add(id(container))
    if _is_instance(container, "torch", "Tensor"):
        tensor: Any = container
        return {} if tensor.is_leaf else {id(tensor): tensor.detach().clone()}
    if is_library_array(container) or is_library_function(container) or inspect.ismodule(container):
        return {id(container): container}
    if inspect.isclass(container) or inspect.isroutine(container):
        return {}
    parts = container if isinstance(container, Mapping | list | tuple) else getattr(container, "__dict__", ())
    copies: dict[int, object] = {}
    for part in parts.values() if isinstance(parts, Mapping) else parts:
        copies |= copies_of_library_objects(part, visited)
    return copies
