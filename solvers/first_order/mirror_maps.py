"""The mirror maps of mirror descent.

A mirror map is a strictly convex function ψ. Mirror descent keeps the dual point θ = ∇ψ(x), subtracts a multiple of a
subgradient from θ, and maps the result back to a feasible x. The Bregman divergence of ψ is
D(x, y) = ψ(x) − ψ(y) − ∇ψ(y)ᵀ(x − y).
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple, cast

import numpy as np
import scipy.linalg

from optrun.problems.capabilities import LinearModel, constraint_of, project_onto_constraint, require, supports
from optrun.problems.core import Array, dot, norm
from optrun.problems.linalg import cholesky, map_eigenvalues, symmetric_part
from optrun.problems.maps.hessians import Gram
from optrun.problems.problem import Problem
from optrun.problems.regularisers.sets import Box, HasBox
from optrun.problems.support.limits import require_memory
from optrun.solvers.tools import one_if_zero, probe_distance

_RIDGE = 1e-3  # added to the diagonal of a normalised AᵀA, to make it positive definite
_TINY = 1e-300  # replaces entries that have underflowed to zero, inside a logarithm
_INTERIOR_STEP = 0.9  # a step shorter than 1 in the local norm of a logarithmic barrier stays inside its domain


class MirrorPoint(NamedTuple):
    """A feasible point x, and its dual point θ = ∇ψ(x)."""

    x: Array
    theta: Array


class MirrorMap(ABC):
    """This is the base class of the mirror maps. Each is made for the constraint of one problem."""

    is_strongly_convex = True
    """Whether ψ is 1-strongly convex in the norm dual to `dual_norm`. It is read only if `divergence` gives a value."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.on_simplex = constraint_of(problem.regulariser) == "simplex"

    @abstractmethod
    def to_dual(self, x: Array) -> Array:
        """Return ∇ψ(x), up to an additive constant."""

    @abstractmethod
    def to_primal(self, theta: Array) -> MirrorPoint | None:
        """Return the feasible x that minimises ψ(x) − θᵀx, with its dual point, or None if there is no minimiser."""

    @abstractmethod
    def dual_norm(self, subgradient: Array, x: Array) -> float:
        """Return the norm of a subgradient at x, in the dual of the norm that ψ is paired with."""

    def step_constant(self, subgradient: Array) -> float:
        """Return the default c of the step size c/(L_f √k), given the subgradient at the starting point.

        L_f bounds the dual norms of the subgradients, and k is the iteration.
        """
        return 1.0

    def divergence(self, x: Array, y: Array) -> float | None:
        """Return the Bregman divergence D(x, y), or None if it is not implemented for this ψ and constraint."""
        return None


class Euclidean(MirrorMap):
    """The mirror map ψ(x) = ½‖x‖² gives the projected subgradient method."""

    def to_dual(self, x: Array) -> Array:
        return x

    def to_primal(self, theta: Array) -> MirrorPoint:
        g = self.problem.regulariser
        x = project_onto_constraint(g, theta)
        return MirrorPoint(x, x)

    def dual_norm(self, subgradient: Array, x: Array) -> float:
        return norm(subgradient)

    def step_constant(self, subgradient: Array) -> float:
        return 1.0 if self.on_simplex else probe_distance(self.problem, subgradient)

    def divergence(self, x: Array, y: Array) -> float:
        return 0.5 * dot(x - y, x - y)


class Mahalanobis(Euclidean):
    """The mirror map is ψ(x) = ½xᵀQx, where Q is the diagonal of AᵀA for the data matrix A, scaled to a mean of 1."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        A = require(problem.loss, LinearModel).A
        diagonal = Gram(A, np.ones(A.shape[0]), is_of_data=True).diagonal()
        self.Q = np.where(diagonal > 0, diagonal / one_if_zero(diagonal.mean()), 1.0)

    def to_dual(self, x: Array) -> Array:
        return self.Q * x

    def to_primal(self, theta: Array) -> MirrorPoint:
        if self.on_simplex:  # x = max(θ − ν, 0)/Q, with the multiplier ν for which the entries add up to 1
            order = np.argsort(-theta)
            nu = np.max((np.cumsum((theta / self.Q)[order]) - 1) / np.cumsum(1 / self.Q[order]))
            x = np.maximum(theta - nu, 0) / self.Q
            x /= x.sum()
            self.problem.meter.charge(prox=1)
        else:  # the projection onto a box is the same in every diagonal norm
            x = super().to_primal(theta / self.Q).x
        return MirrorPoint(x, self.Q * x)

    def dual_norm(self, subgradient: Array, x: Array) -> float:
        return dot(subgradient, subgradient / self.Q) ** 0.5

    def divergence(self, x: Array, y: Array) -> float:
        return 0.5 * dot(x - y, self.Q * (x - y))


class FullMahalanobis(Euclidean):
    """The mirror map is ψ(x) = ½xᵀQx, where Q is AᵀA scaled to a mean diagonal entry of 1, plus a small ridge."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        A = require(problem.loss, LinearModel).A
        require_memory(A.shape[1] ** 2, "A full Mahalanobis matrix")
        gram = Gram(A, np.ones(A.shape[0]), is_of_data=True).explicit()
        self.Q = gram / one_if_zero(gram.diagonal().mean()) + _RIDGE * np.eye(len(gram))
        self.R = scipy.linalg.cholesky(self.Q)  # Q = RᵀR

    def to_dual(self, x: Array) -> Array:
        return self.Q @ x

    def to_primal(self, theta: Array) -> MirrorPoint:
        """Return the feasible x that minimises ‖Rx − c‖, where Rᵀc = θ, with its dual point."""
        R, g = self.R, self.problem.regulariser
        c = scipy.linalg.solve_triangular(R, theta, trans="T")
        if constraint_of(g) is None:
            x = scipy.linalg.solve_triangular(R, c)
        else:
            x = _least_squares_on_simplex(R, c) if self.on_simplex else _least_squares_in_box(R, c, _box_of(g))
            self.problem.meter.charge(prox=1)
        return MirrorPoint(x, self.Q @ x)

    def dual_norm(self, subgradient: Array, x: Array) -> float:
        return norm(scipy.linalg.solve_triangular(self.R, subgradient, trans="T"))

    def divergence(self, x: Array, y: Array) -> float:
        return 0.5 * norm(self.R @ (x - y)) ** 2


