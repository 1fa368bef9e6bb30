"""A solver's side of the bargain. Each mistake is put in terms of the solver's own code, with its line."""

import inspect
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from optrun.problems.core import Array, InputError, Problem
from optrun.solvers import Iterate, Solver

_NUMBERS = ("step_size", "decrement", "nnz", "slope", "budget")
_PLAIN = (type(None), float, int, np.float64)


def start(solver: Solver, problem: Problem) -> Iterator[Iterate]:
    iterates = solver.iterate(problem)
    if isinstance(iterates, Iterable) and not isinstance(iterates, np.ndarray):
        return iter(iterates)
    code = getattr(inspect.unwrap(solver.iterate), "__code__", None)
    raise InputError(
        f"{type(solver).__name__}.iterate returned {_kind(iterates)}{_place(code, code and code.co_firstlineno)}. "
        "It must be a generator: write `yield Iterate(x)` inside its loop, in place of `return`"
    )


def check(iterate: Any, iterates: Any, x0: Array) -> None:
    if mistake := _mistake(iterate, x0):
        while inspect.isgenerator(inner := getattr(iterates, "gi_yieldfrom", None)):
            iterates = inner
        frame = getattr(iterates, "gi_frame", None)
        raise InputError(f"the solver yielded {mistake}{_place(frame and frame.f_code, frame and frame.f_lineno)}")


def why_it_ended(stop: StopIteration) -> str:
    hint = "" if stop.value is None else ": it used `return` for a value, which only `yield` hands over"
    return f"the solver yielded no more iterates{hint}"


def _mistake(iterate: Any, x0: Array) -> str | None:
    if not isinstance(iterate, Iterate):
        return f"{_kind(iterate)}, not an Iterate(x)"
    if not _is_real(iterate.x):
        return f"an x that is {_kind(iterate.x)}, not an array of real numbers"
    if np.shape(iterate.x) != x0.shape:
        return f"an x of shape {np.shape(iterate.x)}, where x0 has shape {x0.shape}"
    for name in _NUMBERS:
        if type(value := getattr(iterate, name)) not in _PLAIN and (np.ndim(value) or not _is_real(value)):
            return f"{_kind(value)} as {name}, which must be one number, or be left out"
    return None


def _is_real(value: Any) -> bool:
    try:
        return np.asarray(value).dtype.kind in "biuf"
    except ValueError:
        return False


def _kind(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"an array of shape {value.shape}" + ("" if value.dtype == float else f" and type {value.dtype}")
    return "None" if value is None else f"an object of type {type(value).__name__}"


def _place(code: Any, line: int | None) -> str:
    return f" ({Path(code.co_filename).name}, line {line})" if code else ""
