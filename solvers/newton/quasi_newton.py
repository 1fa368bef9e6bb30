"""Quasi-Newton approximations H of the Hessian of f, built from steps s = x⁺ − x and changes y = ∇f(x⁺) − ∇f(x).

H is represented as a `Gram`, shift·I + Vᵀdiag(weights)V, in which each row of V comes from one rank-one update and a
weight may be negative. Its memory therefore grows with the number of updates, and not with the square of the number of
variables.

Each class that builds H has the methods `at`, which returns the current H, and `update`, which takes a new pair (s, y).
The arguments of `at` are those that the exact Hessian needs, and a quasi-Newton method may ignore them. The method
`scaled_prox_step` takes a proximal gradient step in the norm of H.

Nocedal and Wright, "Numerical optimization" (2006), chapters 6 and 7.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.linalg

from optrun.problems.capabilities import Operator
from optrun.problems.core import EPSILON, Array, Regulariser, dot, norm
from optrun.problems.linalg import cholesky
from optrun.problems.maps.hessians import Gram
from optrun.problems.support.limits import require_memory

_MIN_COSINE = 1e-8  # an update is skipped if it would divide by the inner product of two vectors this near orthogonal
_SPARE_TERMS = 10  # rank-one terms are compressed once they outnumber twice the variables by this many
_SR1_SCALING = 0.8  # the zero-memory SR1 method takes τ as this fraction of the Barzilai–Borwein step size

Rescale = Literal["never", "first", "always"]
RankOneTerms = list[tuple[float, Array]]
"""The pairs (c, v) of a sum of matrices cvvᵀ."""
Update = Callable[[Gram, Array, Array], RankOneTerms]
"""A quasi-Newton formula: a function of the matrix, s and y, which returns the terms to add to the matrix."""


def has_curvature(s: Array, y: Array) -> bool:
    """Return whether the curvature condition sᵀy > 0 holds with a safe margin."""
    return dot(s, y) > _MIN_COSINE * norm(s) * norm(y)


def scaled_identity(scale: float, size: int) -> Gram:
    return Gram(np.empty((0, size)), np.empty(0), scale)


def bfgs_terms(H: Gram, s: Array, y: Array) -> RankOneTerms:
    """Return the terms yyᵀ/(sᵀy) − (Hs)(Hs)ᵀ/(sᵀHs) of the BFGS update of H."""
    Hs = H @ s
    return [(1 / dot(s, y), y), (-1 / dot(s, Hs), Hs)] if has_curvature(s, Hs) else []


def dfp_inverse_terms(inverse: Gram, s: Array, y: Array) -> RankOneTerms:
    """Return the terms of the DFP update of H⁻¹, which is the BFGS formula with s and y exchanged."""
    return bfgs_terms(inverse, y, s)


def bfgs_inverse_terms(inverse: Gram, s: Array, y: Array) -> RankOneTerms:
    """Return the terms of the BFGS update of H⁻¹: DFP's terms plus (yᵀh)vvᵀ, with h = H⁻¹y and v = s/sᵀy − h/yᵀh."""
    terms = dfp_inverse_terms(inverse, s, y)
    if not terms:
        return []
    _, h = terms[1]
    return [*terms, (dot(y, h), s / dot(s, y) - h / dot(y, h))]


def sr1_inverse_terms(inverse: Gram, s: Array, y: Array) -> RankOneTerms:
    """Return the term uuᵀ/(uᵀy) of the symmetric rank-one (SR1) update of H⁻¹, where u = s − H⁻¹y."""
    u = s - inverse @ y
    return [(1 / dot(u, y), u)] if abs(dot(u, y)) > _MIN_COSINE * norm(u) * norm(y) else []


