"""Timing one of optrun's solvers, or a peer at its best setting, to a given accuracy."""

import functools
import itertools
import math
import multiprocessing
import time
from typing import NamedTuple

import numpy as np

import libraries
from optrun.problems.isolation import isolated
from optrun.problems.problem import relaxation_of
from optrun.runner.arithmetic import arithmetic_for
from optrun.runner.config.hydra_bridge import Composer
from optrun.runner.config.planning import make_plan
from optrun.runner.config.schema import Stop
from optrun.runner.measuring.driver import drive
from optrun.runner.measuring.recorder import Recorder
from optrun.runner.references.finding import checked_reference, find_reference
from optrun.runner.references.goal import Goal

HOPELESS = 4  # times the best peer so far: a setting that has failed at this cost cannot win
CHECK_SPACING = 5  # iterations
NO_LIMIT = 10**9  # iterations


@functools.cache
def named(solver):
    """The solver that ``solver=NAME`` builds."""
    return make_plan(Composer(), [f"solver={solver}"]).jobs["."].build_solver()


def reference_for(problem, tol=1e-12, seconds=300):
    with arithmetic_for(1, named("auto"), problem):
        return checked_reference(find_reference(isolated(problem), Goal(target=tol, max_seconds=seconds)), 0.0)


class TimedRun(NamedTuple):
    """The status with which a run ended, and the last time in its trace."""

    status: str
    seconds: float


def timed_run(solver, problem, reference, tol, limit=60, threads=1):
    """Run the named solver to the relative suboptimality `tol`, for at most `limit` seconds."""
    rows = []
    recorder = Recorder(problem, reference, None, rows.append)
    with arithmetic_for(threads, named(solver), problem):
        outcome = drive(named(solver), problem, Stop(tol, NO_LIMIT, limit), recorder)
    return TimedRun(outcome.status, rows[-1][recorder.columns.index("time")])


def seconds_of(solver, problem, reference, tol, limit=60, threads=1):
    """Return the time that the named solver takes to converge, or ∞ if it does not within `limit` seconds."""
    run = timed_run(solver, problem, reference, tol, limit, threads)
    return run.seconds if run.status == "converged" else math.inf


def accuracy_test(problem, reference, tol):
    """The test that optrun's own runs must pass, for a peer's answer."""
    relaxation = relaxation_of(problem, reference.x)

    def is_accurate(x):
        x = np.ascontiguousarray(x).reshape(problem.x0.shape)
        value, infeasibility = relaxation.at(x) if relaxation else (problem.objective(x), 0.0)
        return abs(value - reference.value) <= tol * reference.scale and infeasibility <= tol

    return is_accurate


def attempt(family, value, is_accurate, limit):
    """The seconds, and whether that was accurate enough. It runs in a fork, as a peer may go on for minutes."""

    def outcome():
        seconds, x = family.timed(value)
        return seconds, is_accurate(x)

    if isinstance(family, libraries.SelfTimedFamily) and not family.runs_here:
        return outcome()
    receiver, sender = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=lambda: sender.send(outcome()))
    process.start()
    result = receiver.recv() if receiver.poll(2 * limit + 0.5) else (np.inf, False)
    process.kill()
    return result


def least_budget(family, is_accurate, limit):
    """The first iteration that is accurate enough, and its time."""
    iterations, deadline = itertools.count(1), time.perf_counter() + limit

    def watch(x):
        if (iteration := next(iterations)) % CHECK_SPACING == 0 and is_accurate(x):
            raise StopIteration(iteration)
        if time.perf_counter() > deadline:
            raise StopIteration

    try:
        family.with_callback(niter=family.values[-1], callback=watch)
    except StopIteration as stop:
        return stop.value and (stop.value, family.timed(stop.value)[0])
    return None


def loosest_setting(family, is_accurate, limit):
    """The first value that is accurate enough, and its time: by doubling steps, then by bisection."""
    if family.with_callback:
        return least_budget(family, is_accurate, limit)
    failing, position, stride, found = -1, 0, 1, None
    while found is None or found[0] - failing > 1:
        seconds, is_enough = attempt(family, family.values[position], is_accurate, limit)
        if is_enough:
            found = position, seconds
        elif found is None and (seconds > limit or position == len(family.values) - 1):
            return None
        else:
            failing = position
        stride = min(2 * stride, 4)
        position = (failing + found[0]) // 2 if found else min(position + stride, len(family.values) - 1)
    return family.values[found[0]], family.timed(family.values[found[0]])[0]


def best_settings(families, is_accurate, limit=20):
    """For each peer that gets there, its fastest family, the value and the time."""
    best = {}
    for family in families:
        found = loosest_setting(family, is_accurate, min([limit, *(HOPELESS * each[-1] for each in best.values())]))
        if found and found[1] < best.get(family.peer, [np.inf])[-1]:
            best[family.peer] = family, *found
    return best
