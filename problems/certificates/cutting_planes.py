"""Prove a local lower bound for an objective with a nonsmooth term of which only subgradients are known.

At a kink, one subgradient leaves a large dual residual r, however accurate x̂ is. But a convex combination of the
minorants at several nearby points is again a minorant, and its residual can be zero. The points are chosen as in Wolfe,
"Finding the nearest point in a polytope" (1976): each lies a short distance from x̂ against the least residual so far.
The distance grows until the residual vanishes, and the resulting gap is roughly proportional to that distance.
"""

import numpy as np
import scipy

from optrun.problems.capabilities import HasGradient, HasProx, require, supports
from optrun.problems.certificates.budget import require_affordable
from optrun.problems.certificates.local import LocalProver, ObjectiveMinorant
from optrun.problems.core import Array, norm
from optrun.problems.proofs.conjugates import Unprovable
from optrun.problems.proofs.intervals import Numbers, enclose, lower, upper
from optrun.problems.sums.form import CompositeForm, has_gradient, needs_linearisation

_DISTANCES = 10.0 ** np.arange(-13, -2)  # from x̂, relative to the radii of the box
_PLANES_PER_VARIABLE, _EXTRA_PLANES = 3, 10  # these limit the number of planes at each distance
_VANISHED = 1e-13  # a residual this small, relative to those of the planes, is zero to rounding
_LEAST_GAIN = 1e-6  # a plane that shortens the residual by a smaller fraction shows that the distance is too short
_PROX_STEP_FRACTION = 0.1  # of distance / ‖subgradient‖, so that the prox moves less than the sample point did
# The estimated seconds for each plane: a fixed part, and a part for each of the n³ operations of a least-squares solve.
_SECONDS_PER_PLANE, _SECONDS_PER_OPERATION = 2e-3, 2e-9


def needs_cutting_planes(form: CompositeForm) -> bool:
    """Return whether some term is nonsmooth and has no conjugate, so that only its subgradients can be used."""
    return any(needs_linearisation(term.function) and not has_gradient(term.function) for term in form.composite_terms)


def aggregate_minorant(prover: LocalProver, x: Array, radii: Array) -> ObjectiveMinorant:
    """Return a convex combination of minorants near x that gives a good bound on the box with these radii."""
    max_planes = _PLANES_PER_VARIABLE * x.size + _EXTRA_PLANES
    seconds = 2 * max_planes * (_SECONDS_PER_PLANE + _SECONDS_PER_OPERATION * x.size**3)
    require_affordable(f"combining subgradients in {x.size:,} variables", seconds)
    planes = [prover.minorant(x)]
    size_of_subgradients = norm(planes[0].residual.middle) or 1.0
    candidates = [planes[0]]
    for distance in _DISTANCES:
        prox_step = _PROX_STEP_FRACTION * distance * norm(radii) / size_of_subgradients
        weights, residual, has_vanished = _least_residual(planes, radii)
        for _ in range(max_planes):
            if has_vanished:
                break
            sample_point = x - distance * radii * residual.reshape(x.shape) / norm(residual)
            planes = [plane for plane, weight in zip(planes, weights, strict=True) if weight > 0]
            planes.append(_plane_at(prover, sample_point, prox_step))
            previous_length = norm(residual)
            weights, residual, has_vanished = _least_residual(planes, radii)
            if norm(residual) > (1 - _LEAST_GAIN) * previous_length:
                break
        candidates.append(_combination(planes, weights))
        if has_vanished:
            break
    return max(candidates, key=lambda candidate: candidate.on_box(x, radii).value)


def _plane_at(prover: LocalProver, x: Array, prox_step: float) -> ObjectiveMinorant:
    """Return a minorant that touches F near x. A nonsmooth term gets its subgradient from a short prox step."""
    points, subgradients = [], []
    for term in prover.terms:
        z = term.map.apply(x)
        if supports(term.function, HasGradient):
            points.append(z)
            subgradients.append(term.function.gradient(z))
        else:
            points.append(require(term.function, HasProx).prox(z.copy(), prox_step))
            subgradients.append((z - points[-1]) / prox_step)
    return prover.sum_of_minorants(points, subgradients)


def _least_residual(planes: list[ObjectiveMinorant], radii: Array) -> tuple[Array, Array, bool]:
    """Return the convex weights with the shortest residual R∘r, that residual, and whether it is zero to rounding."""
    residuals = np.column_stack([plane.residual.middle * radii.ravel() for plane in planes])
    size = np.abs(residuals).max() or 1.0
    # The last row asks for weights that sum to 1. It affects only their common factor, which is then removed.
    system = np.vstack([residuals / size, np.ones(len(planes))])
    try:
        weights, _ = scipy.optimize.nnls(system, np.eye(len(system))[-1])
    except RuntimeError:
        raise Unprovable("no combination of subgradients was found") from None
    weights /= weights.sum()
    residual = residuals @ weights
    return weights, residual, norm(residual) <= _VANISHED * size


def _combination(planes: list[ObjectiveMinorant], weights: Array) -> ObjectiveMinorant:
    """Return the weighted mean of the minorants. The weights are divided by their exact sum."""
    fractions: Numbers = enclose(weights) / enclose(weights).sum()
    residual: Numbers = sum((fractions[k] * plane.residual for k, plane in enumerate(planes)), enclose(0.0))
    return ObjectiveMinorant(
        intercept=lower((fractions * np.array([plane.intercept for plane in planes])).sum()),
        residual=residual,
        residual_error=upper((fractions * np.array([plane.residual_error for plane in planes])).sum()),
        trusts=tuple(dict.fromkeys(name for plane in planes for name in plane.trusts)),
    )
