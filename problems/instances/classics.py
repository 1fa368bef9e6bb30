"""Test functions that papers on second-order and relatively smooth methods use."""

from dataclasses import dataclass, replace

import numpy as np

from optrun.problems.core import Array, Features, InputError, Matrix, Source
from optrun.problems.data.features import features
from optrun.problems.data.keys import SampleKeys, TableKeys
from optrun.problems.data.samples import load_samples, prepare_samples
from optrun.problems.data.selection import chosen_positions
from optrun.problems.data.sources import open_table, source_of
from optrun.problems.instances.existence import require_zero_in_hull
from optrun.problems.instances.given_start import problem_with_keys
from optrun.problems.linalg import by_columns, dense
from optrun.problems.losses.barrier import LogBarrier
from optrun.problems.losses.design import DesignVolume
from optrun.problems.losses.soft_maxima import LogSumExp
from optrun.problems.problem import Problem
from optrun.problems.regularisers.separable import Zero
from optrun.problems.regularisers.sets import Simplex
from optrun.problems.sums.composite import Precomposed
from optrun.problems.support.limits import WORK_VECTORS, require_memory
from optrun.problems.support.parameters import Count, Positive

_GREATEST_USUAL_FACTOR = 2.0


@dataclass(frozen=True, kw_only=True)
class RowKeys(TableKeys):
    seed: int = 0
    n: Count = 500
    p: Count = 100


@dataclass(frozen=True, kw_only=True)
class OffsetKeys(RowKeys):
    target: str | int | None = None


@problem_with_keys(n=500, p=100)
def log_sum_exp(keys: OffsetKeys, *, smoothing: Positive = 0.25) -> Problem:
    """μ log Σ exp((aᵢᵀx − bᵢ)/μ): a soft maximum of affine functions.

    The aᵢ are the rows of `data`. Without data, A and b are drawn uniformly, and then moved so that the minimiser is a
    known point, at a distance of about 1 from the start.

    Args:
        smoothing: The μ. The smaller it is, the nearer F is to a maximum.
        n: The number of generated affine functions.
        p: The number of their variables.
        target: The column of b, by name or position. By default it is the last.

    Example:
        >>> problems.log_sum_exp(n=50, p=5, smoothing=0.1).x0.shape
        (5,)
    """
    f = LogSumExp(smoothing)
    if keys.data is not None:
        given = SampleKeys(**{name: getattr(keys, name) for name in vars(keys) if name not in ("n", "p", "seed")})
        samples = prepare_samples(load_samples(given, False), given, "always")
        require_zero_in_hull(samples.A)
        start = np.zeros(samples.A.shape[1])
        return Problem(
            Precomposed(f, samples.A, -samples.b), Zero(), start, source=samples.source, features=samples.features
        )
    if keys.n <= keys.p:
        raise InputError(f"A soft maximum in {keys.p} variables needs more than {keys.p} terms: raise problem.n.")
    rng = _generator(keys)
    A, b = rng.uniform(-1, 1, (keys.n, keys.p)), rng.uniform(-1, 1, keys.n)
    A = by_columns(A - f.gradient(-b) @ A)  # which makes the gradient vanish at zero
    truth = rng.standard_normal(keys.p) / np.sqrt(keys.p)
    return Problem(Precomposed(f, A, -(b + A @ truth)), Zero(), np.zeros(keys.p), pictures={"true": truth})


@problem_with_keys(n=1000, p=100)
def portfolio(keys: RowKeys, *, volatility: Positive = 0.1) -> Problem:
    """−(1/n) Σ log(aᵢᵀx) over the simplex: the shares x of the assets that make wealth grow fastest.

    A row aᵢ of `data` has the factor by which each price changed in one period, such as 1.02.

    Args:
        n: The number of generated periods.
        p: The number of generated assets.
        volatility: The standard deviation of the logarithm of a generated factor.

    Example:
        >>> problems.portfolio(n=100, p=5).x0.shape
        (5,)
    """
    if keys.data is None:
        A, names, source = np.exp(volatility * _generator(keys).standard_normal((keys.n, keys.p))), None, None
    else:
        A, names, source = _rows(keys)
        if A.min() < 0 or not (A @ np.ones(A.shape[1])).all():
            raise InputError(
                f"{source.name} must hold the factors by which prices changed, such as 1.02: none below 0, and in each "
                "row one above 0. If it holds returns, such as 0.02, add 1 to them."
            )
        if (typical := float(np.median(A.mean(axis=1)))) > _GREATEST_USUAL_FACTOR:
            warning = f"prices change by a factor of {typical:.3g} in a typical period. If these are the prices, divide"
            source = replace(source, warnings=(*source.warnings, f"{warning} each row by the one before"))
    f = LogBarrier(by_columns(-A), np.zeros(A.shape[0]), mean=True)
    return Problem(f, Simplex(), _centre(A.shape[1]), source=source, features=Features(names) if names else None)


@problem_with_keys(n=200, p=10)
def d_optimal(keys: RowKeys, *, intercept: bool = False) -> Problem:
    """−log det Σ xᵢaᵢaᵢᵀ over the simplex: how often to run each experiment aᵢ, to estimate a linear model best.

    The aᵢ are the rows of `data`, or else Gaussian.

    Args:
        n: The number of generated experiments.
        p: The number of coefficients that they are to estimate.
        intercept: Whether each experiment has a 1 added.

    Example:
        >>> problems.d_optimal(n=30, p=3).x0.shape
        (30,)
    """
    A, _, source = (
        (_generator(keys).standard_normal((keys.n, keys.p)), None, None) if keys.data is None else _rows(keys)
    )
    A = np.column_stack([dense(A), np.ones(A.shape[0])]) if intercept else dense(A)
    lengths = np.linalg.norm(A, axis=0)
    if (rank := np.linalg.matrix_rank(A / np.where(lengths > 0, lengths, 1.0), rtol=1e-7)) < A.shape[1]:
        raise InputError(
            f"To working precision, these {len(A):,} experiments determine {rank} of the {A.shape[1]} coefficients, so "
            "every design has F = ∞. Add experiments, leave out dependent columns with problem.drop, or centre them."
        )
    return Problem(DesignVolume(A), Simplex(), _centre(len(A)), source=source)


def _generator(keys: RowKeys) -> np.random.Generator:
    require_memory(
        3 * keys.n * keys.p + WORK_VECTORS * keys.n, f"A {keys.n:,} × {keys.p:,} matrix (problem.n × problem.p)"
    )
    return np.random.default_rng(keys.seed)


def _centre(size: int) -> Array:
    return np.full(size, 1 / size)


def _rows(keys: TableKeys) -> tuple[Matrix, tuple[str, ...], Source]:
    """All the columns of a table that has no target."""
    notes: list[str] = []
    warnings: list[str] = []
    table = open_table(keys.data, keys, notes)
    A, names, _ = features(table, chosen_positions(table, keys), [], keys, notes, warnings)
    A = by_columns(A)
    notes.insert(0, f"{A.shape[0]:,} rows × {A.shape[1]:,} columns")
    return A, tuple(names), source_of(keys.data, notes, A, warnings=tuple(warnings))
