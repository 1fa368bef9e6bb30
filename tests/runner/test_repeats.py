"""With `repeats=N`, every job is timed N times."""

import numpy as np

from optrun import problems, runner
from optrun.solvers import ProximalGradient

LASSO = problems.lasso(n=30, p=50, rho_ratio=0.1)


class Steps:
    def __init__(self, factor):
        self.factor = factor

    def iterate(self, problem):
        yield from ProximalGradient(step_factor=self.factor).iterate(problem)


def test_repeats_are_interleaved_and_give_the_median():
    order = []

    class Logged(Steps):
        def iterate(self, problem):
            order.append(self.factor)
            yield from super().iterate(problem)

    result = runner.compare(LASSO, [Logged(1.0), Logged(0.5)], "repeats=3", "stop.max_iter=20", "plot.enabled=false")
    assert [sorted(order[start : start + 2]) for start in (0, 2, 4)] == [[0.5, 1.0]] * 3 and len(order) == 6
    for each in result.runs:
        times = np.load(each.folder / "times.npz")["time"]
        assert times.shape == (3, 21) and each.trace.time.tolist() == np.median(times, axis=0).tolist()
        assert each.trace.time_max.tolist() == times.max(axis=0).tolist()


def test_iterates_that_do_not_repeat_are_reported(capsys):
    factors = iter([1.0, 0.9, 0.8])

    def drifting(problem, record):
        for iterate in Steps(next(factors)).iterate(problem):
            record(iterate.x)

    result = runner.compare(LASSO, drifting, "repeats=3", "stop.max_iter=9", "plot.enabled=false")
    assert result.runs[0].info["repeats"] == {"count": 1, "differ_at": 1}
    assert "iteration 1" in "".join(capsys.readouterr())
