"""Small problems for teaching: matrix completion, and two functions of two variables."""

import numpy as np

from optrun.problems.checking import with_keys
from optrun.problems.core import Array, InputError, Problem
from optrun.problems.instances.weights import choose_rho
from optrun.problems.limits import VECTORS, require_memory
from optrun.problems.linalg import by_columns, symmetric_part
from optrun.problems.losses.linear_models import LeastSquares
from optrun.problems.losses.plane import PlaneLogistic
from optrun.problems.losses.quadratic import SquaredDistance
from optrun.problems.parameters import Count, Fraction, NonNegative
from optrun.problems.regularisers.separable import Zero
from optrun.problems.regularisers.spectral import NuclearNorm, SemidefiniteNuclearNorm


@with_keys()
def matrix_completion(
    *,
    seed: int = 0,
    size: Count = 50,
    rank: Count = 3,
    observed: Fraction = 0.4,
    noise: NonNegative = 0.1,
    psd: bool = False,
    rho: NonNegative | None = 1.0,
    rho_ratio: NonNegative | None = None,
) -> Problem:
    """½‖P_Ω(M − Y)‖² + ρ‖M‖_*; with `psd`, over M ⪰ 0, and with Y and Ω symmetric."""
    require_memory(VECTORS * size * max(size, rank), f"A {size:,} × {size:,} matrix of rank {rank:,}")
    rng = np.random.default_rng(seed)
    left, right = rng.standard_normal((2, size, rank))
    truth, errors, draws = left @ right.T, rng.standard_normal((size, size)), rng.random((size, size))
    if psd:
        truth = symmetric_part(left @ left.T)
        errors, draws = (np.triu(matrix) + np.triu(matrix, 1).T for matrix in (errors, draws))
    mask = (draws < observed).astype(float)
    f, norm = SquaredDistance(mask * (truth + noise * errors), mask), SemidefiniteNuclearNorm if psd else NuclearNorm
    facts = choose_rho(rho, rho_ratio, norm(1.0, size).gauge(f.Y))
    g = norm(facts["rho"], size)
    return Problem(
        f,
        g,
        np.eye(size) if psd else np.zeros((size, size)),  # inside the cone, where mirror descent can start
        pictures={"true": truth, "observed": np.where(mask > 0, f.Y, np.nan)},
        facts=facts,
    )


def _start(x0: list[float] | None, default: tuple[float, float]) -> Array:
    if x0 is not None and len(x0) != 2:
        raise InputError(f"problem.x0 must be two numbers, such as [1,2], not {x0}.")
    return np.array(default if x0 is None else x0, dtype=float)


@with_keys()
def quadratic_2d(*, x0: list[float] | None = None) -> Problem:
    """x₁² + x₁x₂ + 4x₂²."""
    f = LeastSquares(by_columns(np.linalg.cholesky([[2.0, 1.0], [1.0, 8.0]]).T), np.zeros(2))
    return Problem(f, Zero(), _start(x0, (-4.0, 2.0)))


@with_keys()
def logistic_2d(*, x0: list[float] | None = None) -> Problem:
    """6x₁² + x₂² + 5 log(1 + exp(−x₁ − x₂))."""
    f = PlaneLogistic()
    return Problem(f, Zero(), _start(x0, (-2.0, -4.0)))
