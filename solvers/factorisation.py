"""Methods for non-negative matrix factorisation. Each improves W with H fixed, and then H with W fixed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal, cast

import numpy as np

from optrun.problems.core import Array, Problem
from optrun.problems.losses.factorisation import Factorisation
from optrun.problems.regularisers.separable import NonNegativeL1
from optrun.solvers.core import Iterate, Need

# In one factor X, the objective is ½⟨X, XG⟩ − ⟨X, B⟩ + ⟨w, X⟩ over X ≥ 0. Each update takes X, G, B and w.


def palm(X: Array, G: Array, B: Array, w: Array) -> Array:
    """A proximal gradient step with this factor's own L. Bolte, Sabach and Teboulle (2014)."""
    return np.maximum(X - (X @ G - B + w) / (np.linalg.eigvalsh(G)[-1] or 1.0), 0)


def hals(X: Array, G: Array, B: Array, w: Array) -> Array:
    """The exact minimiser in each column in turn. Cichocki, Zdunek and Amari (2007)."""
    X, target = X.copy(order="F"), B - w
    for j in range(len(G)):
        X[:, j] = np.maximum(X[:, j] - (X @ G[j] - target[:, j]) / (G[j, j] or 1.0), 0)
    return X


def multiplicative(X: Array, G: Array, B: Array, w: Array) -> Array:
    """Each entry times the ratio of the two parts of its gradient. Lee and Seung (2001)."""
    rising = X @ G + w
    return X * B / np.where(rising > 0, rising, 1)


_UPDATES: dict[str, Callable[..., Array]] = {"palm": palm, "hals": hals, "multiplicative": multiplicative}
FACTORISATION = Need(
    "a non-negative factorisation",
    lambda problem: isinstance(problem.loss, Factorisation) and isinstance(problem.regulariser, NonNegativeL1),
)


@dataclass(frozen=True)
class Alternating:
    update: Literal["palm", "hals", "multiplicative"] = "hals"
    needs_convexity = False

    def needs(self) -> list[Need]:
        return [FACTORISATION]

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        f, update = cast(Factorisation, problem.loss), _UPDATES[self.update]
        W, V = f.factors(problem.x0)  # V is Hᵀ
        on_W, on_V = f.factors(cast(NonNegativeL1, problem.regulariser).weights)
        while True:
            W = update(W, V.T @ V, f.M @ V, on_W)
            V = update(V, W.T @ W, f.M.T @ W, on_V)
            problem.meter.charge(grad=1, prox=1)
            yield Iterate(np.vstack([W, V]))
