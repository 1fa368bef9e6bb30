"""This module calls a solver in either of its two forms, and checks the iterates that the solver delivers.

A solver is an object whose generator `iterate(problem)` yields iterates, or an object whose method
`solve(problem, record)` calls `record(x)` after each step. A message about an invalid iterate or a
misuse of either form names the line of the solver's own code that is at fault.
"""

import dataclasses
import inspect
import sys
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np

from optrun.problems.core import Array, InputError
from optrun.problems.problem import Problem
from optrun.problems.support.array_libraries import is_array_library_loaded, to_numpy
from optrun.runner.storage.trace import RESERVED
from optrun.solvers import Iterate, NoProgress

Locator = Callable[[], str]
"""A function that returns the place of the line that delivered an iterate, such as " (mine.py, line 7)"."""
Receiver = Callable[[Iterate, Locator], None]

_ITERATE_FIELDS = {field.name for field in dataclasses.fields(Iterate)}
_SCALAR_FIELDS = ("step_size", "decrement", "nnz", "slope", "budget")
# A value of one of these types is valid in a scalar field, and needs none of the slower checks.
_COMMON_SCALAR_TYPES = (type(None), float, int, np.float64)


def run(solver: Any, problem: Problem, receive: Receiver) -> None:
    """Run the solver and pass each iterate to `receive`, which stops the solver by raising an exception."""
    if hasattr(solver, "iterate"):
        _run_generator(solver.iterate, type(solver).__name__, problem, receive)
    else:  # A plain function arrives wrapped in a `FunctionSolver`, which keeps it as `function`.
        _run_with_callback(solver.solve, getattr(solver, "function", solver.solve), problem, receive)


def _run_generator(iterate: Callable[[Problem], object], solver_name: str, problem: Problem, receive: Receiver) -> None:
    """Pass each value that `iterate(problem)` yields to `receive`, and raise NoProgress if the values run out."""
    returned = iterate(problem)
    if not isinstance(returned, Iterable) or isinstance(returned, np.ndarray):
        raise InputError(
            f"{solver_name}.iterate returned {_describe_type(returned)}{_locate_definition(iterate)}. "
            "It must be a generator: write `yield Iterate(x)` inside its loop, in place of `return`"
        )
    iterates = iter(returned)

    def locate() -> str:
        return _locate_yield(iterates)

    try:
        while True:
            try:
                current = next(iterates)
            except StopIteration as end:
                hint = "" if end.value is None else ": it used `return` for a value. Use `yield` for every iterate"
                raise NoProgress(f"the solver yielded no more iterates{hint}") from None
            receive(_in_numpy(current), locate)
    finally:
        if hasattr(iterates, "close"):
            iterates.close()


def _run_with_callback(solve: Callable[..., object], definition: Callable, problem: Problem, receive: Receiver) -> None:
    """Call `solve(problem, record)` with a `record` that passes its arguments to `receive` as an Iterate.

    A keyword of `record` that is not a field of Iterate becomes an extra column of the trace.
    `definition` is the user's own function, whose line an error message names.
    """
    shape, flat_shape = problem.x0.shape, (problem.x0.size,)
    has_recorded = False

    def record(x: Array, *positional: object, **keywords: Any) -> None:
        nonlocal has_recorded
        has_recorded = True
        caller = sys._getframe(1)
        if positional:
            raise InputError(
                f"record takes x alone{_locate_frame(caller)}. Give anything else by keyword: record(x, beta=beta)"
            )
        x = to_numpy(x)
        if shape != flat_shape and np.shape(x) == flat_shape:  # Libraries such as SciPy work on flattened variables.
            x = np.reshape(x, shape)
        fields = {name: keywords.pop(name) for name in _ITERATE_FIELDS & keywords.keys()}
        fields["extras"] = {**fields.get("extras", {}), **keywords}
        receive(_in_numpy(Iterate(x, **fields)), lambda: _locate_frame(caller))

    returned = solve(problem, record)
    if has_recorded:
        return
    place = _locate_definition(definition)
    if inspect.isgenerator(returned):
        raise InputError(f"the solver{place} is a generator, and never ran. Call record(x) in place of `yield x`")
    raise InputError(f"the solver{place} returned without calling record(x), as it must after each step")


