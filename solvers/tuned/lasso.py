"""The lasso by continuation: lower ρ in steps, so that the working set never grows far past the support."""

import math
from collections.abc import Iterator
from typing import cast

import numpy as np
import scipy.sparse

from optrun.problems.core import Array, Matrix, Problem
from optrun.problems.linalg import dense
from optrun.problems.losses.linear_models import LeastSquares
from optrun.problems.regularisers.separable import L1
from optrun.solvers import kernels
from optrun.solvers.core import Iterate
from optrun.solvers.tuned.working_set import minimise_by_columns, minimise_explicit, worst_violators

_LOWERING = 0.2
_FIRST_MEMBERS = 25
_PATIENCE = 6  # iterations in which ρ could not be lowered, before the inner solves turn thorough


class GrowingGram:
    """AᵀA on the columns that have joined so far. Each entry is computed once."""

    def __init__(self, A: Matrix, largest: int, dtype: type) -> None:
        self.A, self.largest = A, min(largest, A.shape[1])
        self.members = np.empty(0, dtype=np.intp)
        self.has = np.zeros(A.shape[1], dtype=bool)
        self.matrix: Array = np.empty((0, 0), dtype)
        self.columns = None if scipy.sparse.issparse(A) else np.empty((self.largest, A.shape[0]), dtype)

    def add(self, joining: Array) -> None:
        old, new = len(self.members), len(self.members) + len(joining)
        self.members, self.has[joining] = np.concatenate([self.members, joining]), True
        if new > len(self.matrix):
            self.matrix, smaller = np.empty((min(3 * new, self.largest),) * 2, self.matrix.dtype), self.matrix
            self.matrix[:old, :old] = smaller[:old, :old]
        if self.columns is None:
            self.matrix[old:new, :new] = dense(self.A[:, joining].T @ self.A[:, self.members])
        else:
            self.columns[old:new] = self.A.T[joining]
            np.matmul(self.columns[old:new], self.columns[:new].T, out=self.matrix[old:new, :new])
        self.matrix[:old, old:new] = self.matrix[old:new, :old].T

    def is_in_range(self) -> bool:
        diagonal = self.matrix.diagonal()[: len(self.members)]
        return bool(diagonal.min() > 1e-25 and diagonal.max() < 1e25)


def lasso_iterates(problem: Problem) -> Iterator[Iterate]:
    """Each iteration starts from the exact gradient, which corrects the last one's errors. So the Gram matrix can be
    in single precision, at half the cost, until slow progress shows that the problem is ill-conditioned."""
    f, x = cast(LeastSquares, problem.loss), problem.x0
    weights = f.divisor * np.full(x.size, cast(L1, problem.regulariser).weights, dtype=float)
    inverse_weights = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)
    columns, transposed = kernels.columns.pack(f.A), f.A.T
    # The Gram matrix may be as large as A; but short sparse columns are cheaper to sweep than it is.
    largest = min(max(3000, math.isqrt(f.A.size)), max(1000, 20 * f.A.size // x.size))
    gram, inflation, stuck = GrowingGram(f.A, largest, np.float32), np.inf, 0
    while True:
        gradient = transposed @ (kernels.columns.combine(columns, x, len(f.b)) - f.b)
        problem.meter.charge(grad=1)
        inflation, last = max(1.0, min(inflation, _LOWERING * np.max(np.abs(gradient) * inverse_weights))), inflation
        stuck += inflation > 0.9 * last
        l1, wanted = inflation * weights, x != 0
        wanted[worst_violators(gradient, l1, ~wanted, _FIRST_MEMBERS + int(wanted.sum()) // 2)] = True
        reduction = 1e-4 if inflation == 1 else 2e-2

        if wanted.sum() > largest:
            members = np.flatnonzero(wanted)
            x = minimise_by_columns(
                problem, f.A, np.ones(len(f.b)), np.zeros(x.size), gradient, l1, x, members, reduction**0.5
            )
        elif wanted.any():
            thorough = stuck >= _PATIENCE
            if (gram.has | wanted).sum() > largest or (thorough and gram.matrix.dtype == np.float32):
                gram = GrowingGram(f.A, largest, np.float64 if thorough else np.float32)
            with np.errstate(over="ignore"):
                gram.add(np.flatnonzero(wanted & ~gram.has))
            members, x = gram.members, x.copy()
            if not (thorough or gram.is_in_range()):
                stuck = _PATIENCE  # the data are beyond the range of single precision
                continue
            # The nearer the support is to the number of rows, the worse its conditioning.
            relaxation = 1 + min(0.6, 1.2 * np.count_nonzero(x) / len(f.b))
            x[members] = minimise_explicit(
                problem,
                gram.matrix,
                gradient[members],
                l1[members],
                x[members],
                reduction,
                thorough=thorough,
                relaxation=relaxation,
            )
        yield Iterate(x)
