"""Make a `LinearMap` from a number, a dense or sparse matrix, or an object like SciPy's `LinearOperator`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from optrun.problems.core import Array, InputError, Matrix, Shape
from optrun.problems.linalg import by_columns, largest_eigenvalue, squared_spectral_norm
from optrun.problems.maps.linear import IDENTITY, EntrySelector, LinearMap, Multiple, norm_upper_bound
from optrun.problems.proofs.intervals import Interval
from optrun.problems.proofs.verified import Columns
from optrun.problems.support.array_libraries import ArrayBoundary, is_array_library_loaded, to_numpy

_TRUSTED_ROUNDINGS = 64  # the number of rounding errors that is assumed of a product by a user's operator
# Probing finds the columns of an operator from its products with unit vectors, in `columns_of`.
_MAX_PROBED_ENTRIES = 3e7  # probing gives up if it expects more non-zeros than this
_COLUMNS_FOR_ESTIMATE = 8  # the total number of entries is extrapolated once this many columns are known
_PROBING_NOISE = 1e-15  # an entry below this fraction of its column's largest is taken for a rounding error


def is_matrix(given: object) -> bool:
    return isinstance(given, np.ndarray) or scipy.sparse.issparse(given)


def as_matrix_or_operator(given: Any) -> Any:
    """Return a matrix as a dense or CSC array of float64, copying only if necessary. Return an operator unchanged."""
    given = to_numpy(given)
    if scipy.sparse.issparse(given):
        is_ready = given.format == "csc" and given.dtype == float and given.has_canonical_format
        return given if is_ready else by_columns(given.tocsc(copy=True))
    if hasattr(given, "matvec") or (hasattr(given, "shape") and not hasattr(given, "__array__")):
        return given
    return np.asarray(given, dtype=float) if isinstance(given, np.matrix) else np.asanyarray(given, dtype=float)


def as_map(given: Any, shape: Shape, *, by_column: bool = False) -> LinearMap:
    """Return the operator on an x of this shape.

    A matrix acts on the flattened x. It acts on each column of x instead if `by_column` is set, or if only that fits.
    """
    if isinstance(given, LinearMap):
        return given
    if not np.shape(given):
        return IDENTITY if given == 1 else Multiple(given)
    columns = given.shape[1]
    if columns == math.prod(shape) and not by_column:
        flat: Shape = (columns,)
    elif len(shape) == 2 and columns == shape[0]:
        flat = shape
    else:
        raise InputError(f"An operator of shape {given.shape} cannot act on an x of shape {shape}.")
    return (MatrixMap if is_matrix(given) else OperatorMap)(given, shape, flat)


@dataclass(frozen=True, eq=False)
class MatrixMap(LinearMap):
    """This operator multiplies by a dense or sparse matrix A.

    Attributes:
        shape: The shape of x.
        flat: The shape to which x is reshaped before the product: a vector, or a matrix whose columns are multiplied.
    """

    A: Matrix
    shape: Shape
    flat: Shape
    has_exact_entries = True

    @cached_property
    def _transposed(self) -> Matrix:
        return self.A.T

    @cached_property
    def _columns(self) -> Columns:
        return Columns(self.A)

    def apply(self, x: Array) -> Array:
        return _times(self.A, x.reshape(self.flat))

    def adjoint(self, y: Array) -> Array:
        return _times(self._transposed, y.reshape(-1, *self.flat[1:])).reshape(self.shape)

    @cached_property
    def _norm(self) -> float:
        return math.sqrt(squared_spectral_norm(self.A)) if min(self.A.shape) else 0.0

    def norm(self) -> float:
        return self._norm

    def matrix(self, shape: Shape) -> Matrix | None:
        return self.A if len(self.flat) == 1 else None

    def proved_norm(self) -> float:
        """Return the Frobenius norm. For a sparse matrix return √(‖A‖₁‖A‖∞) if that is smaller."""
        frobenius = norm_upper_bound(
            self._columns.norms[1]
        )  # norms[0] bounds each column's ℓ₁ norm, norms[1] its ℓ₂ norm
        if not scipy.sparse.issparse(self.A):
            return frobenius
        longest_row = float(abs(self.A).sum(axis=1).max())
        return min(frobenius, 1.001 * math.sqrt(longest_row * self._columns.norms[0].max()))

    def column_norms(self) -> Array:
        return np.repeat(self._columns.norms[1], math.prod(self.flat[1:]))

    def enclosed_adjoint(self, y: Array, accurate: EntrySelector | None = None) -> Interval:
        if len(self.flat) == 1:
            return self._columns.times(y.ravel(), accurate)
        products = [self._columns.times(np.ascontiguousarray(column)) for column in y.reshape(-1, self.flat[1]).T]
        low = np.column_stack([product.low for product in products])
        high = np.column_stack([product.high for product in products])
        return Interval(low.ravel(), high.ravel())


def _times(A: Matrix, x: Array) -> Array:
    """Return Ax. A matrix result is stored by columns, which for a few columns halves the time that BLAS takes."""
    if x.ndim == 1:
        return A @ x
    return (x.T @ A.T).T if isinstance(A, np.ndarray) else np.asfortranarray(A @ x)


@dataclass(frozen=True, eq=False)
class OperatorMap(LinearMap):
    """This operator calls a user's object, and has the attributes of `MatrixMap`.

    The proof of a lower bound on F* assumes that the object's products are linear and accurate, and that its adjoint is
    correct.
    """

    A: Any
    shape: Shape
    flat: Shape
    has_exact_entries = True

    @property
    def trusts(self) -> tuple[str, ...]:
        is_anonymous = type(self.A).__name__.startswith("_")
        return ("the operator" if is_anonymous else f"the operator {type(self.A).__name__}",)

    def apply(self, x: Array) -> Array:
        return self._times(getattr(self.A, "matvec", None) or self.A.__matmul__, x.reshape(self.flat))

    def adjoint(self, y: Array) -> Array:
        product = getattr(self.A, "rmatvec", None) or self.A.T.__matmul__
        try:
            return self._times(product, y.reshape(-1, *self.flat[1:])).reshape(self.shape)
        except NotImplementedError:
            raise InputError("An operator needs its adjoint too: give it rmatvec.") from None

    @cached_property
    def _boundary(self) -> ArrayBoundary:
        return ArrayBoundary()

    def _times(self, product: Callable[[Array], Any], v: Array) -> Array:
        """Apply the user's function to a copy of v, which the function may overwrite or return."""
        if v.ndim == 2:
            return np.column_stack([self._times(product, column) for column in v.T])
        result = self._boundary.call("product", product, v.copy()) if is_array_library_loaded() else product(v.copy())
        if np.iscomplexobj(result):
            raise InputError("An operator gave complex numbers. Stack their real and imaginary parts into one vector.")
        return np.array(result, dtype=float).ravel()

    @cached_property
    def _norm(self) -> float:
        return math.sqrt(max(0.0, largest_eigenvalue(lambda x: self.adjoint(self.apply(x)), self.shape)))

    def norm(self) -> float:
        return self._norm

    def roundings(self, size: int) -> int:
        return _TRUSTED_ROUNDINGS


