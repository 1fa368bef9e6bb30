"""Least squares with a regulariser chosen by name."""

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from optrun.problems.capabilities import constraint_of
from optrun.problems.core import Array, InputError, Problem
from optrun.problems.data.tables import Decimal, Layout
from optrun.problems.instances.regression import regression_data, regression_problem
from optrun.problems.instances.weights import choose_rho
from optrun.problems.parameters import AboveOne, Count, Fraction, NonNegative, Positive, ProperFraction
from optrun.problems.regularisers.separable import L1, ElasticNet, Huber, Power, Zero
from optrun.problems.regularisers.sets import Box, Simplex
from optrun.problems.regularisers.spectral import NuclearNorm, SemidefiniteNuclearNorm
from optrun.problems.regularisers.total_variation import ChainVariation

RegulariserName = Literal[
    "none", "l1", "weighted_l1", "squared_l2", "elastic_net", "power", "huber", "box", "nonnegative", "simplex",
    "nuclear", "nuclear_psd", "tv", "tv_box", "tv_nonnegative",
]  # fmt: skip


def least_squares(
    *,
    seed: int = 0,
    data: str | None = None,
    target: str | int | None = None,
    header: bool | None = None,
    decimal: Decimal | None = None,
    n: Count = 80,
    p: Count = 144,
    s: Count | None = None,
    density: Fraction = 1.0,
    noise: NonNegative = 0.1,
    regulariser: RegulariserName = "elastic_net",
    rho: NonNegative | None = 5.0,
    rho_ratio: NonNegative | None = None,
    weights: list[NonNegative] | None = None,
    l1_ratio: ProperFraction = 0.5,
    power: AboveOne = 1.5,
    delta: Positive = 0.1,
    lower: float = -0.2,
    upper: float = 0.2,
    rows: Count | None = None,
) -> Problem:
    """½‖Ax − b‖² + g(x). The keys from `weights` on each belong to one kind of g."""
    samples = regression_data(seed, data, Layout(target, header, decimal), n, p, s, density, noise)
    p = samples.A.shape[1]
    kinds: dict[str, Callable[[float], Any]] = {
        "none": lambda rho: Zero(),
        "l1": L1,
        "weighted_l1": lambda rho: L1(rho * _weights(weights, p)),
        "squared_l2": lambda rho: ElasticNet(0.0, rho),
        "elastic_net": lambda rho: ElasticNet(rho * l1_ratio, rho * (1 - l1_ratio)),
        "power": lambda rho: Power(rho, power),
        "huber": lambda rho: Huber(rho, delta),
        "box": lambda rho: Box(lower, upper),
        "nonnegative": lambda rho: Box(lower=0.0),
        "simplex": lambda rho: Simplex(),
        "nuclear": lambda rho: NuclearNorm(rho, _rows(rows, p, square=False)),
        "nuclear_psd": lambda rho: SemidefiniteNuclearNorm(rho, _rows(rows, p, square=True)),
        "tv": ChainVariation,
        "tv_box": lambda rho: ChainVariation(rho, Box(lower, upper)),
        "tv_nonnegative": lambda rho: ChainVariation(rho, Box(lower=0.0)),
    }
    unit, correlations = kinds[regulariser](1.0), samples.A.T @ samples.b
    rho_max = None
    if regulariser == "elastic_net":
        rho_max = float(np.abs(correlations).max()) / l1_ratio
    elif regulariser in ("l1", "nuclear", "nuclear_psd") or (regulariser == "weighted_l1" and np.all(unit.weights)):
        rho_max = unit.gauge(correlations)
    facts = choose_rho(rho, rho_ratio, rho_max)
    g = kinds[regulariser](facts["rho"]) if facts["rho"] or constraint_of(unit) else Zero()
    return regression_problem(samples, g, facts, x0=_start_inside(g, p))


def _weights(weights: list[float] | None, p: int) -> Array:
    if weights is not None and len(weights) != p:
        raise InputError(f"problem.weights has {len(weights)} entries, and x has {p}.")
    return np.linspace(0.5, 1.5, p) if weights is None else np.array(weights)


def _rows(rows: int | None, p: int, *, square: bool) -> int:
    """The rows of the matrix that x is read as: by default, the squarest."""
    rows = rows or max(count for count in range(1, math.isqrt(p) + 1) if p % count == 0)
    if p % rows or (square and rows * rows != p):
        raise InputError(f"The {p} entries of x cannot be read as a {'square ' * square}matrix of {rows} rows.")
    return rows


def _start_inside(g: Any, p: int) -> Array:
    """Zero where that is allowed; strictly inside an orthant or a simplex, so that mirror descent can start."""
    if constraint_of(g) in ("orthant", "simplex"):
        return np.full(p, 1 / p)
    return g.project(np.zeros(p)) if constraint_of(g) else np.zeros(p)