def with_terms(matrix: Gram, terms: RankOneTerms) -> Gram:
    """Return the matrix plus the rank-one terms. Too many terms are replaced by the eigendecomposition of their sum."""
    require_memory(matrix.matrix.size, "A full-memory quasi-Newton matrix (prox_lbfgs needs far less)")
    rows = np.vstack([matrix.matrix, *(vector.ravel() for _, vector in terms)])
    weights = np.append(matrix.weights, [weight for weight, _ in terms])
    if len(rows) > 2 * rows.shape[1] + _SPARE_TERMS:
        weights, vectors = np.linalg.eigh((rows.T * weights) @ rows)
        rows = vectors.T
    return Gram(rows, weights, matrix.shift)


@dataclass(frozen=True, eq=False)
class Inverse:
    """A matrix H that is known only through products with H⁻¹. That is enough for a problem with no regulariser."""

    apply_inverse: Callable[[Array], Array]

    def scaled_prox_step(self, g: Regulariser, x: Array, gradient: Array) -> Array:
        """Return the point x − H⁻¹∇f(x). The regulariser g must be zero."""
        return x - self.apply_inverse(gradient)


class FullMemory:
    """H is γI with every update since the start applied to it.

    The curvature at the starting point may be far greater than later on, and BFGS corrects an overestimate slowly. The
    self-scaling of Oren and Luenberger (1974) therefore multiplies H by min(1, sᵀy/sᵀHs) before an update.

    Args:
        update: The quasi-Newton formula.
        curvature: The number γ.
        size: The number of variables.
        rescale: Which updates are preceded by self-scaling: `never`, the `first`, or `always`.
        inverse: Whether H⁻¹ is stored and updated instead of H. Self-scaling then enlarges it until yᵀH⁻¹y ≥ sᵀy.
    """

    def __init__(
        self, update: Update, curvature: float, size: int, rescale: Rescale = "never", *, inverse: bool
    ) -> None:
        self.update_terms, self.inverse, self.size, self.rescale = update, inverse, size, rescale
        self._reset(curvature)

    def _reset(self, curvature: float) -> None:
        self.matrix = scaled_identity(1 / curvature if self.inverse else curvature, self.size)

    def at(self, x: Array, gradient: Array, relative_residual: float) -> Operator | Inverse:
        if not self.inverse:
            return self.matrix
        if gradient.any() and not has_curvature(gradient, self.matrix @ gradient):
            self._reset(1 / self.matrix.shift)  # the SR1 matrix is indefinite, and gives no descent direction
        return Inverse(self.matrix.__matmul__)

    def update(self, s: Array, y: Array) -> None:
        if not has_curvature(s, y):
            return
        is_first = len(self.matrix.weights) == 0
        if self.rescale == "always" or (self.rescale == "first" and is_first):
            self._self_scale(s, y)
        self.matrix = with_terms(self.matrix, self.update_terms(self.matrix, s, y))

    def _self_scale(self, s: Array, y: Array) -> None:
        matrix = self.matrix
        v = y if self.inverse else s
        ratio = dot(s, y) / dot(v, matrix @ v)
        factor = max(1.0, ratio) if self.inverse else min(1.0, ratio)
        self.matrix = Gram(matrix.matrix, factor * matrix.weights, factor * matrix.shift)


