"""These kernels run one epoch of coordinate descent, which updates each coordinate once.

The regulariser is g(x) = Σⱼ (l1ⱼ|xⱼ| + ½ l2ⱼxⱼ²) over lowerⱼ ≤ xⱼ ≤ upperⱼ, and `form` holds those four arrays.
Its j-th summand is gⱼ. `columns` holds the data matrix A, which has n rows, and `mean_squares` holds ‖aⱼ‖²/n for each
of its columns aⱼ. The targets or labels are b.
"""

import numpy as np

from optrun.problems.core import Array, PackedColumns
from optrun.problems.kernels.compiled import kernel
from optrun.solvers.kernels.columns import column, row_of

FormArrays = tuple[Array, Array, Array, Array]


@kernel
def shrink(value: float, threshold: float) -> float:
    """Return the value soft-thresholded at `threshold`."""
    return value - min(max(value, -threshold), threshold)


@kernel
def minimise_coordinate(z: float, derivative: float, curvature: float, form: FormArrays, j: int) -> float:
    """Return the minimiser over u of derivative·(u − z) + ½·curvature·(u − z)² + gⱼ(u)."""
    l1, l2, lower, upper = form
    numerator, denominator = shrink(curvature * z - derivative, l1[j]), curvature + l2[j]
    # A column of zeros has no curvature, and the feasible point nearest to zero is then a minimiser.
    return min(max(numerator / denominator if denominator > 0 else 0.0, lower[j]), upper[j])


@kernel
def gram_epoch(
    columns: PackedColumns,
    weights: Array,
    shift: Array,
    diagonal: Array,
    gradient: Array,
    x: Array,
    form: FormArrays,
    coordinates: Array,
    z: Array,
    weighted_scores: Array,
) -> None:
    """Update z in an epoch on gradientᵀd + ½dᵀ(Aᵀ diag(weights) A + diag(shift))d + g(z), where d = z − x.

    Only the listed `coordinates` are updated. `diagonal` is the diagonal of Aᵀ diag(weights) A. The vector
    `weighted_scores` = diag(weights)·Ad is kept up to date.
    """
    for j in coordinates:
        values, rows = column(columns, j)
        derivative = 0.0
        for k in range(len(values)):
            derivative += values[k] * weighted_scores[row_of(rows, k)]
        derivative += gradient[j] + shift[j] * (z[j] - x[j])
        new = minimise_coordinate(z[j], derivative, diagonal[j] + shift[j], form, j)
        step, z[j] = new - z[j], new
        if step != 0:
            for k in range(len(values)):
                i = row_of(rows, k)
                weighted_scores[i] += step * weights[i] * values[k]


@kernel
def least_squares_epoch(
    columns: PackedColumns, n: int, mean_squares: Array, form: FormArrays, x: Array, residual: Array
) -> None:
    """Update x and the residual Ax − b in an epoch on ‖Ax − b‖²/(2n) + g(x)."""
    for j in range(len(x)):
        values, rows = column(columns, j)
        derivative = 0.0
        for k in range(len(values)):
            derivative += values[k] * residual[row_of(rows, k)]
        new = minimise_coordinate(x[j], derivative / n, mean_squares[j], form, j)
        step, x[j] = new - x[j], new
        if step != 0:
            for k in range(len(values)):
                residual[row_of(rows, k)] += step * values[k]


@kernel
def logistic_epoch(
    columns: PackedColumns, labels: Array, n: int, mean_squares: Array, form: FormArrays, x: Array, margins: Array
) -> None:
    """Update x and the margins bᵢ(Ax)ᵢ in an epoch on the mean logistic loss plus g, with the step sizes 4n/‖aⱼ‖²."""
    derivatives = -labels / (n * (1 + np.exp(margins)))
    for j in range(len(x)):
        values, rows = column(columns, j)
        derivative = 0.0
        for k in range(len(values)):
            derivative += values[k] * derivatives[row_of(rows, k)]
        new = minimise_coordinate(x[j], derivative, mean_squares[j] / 4, form, j)
        step, x[j] = new - x[j], new
        if step != 0:
            for k in range(len(values)):
                i = row_of(rows, k)
                margins[i] += step * labels[i] * values[k]
                derivatives[i] = -labels[i] / (n * (1 + np.exp(margins[i])))
