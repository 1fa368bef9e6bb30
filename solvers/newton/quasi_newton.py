"""Quasi-Newton metrics, built from steps s = x⁺ − x and changes of gradient y = ∇f⁺ − ∇f.

Nocedal and Wright, "Numerical optimization" (2006), chapters 6 and 7. Every matrix is kept as a multiple of I
plus weighted outer products, so memory grows with the number of updates and not with p².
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

_LEAST_COSINE = 1e-8  # between the two vectors of a denominator; below it an update is skipped

Rescale = Literal["never", "first", "always"]
Update = Callable[[Gram, Array, Array], list[tuple[float, Array]]]


def has_curvature(s: Array, y: Array) -> bool:
    return dot(s, y) > _LEAST_COSINE * norm(s) * norm(y)


def scaled_identity(scale: float, size: int) -> Gram:
    return Gram(np.empty((0, size)), np.empty(0), scale)


def bfgs_terms(H: Gram, s: Array, y: Array) -> list[tuple[float, Array]]:
    """H + yyᵀ/(sᵀy) − HssᵀH/(sᵀHs). With s and y exchanged, and H the inverse, this is DFP."""
    Hs = H @ s
    return [(1 / dot(s, y), y), (-1 / dot(s, Hs), Hs)] if has_curvature(s, Hs) else []


def dfp_inverse_terms(inverse: Gram, s: Array, y: Array) -> list[tuple[float, Array]]:
    return bfgs_terms(inverse, y, s)


def bfgs_inverse_terms(inverse: Gram, s: Array, y: Array) -> list[tuple[float, Array]]:
    """The inverse of the BFGS update: DFP's terms and one more."""
    if not (terms := dfp_inverse_terms(inverse, s, y)):
        return []
    h = terms[1][1]
    return [*terms, (dot(y, h), s / dot(s, y) - h / dot(y, h))]


def sr1_inverse_terms(inverse: Gram, s: Array, y: Array) -> list[tuple[float, Array]]:
    """H⁻¹ + uuᵀ/(uᵀy), with u = s − H⁻¹y."""
    u = s - inverse @ y
    return [(1 / dot(u, y), u)] if abs(dot(u, y)) > _LEAST_COSINE * norm(u) * norm(y) else []


def with_terms(matrix: Gram, terms: list[tuple[float, Array]]) -> Gram:
    require_memory(matrix.matrix.size, "A full-memory quasi-Newton matrix (prox_lbfgs needs far less)")
    rows = np.vstack([matrix.matrix, *(vector.ravel() for _, vector in terms)])
    weights = np.append(matrix.weights, [weight for weight, _ in terms])
    if len(rows) > 2 * rows.shape[1] + 10:  # more vectors than dimensions: keep the eigenvectors instead
        weights, vectors = np.linalg.eigh((rows.T * weights) @ rows)
        rows = vectors.T
    return Gram(rows, weights, matrix.shift)


@dataclass(frozen=True, eq=False)
class Inverse:
    """A metric known by its inverse, for g = 0."""

    apply_inverse: Callable[[Array], Array]

    def scaled_prox_step(self, g: Regulariser, x: Array, gradient: Array) -> Array:
        return x - self.apply_inverse(gradient)


class FullMemory:
    """Every update since the start, applied to γI. `update` acts on H, or on H⁻¹ if `inverse` is set.

    γ comes from the start, where the curvature may be far greater than later, and BFGS is slow to forget that. So H can
    be shrunk until it agrees with a step, before the first update or before each (Oren and Luenberger, 1974).
    """

    def __init__(
        self, update: Update, curvature: float, size: int, rescale: Rescale = "never", *, inverse: bool
    ) -> None:
        self.terms, self.inverse, self.size, self.rescale = update, inverse, size, rescale
        self.start(curvature)

    def start(self, curvature: float) -> None:
        self.matrix = scaled_identity(1 / curvature if self.inverse else curvature, self.size)

    def at(self, x: Array, gradient: Array, progress: float) -> Operator | Inverse:
        if self.inverse and gradient.any() and not has_curvature(gradient, self.matrix @ gradient):
            self.start(1 / self.matrix.shift)  # SR1 has turned indefinite and would not descend
        return Inverse(self.matrix.__matmul__) if self.inverse else self.matrix

    def update(self, s: Array, y: Array) -> None:
        if has_curvature(s, y):
            if self.rescale == "always" or (self.rescale == "first" and not len(self.matrix.weights)):
                H, v = self.matrix, y if self.inverse else s
                ratio = dot(s, y) / dot(v, H @ v)
                ratio = max(1.0, ratio) if self.inverse else min(1.0, ratio)
                self.matrix = Gram(H.matrix, ratio * H.weights, ratio * H.shift)
            self.matrix = with_terms(self.matrix, self.terms(self.matrix, s, y))


