"""These small problems illustrate the behaviour of methods in a course on optimisation."""

import numpy as np
import scipy.sparse

from optrun.problems.core import Array, InputError
from optrun.problems.instances.given_start import problem_with_keys
from optrun.problems.instances.weights import RhoKeys, choose_rho
from optrun.problems.linalg import by_columns, symmetric_part
from optrun.problems.losses.barrier import LogBarrier
from optrun.problems.losses.classification import Logistic
from optrun.problems.losses.least_squares import LeastSquares
from optrun.problems.losses.plane import CircleAndCurve, PlaneLogistic
from optrun.problems.losses.quadratic import SquaredDistance
from optrun.problems.problem import Problem
from optrun.problems.regularisers.separable import Zero
from optrun.problems.regularisers.sets import Corner
from optrun.problems.regularisers.spectral import NuclearBall, NuclearNorm, SemidefiniteNuclearNorm
from optrun.problems.support.limits import WORK_VECTORS, require_memory
from optrun.problems.support.parameters import Count, Fraction, NonNegative, Positive


@problem_with_keys()
def matrix_completion(
    weight: RhoKeys,
    *,
    seed: int = 0,
    size: Count = 50,
    rank: Count = 3,
    observed: Fraction = 0.4,
    noise: NonNegative = 0.1,
    psd: bool = False,
    radius: Positive | None = None,
) -> Problem:
    """Recover a low-rank matrix from some of its entries: minimise ½ Σ (Mᵢⱼ − Yᵢⱼ)² + ρ‖M‖_*.

    The sum runs over the observed entries of Y, and the nuclear norm ‖M‖_* is the sum of the singular values.

    Args:
        size: The number of rows, and of columns.
        rank: The rank of the true matrix.
        observed: The fraction of the entries that is observed.
        noise: The standard deviation of the Gaussian error in generated observations.
        psd: Whether M must be positive semidefinite. The observations are then symmetric.
        radius: If it is given, the constraint ‖M‖_* ≤ radius replaces the penalty, so that Frank–Wolfe applies.

    Example:
        >>> problems.matrix_completion(size=10, rank=2).x0.shape
        (10, 10)
    """
    require_memory(WORK_VECTORS * size * max(size, rank), f"A {size:,} × {size:,} matrix of rank {rank:,}")
    rng = np.random.default_rng(seed)
    left, right = rng.standard_normal((2, size, rank))
    truth = left @ right.T
    errors = rng.standard_normal((size, size))
    draws = rng.random((size, size))
    if psd:
        truth = symmetric_part(left @ left.T)
        errors, draws = (np.triu(matrix) + np.triu(matrix, 1).T for matrix in (errors, draws))
    mask = (draws < observed).astype(float)
    f = SquaredDistance(mask * (truth + noise * errors), mask)
    norm = SemidefiniteNuclearNorm if psd else NuclearNorm
    if radius and psd:
        raise InputError("problem.radius bounds a general matrix, and cannot be combined with problem.psd.")
    # `gauge` returns the dual norm of Y, which is ρ_max: the least ρ at which the solution is 0.
    facts = {} if radius else choose_rho(weight, norm(1.0, size).gauge(f.Y))
    g = NuclearBall(radius, size) if radius else norm(facts["rho"], size)
    return Problem(
        f,
        g,
        np.eye(size) if psd else np.zeros((size, size)),  # mirror descent needs a positive definite start
        pictures={"true": truth, "observed": np.where(mask > 0, f.Y, np.nan)},
        facts=facts,
    )


def _point(x0: list[float] | None, default: tuple[float, float], key: str = "x0") -> Array:
    """Return the point of the plane that a config key gives, or the default."""
    if x0 is not None and len(x0) != 2:
        raise InputError(f"problem.{key} must be two numbers, such as [1,2], not {x0}.")
    return np.array(default if x0 is None else x0, dtype=float)


@problem_with_keys()
def quadratic_2d(*, x0: list[float] | None = None, lower: list[float] | None = None) -> Problem:
    """Minimise x₁² + x₁x₂ + 4x₂².

    Args:
        lower: Two numbers, for the constraint x ≥ lower.

    Example:
        >>> problems.quadratic_2d(lower=[-6, 1]).x0.shape
        (2,)
    """
    f = LeastSquares(by_columns(np.linalg.cholesky([[2.0, 1.0], [1.0, 8.0]]).T), np.zeros(2))
    if lower is None:
        return Problem(f, Zero(), _point(x0, (-4.0, 2.0)))
    g = Corner(_point(lower, (0, 0), "lower"))
    return Problem(f, g, g.project(_point(x0, (-4.0, 2.0))))