def _in_numpy(iterate: Iterate) -> Iterate:
    """Return the iterate with any JAX arrays and PyTorch tensors converted.

    This is done on the solver's clock. JAX computes in the background, and the conversion waits for its result.
    """
    if not (is_array_library_loaded() and isinstance(iterate, Iterate)):
        return iterate
    fields = {name: to_numpy(getattr(iterate, name)) for name in _ITERATE_FIELDS}
    if isinstance(iterate.extras, dict):
        fields["extras"] = {name: to_numpy(value) for name, value in iterate.extras.items()}
    return Iterate(**fields)


def check_iterate(iterate: object, locate: Locator, x0: Array, metric_names: Collection[str]) -> None:
    """Raise InputError if the value that a solver delivered is not a valid iterate.

    Args:
        iterate: The value that the solver yielded or recorded.
        locate: A function that returns the place of the line that delivered the value.
        x0: The starting point, whose shape every iterate must have.
        metric_names: The columns that metrics add to the trace. A solver's extra columns need other names.
    """
    mistake = _find_mistake(iterate, x0, metric_names)
    if mistake:
        raise InputError(f"the solver gave {mistake}{locate()}")


def _find_mistake(iterate: object, x0: Array, metric_names: Collection[str]) -> str | None:
    """Return words that complete the sentence "the solver gave …", or None if the iterate is valid."""
    if not isinstance(iterate, Iterate):
        return f"{_describe_type(iterate)}, not an Iterate(x)"
    if not _is_real(iterate.x):
        return f"an x that is {_describe_type(iterate.x)}, not an array of real numbers"
    if np.shape(iterate.x) != x0.shape:
        return f"an x of shape {np.shape(iterate.x)}, where x0 has shape {x0.shape}"
    extras = iterate.extras or {}
    if not isinstance(extras, dict):
        return f"{_describe_type(extras)} as extras, which must be a dict of numbers"
    for name in extras:
        if not isinstance(name, str) or name in RESERVED or name in metric_names or "." in name:
            return f"an extra column called {name!r}. Choose a name that has no dots and that no other column has"
    scalars = [(name, getattr(iterate, name)) for name in _SCALAR_FIELDS]
    for name, value in (*scalars, *extras.items()):
        if type(value) not in _COMMON_SCALAR_TYPES and not (_is_real(value) and np.ndim(value) == 0):
            return f"{_describe_type(value)} as {name}, which must be one number, or be left out"
    return None


def _is_real(value: object) -> bool:
    """Return whether NumPy reads the value as booleans, integers or floats."""
    try:
        return np.asarray(value).dtype.kind in "biuf"
    except ValueError:
        return False


def _describe_type(value: object) -> str:
    if value is None:
        return "None"
    if not isinstance(value, np.ndarray):
        return f"an object of type {type(value).__name__}"
    if value.dtype == float:
        return f"an array of shape {value.shape}"
    return f"an array of shape {value.shape} and type {value.dtype}"


def _locate_yield(iterates: Iterator[object]) -> str:
    """Return the place of the `yield` at which a generator is suspended, following any `yield from`."""
    while inspect.isgenerator(iterates) and inspect.isgenerator(iterates.gi_yieldfrom):
        iterates = iterates.gi_yieldfrom
    return _locate_frame(getattr(iterates, "gi_frame", None))


def _locate_frame(frame: FrameType | None) -> str:
    return f" ({Path(frame.f_code.co_filename).name}, line {frame.f_lineno})" if frame else ""


def _locate_definition(function: Callable) -> str:
    """Return the place of a function's `def`, looking through decorators and `functools.partial`."""
    code = getattr(inspect.unwrap(getattr(function, "func", function)), "__code__", None)
    return f" ({Path(code.co_filename).name}, line {code.co_firstlineno})" if code else ""
