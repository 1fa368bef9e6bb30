"""Lower bounds for ½‖Ax − b‖² + g(x)."""

from collections.abc import Callable
from functools import cache

import numpy as np
import scipy.linalg
import scipy.optimize

from optrun.problems.capabilities import HasConjugate, constraint_of
from optrun.problems.core import EPSILON, Array, Matrix, Regulariser, dot, norm
from optrun.problems.limits import LARGEST_DIRECT_SOLVE
from optrun.problems.linalg import dense
from optrun.problems.losses.linear_models import LeastSquares
from optrun.problems.regularisers.separable import ElasticNet, Zero
from optrun.problems.regularisers.sets import Box
from optrun.problems.regularisers.spectral import SemidefiniteNuclearNorm
from optrun.problems.regularisers.total_variation import ChainVariation

Bound = Callable[[Array], float]


def least_squares_bound(loss: LeastSquares, g: Regulariser) -> Bound | None:
    """The bound that suits g, or None where none is known. All our g are non-negative, and so is F*."""
    if isinstance(g, Zero) and loss.ridge:
        return _fenchel(LeastSquares(loss.A, loss.b), ElasticNet(0.0, loss.ridge))
    if isinstance(g, SemidefiniteNuclearNorm) and not g.rho:
        return None
    box, variation = (g.box, ChainVariation(g.rho)) if isinstance(g, ChainVariation) else (g, Zero())
    if isinstance(box, Box) and box.constraint == "box":
        return _over_box(loss, box, variation)
    if isinstance(g, HasConjugate) and constraint_of(g) != "orthant":
        return _fenchel(loss, g)
    if np.prod(loss.A.shape) > LARGEST_DIRECT_SOLVE:
        # With more unknowns than equations F* is as a rule zero, and that bound is free.
        return (lambda x: 0.0) if isinstance(g, Zero) and loss.A.shape[0] < loss.A.shape[1] else None
    return _direct(loss) if isinstance(g, Zero) else _over_orthant(loss, variation)


def _dual_objective(loss: LeastSquares, theta: Array) -> float:
    return dot(loss.b, theta) - 0.5 * dot(theta, theta)


def _fenchel(loss: LeastSquares, g: HasConjugate) -> Bound:
    """bᵀθ − ½‖θ‖² − g*(Aᵀθ), at the residual θ = b − Ax moved into the domain of g*."""

    @cache
    def forbidden() -> Array:
        # g* is finite only if θ is orthogonal to the image of each direction that g leaves free.
        free = g.free_directions(loss.A.shape[1]) if hasattr(g, "free_directions") else np.empty((0, 0))
        return scipy.linalg.orth(loss.A @ free) if free.size else np.empty((len(loss.b), 0))

    def bound(x: Array) -> float:
        theta = -loss.residual(x)
        theta -= forbidden() @ (theta @ forbidden())
        u = loss.A.T @ theta
        shrink = max(1.0, g.gauge(u))
        return max(0.0, _dual_objective(loss, theta / shrink) - g.conjugate(u / shrink))

    return bound


def _direct(loss: LeastSquares) -> Bound:
    """With g = 0, F* is half the squared distance from b to the range of A."""

    @cache
    def optimum() -> float:
        basis = column_space(loss.A)
        theta = loss.b - basis @ (loss.b @ basis)
        return 0.5 * dot(theta, theta) if basis.shape[1] < len(loss.b) else 0.0

    return lambda x: optimum()


def column_space(A: Matrix) -> Array:
    """An orthonormal basis of the range of A. Columns are scaled first, so that small ones still count."""
    A = dense(A)
    norms = np.linalg.norm(A, axis=0)
    return scipy.linalg.orth(A / np.where(norms > 0, norms, 1))


def _left_for_constraint(loss: LeastSquares, variation: Regulariser, x: Array) -> Array:
    """Aᵀθ, less the part that a total variation takes at no cost: a subgradient of it, read off its prox."""
    u = -loss.gradient(x)
    t = (norm(x) or 1.0) / (norm(u) or 1.0)
    return u - (x + t * u - variation.prox(x + t * u, t)) / t


def _over_box(loss: LeastSquares, box: Box, variation: Regulariser) -> Bound:
    def bound(x: Array) -> float:
        return max(
            0.0, _dual_objective(loss, -loss.residual(x)) - box.conjugate(_left_for_constraint(loss, variation, x))
        )

    return bound


def _over_orthant(loss: LeastSquares, variation: Regulariser) -> Bound:
    """For x ≥ 0 the dual needs Aᵀθ ≤ 0. No scaling gives that, but a move against a w with Aᵀw > 0 does."""
    A = dense(loss.A)
    norms = np.linalg.norm(A, axis=0)
    used = norms > 0 if isinstance(variation, Zero) else np.full(len(norms), True)

    @cache
    def inward() -> Array | None:
        columns, ones = (A[:, used] / np.where(norms > 0, norms, 1)[used]).T, np.ones(used.sum())
        w = scipy.linalg.lstsq(columns, ones)[0]
        if (columns @ w > 0.5).all():
            return w
        return scipy.optimize.linprog(np.zeros(len(A)), A_ub=-columns, b_ub=-ones, bounds=(None, None)).x

    def bound(x: Array) -> float:
        theta, excess = -loss.residual(x), _left_for_constraint(loss, variation, x)[used]
        if (excess > 0).any():
            if (w := inward()) is None:
                return _over_nonnegative_variation(loss, variation, x)
            theta -= w * float(np.max(excess / (w @ A)[used])) * (1 + 4 * EPSILON)
        return max(0.0, _dual_objective(loss, theta))

    return bound


def _over_nonnegative_variation(loss: LeastSquares, variation: Regulariser, x: Array) -> float:
    """With no such w, confine x* to a box instead: F(x*) ≤ F(x) limits its variation, and then its level."""
    level = norm(loss.A @ np.ones_like(x))
    if not (isinstance(variation, ChainVariation) and variation.rho and level):
        return 0.0
    x = np.maximum(x, 0)
    value = loss.value(x) + variation.value(x)
    spread = value / variation.rho
    reach = (norm(loss.b) + (2 * value) ** 0.5 + spread * float(np.linalg.norm(dense(loss.A), axis=0).sum())) / level
    return _over_box(loss, Box(0.0, reach + spread), variation)(x)
