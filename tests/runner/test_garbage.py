"""A finished job's data are freed, even where reference cycles hold them."""

import gc
import sys
import weakref

import numpy as np
import pytest

from optrun import runner
from optrun.problems import L1, LeastSquares, Problem
from optrun.runner import garbage
from support import SMALL, run, sweep, write

created = []
alive_counts = []


class Cycle:
    """Only the garbage collector can free this object."""

    def __init__(self, data=None):
        self.data, self.itself = data, self
        created.append(weakref.ref(self))


def note_alive():
    alive_counts.append(sum(reference() is not None for reference in created))


@pytest.fixture(autouse=True, params=[700, 200_000], ids=["from Python", "on the command line"])
def collector_threshold(request):
    created.clear()
    alive_counts.clear()
    before = gc.get_threshold()
    gc.set_threshold(request.param, 10, 10)
    chosen = gc.get_threshold()
    yield
    assert gc.get_threshold() == chosen
    gc.set_threshold(*before)


@pytest.mark.parametrize("is_promoted", [False, True])
def test_the_cycles_of_a_solver_are_freed_before_the_next_job(is_promoted):
    def solve(problem, record):
        note_alive()
        workspace = Cycle(problem.x0 + 1)
        if is_promoted:
            gc.collect(0)
            gc.collect(1)
        record(workspace.data)

    runner.compare("lasso n=9 p=9", solve, "seed=0,1", "repeats=2", "stop.max_iter=1", "plot.enabled=false", quiet=True)
    assert alive_counts == [0, 0, 0, 0]


def cyclic_problem(seed):
    note_alive()
    A = np.random.default_rng(seed).standard_normal((40, 5))
    # The runner keeps this function, and the cycle with it, for as long as it keeps the problem.
    cycle = Cycle()
    return Problem(LeastSquares(A, A[:, 0]), L1(0.1), np.zeros(5), lower_bound=lambda x, cycle=cycle: 0.0)


@pytest.mark.parametrize("as_sweep", [True, False])
def test_a_large_problem_is_freed_before_the_next_is_built(monkeypatch, as_sweep):
    monkeypatch.setattr(garbage, "_MAX_UNCOLLECTED_BYTES", 1000)
    monkeypatch.setattr("optrun.runner.dispatch.needs_worker", lambda job: False)  # to count this process's objects
    monkeypatch.setattr("builtins.cyclic_problem", cyclic_problem, raising=False)
    write("own.py", "def make(seed):\n    return cyclic_problem(seed)")
    write("conf/problem/own.yaml", "_target_: own.make")
    keys = ("problem=own", "stop.max_iter=1", "reference.tol=1")
    if as_sweep:
        sweep(*keys, "seed=0,1,2")
    else:
        for seed in range(3):
            run(*keys, f"seed={seed}")
    assert alive_counts == [0, 0, 0]


def test_small_jobs_make_no_full_collection(monkeypatch):
    run(*SMALL, "stop.max_iter=2")  # The first job imports modules, which takes many collections.
    monkeypatch.setattr(garbage, "_uncollected_bytes", 0)
    generations, collect = [], gc.collect
    monkeypatch.setattr(gc, "collect", lambda generation=2: generations.append(generation) or collect(generation))
    sweep(*SMALL, "stop.max_iter=2", "label=a,b,c")
    is_incremental = (3, 14, 0) <= sys.version_info < (3, 14, 5)
    assert generations == ([0, 0, 0] if is_incremental else [1, 1, 1])


def test_a_sweep_freezes_objects_only_while_it_runs(monkeypatch):
    monkeypatch.setattr(garbage, "_MAX_UNCOLLECTED_BYTES", 1000)
    frozen_counts, collect = [], gc.collect
    monkeypatch.setattr(gc, "collect", lambda *given: frozen_counts.append(gc.get_freeze_count()) or collect(*given))
    sweep(*SMALL, "stop.max_iter=2", "seed=0,1,2", "plot.enabled=false")
    assert frozen_counts[-1] > 10_000 > gc.get_freeze_count()
