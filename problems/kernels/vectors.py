"""These loops act on single vectors. Numba vectorises explicit loops, but not the equivalent array expressions."""

from optrun.problems.core import Array
from optrun.problems.kernels.compiled import kernel


@kernel
def add_multiple(target: Array, factor: float, source: Array) -> None:
    """Add factor·source to the target, in place."""
    for k in range(len(target)):
        target[k] += factor * source[k]


@kernel
def inner(u: Array, v: Array) -> float:
    """Return uᵀv, summed in the precision of u."""
    total = u.dtype.type(0)
    for k in range(len(u)):
        total += u[k] * v[k]
    return total
