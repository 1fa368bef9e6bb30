"""The geometries of mirror descent. Each is a function ψ; its state is ∇ψ(x), in which the step is a subtraction."""

import math
from abc import ABC, abstractmethod

import numpy as np
import scipy.linalg

from optrun.problems.capabilities import constraint_of
from optrun.problems.core import Array, dot, norm
from optrun.problems.linalg import cholesky, map_eigenvalues, symmetric_part
from optrun.problems.maps.hessians import Gram
from optrun.problems.problem import Problem
from optrun.problems.support.limits import require_memory
from optrun.solvers.tools import probe_distance


class Mirror(ABC):
    is_strongly_convex = True
    """In the norm whose dual it measures, wherever it has a divergence."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.on_simplex = constraint_of(problem.regulariser) == "simplex"

    @abstractmethod
    def to_dual(self, x: Array) -> Array:
        """∇ψ(x), up to a constant."""

    @abstractmethod
    def to_primal(self, theta: Array) -> tuple[Array, Array] | None:
        """The feasible x that θ leads to, and its own ∇ψ; None if θ is outside the range of ∇ψ."""

    @abstractmethod
    def dual_norm(self, slope: Array, x: Array) -> float: ...

    def reach(self, slope: Array) -> float:
        """The default c of the step c/(L_f √k)."""
        return 1.0

    def divergence(self, x: Array, start: Array) -> float | None:
        """D_ψ(x, start), where a theorem uses it."""
        return None


class Euclidean(Mirror):
    """ψ = ½‖x‖²: the projected subgradient method."""

    def to_dual(self, x: Array) -> Array:
        return x

    def to_primal(self, theta: Array) -> tuple[Array, Array]:
        g = self.problem.regulariser
        x = g.project(theta) if constraint_of(g) else theta  # type: ignore[attr-defined]
        return x, x

    def dual_norm(self, slope: Array, x: Array) -> float:
        return norm(slope)

    def reach(self, slope: Array) -> float:
        return 1.0 if self.on_simplex else probe_distance(self.problem, slope)

    def divergence(self, x: Array, start: Array) -> float:
        return 0.5 * dot(x - start, x - start)


class Mahalanobis(Euclidean):
    """ψ = ½xᵀQx, with Q the diagonal of AᵀA scaled to a mean of one."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        A = problem.loss.A  # type: ignore[attr-defined]
        Q = Gram(A, np.ones(A.shape[0]), is_of_data=True).diagonal()
        self.Q = np.where(Q > 0, Q / (Q.mean() or 1), 1.0)

    def to_dual(self, x: Array) -> Array:
        return self.Q * x

    def to_primal(self, theta: Array) -> tuple[Array, Array]:
        if self.on_simplex:  # the projection in the Q-norm is max(θ − ν, 0)/Q
            order = np.argsort(-theta)
            nu = np.max((np.cumsum((theta / self.Q)[order]) - 1) / np.cumsum(1 / self.Q[order]))
            x = np.maximum(theta - nu, 0) / self.Q
            x /= x.sum()
            self.problem.meter.charge(prox=1)
        else:  # on a box it is the Euclidean one
            x = super().to_primal(theta / self.Q)[0]
        return x, self.Q * x

    def dual_norm(self, slope: Array, x: Array) -> float:
        return dot(slope, slope / self.Q) ** 0.5

    def divergence(self, x: Array, start: Array) -> float:
        return 0.5 * dot(x - start, self.Q * (x - start))


