"""Choose the weight ρ of the regulariser, either directly or as a fraction of ρ_max.

ρ_max is the least ρ at which the solution is trivial, which for a sparse linear model means x = 0.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import is_finite_everywhere
from optrun.problems.core import Array, InputError, Matrix
from optrun.problems.losses.piecewise_linear import PiecewiseLinearLoss
from optrun.problems.losses.samples import SampleLoss
from optrun.problems.support.parameters import NonNegative
from optrun.problems.support.unused_keys import Keys


@dataclass(frozen=True, kw_only=True)
class RhoKeys(Keys):
    """These config keys set the weight of the regulariser.

    Args:
        rho: The weight ρ of the regulariser.
        rho_ratio: ρ as a fraction of ρ_max, the least ρ at which the solution is trivial (x = 0 for the lasso). If it
            is given, `rho` is ignored.
    """

    rho: NonNegative | None = 1.0
    rho_ratio: NonNegative | None = None


def choose_rho(keys: RhoKeys, rho_max: float | None) -> dict[str, float]:
    """Return a dictionary with the entry "rho", and with "rho_max" if that is known."""
    if keys.rho_ratio is None:
        rho = keys.rho
    elif rho_max is None:
        raise InputError("This problem has no ρ_max for problem.rho_ratio to refer to. Set problem.rho.")
    else:
        rho = keys.rho_ratio * rho_max
    if rho is None:
        raise InputError("Set problem.rho or problem.rho_ratio: both are null.")
    return {"rho": float(rho)} if rho_max is None else {"rho": float(rho), "rho_max": float(rho_max)}


def negative_gradient_at_zero(f: SampleLoss, has_intercept: bool, *, minimise_max_norm: bool) -> Array | None:
    """Return −∇f at x = 0, with the best intercept if there is one. Its dual norm is ρ_max.

    The result is None if f is not finite everywhere and has no intercept, or is piecewise linear with several targets.
    It is also None if f has several subgradients at that point, unless `minimise_max_norm` is set. That flag selects
    the subgradient with the least ℓ∞ norm, which gives ρ_max for an ℓ₁ penalty.
    """
    if not (has_intercept or is_finite_everywhere(f)):
        return None
    derivatives = f.derivatives_at_zero(has_intercept)
    if isinstance(f, PiecewiseLinearLoss):
        if f.b.ndim > 1:
            return None
        low, high, _ = np.broadcast_arrays(*f.slope_range(f.b), f.b)
        # At x = 0 every score is the intercept, or 0 without one. A sample is at its kink if its target is that score,
        # as it must be if its derivative is strictly between the two slopes.
        scores = f.b[(low < derivatives) & (derivatives < high)] if has_intercept else [0.0]
        at_kink = np.flatnonzero(np.isin(f.b, scores))
        n_determined = 1 if has_intercept else 0  # the derivatives sum to zero at the best intercept
        if len(at_kink) > n_determined:
            if not minimise_max_norm:
                return None
            bounds = np.column_stack([low, high])[at_kink]
            derivatives[at_kink] = _minimise_max_norm(f.A, derivatives, at_kink, bounds, keep_sum=has_intercept)
    return -(f.A.T @ derivatives) / f.divisor


def _minimise_max_norm(A: Matrix, y: Array, free: Array, bounds: Array, *, keep_sum: bool) -> Array:
    """Return the values of y[free], within their bounds, that minimise ‖Aᵀy‖∞. `keep_sum` fixes their sum."""
    free_columns = scipy.sparse.csr_array(A[free].T)
    fixed_part = A.T @ y - free_columns @ y[free]
    ones = np.ones((A.shape[1], 1))
    # The variables of this linear program are y[free] and an upper bound on the norm.
    result = scipy.optimize.linprog(
        np.append(np.zeros(len(free)), 1.0),
        A_ub=scipy.sparse.block_array([[free_columns, -ones], [-free_columns, -ones]]),
        b_ub=np.append(-fixed_part, fixed_part),
        A_eq=[np.append(np.ones(len(free)), 0.0)] if keep_sum else None,
        b_eq=[y[free].sum()] if keep_sum else None,
        bounds=np.vstack([bounds, [0, np.inf]]),
    )
    if not result.success:
        raise InputError(f"ρ_max could not be found for problem.rho_ratio ({result.message}). Set problem.rho.")
    return result.x[:-1]
