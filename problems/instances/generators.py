"""Seeded synthetic data for regression and classification."""

import itertools

import numpy as np
import scipy.sparse

from optrun.problems.core import Array, InputError, Matrix
from optrun.problems.limits import VECTORS, require_memory
from optrun.problems.linalg import by_columns


def gaussian_matrix(rng: np.random.Generator, n: int, p: int, density: float = 1.0) -> Matrix:
    """An n × p matrix whose entries are standard Gaussian with probability `density`, and otherwise zero."""
    stored = n * p * (1.0 if density == 1 else 1.5 * density)
    require_memory(stored + VECTORS * (n + p), f"A {n:,} × {p:,} matrix (problem.n × problem.p)")
    if density == 1:
        return by_columns(rng.standard_normal((n, p)))
    # Column by column, so that the peak memory is the matrix itself.
    starts = np.concatenate([[0], np.cumsum(rng.binomial(n, density, size=p))])
    index_type = np.int32 if max(starts[-1], n) < 2**31 else np.int64
    rows = np.empty(starts[-1], dtype=index_type)
    for start, end in itertools.pairwise(starts):
        rows[start:end] = np.sort(rng.choice(n, end - start, replace=False, shuffle=False))
    entries = rng.standard_normal(len(rows))
    return by_columns(scipy.sparse.csc_array((entries, rows, starts.astype(index_type)), shape=(n, p)))


def sparse_vector(rng: np.random.Generator, p: int, s: int | None) -> Array:
    """A vector with s Gaussian entries in random places; a tenth of p where s is None."""
    s = max(1, p // 10) if s is None else s
    if s > p:
        raise InputError(f"problem.s={s} asks for more non-zeros than the problem.p={p} entries of x.")
    x = np.zeros(p)
    x[rng.choice(p, s, replace=False)] = rng.standard_normal(s)
    return x
