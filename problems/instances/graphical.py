"""The graphical lasso, which estimates a sparse precision (inverse covariance) matrix from a covariance S."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import scipy.linalg

from optrun.problems.core import Array, Features, InputError
from optrun.problems.data.covariances import Content, read_covariance, require_covariance_memory, sample_covariance
from optrun.problems.data.keys import Name, TableKeys, override
from optrun.problems.instances.definite import definite_within, least_sufficient_rho
from optrun.problems.instances.given_start import problem_with_keys
from optrun.problems.instances.weights import RhoKeys, choose_rho
from optrun.problems.linalg import cholesky
from optrun.problems.losses.log_det import IndefiniteLogDet, LogDet
from optrun.problems.problem import Problem
from optrun.problems.proofs.graphical import feasible_covariance
from optrun.problems.regularisers.separable import SymmetricL1
from optrun.problems.support.memo import reused
from optrun.problems.support.parameters import Count

# These three constants define the entries of a generated precision matrix.
_CHAIN_ENTRY = -0.25
_RANDOM_ENTRY = 0.2  # with a random sign
_DIAGONAL_MARGIN = 0.1  # by which each diagonal entry exceeds the absolute sum of the rest of its row
# A Cholesky pivot below this fraction of the diagonal entry is taken for a rounding error in a singular matrix.
_MIN_RELATIVE_PIVOT = 1e-12
# S counts as positive semidefinite if adding this fraction of the diagonal makes it positive definite.
_SEMIDEFINITE_TOLERANCE = 1e-9


@dataclass(frozen=True, kw_only=True)
class CovarianceKeys(TableKeys):
    """These config keys say how the covariance S is read or generated.

    Args:
        content: Whether the data are a `covariance` or `samples`. By default a square matrix is taken for a covariance.
        graph: The sparsity pattern of the generated precision matrix: a `chain`, or `random`.
        n: The number of generated samples.
        p: The number of generated variables.
    """

    content: Content | None = None
    seed: int = 0
    graph: Literal["chain", "random"] = "chain"
    n: Count = 200
    p: Count = 100


@problem_with_keys(rho=0.5)
def graphical_lasso(keys: CovarianceKeys, weight: RhoKeys, *, penalize_diagonal: bool = True) -> Problem:
    """Minimise tr(SΘ) − log det Θ + ρ Σ|Θᵢⱼ| over positive definite Θ, to estimate a sparse precision matrix.

    S is the p × p covariance of the data. With `standardise`, it is their correlation matrix.

    Args:
        penalize_diagonal: Whether the sum includes the diagonal of Θ. In scikit-learn's version it does not.

    Returns:
        A problem whose x is the matrix Θ, and which starts at the best diagonal Θ.

    Example:
        >>> problems.graphical_lasso(n=50, p=10, rho=0.2).x0.shape
        (10, 10)
    """
    pictures: dict[str, Array] = {}  # arrays for the figures, such as the true precision matrix
    if keys.data is not None:
        S, names, source = reused("covariance", lambda: read_covariance(keys, keys.content))
    elif keys.columns or keys.drop:
        raise InputError("problem.columns and problem.drop apply to data that are read, and problem.data is not given.")
    else:
        S, pictures["true"] = reused("covariance", lambda: _generate(keys.seed, keys.graph, keys.n, keys.p))
        names, source = None, None

    if keys.standardise:
        deviations = np.sqrt(np.where(S.diagonal() > 0, S.diagonal(), 1))
        S = S / np.outer(deviations, deviations)
        if source is not None:
            source = replace(source, notes=(*source.notes, "S is scaled to the correlation matrix"))

    rho_max = float(np.abs(S - np.diag(S.diagonal())).max())  # from this ρ on, the minimiser is diagonal
    facts = choose_rho(weight, rho_max)  # ρ and related numbers, which run.json reports
    weights = np.full(S.shape, facts["rho"])
    if not penalize_diagonal:
        np.fill_diagonal(weights, 0)
    _require_positive_diagonal(S, weights, names, keys.drop or [])
    return Problem(
        _log_det_loss(S, weights, penalize_diagonal),
        SymmetricL1(weights),
        np.diag(1 / (S.diagonal() + weights.diagonal())),
        pictures=pictures,
        facts=facts,
        source=source,
        features=Features(tuple(names)) if names else None,
    )


def _generate(seed: int, graph: str, n: int, p: int) -> tuple[Array, Array]:
    """Return the covariance of n Gaussian samples of p variables, and the precision matrix of their distribution."""
    require_covariance_memory(p, n)
    rng = np.random.default_rng(seed)
    precision = _sparse_precision(rng, graph, p)
    samples = scipy.linalg.solve_triangular(scipy.linalg.cholesky(precision), rng.standard_normal((p, n))).T
    return sample_covariance(samples, "problem.n"), precision


def _sparse_precision(rng: np.random.Generator, graph: str, p: int) -> Array:
    """Return a sparse p × p matrix that is symmetric and diagonally dominant, and therefore positive definite.

    The graph of its non-zeros is a chain, or a random graph in which a variable has three neighbours on average.
    """
    upper = np.zeros((p, p))
    if graph == "chain":
        upper[np.arange(p - 1), np.arange(1, p)] = _CHAIN_ENTRY
    else:
        edges = np.sort(rng.integers(p, size=(3 * p // 2, 2)), axis=1)
        upper[edges[:, 0], edges[:, 1]] = rng.choice([-_RANDOM_ENTRY, _RANDOM_ENTRY], len(edges))
        np.fill_diagonal(upper, 0)
    precision = upper + upper.T
    np.fill_diagonal(precision, np.abs(precision).sum(axis=1) + _DIAGONAL_MARGIN)
    return precision


def _require_positive_diagonal(S: Array, weights: Array, names: list[str] | None, dropped: list[Name]) -> None:
    """Raise InputError if a variable has neither variance nor a penalty, because F is then unbounded below."""
    diagonal = S.diagonal() + weights.diagonal()
    if diagonal.min() <= 0:
        name = names[diagonal.argmin()] if names else int(diagonal.argmin())
        raise InputError(
            f"Variable {name} is constant and its diagonal entry is not penalised, so F has no minimiser. "
            f"Leave it out with {override('drop', [*dropped, name])}, "
            "or use problem.penalize_diagonal=true with ρ above 0."
        )


def _log_det_loss(S: Array, weights: Array, penalize_diagonal: bool) -> LogDet:
    """Return the loss tr(SΘ) − log det Θ, or raise InputError if the penalised problem has no minimiser.

    A minimiser exists exactly when the dual problem is feasible: some positive definite W has |W − S| ≤ weights in
    every entry.
    """
    diagonal = S.diagonal() + weights.diagonal()
    factor = cholesky(feasible_covariance(S, weights))
    if factor is not None and (factor.diagonal() ** 2 > _MIN_RELATIVE_PIVOT * diagonal).all():
        return LogDet(S)
    if cholesky(S + _SEMIDEFINITE_TOLERANCE * np.diag(diagonal)) is not None:
        raise InputError(
            "S is singular, as with fewer samples than variables, and ρ is too small to make up for that: "
            "F has no minimiser, or is too ill-conditioned to solve. Raise problem.rho."
        )
    W, _ = definite_within(S, weights)  # a positive definite W with |Wᵢⱼ − Sᵢⱼ| ≤ weightsᵢⱼ, if one is found
    if W is not None:
        return IndefiniteLogDet(S, W)
    is_penalised = np.ones_like(S) if penalize_diagonal else 1 - np.eye(len(S))
    sufficient_rho = least_sufficient_rho(S, is_penalised, float(weights.max()))
    raise InputError(
        "S is indefinite, and no positive definite matrix was found within ρ of it in every entry. Without such a "
        f"matrix F has no minimiser. Raise problem.rho to about {sufficient_rho:.2g}."
    )