@problem_with_keys()
def logistic_2d(*, x0: list[float] | None = None) -> Problem:
    """Minimise 6x₁² + x₂² + 5 log(1 + exp(−x₁ − x₂)).

    Example:
        >>> problems.logistic_2d(x0=[1.0, 1.0]).x0.shape
        (2,)
    """
    f = PlaneLogistic()
    return Problem(f, Zero(), _point(x0, (-2.0, -4.0)))


@problem_with_keys()
def log_cosh_2d(*, x0: list[float] | None = None) -> Problem:
    """Minimise 2 log cosh x₁ + 2 log cosh(x₁/2 + x₂) + 4 log 2, whose Hessian is nearly singular far from the origin.

    Example:
        >>> problems.log_cosh_2d(x0=[1.0, 1.0]).x0.shape
        (2,)
    """
    A = np.repeat([[2.0, 0.0], [1.0, 2.0]], 2, axis=0)
    f = Logistic(by_columns(A), np.array([1.0, -1, 1, -1]), mean=False)
    return Problem(f, Zero(), _point(x0, (1.3, -1.5)))


def _zero_lower_bound(x: Array) -> float:
    return 0.0


@problem_with_keys()
def equations(*, x0: list[float] | None = None) -> Problem:
    """Solve x₁² + x₂² = 4 and exp(x₁) + x₂ = 1, by minimising half the sum of the squared residuals.

    Example:
        >>> problems.equations(x0=[1.0, -1.0]).x0.shape
        (2,)
    """
    return Problem(CircleAndCurve(), Zero(), _point(x0, (-0.6, 2.6)), lower_bound=_zero_lower_bound)


@problem_with_keys()
def analytic_centre(*, seed: int = 0, n: Count = 400, p: Count = 50, nearest: Fraction = 1e-3) -> Problem:
    """Minimise −Σᵢ log(bᵢ − aᵢᵀx), to find the analytic centre of a random polytope, starting near a vertex.

    Args:
        n: The number of faces.
        p: The number of dimensions.
        nearest: The approximate distance of the starting point from the p nearest faces.

    Example:
        >>> problems.analytic_centre(n=40, p=5).x0.shape
        (5,)
    """
    if n <= p:
        raise InputError(f"A bounded polytope in {p} dimensions has more than {p} faces: raise problem.n.")
    require_memory(n * p, f"A {n:,} × {p:,} matrix")
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((n, p))
    A = (A - A.mean(axis=0)) / p**0.5  # the polytope is bounded because the rows sum to zero
    b = rng.uniform(1, 2, n) * np.where(np.arange(n) < p, nearest, 1)
    return Problem(LogBarrier(by_columns(A), b), Zero(), np.zeros(p))


@problem_with_keys()
def worst_function(*, steps: Count = 100) -> Problem:
    """Minimise Nesterov's worst-case function f(x) = ⅛(x₁² + Σⱼ (xⱼ − xⱼ₊₁)² + xₚ²) − x₁/4 + ⅛.

    It has p = 2·steps + 1 variables, and its gradient has a Lipschitz constant L ≤ 1. From x = 0, each gradient makes
    one more coordinate non-zero. So a method whose iterates lie in the span of its k gradients has
    f − f* ≥ (1/(k + 1) − 1/(p + 1))/8. At k = `steps` this exceeds
    3LR²/(32(k + 1)²), where R is the distance from the start to the minimiser.

    Args:
        steps: The number of gradient evaluations at which the lower bound applies.

    Example:
        >>> problems.worst_function(steps=5).x0.shape
        (11,)
    """
    p = 2 * steps + 1
    require_memory(WORK_VECTORS * p, f"A problem in {p:,} variables")
    differences = scipy.sparse.eye_array(p + 1, p) - scipy.sparse.eye_array(p + 1, p, k=-1)
    f = LeastSquares(by_columns(differences / 2), np.eye(1, p + 1).ravel() / 2)
    lower_bounds = (1 / np.arange(1, p + 1) - 1 / (p + 1)) / 8  # for k = 0, 1, …; figures draw them as a curve
    return Problem(f, Zero(), np.zeros(p), pictures={"span_bound": lower_bounds})
