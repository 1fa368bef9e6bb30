"""Prove a local lower bound for an objective with a nonsmooth term of which only subgradients are known.

At a kink, one subgradient leaves a large dual residual r, however accurate x̂ is. But a convex combination of the
minorants at several nearby points is again a minorant, and its residual can be zero. The points are chosen as in Wolfe,
"Finding the nearest point in a polytope" (1976): each lies a short distance from x̂, in the direction of −r for the
least r so far. The distance grows until the residual vanishes, and the resulting gap is roughly proportional to that
distance. Each minorant is also called a plane. `local.py` defines the minorants, r and the approximate minimiser x̂.
"""

import numpy as np
import scipy

from optrun.problems.capabilities import HasGradient, HasProx, HasSubgradient, require, supports
from optrun.problems.certificates.budget import require_affordable
from optrun.problems.certificates.local import LocalProver, ObjectiveMinorant
from optrun.problems.composite_terms import CompositeTerm
from optrun.problems.core import Array, Function, norm
from optrun.problems.proofs.conjugates import Unprovable
from optrun.problems.proofs.intervals import Numbers, enclose, lower, upper
from optrun.problems.sums.form import CompositeForm, has_gradient, is_constraint, needs_linearisation
from optrun.problems.sums.relaxation import Relaxation, nearest_inside

_DISTANCES = 10.0 ** np.arange(-13, -2)  # from x̂, relative to the radii of the box
_PLANES_PER_VARIABLE, _EXTRA_PLANES = 3, 10  # with n variables, at most 3n + 10 planes are added at each distance
_VANISHED = 1e-13  # a residual this small, relative to those of the planes, is zero to rounding
_LEAST_GAIN = 1e-6  # a plane that shortens the residual by a smaller fraction shows that the distance is too short
_FINAL_GAP_PER_DISTANCE = 1e-2  # the search ends once `_Bundle.length` ≤ this × distance × `_Bundle.size`
_NORMAL_FACTOR = 10.0  # the length of a normal vector of a constraint, relative to the subgradients of the other terms
_PROX_STEP_FRACTION = 0.1  # of distance / ‖subgradient‖, so that the prox moves less than the sample point did
# The estimated seconds for each plane: a fixed part, and a part for each of the n³ operations of a least-squares solve.
_SECONDS_PER_PLANE, _SECONDS_PER_OPERATION = 5e-4, 2e-9


def needs_cutting_planes(form: CompositeForm) -> bool:
    """Return whether some term is nonsmooth and has no conjugate, so that only its subgradients can be used."""
    return any(needs_linearisation(term.function) and not has_gradient(term.function) for term in form.composite_terms)


def aggregate_minorant(prover: LocalProver, x: Array, radii: Array) -> ObjectiveMinorant:
    """Return a convex combination of minorants near x that gives a good bound on the box with these radii."""
    max_planes = _PLANES_PER_VARIABLE * x.size + _EXTRA_PLANES
    seconds = 2 * max_planes * (_SECONDS_PER_PLANE + _SECONDS_PER_OPERATION * x.size**3)
    require_affordable(f"combining subgradients in {x.size:,} variables", seconds)
    subgradient_norm = sum(norm(term.map.adjoint(_subgradient_or_zero(term, x))) for term in prover.terms) or 1.0
    first_plane = _plane_at(prover, x, _DISTANCES[0] * norm(radii), subgradient_norm)
    bundle = _Bundle(x, radii, Relaxation(prover.form).value(x), first_plane)
    candidates = [prover.minorant(x)]
    for distance in _DISTANCES:
        for _ in range(max_planes):
            previous_length = bundle.length
            if previous_length <= _VANISHED * bundle.size or not bundle.residual.any():
                break
            step = distance * radii * bundle.residual.reshape(x.shape) / norm(bundle.residual)
            try:
                bundle.add(_plane_at(prover, x - step, norm(step), subgradient_norm))
            except Unprovable:  # the point is outside the domain of a term
                break
            if bundle.length > (1 - _LEAST_GAIN) * previous_length:
                break
        candidates.append(_combination(bundle.planes, bundle.weights))
        if bundle.length <= max(_VANISHED, _FINAL_GAP_PER_DISTANCE * distance) * bundle.size:
            break
    return max(candidates, key=lambda candidate: candidate.on_box(x, radii).value)