class LimitedMemory:
    """BFGS from the last few pairs, applied to γI with γ = yᵀy/sᵀy of the newest."""

    def __init__(self, memory: int, curvature: float, *, inverse: bool) -> None:
        self.pairs: deque[tuple[Array, Array]] = deque(maxlen=memory)
        self.gamma, self.inverse = curvature, inverse

    def update(self, s: Array, y: Array) -> None:
        if has_curvature(s, y):
            self.pairs.append((s / norm(s), y / norm(s)))  # scaling a pair changes nothing but the conditioning
            self.gamma = dot(y, y) / dot(s, y)

    def at(self, x: Array, gradient: Array, progress: float) -> Operator | Inverse:
        return Inverse(self._two_loop) if self.inverse else self._compact(x.size)

    def _two_loop(self, v: Array) -> Array:
        alphas = []
        for s, y in reversed(self.pairs):
            alphas.append(dot(s, v) / dot(s, y))
            v = v - alphas[-1] * y
        v = v / self.gamma
        for (s, y), alpha in zip(self.pairs, reversed(alphas), strict=True):
            v = v + (alpha - dot(y, v) / dot(s, y)) * s
        return v

    def _compact(self, size: int) -> Gram:
        """γI + YᵀD⁻¹Y − Zᵀ(JJᵀ)⁻¹Z, where D and L are the diagonal and strict lower part of SYᵀ,
        Z = γS + LD⁻¹Y and JJᵀ = γSSᵀ + LD⁻¹Lᵀ."""
        while self.pairs:
            S, Y = (np.array([vector.ravel() for vector in side]) for side in zip(*self.pairs, strict=True))
            products = S @ Y.T
            D, L = products.diagonal(), np.tril(products, -1)
            J = cholesky(self.gamma * S @ S.T + (L / D) @ L.T)
            if J is not None:
                Z = scipy.linalg.solve_triangular(J, self.gamma * S + (L / D) @ Y, lower=True, check_finite=False)
                return Gram(np.vstack([Y, Z]), np.concatenate([1 / D, -np.ones(len(D))]), self.gamma)
            self.pairs.popleft()  # the steps have become dependent to rounding
        return scaled_identity(self.gamma, size)


@dataclass(frozen=True, eq=False)
class IdentityPlusRankOne:
    """The metric H with H⁻¹ = τI + uuᵀ, that is H = I/τ − vvᵀ with v = u/√(τ(τ + ‖u‖²))."""

    tau: float
    u: Array

    @property
    def v(self) -> Array:
        return self.u / (self.tau * (self.tau + dot(self.u, self.u))) ** 0.5

    def __matmul__(self, direction: Array) -> Array:
        return direction / self.tau - self.v * dot(self.v, direction)

    def scaled_prox_step(self, g: Regulariser, x: Array, gradient: Array) -> Array:
        """z(a) = prox_{τg}(x − τ∇f + aτv) is the answer at the root of the rising function a − vᵀ(z(a) − x)."""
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

        # The slope lies between τ/(τ + ‖u‖²) and 1, which brackets the root.
        far = -2 * at_zero * (1 + dot(self.u, self.u) / self.tau)
        try:
            scipy.optimize.brentq(mismatch, 0, far, xtol=EPSILON * abs(at_zero), rtol=1e-13, disp=False)
        except ValueError:  # only rounding can hide the change of sign, and the step is then negligible
            return g.prox(centre, self.tau)
        return z


class ZeroMemorySR1:
    """H⁻¹ = τI + uuᵀ from the last pair alone. Becker and Fadili, "A quasi-Newton proximal splitting method" (2012)."""

    def __init__(self, curvature: float, shape: tuple[int, ...]) -> None:
        self.metric = IdentityPlusRankOne(1 / curvature, np.zeros(shape))

    def at(self, x: Array, gradient: Array, progress: float) -> Operator:
        return self.metric

    def update(self, s: Array, y: Array) -> None:
        if has_curvature(s, y):
            tau = 0.8 * dot(s, y) / dot(y, y)
            u = s - tau * y
            self.metric = IdentityPlusRankOne(tau, u / dot(u, y) ** 0.5)
