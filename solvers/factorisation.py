"""Alternating methods for non-negative matrix factorisation: min ½‖M − WH‖² + a linear penalty, over W, H ≥ 0.

With one factor fixed, the problem in the other factor X is the convex quadratic

    min ½⟨X, XG⟩ − ⟨X, B⟩ + ⟨w, X⟩  over X ≥ 0,

where w holds the weights of the penalty. For X = W, G = HHᵀ and B = MHᵀ. For X = Hᵀ, G = WᵀW and B = MᵀW.
Each update below takes X, G, B and w, and returns a better X.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from optrun.problems.capabilities import IsFactorisation, IsLinearOnOrthant, require, supports
from optrun.problems.core import Array
from optrun.problems.problem import Problem
from optrun.solvers.core import Iterate, Need
from optrun.solvers.tools import one_if_zero


def palm(X: Array, G: Array, B: Array, w: Array) -> Array:
    """Return the projected gradient step with the step size 1/‖G‖₂ (Bolte, Sabach and Teboulle, 2014)."""
    lipschitz = one_if_zero(np.linalg.eigvalsh(G)[-1])
    return np.maximum(X - (X @ G - B + w) / lipschitz, 0)


def hals(X: Array, G: Array, B: Array, w: Array) -> Array:
    """Return X after minimising exactly over each of its columns in turn (Cichocki, Zdunek and Amari, 2007)."""
    X, target = X.copy(order="F"), B - w
    for j in range(len(G)):
        X[:, j] = np.maximum(X[:, j] - (X @ G[j] - target[:, j]) / one_if_zero(G[j, j]), 0)
    return X


def multiplicative(X: Array, G: Array, B: Array, w: Array) -> Array:
    """Return X·B/(XG + w), entry by entry (Lee and Seung, 2001)."""
    denominator = X @ G + w
    return X * B / np.where(denominator > 0, denominator, 1)


_UPDATES: dict[str, Callable[[Array, Array, Array, Array], Array]] = {
    "palm": palm,
    "hals": hals,
    "multiplicative": multiplicative,
}
_FACTORISATION = Need(
    "a non-negative matrix factorisation, such as problem=nmf",
    lambda problem: supports(problem.loss, IsFactorisation) and supports(problem.regulariser, IsLinearOnOrthant),
)


@dataclass(frozen=True)
class Alternating:
    """This solver minimises ½‖M − WH‖² over W, H ≥ 0, by updating W with H fixed and then H with W fixed.

    The updates of W are given below, with G = HHᵀ and the gradient ∇ = WG − MHᵀ + w, where w is the weight of any ℓ₁
    penalty on W. The updates of H are the same for the transposed problem.

    Args:
        update: `palm` (proximal alternating linearised minimisation) takes W⁺ = max(W − ∇/‖G‖₂, 0). `hals`
            (hierarchical alternating least squares) takes Wⱼ⁺ = max(Wⱼ − ∇ⱼ/Gⱼⱼ, 0) for each column j in turn.
            `multiplicative` multiplies W by MHᵀ/(WG + w), entry by entry.

    Example:
        >>> result = runner.compare("nmf n=20 rank=2", solvers.Alternating("hals"), quiet=True)
    """

    update: Literal["palm", "hals", "multiplicative"] = "hals"
    needs_convexity = False

    def needs(self) -> list[Need]:
        return [_FACTORISATION]

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        f, update = require(problem.loss, IsFactorisation), _UPDATES[self.update]
        M = f.product()  # the data matrix, which the product WH approximates
        W, V = f.factors(problem.x0)  # V is Hᵀ
        weights_of_W, weights_of_V = f.factors(require(problem.regulariser, IsLinearOnOrthant).linear_weights())
        while True:
            W = update(W, V.T @ V, M @ V, weights_of_W)
            V = update(V, W.T @ W, M.T @ W, weights_of_V)
            problem.meter.charge(grad=1, prox=1)
            yield Iterate(np.vstack([W, V]))