class _Bundle:
    """This holds minorants, and the convex weights that make the vector (R∘r, e) of their combination shortest.

    Here R∘r is the dual residual times the radii of the box, and e is how far the minorant lies below F at x̂.

    Attributes:
        residual: R∘r for the combination.
        length: The norm of (R∘r, e) for the combination.
        size: The greatest absolute entry of (R∘r, e) for any one of the minorants.
    """

    def __init__(self, x: Array, radii: Array, value: float, plane: ObjectiveMinorant) -> None:
        self._x, self._radii, self._value = x.ravel(), radii.ravel(), value
        self.planes: list[ObjectiveMinorant] = []
        self.add(plane)

    def add(self, plane: ObjectiveMinorant) -> None:
        """Add a minorant, choose the weights again, and drop the minorants whose weight is zero."""
        planes = [*self.planes, plane]
        vectors = np.column_stack([self._vector_of(each) for each in planes])
        self.size = float(np.abs(vectors).max()) or 1.0
        # The last row asks for weights that sum to 1. It affects only their common factor, which is then removed.
        system = np.vstack([vectors / self.size, np.ones(len(planes))])
        try:
            weights, _ = scipy.optimize.nnls(system, np.eye(len(system))[-1])
        except (RuntimeError, ValueError):
            raise Unprovable("no combination of subgradients was found") from None
        weights /= weights.sum()
        shortest = vectors @ weights
        self.residual, self.length = shortest[:-1], norm(shortest)
        self.planes = [each for each, weight in zip(planes, weights, strict=True) if weight > 0]
        self.weights = weights[weights > 0]

    def _vector_of(self, plane: ObjectiveMinorant) -> Array:
        residual = plane.residual.middle
        error = self._value - plane.intercept - residual @ self._x
        return np.append(residual * self._radii, max(error, 0.0))


def _subgradient_or_zero(term: CompositeTerm, x: Array) -> Array:
    h = term.function
    return h.gradient(term.map.apply(x)) if supports(h, HasGradient) else np.zeros(term.shape)


def _plane_at(prover: LocalProver, x: Array, distance: float, subgradient_norm: float) -> ObjectiveMinorant:
    """Return a minorant that touches F near x, which is at this distance from x̂."""
    tangents = [_tangent_of(term, term.map.apply(x), distance, subgradient_norm) for term in prover.terms]
    return prover.sum_of_minorants([point for point, _ in tangents], [subgradient for _, subgradient in tangents])


def _tangent_of(term: CompositeTerm, z: Array, distance: float, subgradient_norm: float) -> tuple[Array, Array]:
    """Return a point near z, and a subgradient of the term's function at that point."""
    h = term.function
    if supports(h, HasGradient):
        return z, h.gradient(z)
    if is_constraint(h, term.shape):
        # The normal vector must be long enough to outweigh the other terms, as in an exact penalty method.
        point = nearest_inside(h, z.copy())
        violation = norm(z - point)
        normal_length = _NORMAL_FACTOR * subgradient_norm / (term.map.norm() or 1.0)
        if violation > 0:
            normal = normal_length * ((z - point) / violation)
            return point, normal + _prox_subgradient(h, point, distance, subgradient_norm)[1]
    elif supports(h, HasSubgradient):
        return z, h.subgradient(z)
    return _prox_subgradient(h, z, distance, subgradient_norm)


def _prox_subgradient(h: Function, z: Array, distance: float, subgradient_norm: float) -> tuple[Array, Array]:
    """Return a point near z, and a subgradient of h there, from two evaluations of the prox.

    A short step finds the point, but its subgradient has a large rounding error. A long step then corrects that.
    """
    prox = require(h, HasProx).prox
    short_step = _PROX_STEP_FRACTION * distance / subgradient_norm
    point = prox(z.copy(), short_step)
    long_step = max(norm(z) / subgradient_norm, short_step)
    shifted = point + long_step * (z - point) / short_step
    point = prox(shifted.copy(), long_step)
    return point, (shifted - point) / long_step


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
