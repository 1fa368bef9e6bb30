"""Generate synthetic data for regression and classification, from a seed.

The data matrix A is Gaussian, and the true coefficients x are sparse. A *response* function then draws the targets b.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from optrun.problems.core import Array, Features, InputError, Matrix
from optrun.problems.data.keys import SampleKeys
from optrun.problems.data.samples import Samples
from optrun.problems.linalg import by_columns
from optrun.problems.support.limits import WORK_VECTORS, require_memory
from optrun.problems.support.parameters import NonNegative
from optrun.problems.support.unused_keys import Keys

_SCORE_DEVIATION = 3.0  # the standard deviation of the true scores, at which the classes overlap but can be learnt
_MEAN_COUNT = 20.0  # the mean of Ax in `photon_counts`
# A dense matrix is drawn in blocks of max(_MIN_ROWS_PER_BLOCK, _ENTRIES_PER_BLOCK // p) rows.
_ENTRIES_PER_BLOCK = 2**17
_MIN_ROWS_PER_BLOCK = 32
_FLOATS_PER_SPARSE_ENTRY = 1.5  # a value and a 32-bit row index

Response = Callable[[np.random.Generator, Matrix, Array, SampleKeys], tuple[Matrix, Array, Array]]
"""A function of (generator, A, x, keys) that returns A, x and b. It may rescale A and x or make them non-negative."""


@dataclass(frozen=True, kw_only=True)
class NoiseKeys(Keys):
    """This key sets the noise in generated observations.

    Args:
        noise: The standard deviation of the Gaussian error in generated observations.
    """

    noise: NonNegative = 0.1


def generate(keys: SampleKeys, response: Response) -> Samples:
    """Return n samples with p features, whose targets come from the response function."""
    for name in ("columns", "drop", "positive"):
        if getattr(keys, name) is not None:
            raise InputError(f"problem.{name} applies to data that are read, and problem.data is not given.")
    rng = np.random.default_rng(keys.seed)
    A = _with_correlation_or_condition(gaussian_matrix(rng, keys.n, keys.p, keys.density), keys)
    A, truth, b = response(rng, A, sparse_vector(rng, keys.p, keys.s), keys)
    targets = tuple(map(str, range(b.shape[1]))) if b.ndim == 2 else ()
    return Samples(A, b, Features(tuple(map(str, range(keys.p))), targets=targets), truth=truth)


def with_noise(errors: NoiseKeys, *, on_simplex: bool = False) -> Response:
    """Return the response b = Ax + Gaussian noise. With `on_simplex`, x is first mapped into the simplex."""

    def respond(rng: np.random.Generator, A: Matrix, x: Array, keys: SampleKeys) -> tuple[Matrix, Array, Array]:
        x = np.abs(x) / np.abs(x).sum() if on_simplex else x
        return A, x, A @ x + errors.noise * rng.standard_normal(keys.n)

    return respond


def labels(rng: np.random.Generator, A: Matrix, x: Array, keys: SampleKeys) -> tuple[Matrix, Array, Array]:
    """Draw labels ±1 from the logistic model, in which bᵢ = 1 has the probability 1/(1 + exp(−aᵢᵀx))."""
    x = x * (_SCORE_DEVIATION / np.sqrt(keys.density * np.sum(x**2)))
    b = np.where(rng.random(keys.n) < scipy.special.expit(A @ x), 1.0, -1.0)
    if abs(b.sum()) == keys.n:
        raise InputError(f"All {keys.n} generated labels are equal. Raise problem.n or change the seed.")
    return A, x, b


def in_classes(count: int) -> Response:
    """Return the response of the multinomial model. All `count` classes depend on the same few features."""

    def respond(rng: np.random.Generator, A: Matrix, x: Array, keys: SampleKeys) -> tuple[Matrix, Array, Array]:
        X = (x != 0)[:, None] * rng.standard_normal((len(x), count))
        # The factor 2 gives the difference between two classes' scores about the standard deviation _SCORE_DEVIATION.
        X *= _SCORE_DEVIATION / np.sqrt(keys.density * np.sum(X**2) / count * 2)
        # Taking the largest score after adding Gumbel noise draws a class with the softmax probabilities.
        chosen = np.argmax(A @ X + rng.gumbel(size=(keys.n, count)), axis=1)
        return A, X, np.eye(count)[chosen]

    return respond


def log_linear_counts(rng: np.random.Generator, A: Matrix, x: Array, keys: SampleKeys) -> tuple[Matrix, Array, Array]:
    """Draw Poisson counts with the means exp(Ax), after scaling x so that Ax has the standard deviation 1."""
    x = x / (np.std(A @ x) or 1.0)
    return A, x, rng.poisson(np.exp(A @ x)).astype(float)


def photon_counts(rng: np.random.Generator, A: Matrix, x: Array, keys: SampleKeys) -> tuple[Matrix, Array, Array]:
    """Draw Poisson counts with the means Ax, after making A and x non-negative."""
    A, x = abs(A), np.abs(x)
    x = x * (_MEAN_COUNT / (np.mean(A @ x) or 1.0))
    return A, x, rng.poisson(A @ x).astype(float)


def positive_with_noise(errors: NoiseKeys) -> Response:
    """Return the response b = Ax·exp(Gaussian noise), for A, x ≥ 0. A score of zero is replaced by the mean score."""

    def respond(rng: np.random.Generator, A: Matrix, x: Array, keys: SampleKeys) -> tuple[Matrix, Array, Array]:
        A, x = abs(A), np.abs(x)
        exact = np.where(A @ x > 0, A @ x, np.mean(A @ x) or 1.0)
        return A, x, exact * np.exp(errors.noise * rng.standard_normal(keys.n))

    return respond


def _with_correlation_or_condition(A: Matrix, keys: SampleKeys) -> Matrix:
    """Give neighbouring columns of A the requested correlation, or give AᵀA the requested condition number."""
    if not (keys.correlation or keys.condition):
        return A
    if keys.density < 1 or (keys.correlation and keys.condition):
        raise InputError("Set only one of problem.correlation, problem.condition and a problem.density below 1.")
    if keys.condition:
        U, values, Vt = np.linalg.svd(A, full_matrices=False)
        spectrum = np.geomspace(1, keys.condition**-0.5, len(values))
        return by_columns((U * (spectrum * np.linalg.norm(values) / np.linalg.norm(spectrum))) @ Vt)
    for j in range(1, A.shape[1]):
        A[:, j] = keys.correlation * A[:, j - 1] + np.sqrt(1 - keys.correlation**2) * A[:, j]
    return A


def gaussian_matrix(rng: np.random.Generator, n: int, p: int, density: float = 1.0) -> Matrix:
    """Return an n × p matrix whose entries are standard Gaussian with probability `density`, and otherwise zero."""
    stored = n * p * (1.0 if density == 1 else _FLOATS_PER_SPARSE_ENTRY * density)
    require_memory(stored + WORK_VECTORS * (n + p), f"A {n:,} × {p:,} matrix (problem.n × problem.p)")
    if density == 1:
        A = np.empty((n, p), order="F")
        height = max(_MIN_ROWS_PER_BLOCK, _ENTRIES_PER_BLOCK // p)
        for first in range(0, n, height):  # drawn by rows and stored by columns, with no second copy
            A[first : first + height] = rng.standard_normal((min(height, n - first), p))
        return A
    # Drawing column by column needs no memory beyond the matrix itself.
    starts = np.concatenate([[0], np.cumsum(rng.binomial(n, density, size=p))])
    index_type = np.int32 if max(starts[-1], n) < 2**31 else np.int64
    rows = np.empty(starts[-1], dtype=index_type)
    for start, end in itertools.pairwise(starts):
        rows[start:end] = np.sort(rng.choice(n, end - start, replace=False, shuffle=False))
    entries = rng.standard_normal(len(rows))
    return by_columns(scipy.sparse.csc_array((entries, rows, starts.astype(index_type)), shape=(n, p)))


def sparse_vector(rng: np.random.Generator, p: int, s: int | None) -> Array:
    """Return a vector of length p with s Gaussian entries at random positions. By default s is a tenth of p."""
    s = max(1, p // 10) if s is None else s
    if s > p:
        raise InputError(f"problem.s={s} asks for more non-zeros than the problem.p={p} entries of x.")
    x = np.zeros(p)
    x[rng.choice(p, s, replace=False)] = rng.standard_normal(s)
    return x
