"""Ask the processor to load memory into its cache before a kernel reads it.

The processor does this by itself for sequential reads, but cannot predict the rows that a stochastic method visits.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from optrun.problems.core import Array, PackedColumns
from optrun.problems.kernels.compiled import kernel
from optrun.solvers.kernels.columns import column

AHEAD = 4  # a row is requested this many steps before it is used
_CACHE_LINE = 64  # bytes
_MAX_LINES = 16  # after these, the processor recognises a sequential read


@intrinsic
def prefetch(context: Any, address: Any) -> Any:
    """Start to load the cache line at this address. This is LLVM's prefetch instruction, for compiled code."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        # The three flags mean: for reading, keep in all levels of the cache, and data rather than code.
        builder.call(function, [builder.inttoptr(arguments[0], pointer), word(0), word(3), word(1)])

    return types.void(types.intp), generate


@kernel
def _prefetch_start(entries: Array | None) -> None:
    """Start to load the beginning of an array."""
    if entries is not None:
        for offset in range(0, min(entries.nbytes, _MAX_LINES * _CACHE_LINE), _CACHE_LINE):
            prefetch(entries.ctypes.data + offset)


@kernel
def prefetch_column(columns: PackedColumns, j: int) -> None:
    """Start to load the beginning of column j of a packed matrix."""
    values, rows = column(columns, j)
    _prefetch_start(values)
    _prefetch_start(rows)
