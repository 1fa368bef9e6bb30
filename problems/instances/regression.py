"""Least squares, with a regulariser of the user's choice."""

from typing import NamedTuple

import numpy as np

from optrun.problems.core import Array, Matrix, Problem, Regulariser, Source
from optrun.problems.data.samples import read_samples
from optrun.problems.data.tables import Decimal, Layout
from optrun.problems.instances.generators import gaussian_matrix, sparse_vector
from optrun.problems.instances.weights import choose_rho
from optrun.problems.linalg import dense, squared_spectral_norm
from optrun.problems.losses.linear_models import LeastSquares
from optrun.problems.parameters import Count, Fraction, NonNegative
from optrun.problems.regularisers.separable import L1, Zero


class Regression(NamedTuple):
    A: Matrix
    b: Array
    pictures: dict[str, Array]
    source: Source | None


def regression_data(
    seed: int, data: str | None, layout: Layout, n: int, p: int, s: int | None, density: float, noise: float
) -> Regression:
    """The user's A and b, or a Gaussian A and b = Ax♮ + noise·N(0, I) with x♮ sparse."""
    if data is not None:
        A, b, source = read_samples(data, layout, labels=False)
        return Regression(A, b, {}, source)
    rng = np.random.default_rng(seed)
    A = gaussian_matrix(rng, n, p, density)
    truth = sparse_vector(rng, p, s)
    return Regression(A, A @ truth + noise * rng.standard_normal(n), {"true": truth}, None)


def regression_problem(
    data: Regression, g: Regulariser, facts: dict[str, float], *, ridge: float = 0.0, x0: Array | None = None
) -> Problem:
    loss = LeastSquares(data.A, data.b, ridge)
    return Problem(
        loss,
        g,
        np.zeros(data.A.shape[1]) if x0 is None else x0,
        pictures=data.pictures,
        facts=facts,
        source=data.source,
    )


def lasso(
    *,
    seed: int = 0,
    data: str | None = None,
    target: str | int | None = None,
    header: bool | None = None,
    decimal: Decimal | None = None,
    n: Count = 750,
    p: Count = 2000,
    s: Count | None = None,
    density: Fraction = 1.0,
    noise: NonNegative = 1e-3,
    rho: NonNegative | None = 1.0,
    rho_ratio: NonNegative | None = None,
) -> Problem:
    """½‖Ax − b‖² + ρ‖x‖₁."""
    samples = regression_data(seed, data, Layout(target, header, decimal), n, p, s, density, noise)
    facts = choose_rho(rho, rho_ratio, float(np.abs(samples.A.T @ samples.b).max()))
    return regression_problem(samples, L1(facts["rho"]) if facts["rho"] else Zero(), facts)


def ridge(
    *,
    seed: int = 0,
    data: str | None = None,
    target: str | int | None = None,
    header: bool | None = None,
    decimal: Decimal | None = None,
    n: Count = 500,
    p: Count = 2000,
    s: Count | None = None,
    density: Fraction = 1.0,
    noise: NonNegative = 1e-3,
    rho: NonNegative | None = 0.0,
    rho_ratio: NonNegative | None = None,
) -> Problem:
    """½‖Ax − b‖² + (ρ/2)‖x‖², all of it in f. No ρ makes x zero, so a ratio is one of λ_max(AᵀA)."""
    samples = regression_data(seed, data, Layout(target, header, decimal), n, p, s, density, noise)
    largest = 0.0
    if rho_ratio:
        A = samples.A if samples.A.shape[0] <= samples.A.shape[1] else samples.A.T
        largest = np.linalg.eigvalsh(dense(A @ A.T))[-1] if A.shape[0] <= 3000 else squared_spectral_norm(A)
    rho = choose_rho(rho, rho_ratio, largest)["rho"]
    return regression_problem(samples, Zero(), {"rho": rho}, ridge=rho)
