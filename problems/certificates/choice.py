"""The one place where a loss and a regulariser become a certificate."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from optrun.problems.capabilities import IterativeProx, is_convex
from optrun.problems.certificates import general, total_variation
from optrun.problems.certificates.graphical import graphical_lasso_bound
from optrun.problems.certificates.linear_model import LinearModelBound
from optrun.problems.core import Array, Problem
from optrun.problems.duality import Unprovable, dual_of, is_packaged, offers
from optrun.problems.losses.log_det import LogDet
from optrun.problems.losses.plane import PlaneLogistic
from optrun.problems.losses.poisson import Poisson
from optrun.problems.losses.quadratic import SquaredDistance
from optrun.problems.losses.samples import is_linear_model
from optrun.problems.regularisers.separable import SymmetricL1
from optrun.problems.regularisers.total_variation import TotalVariation


@dataclass(frozen=True, eq=False)
class Certificate:
    """Maps a point to a number that is at most F*."""

    prove: Callable[[Array], float]
    floor: Callable[[], float] = lambda: -math.inf
    """A bound that needs no point, such as 0 for a sum of squares."""
    trusts: tuple[str, ...] = ()
    """The user's classes on whose formulas it rests."""

    @cached_property
    def _floor(self) -> float:
        return self.floor()

    def _proof(self, point: Array) -> float:
        if not np.isfinite(point := np.asarray(point, dtype=float)).all():
            raise Unprovable("the point is not finite")
        return self.prove(point)

    def __call__(self, point: Array) -> float:
        with np.errstate(all="ignore"):
            bounds = [-math.inf, self._floor]
            with contextlib.suppress(Unprovable):
                bounds.append(self._proof(point))
        return max(bound for bound in bounds if bound < math.inf)  # which leaves out NaN too

    def obstacle(self, point: Array) -> str | None:
        """Why this point proves nothing beyond the floor."""
        try:
            with np.errstate(all="ignore"):
                self._proof(point)
        except Unprovable as cause:
            return str(cause)
        return None


def certificates(problem: Problem) -> tuple[Certificate | None, Certificate | None]:
    """The bound from x and the bound from a solver's dual point. Raises Unprovable if the terms allow neither."""
    f, g = problem.loss, problem.regulariser
    if not is_convex(f):
        raise Unprovable("the problem is not convex")
    match f, g:
        case LogDet(), SymmetricL1():
            return Certificate(partial(graphical_lasso_bound, f, g)), None
        case SquaredDistance(), TotalVariation() if np.all(f.mask):
            return None, Certificate(partial(total_variation.denoising_bound, f.Y, g))
        case Poisson(), TotalVariation() if g.box.lower >= 0:
            return None, Certificate(partial(total_variation.poisson_bound, f, g))
    own = tuple(type(term).__name__ for term in (f, g) if not is_packaged(type(term)))
    both = () if isinstance(f, PlaneLogistic) else (type(f).__name__, type(g).__name__)
    try:
        dual = dual_of(g, np.shape(problem.x0))
        own = tuple(dict.fromkeys(own + dual.trusts))
        if model := _as_linear_model(problem):
            bound = LinearModelBound(model, g, dual)
            from_slopes = None if model.smooth else Certificate(bound.from_slopes, bound.floor, own)
            return Certificate(bound.from_point, bound.floor, own), from_slopes
        return Certificate(general.tangent_bound(f, dual), trusts=own or both), None
    except Unprovable as missing:
        if not offers(f, "strong_convexity", "value") or isinstance(g, IterativeProx):
            raise
        return Certificate(partial(general.strongly_convex_bound, f, g, str(missing)), trusts=own or both), None


def own_bounds(problem: Problem, unset: bool) -> dict[str, Certificate | None]:
    """The bounds that a new Problem derives: those left unset, and those that were derived for the terms of another,
    as after ``dataclasses.replace``."""
    given = {"lower_bound": problem.lower_bound, "dual_bound": problem.dual_bound}
    wanted = {
        name for name, bound in given.items() if isinstance(bound, Certificate) or (unset and not callable(bound))
    }
    try:
        derived = certificates(problem) if wanted else (None, None)
    except Unprovable:
        derived = None, None
    return {name: bound for name, bound in zip(given, derived, strict=True) if name in wanted}


def _as_linear_model(problem: Problem) -> Any:
    if isinstance(f := problem.loss, SquaredDistance):
        return f.as_least_squares()
    return is_linear_model(problem) and offers(f, "conjugates", "losses") and f


def why_not_certified(problem: Problem, x: Array) -> str | None:
    """What keeps the problem's own certificate from proving anything at x."""
    if isinstance(problem.lower_bound, Certificate):
        return problem.lower_bound.obstacle(x)
    if problem.lower_bound or problem.dual_bound:
        return None
    try:
        certificates(problem)
    except Unprovable as cause:
        return str(cause)
    return "the problem sets lower_bound=None"
