"""ℓ₁-regularised logistic regression."""

import numpy as np
import scipy.optimize
import scipy.sparse
from scipy.special import expit

from optrun.problems.core import InputError, Matrix, Problem
from optrun.problems.data.samples import read_samples
from optrun.problems.data.tables import Decimal, Layout
from optrun.problems.instances.generators import gaussian_matrix, sparse_vector
from optrun.problems.instances.weights import choose_rho
from optrun.problems.linalg import by_columns
from optrun.problems.losses.linear_models import Logistic
from optrun.problems.parameters import Count, Fraction, NonNegative
from optrun.problems.regularisers.separable import L1, Zero

_MARGIN_SPREAD = 3.0  # of generated data: the classes overlap, and yet can be learnt


def logistic(
    *,
    seed: int = 0,
    data: str | None = None,
    target: str | int | None = None,
    header: bool | None = None,
    decimal: Decimal | None = None,
    n: Count = 1000,
    p: Count = 500,
    s: Count | None = None,
    density: Fraction = 1.0,
    intercept: bool = True,
    rho: NonNegative | None = 0.01,
    rho_ratio: NonNegative | None = None,
) -> Problem:
    """(1/n) Σ log(1 + exp(−bᵢ(aᵢᵀx + c))) + ρ‖x‖₁, with the intercept c free."""
    pictures, source = {}, None
    if data is None:
        rng = np.random.default_rng(seed)
        A = gaussian_matrix(rng, n, p, density)
        truth = sparse_vector(rng, p, s)
        truth *= _MARGIN_SPREAD / np.sqrt(density * np.sum(truth**2))
        b = np.where(rng.random(n) < expit(A @ truth), 1.0, -1.0)
        pictures["true"] = truth
        if abs(b.sum()) == n:
            raise InputError(f"All {n} generated labels are alike. Raise problem.n or change the seed.")
    else:
        A, b, source = read_samples(data, Layout(target, header, decimal), labels=True)

    # At x = 0 with the best intercept, each sample's u is the share of the other class.
    u = (1 - b * b.mean()) / 2 if intercept else 0.5
    facts = choose_rho(rho, rho_ratio, float(np.abs(A.T @ (b * u)).max()) / len(b))
    weights = np.full(A.shape[1], facts["rho"])
    if intercept:
        A, weights = _with_ones_column(A), np.append(weights, 0.0)
    loss = Logistic(A, b)

    penalised = facts["rho"] > 0
    if not penalised and is_separable(loss):
        raise InputError(
            "With ρ = 0 this logistic problem has no minimiser: a hyperplane separates the classes (perhaps "
            "with samples on it), so the loss falls for ever as x grows. Set problem.rho above 0."
        )
    return Problem(
        loss,
        L1(weights) if penalised else Zero(),
        np.zeros(A.shape[1]),
        has_intercept=intercept,
        pictures=pictures,
        facts=facts,
        source=source,
    )


def _with_ones_column(A: Matrix) -> Matrix:
    ones = np.ones((A.shape[0], 1))
    if scipy.sparse.issparse(A):
        return by_columns(scipy.sparse.hstack([A, by_columns(scipy.sparse.csc_array(ones))], format="csc"))
    return np.vstack([A.T, ones.T]).T


_SEPARATION_SECONDS = 30


def is_separable(loss: Logistic) -> bool:
    """Whether some direction raises a margin and lowers none. The loss then has no minimiser."""
    signed = scipy.sparse.diags_array(loss.b) @ scipy.sparse.csc_array(loss.A)
    sizes = abs(signed).max(axis=0).toarray().ravel()
    signed = signed @ scipy.sparse.diags_array(1 / np.where(sizes > 0, sizes, 1))
    result = scipy.optimize.milp(
        -signed.sum(axis=0),
        constraints=scipy.optimize.LinearConstraint(signed, 0, 1),
        bounds=scipy.optimize.Bounds(-np.inf, np.inf),
        options={"time_limit": _SEPARATION_SECONDS},
    )
    # A separating direction can be stretched until one margin is 1, so the optimum is 0 or at least 1.
    return result.fun is not None and result.fun < -0.5
