"""The compiled kernels give the same bits on any number of threads."""

import itertools
import threading

import numpy as np
import pytest

from optrun import problems
from optrun.problems.isolation import isolated
from optrun.problems.kernels import threads
from optrun.runner.arithmetic import arithmetic_for
from optrun.solvers import Auto
from support import run


@pytest.fixture
def helpers(monkeypatch):
    """The threads that were started, on a machine that seems to have many cores, however small the work."""
    started, start = [], threading.Thread.start
    monkeypatch.setattr(threads, "_cores", lambda: 8)
    monkeypatch.setattr(threads, "_MIN_WORK_PER_THREAD", 1)
    monkeypatch.setattr(threading.Thread, "start", lambda self: (started.append(self), start(self)))
    return started


@pytest.mark.parametrize(
    ("make", "keys"),
    [
        (problems.tv_denoise, {"rho": 1.0}),
        (problems.tv_denoise, {"tv": "isotropic", "box": True}),
        (problems.poisson_deblur, {}),
    ],
)
def test_the_iterates_do_not_depend_on_the_threads(make, keys, helpers):
    problem = make(size=75, **keys)

    def iterates(count):
        with arithmetic_for(count, Auto(), problem):
            taken = itertools.islice(Auto().iterate(isolated(problem)), 4)
            return [each.x.tobytes() + each.dual.tobytes() for each in taken]

    alone = iterates(1)
    assert not helpers and len(set(alone)) == 4
    assert iterates(2) == alone == iterates(3) and helpers


def test_the_key_reaches_the_kernels(helpers):
    one, two = (run("solver=auto", "problem=tv_denoise", "problem.size=40", f"threads={count}") for count in (1, 2))
    assert any(helper.name.endswith("(run)") for helper in helpers)
    assert np.array_equal(one.trace.objective, two.trace.objective)


def test_an_error_in_a_helper_reaches_the_caller_and_frees_the_others(helpers):
    def kernel(team):
        board, tried, own_share = team
        if own_share:
            raise MemoryError
        while not (tried[0] or board[0]):  # waits for the helper's task
            pass

    with arithmetic_for(2, Auto(), problems.tv_denoise(size=8)), pytest.raises(MemoryError):
        threads.run_in_threads(kernel, work=100)
