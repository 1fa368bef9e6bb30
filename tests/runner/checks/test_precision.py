"""Single precision is named as such, and is told apart from other errors."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.sparse.linalg import LinearOperator

from optrun import runner
from optrun.problems import L1, LeastSquares, Problem
from optrun.runner.checks.causes import Suspicion, fault_in_own_terms
from optrun.runner.checks.precision import single_precision_fault

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((400, 300)), RNG.standard_normal(400)


@dataclass
class Squares:
    inner: type = np.float64
    outer: type = np.float64
    ridge: float = 0.0

    def residual_at(self, x):
        return A.astype(self.inner) @ x.astype(self.inner) - B.astype(self.inner)

    def value(self, x):
        return self.outer(np.sum(self.residual_at(x) ** 2) / 2 + self.ridge * x @ x / 2)

    def gradient(self, x):
        return (A.T @ self.residual_at(x) + self.ridge * x).astype(self.outer)


class FiniteDifferences:
    def value(self, x):
        return np.sum(np.cosh(x - 1))

    def gradient(self, x):
        return approx_fprime(x, self.value)


class Hinge:
    smooth = False

    def value(self, x):
        return np.maximum(1 - A @ x, 0).sum()

    def gradient(self, x):
        return -A.T @ (A @ x < 1)


def lasso_with(loss):
    return Problem(loss, L1(5.0), np.zeros(300))


def operator(dtype=np.float64, adjoint_factor=1.0):
    M = A.astype(dtype)
    return LinearOperator(
        A.shape, lambda x: (M @ x.astype(dtype)).astype(float), lambda y: adjoint_factor * (M.T @ y.astype(dtype))
    )


@pytest.mark.parametrize(
    ("loss", "owner"),
    [
        (Squares(np.float32, np.float32), "the loss Squares"),
        (Squares(np.float32, np.float64), "the loss Squares"),
        (Squares(np.float32, np.float64, ridge=0.1), "the loss Squares"),
        (Squares(np.float64, np.float32), "the loss Squares"),
        (LeastSquares(operator(np.float32), B), "the operator"),
    ],
)
def test_single_precision_is_the_only_finding(loss, owner):
    (finding,) = runner.check(lasso_with(loss)).findings
    assert finding.verdict == "FAILED" and finding.evidence.startswith(f"{owner} computes in single precision")
    assert fault_in_own_terms(lasso_with(loss), Suspicion.NONE) == finding.evidence


@pytest.mark.parametrize("loss", [Squares(), FiniteDifferences(), Hinge(), LeastSquares(operator(), B)])
def test_double_precision_is_not_blamed(loss):
    assert single_precision_fault(lasso_with(loss)) is None


def test_an_adjoint_that_is_slightly_off_is_found_without_a_symptom():
    assert fault_in_own_terms(lasso_with(LeastSquares(operator(), B)), Suspicion.NONE) is None
    fault = fault_in_own_terms(lasso_with(LeastSquares(operator(adjoint_factor=1.01), B)), Suspicion.NONE)
    assert "the adjoint of the operator fails its check" in fault
