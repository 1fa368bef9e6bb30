"""The lasso by continuation: lower ρ in steps, so that the working set never grows far past the support."""

import math
from collections.abc import Iterator
from typing import cast

import numpy as np

from optrun.problems.core import Array, Matrix, Problem
from optrun.problems.linalg import dense
from optrun.problems.losses.linear_models import LeastSquares
from optrun.problems.regularisers.separable import L1
from optrun.solvers.core import Iterate
from optrun.solvers.tuned.working_set import minimise_by_columns, minimise_explicit, worst_violators

_LOWERING = 0.3
_FIRST_MEMBERS = 100
_PATIENCE = 3  # iterations in which ρ could not be lowered, before the inner solves turn thorough


class GrowingGram:
    """AᵀA on the columns that have joined so far. Each entry is computed once."""

    def __init__(self, A: Matrix, largest: int) -> None:
        self.A, self.largest = A, largest
        self.members = np.empty(0, dtype=np.intp)
        self.blocks: list[Matrix] = []
        self.matrix = np.empty((0, 0))

    def add(self, joining: Array) -> None:
        old, new = len(self.members), len(self.members) + len(joining)
        if new > len(self.matrix):
            capacity = min(2 * new, self.A.shape[1], self.largest)
            self.matrix, smaller = np.empty((capacity, capacity)), self.matrix
            self.matrix[:old, :old] = smaller[:old, :old]
        self.blocks.append(self.A[:, joining])
        self.matrix[old:new, :new] = np.hstack([dense(self.blocks[-1].T @ block) for block in self.blocks])
        self.matrix[:old, old:new] = self.matrix[old:new, :old].T
        self.members = np.concatenate([self.members, joining])


def lasso_iterates(problem: Problem) -> Iterator[Iterate]:
    f, g = cast(LeastSquares, problem.loss), cast(L1, problem.regulariser)
    x = problem.x0
    weights = np.full(x.size, g.weights, dtype=float)
    # The Gram matrix may be as large as A; but short sparse columns are cheaper to sweep than it is.
    largest_gram = min(max(3000, math.isqrt(f.A.size)), max(1000, 20 * f.A.size // x.size))
    gram, inflation, stuck = GrowingGram(f.A, largest_gram), np.inf, 0
    while True:
        gradient = f.gradient(x)
        inflation, last = max(1.0, min(inflation, _LOWERING * g.gauge(gradient))), inflation
        stuck += inflation > 0.9 * last
        l1 = inflation * weights
        support = np.flatnonzero(x)
        wanted = np.union1d(support, worst_violators(gradient, l1, x == 0, _FIRST_MEMBERS + len(support) // 2))
        reduction = 1e-4 if inflation == 1 else 1e-2

        if len(wanted) > largest_gram:
            x = minimise_by_columns(problem, f.A, np.ones(len(f.b)), gradient, l1, x, wanted, reduction**0.5)
        elif len(wanted):
            joining = np.setdiff1d(wanted, gram.members, assume_unique=True)
            if len(gram.members) + len(joining) > largest_gram:
                gram, joining = GrowingGram(f.A, largest_gram), wanted
            if len(joining):
                gram.add(joining)
            members, x = gram.members, x.copy()
            x[members] = minimise_explicit(
                problem, gram.matrix, gradient[members], l1[members], x[members], reduction, thorough=stuck >= _PATIENCE
            )
        yield Iterate(x)
