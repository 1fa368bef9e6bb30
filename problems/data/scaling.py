"""Measure and change the means and scales of a matrix's columns, and warn when they will slow a solver down.

Every function accepts a dense matrix or a sparse matrix in CSC format.
"""

import numpy as np
import scipy.sparse

from optrun.problems.core import EPSILON, Array, Matrix
from optrun.problems.linalg import column_blocks, dense, squared_row_norms

# Entries whose relative difference is below this are taken to differ only by rounding.
_ROUNDING = 64 * EPSILON
# If two columns differ in magnitude by this factor, gradient steps are 10,000 times too short for the smaller column.
_BAD_SCALE_RATIO = 100
# If a column's mean is this many standard deviations, gradient steps are 100 times too short.
_BAD_MEAN_RATIO = 10
# If a column's distance from zero exceeds this multiple of max − min, its rounding errors in Ax exceed 1e-9, the
# default `stop.tol`.
_LARGE_OFFSET_RATIO = 1e7
_MAX_NORMALISED_ROW_NORM = 1.01  # 1, with room for entries that were rounded for printing


def _column_ranges(A: Matrix) -> tuple[Array, Array]:
    """Return the minimum and the maximum of each column."""
    return np.ravel(dense(A.min(axis=0))), np.ravel(dense(A.max(axis=0)))


def is_constant(A: Matrix) -> Array:
    """Return a boolean array that is true for each column that is constant up to rounding."""
    minima, maxima = _column_ranges(A)
    return maxima - minima <= _ROUNDING * np.maximum(maxima, -minima)


def means_and_deviations(A: Matrix) -> tuple[Array, Array]:
    """Return each column's mean and standard deviation, with divisor n. A constant column's deviation is exactly 0."""
    n_rows = A.shape[0]
    means, deviations = np.empty((2, A.shape[1]))
    for columns in column_blocks(A):  # working in blocks avoids a copy of all of A
        block = A[:, columns]
        mean = block.mean(axis=0)
        if scipy.sparse.issparse(block):
            n_stored = np.diff(block.indptr)
            column_of_entry = np.repeat(np.arange(len(mean)), n_stored)
            stored_squares = np.bincount(column_of_entry, (block.data - mean[column_of_entry]) ** 2, len(mean))
            sum_of_squares = stored_squares + (n_rows - n_stored) * mean**2
        else:
            sum_of_squares = np.sum((block - mean) ** 2, axis=0)
        means[columns] = mean
        deviations[columns] = np.where(is_constant(block), 0.0, np.sqrt(sum_of_squares / n_rows))
    return means, deviations


def large_offsets(A: Matrix) -> Array:
    """Return the minimum of each column that is very far from zero relative to its range, and 0 for other columns.

    All entries of such a column are within a factor of two of the minimum, so subtracting it causes no rounding error.
    """
    minima, maxima = _column_ranges(A)
    is_far = np.abs(minima) > _LARGE_OFFSET_RATIO * (maxima - minima)
    return np.where(is_far & ~is_constant(A), minima, 0.0)


def shift_and_scale(A: Matrix, centres: Array, scales: Array) -> Matrix:
    """Return (A − centres)/scales, column by column. A sparse column that contains zeros must have the centre 0."""
    if not scipy.sparse.issparse(A):
        return (A - centres) / scales
    n_stored = np.diff(A.indptr)
    shifted = A.data - np.repeat(centres, n_stored) if centres.any() else A.data
    entries = np.repeat(scales, n_stored)
    np.divide(shifted, entries, out=entries)
    return scipy.sparse.csc_array((entries, A.indices, A.indptr), A.shape)


def _has_normalised_rows(A: Matrix) -> bool:
    """Return whether A is sparse, no row has a norm above 1, and the median non-zero row norm is at least 0.01."""
    if not scipy.sparse.issparse(A) or not A.nnz:
        return False
    norms = np.sqrt(squared_row_norms(A))
    return bool(norms.max() <= _MAX_NORMALISED_ROW_NORM and np.median(norms[norms > 0]) >= 1 / _BAD_SCALE_RATIO)


def scale_warnings(A: Matrix, names: list[str], has_intercept: bool) -> list[str]:
    """Return a warning if the columns are so badly scaled or so far from centred that gradient methods will be slow."""
    if _has_normalised_rows(A):  # typical of text, where rare words give small columns that do no harm
        return []
    labels = [repr(name) for name in names]
    minima, maxima = _column_ranges(A)
    magnitudes = np.maximum(maxima, -minima)
    magnitudes = np.where(magnitudes > 0, magnitudes, np.nan)
    if has_intercept:
        labels.append("the intercept")
        magnitudes = np.append(magnitudes, 1.0)
    means, deviations = means_and_deviations(A)
    if not deviations.any():
        return []
    scale_ratio = np.nanmax(magnitudes) / np.nanmin(magnitudes)
    mean_ratios = np.divide(np.abs(means), deviations, out=np.zeros_like(means), where=deviations > 0)
    if scale_ratio >= _BAD_SCALE_RATIO:
        largest, smallest = labels[np.nanargmax(magnitudes)], labels[np.nanargmin(magnitudes)]
        cause = f"{largest} is {float(f'{scale_ratio:.2g}'):,g} times the size of {smallest}"
    elif len(labels) > 1 and mean_ratios.max() >= _BAD_MEAN_RATIO:
        cause = f"the mean of {labels[mean_ratios.argmax()]} is {mean_ratios.max():,.0f} times its standard deviation"
    else:
        return []
    return [
        f"the columns are badly scaled or uncentred: {cause}. Gradient methods will converge slowly unless you set "
        "problem.standardise=true"
    ]
