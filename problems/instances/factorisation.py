"""Non-negative matrix factorisation."""

import numpy as np

from optrun.problems.checking import with_keys
from optrun.problems.core import InputError, Problem, Source
from optrun.problems.fingerprint import fingerprint
from optrun.problems.losses.factorisation import Factorisation
from optrun.problems.parameters import Count, NonNegative
from optrun.problems.regularisers.separable import NonNegativeL1

_CREDIT = "E. Alpaydin and C. Kaynak (1998), shipped by scikit-learn"
_NO_MINIMISER = "With ρ > 0, F falls for ever as W grows and H shrinks, so the gradient map falls slowly."


@with_keys()
def nmf(*, seed: int = 0, rank: Count = 12, rho: NonNegative = 0.0, n: Count = 1797) -> Problem:
    """½‖M − WH‖² + ρ‖H‖₁ over W, H ≥ 0, where M has the first n handwritten digits as rows. The start is random."""
    from sklearn.datasets import load_digits

    digits = load_digits().data / 16
    if n > len(digits) or rank > digits.shape[1]:
        raise InputError(f"There are {len(digits)} digits of 64 pixels: problem.n and problem.rank cannot be more.")
    M = digits[:n]
    x0 = 2 * np.sqrt(M.mean() / rank) * np.random.default_rng(seed).random((sum(M.shape), rank))
    weights = np.repeat([0.0, rho], M.shape)[:, None]
    return Problem(
        Factorisation(M),
        NonNegativeL1(weights),
        x0,
        pictures={"part_shape": np.array([8, 8])},
        facts={"rho": rho},
        source=Source("digits", fingerprint(M), (f"{n:,} images of 8 × 8", _CREDIT), (_NO_MINIMISER,) * (rho > 0)),
    )
