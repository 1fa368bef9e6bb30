"""The points of a curve, and the axes on which it is drawn."""

import numpy as np
import pytest

from optrun import runner
from optrun.runner.results.curves import curve_of
from optrun.runner.results.milestones import cost_to
from optrun.runner.results.traces import kept_rows
from support import SMALL, run, sweep

EASY = (*SMALL, "problem.rho_ratio=0.1")


def test_several_seeds_give_the_median_and_the_range():
    runs = sweep("seed=0,1,2", *EASY, "stop.max_iter=20")
    errors = np.array([each.trace.relative_suboptimality for each in runs])
    curve = curve_of(runs, "iteration", "relative_suboptimality", 1e-14, best=False)
    assert curve.y == pytest.approx(np.median(errors, axis=0))
    assert np.array(curve.band) == pytest.approx(np.array([errors.min(axis=0), errors.max(axis=0)]))


def test_no_curve_and_no_milestone_goes_below_the_certificate():
    result = run(*EASY, "solver=fista_restart", "stop.tol=0", "stop.max_iter=600")
    curve = curve_of([result], "iteration", "relative_suboptimality", 1e-7, best=False)
    assert curve.y.min() == 1e-7 and curve.y[-2] > 1e-7 and curve.x[-1] < 600
    result.info["reference"]["width"] = 1e-7
    result = runner.Run(result.folder, result.info)
    assert cost_to(result, 1e-6, "iteration") < cost_to(result, 1e-9, "iteration") == np.inf


def test_thinning_keeps_the_ends_and_every_spike():
    values = 1 / np.arange(1.0, 200_001)
    values[[77_777, 150_001]] = 5, 1e-12
    rows = kept_rows(values)
    assert len(rows) < 1300 and {0, 77_777, 150_001, 199_999} <= set(rows)


def test_a_method_is_not_drawn_against_a_cost_that_it_does_not_pay():
    admm, fista = sweep("solver=admm,fista", *EASY)
    curves = [curve_of([each], "n_grad", "suboptimality", 0, best=False) for each in (admm, fista)]
    assert admm.trace.n_grad.max() > 0 and curves[0] is None and curves[1] is not None
