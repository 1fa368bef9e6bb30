"""Hold a local bound, and the affine minorant of F that it comes from, to values of F in 300-bit arithmetic."""

import contextlib
import math
from typing import NamedTuple

import numpy as np
from flint import arb

import exact
from optrun.problems.certificates.local import BOX_FACTOR, ObjectiveMinorant
from optrun.problems.proofs.conjugates import Unprovable
from support import incumbent_of


class Evaluation(NamedTuple):
    """An exactly feasible point, as balls, and a ball whose upper end is at least F there."""

    x: np.ndarray
    value: arb


class Claim(NamedTuple):
    """F is above the minorant everywhere, and above `bound` within BOX_FACTOR·radii of the centre."""

    minorant: ObjectiveMinorant
    centre: np.ndarray
    radii: np.ndarray
    bound: float

    def contains(self, x):
        """Return whether a point, of floats or of balls, is certainly in the box."""
        entries = zip(x.ravel().tolist(), self.centre.ravel().tolist(), self.radii.ravel().tolist(), strict=True)
        return all(abs(arb(entry) - centre) <= arb(radius) * BOX_FACTOR for entry, centre, radius in entries)

    def minorant_at(self, x):
        """Return the least value at the balls x of any affine function that the minorant allows."""
        minorant, x = self.minorant, x.ravel()
        at_low, at_high = exact.balls(minorant.residual.low) * x, exact.balls(minorant.residual.high) * x
        linear_part = sum(low.min(high) for low, high in zip(at_low, at_high, strict=True))
        return minorant.intercept + linear_part - minorant.residual_error * exact.length(x)

    def faults(self, evaluations):
        for x, value in evaluations:
            if self.minorant_at(x) > value:
                yield f"the minorant is {float(self.minorant_at(x) - value):.1e} above F = {float(value)!r}"
            if value < self.bound and self.contains(x):
                yield f"the local bound {self.bound!r} is above F = {float(value)!r} at a point of its box"


def claim_of(reference, minorant):
    """Return what a minorant proves on the box around the reference's point."""
    radii = incumbent_of(reference).prover.boxes.radii(reference.x, reference.scale, minorant.residual.middle)
    return Claim(minorant, reference.x, radii, minorant.on_box(reference.x, radii).value)


def pair_of(reference):
    """Return the primal and dual points from which the reference's bound was proved."""
    incumbent = incumbent_of(reference)
    proof = incumbent.global_proof if reference.kind == "global" else incumbent.local_proof
    return (reference.x, None) if proof is None else (proof.x, proof.dual)


def claims_of(reference):
    """Return the local bound of a local reference. For any other kind, prove one from the reference's pair."""
    incumbent = incumbent_of(reference)
    if reference.kind == "local":
        return [claim_of(reference, incumbent.local_proof.minorant)._replace(bound=reference.local_bound.value)]
    with contextlib.suppress(Unprovable):
        return [claim_of(reference, incumbent.prover.prove_locally(*pair_of(reference)).minorant)]
    return []


def evaluate(problem, points):
    """Return the evaluations of a packaged problem near those of the points at which F is finite."""
    evaluations = []
    for point in points:
        if point is None or not np.isfinite(point).all():
            continue
        x, penalty = exact.feasible_and_penalty(problem.regulariser, point)
        value = exact.loss(problem.loss, x) + penalty
        if value.is_finite():
            evaluations.append(Evaluation(x, value))
    return evaluations


def least_value(evaluations):
    """Return a number that F* cannot be above."""
    return min((float(value.upper()) for _, value in evaluations), default=math.inf)