def columns_of(L: LinearMap, shape: Shape, wanted: Array | None = None) -> Matrix | None:
    """Return the wanted columns of the operator's matrix, or all of them.

    If the operator has no stored matrix, each column is found from a product with a unit vector. The result is then
    None if the columns have too many entries.
    """
    matrix = L.matrix(shape)
    if matrix is not None:
        matrix = matrix.tocsc() if scipy.sparse.issparse(matrix) else matrix
        return matrix if wanted is None or len(wanted) == matrix.shape[1] else matrix[:, wanted]
    size = math.prod(shape)
    indices = range(size) if wanted is None else wanted
    if len(indices) == 0:
        return scipy.sparse.csc_array((L.apply(np.zeros(shape)).size, 0))
    has_rounding_errors = bool(L.trusts) or not L.has_exact_entries
    entries, rows, n_entries = [], [], 0
    for n_done, index in enumerate(indices, start=1):
        column = L.apply(np.eye(1, size, index).reshape(shape)).ravel()
        noise = _PROBING_NOISE * np.abs(column).max() if has_rounding_errors else 0.0
        rows.append(np.flatnonzero(np.abs(column) > noise))
        entries.append(column[rows[-1]])
        n_entries += len(rows[-1])
        can_estimate = n_done >= min(_COLUMNS_FOR_ESTIMATE, len(indices))
        if can_estimate and n_entries / n_done * len(indices) > _MAX_PROBED_ENTRIES:
            return None
    starts = np.cumsum([0, *map(len, rows)])
    return scipy.sparse.csc_array((np.concatenate(entries), np.concatenate(rows), starts), (len(column), len(indices)))
