"""Bound the minimum F* of a convex loss f over a set that has a linear minimisation oracle.

The loss lies above its tangent at any x. If s is the point of the set that minimises ∇f(x)ᵀs, then

    F* ≥ f(x) + ∇f(x)ᵀ(s − x).

The difference between f(x) and this bound is the Frank–Wolfe gap, which is zero at a minimiser of a smooth loss.
"""

import numpy as np

from optrun.problems.capabilities import HasVertex
from optrun.problems.certificates.trusted import trusted
from optrun.problems.core import Array, Loss
from optrun.problems.proofs.intervals import lower
from optrun.problems.proofs.minorants import minorant_from_gradient


def frank_wolfe_bound(f: Loss, convex_set: HasVertex, x: Array) -> float:
    """Return the lower bound at x. It assumes that `vertex` is exact, up to rounding of its argument and its result."""
    tangent = minorant_from_gradient(f, x)
    vertex = np.array(convex_set.vertex(tangent.gradient.middle.reshape(x.shape)), dtype=float)
    return lower(tangent.intercept + (tangent.gradient * trusted(vertex.ravel())).sum())