def _least_squares_on_simplex(R: Array, c: Array) -> Array:
    """Return the minimiser of ‖Rx − c‖ on the simplex.

    On the simplex Rx − c = Bx, with B = R − c1ᵀ. The minimiser of ‖Bx‖² + (1ᵀx − 1)² over x ≥ 0 is a multiple of the
    solution.
    """
    B = R - c[:, None]
    rows = np.vstack([np.ones(len(c)), B / np.abs(B).max()])
    x, _ = scipy.optimize.nnls(rows, np.eye(1, len(rows)).ravel(), maxiter=100 * len(c))
    return x / x.sum()


def _least_squares_in_box(R: Array, c: Array, box: Box) -> Array:
    """Return the minimiser of ‖Rx − c‖ in a box."""
    result = scipy.optimize.lsq_linear(R, c, (box.lower, box.upper), method="bvls", tol=1e-14)
    return np.clip(result.x, box.lower, box.upper)


def _box_of(g: object) -> Box:
    """Return the bounds of a regulariser that is a box, or that keeps one beside a penalty."""
    return g.box if supports(g, HasBox) else cast(Box, g)


class Entropy(MirrorMap):
    """The mirror map is the negative entropy ψ(x) = Σ xⱼ log xⱼ.

    Its dual point is log x, so an entry of x that has underflowed to zero can grow again.
    """

    def to_dual(self, x: Array) -> Array:
        return np.log(x)

    def to_primal(self, theta: Array) -> MirrorPoint:
        if self.on_simplex:
            theta = theta - scipy.special.logsumexp(theta)
        self.problem.meter.charge(prox=1)
        return MirrorPoint(np.exp(theta), theta)

    def dual_norm(self, subgradient: Array, x: Array) -> float:
        return float(np.abs(subgradient).max())

    def step_constant(self, subgradient: Array) -> float:
        return math.sqrt(2 * math.log(max(subgradient.size, 2))) if self.on_simplex else 1.0

    def divergence(self, x: Array, y: Array) -> float | None:
        if not self.on_simplex:
            return None
        return float(scipy.special.kl_div(np.maximum(x, _TINY), np.maximum(y, _TINY)).sum())


class Burg(MirrorMap):
    """The mirror map is Burg's entropy ψ(x) = −Σ log xⱼ. A subgradient v is measured in the local norm max |xⱼvⱼ|."""

    is_strongly_convex = False

    def to_dual(self, x: Array) -> Array:
        return -1 / x

    def to_primal(self, theta: Array) -> MirrorPoint | None:
        self.problem.meter.charge(prox=1)
        if not self.on_simplex:
            return MirrorPoint(-1 / theta, theta) if theta.max() < 0 else None
        # x = 1/(offsets + ν), with the multiplier ν for which the entries add up to 1, and 1 ≤ ν ≤ x.size.
        offsets = theta.max() - theta
        nu = scipy.optimize.brentq(lambda nu: np.sum(1 / (offsets + nu)) - 1, 0.5, theta.size + 1)
        x = 1 / (offsets + nu)
        return MirrorPoint(x / x.sum(), -x.sum() / x)

    def dual_norm(self, subgradient: Array, x: Array) -> float:
        return float(np.abs(x * subgradient).max())

    def step_constant(self, subgradient: Array) -> float:
        return _INTERIOR_STEP

    def divergence(self, x: Array, y: Array) -> float:
        relative_change = (x - y) / y
        with np.errstate(divide="ignore"):
            return float((relative_change - np.log1p(np.maximum(relative_change, -1))).sum())


class VonNeumann(MirrorMap):
    """The mirror map is the negative von Neumann entropy ψ(X) = tr(X log X), on positive definite matrices."""

    def to_dual(self, x: Array) -> Array:
        return map_eigenvalues(np.log, x)

    def to_primal(self, theta: Array) -> MirrorPoint:
        self.problem.meter.charge(prox=1)
        return MirrorPoint(map_eigenvalues(np.exp, theta), theta)

    def dual_norm(self, subgradient: Array, x: Array) -> float:
        return _spectral_norm(subgradient)


class LogDeterminant(MirrorMap):
    """The mirror map is ψ(X) = −log det X, which is Burg's entropy for positive definite matrices."""

    def to_dual(self, x: Array) -> Array:
        return -symmetric_part(np.linalg.inv(x))

    def to_primal(self, theta: Array) -> MirrorPoint | None:
        self.problem.meter.charge(prox=1)
        if cholesky(-theta) is None:
            return None
        return MirrorPoint(self.to_dual(theta), theta)  # the map X ↦ −X⁻¹ is its own inverse

    def dual_norm(self, subgradient: Array, x: Array) -> float:
        factor = np.linalg.cholesky(x)
        return _spectral_norm(factor.T @ subgradient @ factor)

    def step_constant(self, subgradient: Array) -> float:
        return _INTERIOR_STEP


def _spectral_norm(matrix: Array) -> float:
    """Return the greatest absolute eigenvalue of the symmetric part of a matrix."""
    return float(np.abs(np.linalg.eigvalsh(symmetric_part(matrix))).max())
