"""Solve the lasso, min ½‖Ax − b‖² + Σⱼ wⱼ|xⱼ|, by coordinate descent on a working set, with continuation.

Continuation solves the problem with the weights multiplied by a factor, which is lowered in steps to 1. The working set
then never grows far beyond the support of the solution. Each iteration computes the exact gradient, adds the
coordinates that violate the KKT conditions most, and runs coordinate descent on the Gram matrix of the working set.

The exact gradient corrects the errors of the previous iteration. The Gram matrix can therefore be in single precision,
at half the cost, until slow progress shows that the problem is ill-conditioned.
"""

from collections.abc import Iterator

import numpy as np

from optrun.problems.capabilities import Coordinatewise, LinearModel, require
from optrun.problems.core import Array, Matrix
from optrun.problems.problem import Problem
from optrun.solvers import kernels
from optrun.solvers.core import Iterate
from optrun.solvers.tuned.penalties import ColumnModel, largest_violations, unbounded_l1
from optrun.solvers.tuned.scores import charge_gradient, scores_of
from optrun.solvers.tuned.subproblems import minimise_by_columns, minimise_with_hessian, relaxation_for
from optrun.solvers.tuned.working_hessian import WorkingHessian

# The next factor of the ℓ₁ weights w is this number times maxⱼ |∇ⱼf(x)|/wⱼ, kept between 1 and the current factor.
_CONTINUATION_FACTOR = 0.2
_BASE_JOINING = 25  # in one iteration, at most this many coordinates plus half the non-zeros join the working set
_INNER_ACCURACY, _INNER_ACCURACY_DURING_CONTINUATION = 1e-4, 2e-2
# An iteration is slow if the continuation factor stays above _FACTOR_PROGRESS times its last value, and the KKT
# violation above _VIOLATION_PROGRESS times its last value.
_FACTOR_PROGRESS, _VIOLATION_PROGRESS = 0.9, 0.1
_NEGLIGIBLE_VIOLATION = 1e-11  # relative to the least weight
_MAX_SLOW_ITERATIONS = 6  # after these, the subproblems are solved in double precision and by Newton steps
# The whole Gram matrix is formed if it fits, n ≥ _TALL_RATIO·p, and p ≤ _FEW_COLUMNS + _COLUMNS_PER_MEMBER·m, where m
# is the size of the working set.
_TALL_RATIO, _FEW_COLUMNS, _COLUMNS_PER_MEMBER = 5, 300, 4


def lasso_iterates(problem: Problem) -> Iterator[Iterate]:
    """Yield the solution of each subproblem."""
    f, x = require(problem.loss, LinearModel), problem.x0
    weights = f.divisor * require(problem.regulariser, Coordinatewise).coordinate_form(x.shape).l1
    inverse_weights = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)
    negligible_violation = _NEGLIGIBLE_VIOLATION / inverse_weights.max()
    columns, transposed = kernels.columns.pack(f.A), f.A.T
    gram = WorkingHessian(f.A, np.float32)
    factor = kkt_violation = np.inf
    n_slow = 0
    while True:
        gradient = transposed @ (scores_of(problem, columns, x) - f.b)
        charge_gradient(problem)
        last_factor, last_violation = factor, kkt_violation
        factor = max(1.0, min(factor, _CONTINUATION_FACTOR * np.max(np.abs(gradient) * inverse_weights)))
        violations = np.abs(gradient) - factor * weights  # valid where x is zero
        wanted = x != 0
        wanted[largest_violations(violations, ~wanted, _BASE_JOINING + int(wanted.sum()) // 2)] = True
        if _is_whole_gram_cheaper(f.A, wanted, gram.max_size):
            factor = 1.0
            wanted |= gradient != 0
        # This only measures progress. Where xⱼ ≠ 0 it uses the final weight wⱼ, and not factor·wⱼ.
        kkt_violation = np.max(np.abs(np.where(x != 0, gradient + weights * np.sign(x), violations.clip(0))))
        has_lowered_factor = factor <= _FACTOR_PROGRESS * last_factor
        if not has_lowered_factor and kkt_violation > max(_VIOLATION_PROGRESS * last_violation, negligible_violation):
            n_slow += 1
        l1 = factor * weights
        accuracy = _INNER_ACCURACY if factor == 1 else _INNER_ACCURACY_DURING_CONTINUATION

        if wanted.sum() > gram.max_size:
            model = ColumnModel(columns, np.ones(f.n_samples), np.zeros(x.size), gradient, x)  # AᵀA, with no shift
            # Sweeps over the columns cost more than those on a Gram matrix, so less accuracy is asked of them.
            x = minimise_by_columns(problem, model, unbounded_l1(l1), wanted, accuracy**0.5)
        elif wanted.any():
            is_ill_conditioned = n_slow >= _MAX_SLOW_ITERATIONS
            gram = _gram_on(wanted, gram, np.float64 if is_ill_conditioned else np.float32)
            if not gram.is_within_range_of_dtype:
                n_slow = _MAX_SLOW_ITERATIONS  # the next iteration uses double precision
                continue
            members, x = gram.members, x.copy()
            x[members] = minimise_with_hessian(
                problem,
                gram.matrix,
                gradient[members],
                unbounded_l1(l1[members]),
                x[members],
                accuracy,
                newton_first=is_ill_conditioned,
                relaxation=relaxation_for(int(np.count_nonzero(x)), f.n_samples),  # the factor of over-relaxation
            )
        yield Iterate(x)


def _gram_on(wanted: Array, gram: WorkingHessian, dtype: type) -> WorkingHessian:
    """Extend the Gram matrix to the wanted columns. Start a new one if it would be too large, or has another type."""
    if (gram.is_member | wanted).sum() > gram.max_size or gram.matrix.dtype != dtype:
        gram = WorkingHessian(gram.A, dtype)
    gram.add(np.flatnonzero(wanted & ~gram.is_member))
    return gram


def _is_whole_gram_cheaper(A: Matrix, wanted: Array, max_size: int) -> bool:
    """Return whether forming all of AᵀA is likely to cost less than the gradients of the continuation steps."""
    n, p = A.shape
    return n >= _TALL_RATIO * p and p <= min(max_size, _FEW_COLUMNS + _COLUMNS_PER_MEMBER * wanted.sum())
