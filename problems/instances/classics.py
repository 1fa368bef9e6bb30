"""Two test problems from the literature on second-order methods and on relatively smooth functions."""

from dataclasses import dataclass

import numpy as np

from optrun.problems.core import InputError
from optrun.problems.data.keys import SampleKeys, TableKeys
from optrun.problems.data.samples import load_samples, prepare_samples
from optrun.problems.data.sources import open_table
from optrun.problems.data.unlabelled import read_unlabelled
from optrun.problems.instances.existence import require_zero_in_hull
from optrun.problems.instances.given_start import problem_with_keys
from optrun.problems.linalg import by_columns, dense
from optrun.problems.losses.design import DesignVolume
from optrun.problems.losses.soft_maxima import LogSumExp
from optrun.problems.problem import Problem
from optrun.problems.regularisers.separable import Zero
from optrun.problems.regularisers.sets import Simplex
from optrun.problems.sums.precomposed import Precomposed
from optrun.problems.support.limits import WORK_VECTORS, require_memory
from optrun.problems.support.parameters import Count, Positive
from optrun.problems.support.unused_keys import never_uses

_COPIES_WHILE_GENERATING = 3  # of the n × p matrix
# Singular values below this fraction of the largest count as zero. Their squares in AᵀA would be lost to rounding.
_RANK_TOLERANCE = 1e-7


@dataclass(frozen=True, kw_only=True)
class RowKeys(TableKeys):
    """These config keys are for a problem whose data are the n rows aᵢ ∈ ℝᵖ of one matrix, read or generated."""

    seed: int = 0
    n: Count = 500
    p: Count = 100

    def random_generator(self) -> np.random.Generator:
        """Return the generator from which to draw the matrix, after checking that the matrix will fit in memory."""
        n_floats = _COPIES_WHILE_GENERATING * self.n * self.p + WORK_VECTORS * self.n
        require_memory(n_floats, f"A {self.n:,} × {self.p:,} matrix (problem.n × problem.p)")
        return np.random.default_rng(self.seed)


@dataclass(frozen=True, kw_only=True)
class OffsetKeys(RowKeys):
    """These config keys add the choice of the column that holds the offsets bᵢ of the affine functions aᵢᵀx − bᵢ."""

    target: str | int | None = None


@problem_with_keys(n=500, p=100)
def log_sum_exp(keys: OffsetKeys, *, smoothing: Positive = 0.25) -> Problem:
    """Minimise μ log Σ exp((aᵢᵀx − bᵢ)/μ), a smooth approximation of the maximum of the affine functions aᵢᵀx − bᵢ.

    The aᵢ are the rows of `data`. Without data, the aᵢ and bᵢ are drawn uniformly from [−1, 1], and are then shifted so
    that the minimiser is a known point, at a distance of about 1 from the start.

    Args:
        smoothing: The parameter μ. The smaller it is, the closer the objective is to the maximum.
        n: The number of generated affine functions.
        p: The number of their variables.
        target: The column that holds b, by name or position. By default it is the last.

    Returns:
        A smooth, unconstrained problem that starts at x = 0.

    Example:
        >>> problems.log_sum_exp(n=50, p=5, smoothing=0.1).x0.shape
        (5,)
    """
    f = LogSumExp(smoothing)
    if keys.data is not None:
        reading_keys = {name: getattr(keys, name) for name in vars(keys) if name not in ("n", "p", "seed")}
        sample_keys = SampleKeys(**reading_keys)
        samples = prepare_samples(load_samples(sample_keys, labels=False), sample_keys, centring="always")
        require_zero_in_hull(samples.A)
        loss = Precomposed(f, samples.A, -samples.b)
        return Problem(loss, Zero(), np.zeros(samples.A.shape[1]), source=samples.source, features=samples.features)
    if keys.n <= keys.p:
        raise InputError(f"A log-sum-exp in {keys.p} variables needs more than {keys.p} terms. Raise problem.n.")
    rng = keys.random_generator()
    A = rng.uniform(-1, 1, (keys.n, keys.p))
    b = rng.uniform(-1, 1, keys.n)
    # Shifting the rows makes the gradient of f(Ax − b) vanish at 0. Shifting b then moves that minimiser to `truth`.
    A = by_columns(A - f.gradient(-b) @ A)
    truth = rng.standard_normal(keys.p) / np.sqrt(keys.p)
    return Problem(Precomposed(f, A, -(b + A @ truth)), Zero(), np.zeros(keys.p), pictures={"true": truth})


@never_uses("standardise")
@problem_with_keys(n=200, p=10)
def d_optimal(keys: RowKeys, *, intercept: bool = False) -> Problem:
    """Minimise −log det Σ xᵢaᵢaᵢᵀ over the unit simplex, which is the problem of D-optimal experimental design.

    xᵢ is the fraction of all measurements that are made with experiment aᵢ. The best x gives the smallest confidence
    ellipsoid for the coefficients of a linear model. The aᵢ are the rows of `data`, or else Gaussian vectors.

    Args:
        n: The number of generated experiments.
        p: The number of coefficients that they are to estimate.
        intercept: Whether to append a 1 to each aᵢ, for a model with an intercept.

    Returns:
        A problem that starts at the centre of the simplex.

    Example:
        >>> problems.d_optimal(n=30, p=3).x0.shape
        (30,)
    """
    if keys.data is None:
        A, source = keys.random_generator().standard_normal((keys.n, keys.p)), None
    else:
        notes: list[str] = []
        A, _, source = read_unlabelled(open_table(keys.data, keys, notes), keys, notes, [])
    A = dense(A)
    if intercept:
        A = np.column_stack([A, np.ones(len(A))])
    n_experiments, n_coefficients = A.shape
    norms = np.linalg.norm(A, axis=0)
    rank = np.linalg.matrix_rank(A / np.where(norms > 0, norms, 1.0), rtol=_RANK_TOLERANCE)
    if rank < n_coefficients:
        raise InputError(
            f"To working precision, these {n_experiments:,} experiments determine {rank} of the {n_coefficients} "
            "coefficients, so every design has F = ∞. Add experiments, leave out dependent columns with problem.drop, "
            "or centre columns that are nearly constant."
        )
    return Problem(DesignVolume(A), Simplex(), np.full(n_experiments, 1 / n_experiments), source=source)