class LimitedMemory:
    """H is the L-BFGS matrix: γI with the BFGS updates of the last `memory` pairs, where γ = yᵀy/sᵀy of the newest.

    Before the first pair, γ is `curvature`. If `inverse` is true, only products with H⁻¹ are provided.
    """

    def __init__(self, memory: int, curvature: float, *, inverse: bool) -> None:
        self.pairs: deque[tuple[Array, Array]] = deque(maxlen=memory)
        self.gamma, self.inverse = curvature, inverse

    def update(self, s: Array, y: Array) -> None:
        if has_curvature(s, y):
            self.pairs.append((s / norm(s), y / norm(s)))  # scaling a pair leaves H the same, and reduces rounding
            self.gamma = dot(y, y) / dot(s, y)

    def at(self, x: Array, gradient: Array, relative_residual: float) -> Operator | Inverse:
        return Inverse(self._two_loop) if self.inverse else self._compact(x.size)

    def _two_loop(self, v: Array) -> Array:
        """Return H⁻¹v by the two-loop recursion."""
        alphas = []
        for s, y in reversed(self.pairs):
            alphas.append(dot(s, v) / dot(s, y))
            v = v - alphas[-1] * y
        v = v / self.gamma
        for (s, y), alpha in zip(self.pairs, reversed(alphas), strict=True):
            v = v + (alpha - dot(y, v) / dot(s, y)) * s
        return v

    def _compact(self, size: int) -> Gram:
        """Return H in the compact form γI + YᵀD⁻¹Y − Zᵀ(JJᵀ)⁻¹Z.

        The rows of S and Y are the stored s and y. D is the diagonal of SYᵀ, and L is its strictly lower triangle.
        Then Z = γS + LD⁻¹Y, and J is the Cholesky factor of γSSᵀ + LD⁻¹Lᵀ.
        """
        while self.pairs:
            S = np.array([s.ravel() for s, _ in self.pairs])
            Y = np.array([y.ravel() for _, y in self.pairs])
            products = S @ Y.T
            D, L = products.diagonal(), np.tril(products, -1)
            J = cholesky(self.gamma * S @ S.T + (L / D) @ L.T)
            if J is not None:
                Z = scipy.linalg.solve_triangular(J, self.gamma * S + (L / D) @ Y, lower=True, check_finite=False)
                return Gram(np.vstack([Y, Z]), np.concatenate([1 / D, -np.ones(len(D))]), self.gamma)
            self.pairs.popleft()  # the steps are numerically linearly dependent, so drop the oldest
        return scaled_identity(self.gamma, size)


@dataclass(frozen=True, eq=False)
class IdentityPlusRankOne:
    """The matrix H with H⁻¹ = τI + uuᵀ. Equivalently H = I/τ − vvᵀ, where v = u/√(τ(τ + ‖u‖²))."""

    tau: float
    u: Array

    @property
    def v(self) -> Array:
        return self.u / (self.tau * (self.tau + dot(self.u, self.u))) ** 0.5

    def __matmul__(self, direction: Array) -> Array:
        return direction / self.tau - self.v * dot(self.v, direction)

    def scaled_prox_step(self, g: Regulariser, x: Array, gradient: Array) -> Array:
        """Return the z that minimises ∇f(x)ᵀ(z − x) + ½(z − x)ᵀH(z − x) + g(z).

        It is z(a) = prox_{τg}(x − τ∇f(x) + aτv) at the root a of the increasing function a − vᵀ(z(a) − x).
        """
        v, centre = self.v, x - self.tau * gradient
        z = g.prox(centre, self.tau)
        at_zero = -dot(v, z - x)
        if at_zero == 0:
            return z

        def mismatch(a: float) -> float:
            nonlocal z
            if a == 0:
                return at_zero
            z = g.prox(centre + a * self.tau * v, self.tau)
            return a - dot(v, z - x)

        # The function's derivative lies between τ/(τ + ‖u‖²) and 1, so its root lies between 0 and this bound.
        bound = -2 * at_zero * (1 + dot(self.u, self.u) / self.tau)
        try:
            scipy.optimize.brentq(mismatch, 0, bound, xtol=EPSILON * abs(at_zero), rtol=1e-13, disp=False)
        except ValueError:  # only rounding can hide the change of sign, and the rank-one term is then negligible
            return g.prox(centre, self.tau)
        return z  # from the last evaluation by Brent's method


class ZeroMemorySR1:
    """H⁻¹ = τI + uuᵀ is the SR1 update of τI by the newest pair alone.

    Becker and Fadili, "A quasi-Newton proximal splitting method" (2012).
    """

    def __init__(self, curvature: float, shape: tuple[int, ...]) -> None:
        self.metric = IdentityPlusRankOne(1 / curvature, np.zeros(shape))

    def at(self, x: Array, gradient: Array, relative_residual: float) -> Operator:
        return self.metric

    def update(self, s: Array, y: Array) -> None:
        if has_curvature(s, y):
            tau = _SR1_SCALING * dot(s, y) / dot(y, y)
            u = s - tau * y
            self.metric = IdentityPlusRankOne(tau, u / dot(u, y) ** 0.5)
