"""Loops over one vector. Numba vectorises these, which it does not do for the array expressions."""

from optrun.problems.core import Array
from optrun.problems.kernels.compiled import kernel


@kernel
def add_multiple(target: Array, factor: float, source: Array) -> None:
    for k in range(len(target)):
        target[k] += factor * source[k]


@kernel
def inner(u: Array, v: Array) -> float:
    total = u.dtype.type(0)
    for k in range(len(u)):
        total += u[k] * v[k]
    return total
