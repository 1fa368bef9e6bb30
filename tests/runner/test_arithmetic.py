"""Threads are given to the library that a solver uses."""

from optrun import problems
from optrun.problems.kernels import threads
from optrun.runner.arithmetic import arithmetic_for, thread_pools
from optrun.solvers import Auto


def test_threads_go_to_blas_or_to_the_kernels_and_never_to_both():
    for problem, expected in ((problems.tv_denoise(size=8), (2, 1)), (problems.lasso(n=5, p=20), (1, 2))):
        with arithmetic_for(2, Auto(), problem):
            pools = [pool["num_threads"] for pool in thread_pools().select(user_api="blas").info()]
            assert (threads.allowed_threads.get(), max(pools, default=expected[1])) == expected
