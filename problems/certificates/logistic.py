"""Lower bounds for logistic regression: the mean binary entropy of any feasible u ∈ [0, 1]ⁿ."""

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse
from scipy.special import entr, expit, xlog1py

from optrun.problems.certificates.least_squares import Bound
from optrun.problems.core import EPSILON, Array
from optrun.problems.linalg import dense
from optrun.problems.losses.linear_models import Logistic
from optrun.problems.regularisers.separable import L1

_LARGEST_NEWTON_SYSTEM = 3000
_SEPARATION_SECONDS = 30


def _mean_entropy(u: Array) -> float:
    return float(np.mean(entr(u) - xlog1py(1 - u, -u)))


def l1_logistic_bound(loss: Logistic, g: L1, has_intercept: bool) -> Bound:
    """Feasible means ‖Aᵀ(b∘u)‖∞ ≤ nρ and, with an intercept, Σ bᵢuᵢ = 0."""
    b = loss.b

    def bound(x: Array) -> float:
        margins = loss.margins(x)
        u = expit(-margins)
        if has_intercept:
            u = _balanced(expit(-margins - b * _intercept_correction(margins, b)), b)
        return _mean_entropy(u / max(1.0, g.gauge(loss.A.T @ (b * u)) / len(b)))

    return bound


def _intercept_correction(margins: Array, b: Array) -> float:
    reach = float(np.abs(margins).max()) + np.log(len(b)) + 1
    return scipy.optimize.brentq(
        lambda c: b @ expit(-margins - b * c), -reach, reach, xtol=EPSILON, maxiter=200, disp=False
    )


def _balanced(u: Array, b: Array) -> Array:
    """Scale the heavier class down, so that feasibility does not rest on the root finder's accuracy."""
    positive, negative = u[b > 0].sum(), u[b < 0].sum()
    if min(positive, negative) == 0:
        return np.zeros_like(u)
    return u * (min(positive, negative) / np.where(b > 0, positive, negative))


def unpenalised_logistic_bound(loss: Logistic) -> Bound | None:
    """With ρ = 0 feasible means Aᵀ(b∘u) = 0, which the linearised u after a Newton step satisfies."""
    A, b = loss.A, loss.b
    if A.shape[1] > _LARGEST_NEWTON_SYSTEM:
        return None

    def bound(x: Array) -> float:
        u = expit(-loss.margins(x))
        weights = u * (1 - u)
        hessian = dense(A.T @ (scipy.sparse.diags_array(weights) @ A))
        scale = np.sqrt(np.where(hessian.diagonal() > 0, hessian.diagonal(), 1))
        step = scipy.linalg.lstsq(hessian / np.outer(scale, scale), A.T @ (b * u) / scale)[0] / scale
        u = u - weights * b * (A @ step)
        solved = np.all(np.abs(A.T @ (b * u)) <= 256 * EPSILON * (abs(A).T @ np.abs(u)))
        return _mean_entropy(u) if solved and u.min() >= 0 and u.max() <= 1 else 0.0

    return bound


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
