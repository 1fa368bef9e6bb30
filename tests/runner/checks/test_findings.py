"""`check` passes correct formulas, and finds wrong ones."""

import numpy as np

from optrun import runner
from optrun.problems import L1, Problem
from users_code import Squares


def test_check_prints_its_table_and_is_false_if_a_test_fails():
    sound, wrong = (runner.check(Problem(Squares(factor), L1(1.0), np.zeros(8))) for factor in (1, 2))
    assert sound and not wrong and runner.check("lasso n=10 p=5")
    assert str(wrong).splitlines()[0].split()[:2] == ["gradient", "FAILED"]


def test_a_bound_that_proves_nothing_is_skipped_with_the_reason():
    problem = Problem(Squares(), L1(1.0), np.zeros(8), lower_bound=lambda x: -np.inf)
    finding = runner.check(problem).findings[-1]
    assert (finding.name, finding.verdict) == ("lower bound", "skipped")
    assert finding.evidence.startswith("F* will not be certified globally: no point that was found gave a finite")
