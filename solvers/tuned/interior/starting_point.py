"""The starting point of the interior-point method, chosen so that the iterates do not depend on the data's units.

The problem is min Σⱼ φⱼ(zⱼ), where zⱼ is a part of z = (x, Lx). Each row i of z gets a *dual scale* dᵢ, the typical
size of the derivative of the objective with respect to zᵢ, so that dᵢzᵢ has the units of the objective. The first x
minimises Σᵢ dᵢ²eᵢ², where eᵢ is the displacement of zᵢ from the minimiser of its function. The first barrier parameter
μ is the mean of dᵢ|eᵢ| at that x.
"""

import itertools

import numpy as np
import scipy.sparse

from optrun.problems.core import Array, Matrix, dot
from optrun.solvers.tuned.interior.linear_quadratic import LinearQuadraticBarrier
from optrun.solvers.tuned.interior.program import Program
from optrun.solvers.tuned.interior.systems import KKTSystem, Weights

_UNUSED_ROW_WEIGHT = 1e-5  # times dᵢ², for a row on which no function acts


def initialise(system: KKTSystem, x0: Array) -> tuple[Array, Array]:
    """Start every barrier. Return the first x, and dᵢ²/μ, the typical weight of each row of z in the KKT system."""
    program = system.program
    z = program.z_of(x0)
    scales = _dual_scales(program, z)
    x = x0 + _least_squares_step(system, z, scales)

    z = program.z_of(x)
    mu = _first_barrier_parameter(program, z, scales)
    for barrier in program.barriers:
        barrier.start(z[barrier.rows], scales[barrier.rows], mu)
    return x, scales**2 / mu


def _least_squares_step(system: KKTSystem, z: Array, scales: Array) -> Array:
    """Return the change of x that minimises Σᵢ dᵢ²eᵢ². Its normal equations have the form of the KKT system."""
    program, size = system.program, system.program.n_variables
    weights = program.sum_on_rows(scales[barrier.rows] ** 2 for barrier in program.barriers)
    weights = np.where(weights > 0, weights, _UNUSED_ROW_WEIGHT * scales**2)
    gradient = program.sum_on_rows(
        scales[barrier.rows] ** 2 * barrier.displacement(z[barrier.rows]) for barrier in program.barriers
    )
    solve = system.factorise(Weights(weights[:size]), Weights(weights[size:]))
    dx, _ = solve(-gradient[:size], -gradient[size:] / weights[size:])
    return dx


def _first_barrier_parameter(program: Program, z: Array, scales: Array) -> float:
    """Return the mean of dᵢ|eᵢ|, or a positive substitute if x fits every function exactly."""
    total = sum(dot(scales[each.rows], np.abs(each.displacement(z[each.rows]))) for each in program.barriers)
    if total == 0:
        total = dot(scales, np.abs(z))
    mu = total / program.n_rows if total != 0 else 1.0
    for barrier in program.barriers:
        if isinstance(barrier, LinearQuadraticBarrier):  # μ should not start below a loss's own logarithmic term
            mu = max(mu, float(np.mean(barrier.log_weights)))
    return mu


def _dual_scales(program: Program, z: Array) -> Array:
    """Return the dual scale of each row of z.

    A constraint gives no scale for its rows. These are inferred from the other rows, because the dual variables y₀ of
    x and y of Lx must satisfy y₀ + Lᵀy = 0.
    """
    scales = np.full(program.n_rows, np.nan)
    for barrier in program.barriers:
        scales[barrier.rows] = np.fmax(scales[barrier.rows], barrier.dual_scales(z[barrier.rows]))
    # These are views, so that writing to them fills `scales`.
    x_scales = scales[: program.n_variables]
    block_scales = [scales[start:end] for start, end in itertools.pairwise(program.starts)]
    blocks = list(zip(program.matrices, block_scales, strict=True))

    if np.isnan(x_scales).any():
        inferred = np.sqrt(sum(_squared_entries_times(L.T, np.nan_to_num(own) ** 2) for L, own in blocks))
        _fill_missing(x_scales, inferred)
    for L, own in blocks:
        if np.isnan(own).any():
            # The size of y at which Lᵀy is about as large as y₀.
            with np.errstate(divide="ignore"):
                inferred = np.sqrt(len(x_scales) / L.shape[0] / _squared_entries_times(L, x_scales**-2))
            _fill_missing(own, inferred)
    return scales


def _squared_entries_times(L: Matrix, v: Array) -> Array:
    """Return the vector with the entries Σⱼ Lᵢⱼ²vⱼ."""
    return L.power(2) @ v if scipy.sparse.issparse(L) else np.einsum("ij,ij,j->i", L, L, v)


def _fill_missing(scales: Array, inferred: Array) -> None:
    """Replace each NaN in `scales` by the inferred scale, and then each zero or infinite scale by the median."""
    merged = np.where(np.isnan(scales), inferred, scales)
    is_usable = np.isfinite(merged) & (merged > 0)
    median = np.median(merged[is_usable]) if is_usable.any() else 1.0
    scales[:] = np.where(is_usable, merged, median)
