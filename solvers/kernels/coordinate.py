"""Epochs of coordinate descent. `form` is a CoordinateForm as a plain tuple."""

from typing import Any

import numpy as np

from optrun.problems.core import Array
from optrun.problems.kernels.compiled import kernel
from optrun.solvers.kernels.columns import column, row_of


@kernel
def shrink(value: float, threshold: float) -> float:
    return value - min(max(value, -threshold), threshold)


@kernel
def minimise_coordinate(z: float, slope: float, curvature: float, form: Any, j: int) -> float:
    """The minimiser over u of slope·(u − z) + ½ curvature·(u − z)² + gⱼ(u)."""
    l1, l2, lower, upper = form
    pull, stiffness = shrink(curvature * z - slope, l1[j]), curvature + l2[j]
    # With no curvature the column is empty and only g matters.
    return min(max(pull / stiffness if stiffness > 0 else 0.0, lower[j]), upper[j])


@kernel
def gram_epoch(
    columns: Any,
    weights: Array,
    shift: Array,
    diagonal: Array,
    gradient: Array,
    x: Array,
    form: Any,
    coordinates: Array,
    z: Array,
    image: Array,
) -> None:
    """Sweep the model gradientᵀd + ½dᵀ(Aᵀ diag(weights) A + diag(shift))d + g(z), with d = z − x.

    Updates z and image = weights∘Ad.
    """
    for j in coordinates:
        values, rows = column(columns, j)
        slope = 0.0
        for k in range(len(values)):
            slope += values[k] * image[row_of(rows, k)]
        slope += gradient[j] + shift[j] * (z[j] - x[j])
        new = minimise_coordinate(z[j], slope, diagonal[j] + shift[j], form, j)
        step, z[j] = new - z[j], new
        if step != 0:
            for k in range(len(values)):
                i = row_of(rows, k)
                image[i] += step * weights[i] * values[k]


@kernel
def least_squares_epoch(columns: Any, n: int, mean_squares: Array, form: Any, x: Array, residual: Array) -> None:
    """Sweep ‖Ax − b‖²/(2n). Updates x and residual = Ax − b."""
    for j in range(len(x)):
        values, rows = column(columns, j)
        slope = 0.0
        for k in range(len(values)):
            slope += values[k] * residual[row_of(rows, k)]
        new = minimise_coordinate(x[j], slope / n, mean_squares[j], form, j)
        step, x[j] = new - x[j], new
        if step != 0:
            for k in range(len(values)):
                residual[row_of(rows, k)] += step * values[k]


@kernel
def logistic_epoch(
    columns: Any, labels: Array, n: int, mean_squares: Array, form: Any, x: Array, margins: Array
) -> None:
    """Sweep the logistic loss with Lⱼ = ‖aⱼ‖²/(4n). Updates x and margins = labels∘Ax."""
    derivatives = -labels / (n * (1 + np.exp(margins)))
    for j in range(len(x)):
        values, rows = column(columns, j)
        slope = 0.0
        for k in range(len(values)):
            slope += values[k] * derivatives[row_of(rows, k)]
        new = minimise_coordinate(x[j], slope, mean_squares[j] / 4, form, j)
        step, x[j] = new - x[j], new
        if step != 0:
            for k in range(len(values)):
                i = row_of(rows, k)
                margins[i] += step * labels[i] * values[k]
                derivatives[i] = -labels[i] / (n * (1 + np.exp(margins[i])))
