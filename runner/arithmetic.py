"""For the duration of a run, set the number of threads, and whether products Ax skip the zeros of x."""

import contextlib
import functools
import sys
from collections.abc import Iterator

from threadpoolctl import ThreadpoolController

from optrun.problems import Problem
from optrun.problems.kernels.threads import allowed_threads
from optrun.problems.linalg import skipping_zeros
from optrun.problems.support.memo import setting
from optrun.solvers import Auto
from optrun.solvers.tuned.auto import has_threaded_kernels


@functools.cache
def thread_pools() -> ThreadpoolController:
    """Return the controller of the BLAS and OpenMP libraries. It is cached, as finding them takes milliseconds."""
    return ThreadpoolController()


@contextlib.contextmanager
def arithmetic_for(threads: int, solver: object, problem: Problem) -> Iterator[None]:
    """Let a solver use this many threads during the block.

    The threads go either to BLAS or to the compiled kernels of `solver=auto`. They never go to both, because idle BLAS
    threads spin and would take the cores from the kernels. `auto` also gets products Ax that skip the zeros of x.
    """
    if "sklearn" in sys.modules:  # scikit-learn has its own thread pool, which may have been loaded since the last run
        thread_pools.cache_clear()
    is_auto = isinstance(solver, Auto)
    uses_kernel_threads = is_auto and has_threaded_kernels(problem)
    with (
        setting(skipping_zeros, is_auto),
        setting(allowed_threads, threads if uses_kernel_threads else 1),
        thread_pools().limit(limits=1 if uses_kernel_threads else threads),
    ):
        yield
