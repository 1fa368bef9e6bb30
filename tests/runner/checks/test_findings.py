"""`check` passes correct formulas, and finds wrong ones."""

from dataclasses import dataclass

import numpy as np

from optrun import runner
from optrun.problems import L1, Problem

A, B = np.random.default_rng(0).standard_normal((30, 8)), np.random.default_rng(1).standard_normal(30)


@dataclass
class Squares:
    gradient_factor: float = 1.0
    curvature_factor: float = 1.0
    least_value = 0.0

    def value(self, x):
        return np.sum((A @ x - B) ** 2) / 2

    def gradient(self, x):
        return self.gradient_factor * A.T @ (A @ x - B)

    def lipschitz(self):
        return self.curvature_factor * np.linalg.norm(A, 2) ** 2


def test_check_prints_its_table_and_is_false_if_a_test_fails():
    sound, wrong = (runner.check(Problem(Squares(factor), L1(1.0), np.zeros(8))) for factor in (1, 2))
    assert sound and not wrong and runner.check("lasso n=10 p=5")
    assert str(wrong).splitlines()[0].split()[:2] == ["gradient", "FAILED"]


def test_a_bound_that_proves_nothing_is_skipped_with_the_reason():
    problem = Problem(Squares(), L1(1.0), np.zeros(8), lower_bound=lambda x: -np.inf)
    finding = runner.check(problem).findings[-1]
    assert (finding.name, finding.verdict) == ("lower bound", "skipped")
    assert finding.evidence.startswith("F* will not be certified: the lower bound was −∞")
