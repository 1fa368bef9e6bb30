import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from optrun.problems import LeastSquares, Problem, Zero
from optrun.solvers import Iterate, NoProgress
from optrun.solvers.tuned.scheduler import Candidate, schedule

STEP = 1e5  # the work of a step of the methods that stand in for real ones


SQUARE = Problem(LeastSquares(np.eye(1), np.ones(1)), Zero(), np.zeros(1))


def approaching(name, rate, cost, log, *, fails_after=math.inf, is_cold=False):
    """A method whose error falls at this rate, and which notes each of its steps."""

    def iterates(problem):
        x = np.zeros(1) if is_cold else problem.x0
        for step in itertools.count():
            if step >= fails_after:
                raise NoProgress(f"{name} is spent")
            problem.meter.charge(work=STEP)
            log.append(name)
            yield Iterate(x := 1 + rate * (x - 1))

    return Candidate(name, iterates, cost, converges_linearly=True)


def errors_until(methods, tol):
    iterates = schedule(SQUARE, iter(methods))
    return list(itertools.takewhile(lambda error: error > tol, (abs(each.x[0] - 1) for each in iterates)))


def test_a_cheap_method_that_will_end_first_is_not_left():
    log = []
    errors_until([approaching("cheap", 0.95, 10 * STEP, log), approaching("expensive", 0.9, 1000 * STEP, log)], 1e-7)
    assert set(log) == {"cheap"} and len(log) > 300


def test_a_cheap_method_that_crawls_costs_a_share_of_the_expensive_one():
    log = []
    errors_until(
        [approaching("cheap", 0.99999, 10 * STEP, log), approaching("expensive", 0.98, 1000 * STEP, log)], 1e-7
    )
    assert log[-1] == "expensive" and 100 < log.count("cheap") < 750


def test_a_expensive_method_that_disappoints_gives_the_cheap_one_its_turn_again():
    log = []
    errors_until(
        [approaching("cheap", 0.995, 10 * STEP, log), approaching("expensive", 1 - 1e-9, 200 * STEP, log)], 1e-7
    )
    assert "expensive" in log and log[-1] == "cheap" and log.count("expensive") < 1.5 * log.count("cheap")


def test_a_method_that_starts_afresh_never_makes_the_curve_rise():
    log = []
    methods = [approaching("first", 0.9, STEP, log, fails_after=40), approaching("cold", 0.9, STEP, log, is_cold=True)]
    errors = errors_until(methods, 1e-7)
    assert "cold" in log and (np.diff(errors) <= 0).all()


def test_an_initial_phase_is_never_taken_up_again():
    log = []
    initial_phase = replace(approaching("initial", 0.995, 10 * STEP, log), is_initial_phase=True)
    errors_until([initial_phase, approaching("main", 0.998, 20 * STEP, log)], 1e-7)
    assert log[0] == "initial" and "initial" not in log[log.index("main") :]


def test_when_all_methods_are_spent_the_last_gives_the_reason():
    methods = [approaching(name, 0.9, STEP, [], fails_after=3) for name in ("one", "other")]
    with pytest.raises(NoProgress, match="other is spent"):
        errors_until(methods, 1e-7)
