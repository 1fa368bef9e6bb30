"""The weight ρ of the regulariser, given outright or as a fraction of ρ_max."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import is_finite_everywhere
from optrun.problems.core import Array, InputError, Matrix
from optrun.problems.losses.kinked import Kinked
from optrun.problems.losses.samples import SampleLoss
from optrun.problems.support.parameters import NonNegative
from optrun.problems.support.unused_keys import Keys


@dataclass(frozen=True, kw_only=True)
class RhoKeys(Keys):
    """The weight of g.

    Args:
        rho: The weight ρ of the regulariser.
        rho_ratio: ρ as a share of ρ_max, the least ρ whose answer is trivial, where there is one. It wins over `rho`.
    """

    rho: NonNegative | None = 1.0
    rho_ratio: NonNegative | None = None


def choose_rho(keys: RhoKeys, rho_max: float | None) -> dict[str, float]:
    """The facts "rho" and, where there is one, "rho_max". A ratio, when given, wins."""
    if keys.rho_ratio is None:
        rho = keys.rho
    elif rho_max is None:
        raise InputError("This problem has no ρ_max for problem.rho_ratio to refer to. Set problem.rho.")
    else:
        rho = keys.rho_ratio * rho_max
    if rho is None:
        raise InputError("Set problem.rho or problem.rho_ratio: both are null.")
    return {"rho": float(rho)} if rho_max is None else {"rho": float(rho), "rho_max": float(rho_max)}


def pull_at_zero(f: SampleLoss, has_intercept: bool, *, least: bool) -> Array | None:
    """−∇f at x = 0 and the best intercept: what ρ_max just balances. None where it is infinite, or not unique.

    Samples that sit at a kink leave a choice of slopes. With `least`, the pull whose greatest entry is least is found.
    """
    if not (has_intercept or is_finite_everywhere(f)):
        return None
    slopes = f.slopes_at_zero(has_intercept)
    if isinstance(f, Kinked) and f.b.ndim > 1:
        return None
    if isinstance(f, Kinked):
        low, high = np.broadcast_arrays(*f.slope_range(f.b), f.b)[:2]
        levels = f.b[(low < slopes) & (slopes < high)] if has_intercept else [0.0]
        tied = np.flatnonzero(np.isin(f.b, levels))
        if len(tied) > has_intercept:
            if not least:
                return None
            slopes[tied] = _flattest(f.A, slopes, tied, np.c_[low, high][tied], has_intercept)
    return -(f.A.T @ slopes) / f.divisor


def _flattest(A: Matrix, slopes: Array, tied: Array, limits: Array, keeps_sum: bool) -> Array:
    """The tied slopes that minimise ‖Aᵀy‖∞, by a linear program."""
    free, ones = scipy.sparse.csr_array(A[tied].T), np.ones((A.shape[1], 1))
    rest = A.T @ slopes - free @ slopes[tied]
    result = scipy.optimize.linprog(
        np.append(np.zeros(len(tied)), 1.0),
        A_ub=scipy.sparse.block_array([[free, -ones], [-free, -ones]]),
        b_ub=np.append(-rest, rest),
        A_eq=[np.append(np.ones(len(tied)), 0.0)] if keeps_sum else None,
        b_eq=[slopes[tied].sum()] if keeps_sum else None,
        bounds=np.vstack([limits, [0, np.inf]]),
    )
    if not result.success:
        raise InputError(f"ρ_max could not be found for problem.rho_ratio ({result.message}). Set problem.rho.")
    return result.x[:-1]