class FullMahalanobis(Euclidean):
    """ψ = ½xᵀQx, with Q = AᵀA scaled to a mean diagonal of one, plus I/1000. Projections are in the Q-norm."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        A = problem.loss.A  # type: ignore[attr-defined]
        require_memory(A.shape[1] ** 2, "A full Mahalanobis matrix")
        Q = Gram(A, np.ones(A.shape[0]), is_of_data=True).explicit()
        self.Q = Q / (Q.diagonal().mean() or 1) + 1e-3 * np.eye(len(Q))
        self.R = scipy.linalg.cholesky(self.Q)  # Q = RᵀR

    def to_dual(self, x: Array) -> Array:
        return self.Q @ x

    def to_primal(self, theta: Array) -> tuple[Array, Array]:
        """The feasible x with the least ‖Rx − c‖, where Rᵀc = θ."""
        R, g = self.R, self.problem.regulariser
        c = scipy.linalg.solve_triangular(R, theta, trans="T")
        if self.on_simplex:  # there Rx − c is linear in x, and a row of ones leaves only the scale of x to be mended
            B = R - c[:, None]
            rows = np.vstack([np.ones(len(c)), B / np.abs(B).max()])
            x = scipy.optimize.nnls(rows, np.eye(1, len(rows)).ravel(), maxiter=100 * len(c))[0]
            x /= x.sum()
        elif constraint_of(g):
            box = getattr(g, "box", g)
            x = np.clip(scipy.optimize.lsq_linear(R, c, (box.lower, box.upper), "bvls", 1e-14).x, box.lower, box.upper)  # type: ignore[union-attr]
        else:
            x = scipy.linalg.solve_triangular(R, c)
        self.problem.meter.charge(prox=bool(constraint_of(g)))
        return x, self.Q @ x

    def dual_norm(self, slope: Array, x: Array) -> float:
        return norm(scipy.linalg.solve_triangular(self.R, slope, trans="T"))

    def divergence(self, x: Array, start: Array) -> float:
        return 0.5 * norm(self.R @ (x - start)) ** 2


class Entropy(Mirror):
    """ψ = Σ x log x. The state is log x, so an entry that underflows can come back."""

    def to_dual(self, x: Array) -> Array:
        return np.log(x)

    def to_primal(self, theta: Array) -> tuple[Array, Array]:
        theta = theta - scipy.special.logsumexp(theta) if self.on_simplex else theta
        self.problem.meter.charge(prox=1)
        return np.exp(theta), theta

    def dual_norm(self, slope: Array, x: Array) -> float:
        return float(np.abs(slope).max())

    def reach(self, slope: Array) -> float:
        return math.sqrt(2 * math.log(max(slope.size, 2))) if self.on_simplex else 1.0

    def divergence(self, x: Array, start: Array) -> float | None:
        return (
            float(scipy.special.kl_div(np.maximum(x, 1e-300), np.maximum(start, 1e-300)).sum())
            if self.on_simplex
            else None
        )


class Burg(Mirror):
    """ψ = −Σ log x. Slopes are measured in the local norm, in which a step below 1 stays positive."""

    is_strongly_convex = False

    def to_dual(self, x: Array) -> Array:
        return -1 / x

    def to_primal(self, theta: Array) -> tuple[Array, Array] | None:
        self.problem.meter.charge(prox=1)
        if self.on_simplex:
            gaps = theta.max() - theta
            x = 1 / (gaps + scipy.optimize.brentq(lambda nu: np.sum(1 / (gaps + nu)) - 1, 0.5, theta.size + 1))
            return x / x.sum(), -x.sum() / x
        return (-1 / theta, theta) if theta.max() < 0 else None

    def dual_norm(self, slope: Array, x: Array) -> float:
        return float(np.abs(x * slope).max())

    def divergence(self, x: Array, start: Array) -> float:
        change = (x - start) / start
        with np.errstate(divide="ignore"):
            return float((change - np.log1p(np.maximum(change, -1))).sum())

    def reach(self, slope: Array) -> float:
        return 0.9


class VonNeumann(Mirror):
    """ψ = tr(X log X), on positive definite matrices."""

    def to_dual(self, x: Array) -> Array:
        return map_eigenvalues(np.log, x)

    def to_primal(self, theta: Array) -> tuple[Array, Array]:
        self.problem.meter.charge(prox=1)
        return map_eigenvalues(np.exp, theta), theta

    def dual_norm(self, slope: Array, x: Array) -> float:
        return float(np.abs(np.linalg.eigvalsh(symmetric_part(slope))).max())


class LogDeterminant(Mirror):
    """ψ = −log det X: Burg's entropy for matrices."""

    def to_dual(self, x: Array) -> Array:
        return -symmetric_part(np.linalg.inv(x))

    def to_primal(self, theta: Array) -> tuple[Array, Array] | None:
        self.problem.meter.charge(prox=1)
        return None if cholesky(-theta) is None else (self.to_dual(theta), theta)

    def dual_norm(self, slope: Array, x: Array) -> float:
        factor = np.linalg.cholesky(x)
        return float(np.abs(np.linalg.eigvalsh(symmetric_part(factor.T @ slope @ factor))).max())

    def reach(self, slope: Array) -> float:
        return 0.9
