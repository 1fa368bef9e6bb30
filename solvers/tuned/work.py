"""Estimates of the running time ("work") of the operations in the methods of `solver=auto`.

`auto` schedules its methods by these estimates and never by the clock, so that a rerun makes the same choices. The
unit is a nanosecond on a typical machine. Only ratios matter, and those only to within a factor of two or three.
A method reports its work with `meter.charge(work=…)`; the meter adds the work of operator products by itself.
In the other files of this folder, a *pass* is one elementwise operation on an array (see `of_vector_operations`).
"""

import math
from collections.abc import Iterable, Iterator

import scipy.sparse

from optrun.problems.capabilities import Coordinatewise, supports
from optrun.problems.composite_terms import composite_terms_of
from optrun.problems.core import Matrix, Regulariser, Shape
from optrun.problems.maps.linear import LinearMap
from optrun.problems.maps.matrices import is_matrix
from optrun.problems.meter import Meter, active_meter
from optrun.problems.problem import Problem
from optrun.solvers.core import Iterate

PER_SECOND = 1e9
NUMPY_CALL = 2000.0  # the fixed cost of one NumPy operation
VECTOR_ENTRY = 1.0  # for each entry of a vector, in an elementwise operation
_DENSE_ENTRY = 0.25  # for each entry of a dense matrix, in a matrix-vector product
_SPARSE_ENTRY = 1.2  # for each stored entry of a sparse matrix, in a matrix-vector product
_OPERATOR_ENTRY = 10.0  # for each entry of x, in a product with a matrix-free operator
_DENSE_MULTIPLICATION = 0.05  # for each scalar multiplication in a dense matrix-matrix product or factorisation
_SPARSE_MULTIPLICATION = 1.5  # for each scalar multiplication in a sparse matrix-matrix product
_NONSEPARABLE_PROX_ENTRY = 40.0  # for each entry of x, in a prox that sorts or factorises

# Typical numbers of NumPy operations.
_OPERATIONS_IN_SEPARABLE_PROX = 5
_OPERATIONS_IN_NONSEPARABLE_PROX = 15
_OPERATIONS_ON_SCORES = 25  # on Ax, in one gradient step
_OPERATIONS_ON_X = 30  # on x, in one gradient step

_ENTRIES_THAT_ALWAYS_FIT = 3000**2


def of_vector_operations(count: float, size: int) -> float:
    """Return the work of `count` elementwise NumPy operations on vectors with `size` entries."""
    return count * (NUMPY_CALL + VECTOR_ENTRY * size)


def of_matrix_product(A: Matrix) -> float:
    """Return the work of multiplying a vector by the dense or sparse matrix A."""
    return NUMPY_CALL + A.size * (_SPARSE_ENTRY if scipy.sparse.issparse(A) else _DENSE_ENTRY)


def stored_matrix(L: LinearMap) -> Matrix | None:
    """Return the matrix by which the operator L multiplies, or None if L is matrix-free."""
    A = getattr(getattr(L, "scores", L), "A", None)  # the operator of a multinomial model wraps its data matrix
    return A if is_matrix(A) else None


def of_operator_product(L: LinearMap, size: int) -> float:
    """Return the work of applying the operator L to an x with `size` entries."""
    A = stored_matrix(L)
    if A is None:
        return L.products * (NUMPY_CALL + _OPERATOR_ENTRY * size)
    # A is read from memory only once, so each further column of x costs half as much as the first.
    columns_of_x = size / A.shape[1]
    return of_matrix_product(A) * (1 + columns_of_x) / 2


def of_costliest_product(problem: Problem) -> float:
    """Return the work of a product with the costliest operator of the loss, or of the problem if the loss has none."""
    size = problem.x0.size
    terms = composite_terms_of(problem.loss, problem.x0.shape)
    if not any(term.map.products for term in terms):  # `products` is 0 for an identity or a selection of entries
        terms = list(problem.form().composite_terms)
    return max([of_vector_operations(1, size), *(of_operator_product(term.map, size) for term in terms)])


def of_prox(g: Regulariser, shape: Shape) -> float:
    """Return the work of one prox of g at an x of this shape."""
    size = math.prod(shape)
    if supports(g, Coordinatewise):
        return of_vector_operations(_OPERATIONS_IN_SEPARABLE_PROX, size)
    return _OPERATIONS_IN_NONSEPARABLE_PROX * NUMPY_CALL + _NONSEPARABLE_PROX_ENTRY * size


def of_gradient_step(problem: Problem) -> float:
    """Return the work of one proximal gradient step with a line search, without its operator products."""
    shape = problem.x0.shape
    n_scores = sum(term.size for term in composite_terms_of(problem.loss, shape))
    on_scores = of_vector_operations(_OPERATIONS_ON_SCORES, n_scores)
    on_x = of_vector_operations(_OPERATIONS_ON_X, problem.x0.size)
    return on_scores + 2 * of_prox(problem.regulariser, shape) + on_x


def of_gram_matrix(A: Matrix) -> float:
    """Return the work of forming AᵀA. All rows of a sparse A are assumed to have equally many entries."""
    rows, columns = A.shape
    multiplication = _SPARSE_MULTIPLICATION if scipy.sparse.issparse(A) else _DENSE_MULTIPLICATION
    return multiplication * A.size**2 / (2 * max(rows, 1)) + VECTOR_ENTRY * (A.size + columns**2)


def of_cholesky(size: int, band: int | None = None) -> float:
    """Return the work of a Cholesky factorisation with `size` rows: dense, or banded with the bandwidth `band`."""
    # These exceed the exact counts, size³/6 and size·band²/2, since a factorisation is slower than a matrix product.
    multiplications = size**3 / 4 if band is None else 4 * size * band**2
    return _DENSE_MULTIPLICATION * multiplications + VECTOR_ENTRY * size * (band or size)


def fits_in_memory(entries: float, data_entries: int) -> bool:
    """Return whether a method may store `entries` numbers: at most the larger of `data_entries` and 3000²."""
    return entries <= max(data_entries, _ENTRIES_THAT_ALWAYS_FIT)


class Account:
    """An account holds the part of a meter's work that one method has done, when several methods take turns.

    Args:
        meter: The meter of the problem that the method solves.
        work_per_product: The work of one operator product in this method.
        fraction: The fraction of the columns on which the method works. Its oracle calls and products are scaled by
            this.

    Attributes:
        spent: The method's work so far, including that of any methods that it calls.
    """

    def __init__(self, meter: Meter, work_per_product: float, fraction: float = 1.0) -> None:
        self.meter = meter
        self.work_per_product = work_per_product
        self.fraction = fraction
        self.spent = 0.0

    def add(self, work: float) -> None:
        """Charge the method for work that was done between two of its iterates."""
        self.spent += work
        self.meter.work += work

    def next_of(self, iterates: Iterator[Iterate]) -> Iterate:
        """Run the method until its next iterate, which is returned, and add the work of that to `spent`."""
        meter = self.meter
        earlier_work = meter.work
        meter.work = 0.0  # summing from zero keeps the rounding of `spent` independent of earlier runs
        try:
            with meter.activated(fraction=self.fraction, work_per_product=self.work_per_product):
                return next(iterates)
        finally:
            self.spent += meter.work
            meter.work += earlier_work


def charged_per_iterate(work: float, iterates: Iterable[Iterate]) -> Iterator[Iterate]:
    """Yield the iterates and charge `work` for each, for a solver such as `ADMM` that does not estimate its work."""
    for iterate in iterates:
        active_meter().charge(work=work)
        yield iterate


def charged_per_inner_step(problem: Problem, iterates: Iterable[Iterate]) -> Iterator[Iterate]:
    """Yield the iterates, and charge the work of a proximal gradient step for each of their inner iterations."""
    meter, step_work = problem.meter, of_gradient_step(problem)
    inner_steps = meter.inner
    for iterate in iterates:
        meter.charge(work=(meter.inner - inner_steps) * step_work)
        yield iterate
        inner_steps = meter.inner
