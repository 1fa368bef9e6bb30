"""Tests of a problem's oracles against finite differences and against the inequalities that define them."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from optrun.problems import capabilities as can
from optrun.problems.baseline import baseline_of
from optrun.problems.core import EPSILON, Array, Regulariser, dot, norm
from optrun.problems.linalg import largest_eigenvalue
from optrun.problems.problem import Problem, bound_from_dual, regulariser_form, why_not_certified
from optrun.problems.proofs.conjugates import Unprovable, dual_of
from optrun.problems.proofs.intervals import enclose
from optrun.problems.regularisers.separable import Zero
from optrun.runner.checks.maps import GROSS_ERROR
from optrun.runner.config.schema import ReferenceBudget
from optrun.runner.measuring.reference import Evidence, upper_value
from optrun.runner.references.search import solve_for_reference
from optrun.solvers.tools import probe_curvature

_POINTS = 6
_DIFFERENCE_TOLERANCE = 1e-5
_SOLVING_SECONDS = 20.0

Result = tuple[bool, str] | str  # whether it passed, with the evidence; or why it does not apply


class TermChecks:
    def __init__(
        self, problem: Problem, rng: np.random.Generator, budget: ReferenceBudget, gross: bool = False
    ) -> None:
        """With `gross`, only an error that no inexact formula would explain fails a test."""
        self.problem, self.rng, self.budget, self.gross = problem, rng, budget, gross
        self.f, self.g, x0 = problem.loss, problem.regulariser, problem.x0
        self.symmetric = x0.ndim == 2 and np.ptp(x0) > 0 and np.array_equal(x0, x0.T)
        self.reach = norm(x0) or 1.0
        self.points = [x0, *(self._near(x0, 0.5**j * self.reach) for j in range(_POINTS - 1))]

    def _direction(self) -> Array:
        direction = self.rng.standard_normal(self.problem.x0.shape)
        direction = direction + direction.T if self.symmetric else direction
        return direction / norm(direction)

    def _near(self, x: Array, distance: float) -> Array:
        """A random point of the domain of f, well inside it."""
        step = distance * self._direction()
        for _ in range(60):
            if can.is_finite_everywhere(self.f) or math.isfinite(self.f.value(x + 2 * step)):
                break
            step = step / 2
        return x + step

    def _against_differences(
        self, function: Callable[[Array], Array | float], derivative: Callable[[Array, Array], Array | float]
    ) -> Result:
        """Each point is judged by its best step, since a step can be too long or too short but not too good."""
        worst = 0.0
        for x in self.points:
            for direction in (self._direction(), self._direction()):
                claimed, errors = np.asarray(derivative(x, direction)), []
                for h in self.reach * 0.1 ** np.arange(2, 10):
                    if math.isfinite(self.f.value(x + h * direction) + self.f.value(x - h * direction)):
                        ahead, behind = (
                            np.asarray(function(x + h * direction)),
                            np.asarray(function(x - h * direction)),
                        )
                        measured = (ahead - behind) / (2 * h)
                        size = max(norm(claimed), norm(measured), 1e3 * EPSILON * norm(ahead) / h)
                        errors.append(norm(claimed - measured) / size if size else 0.0)
                worst = float(np.maximum(worst, np.min(errors, initial=np.inf)))
        tolerance = GROSS_ERROR if self.gross else _DIFFERENCE_TOLERANCE
        return worst <= tolerance, f"differs from central differences by {worst:.1e}"

    def gradient(self) -> Result:
        if (shape := np.shape(self.f.gradient(self.points[0]))) != self.points[0].shape:
            return False, f"has shape {shape}, where x has shape {self.points[0].shape}"
        if not can.is_smooth(self.f):
            return "the loss is not smooth; the test of convexity covers its subgradient"
        return self._against_differences(self.f.value, lambda x, direction: dot(self.f.gradient(x), direction))

    def hessian(self) -> Result:
        f = self.f
        if not can.has(f, can.HasHessian):
            return "the loss has none"
        return self._against_differences(f.gradient, lambda x, direction: f.hessian(x) @ direction)

    def _pairs(self) -> Iterator[tuple[Array, Array]]:
        return ((x, y) for x in self.points for y in self.points if x is not y)

    def convexity(self) -> Result:
        f = self.f
        excess = [
            (f.value(x) + dot(f.gradient(x), y - x) - f.value(y)) / (abs(f.value(x)) + abs(f.value(y)) or 1)
            for x, y in self._pairs()
        ]
        passed = bool(np.max(excess) <= (GROSS_ERROR if self.gross else 1e-10))
        return (
            passed,
            "f lies above its tangents" if passed else f"f lies below a tangent by {np.max(excess):.1e} of its size",
        )

    def lipschitz(self) -> Result:
        f = self.f
        if not can.has(f, can.HasLipschitz):
            return "the loss has none, so fixed steps will backtrack"
        seen = 0.0
        for x in self.points[:3]:  # power iteration by differences finds the stiffest direction
            gradient, step = f.gradient(x), 1e-4 * self.reach * self._direction()
            for _ in range(40):
                change = f.gradient(x + step) - gradient
                seen = max(seen, norm(change) / norm(step))
                if not change.any():
                    break
                step = change * (norm(step) / norm(change))
        claimed = f.lipschitz()
        return seen <= claimed * (1 + 1e-6), f"L = {claimed:.6g}; the greatest curvature seen is {seen:.6g}"

    def strong_convexity(self) -> Result:
        f = self.f
        if not can.has(f, can.HasStrongConvexity) or not (claimed := f.strong_convexity()):
            return "the loss claims none"
        seen = min(dot(f.gradient(x) - f.gradient(y), x - y) / dot(x - y, x - y) for x, y in self._pairs())
        if can.has(f, can.HasHessian):  # random pairs miss the flattest direction; descent on dᵀHd finds it
            hessian, d = f.hessian(self.points[1]), self._direction()
            step = 1 / largest_eigenvalue(hessian.__matmul__, d.shape)
            for _ in range(300):
                seen = min(seen, dot(d, image := hessian @ d))
                d = d - 0.9 * step * image
                d = d / norm(d)
        return seen >= claimed * (1 - 1e-6), f"μ = {claimed:.6g}; the least curvature seen is {seen:.6g}"

    def of_each_term(self, test: Callable[["TermChecks"], Result]) -> Result:
        """A sum is as sound as its terms are, each in the space that it lives in."""
        form = regulariser_form(self.problem)
        if not (form.pieces and hasattr(self.g, "parts")):
            return test(self)
        terms = [(form.anchor, self.problem.x0), *((p.function, p.map.apply(self.problem.x0)) for p in form.pieces)]
        alone = [Problem(Zero(), term, start, lower_bound=None) for term, start in terms]
        results = [
            (type(each.regulariser).__name__, test(TermChecks(each, self.rng, self.budget, self.gross)))
            for each in alone
        ]
        judged = [(result[0], f"{name}: {result[1]}") for name, result in results if not isinstance(result, str)]
        return min(judged, key=lambda result: result[0]) if judged else results[0][1]

    def prox(self, term: Regulariser) -> Result:
        """z = prox(v, t) is right if and only if term(u) ≥ term(z) + (v − z)ᵀ(u − z)/t for every u."""
        x0 = self.problem.x0
        natural = 1 / probe_curvature(self.f, x0, self.f.gradient(x0))
        worst = 0.0
        for t in (0.1 * natural, natural, 10 * natural, 0.3, 3.0):
            for distance in (0.1 * self.reach, self.reach * x0.size**0.5):
                v = x0 + distance * self._direction()
                given = v.copy()
                z = term.prox(given, t)
                if not np.array_equal(given, v):
                    return False, "it changes its argument in place"
                if np.shape(z) != v.shape or not math.isfinite(value := term.value(z)):
                    return (
                        False,
                        f"at t = {t:.3g} it gave a point of the wrong shape, or one where the term is not finite",
                    )
                rivals = [x0, v, term.prox(v, t / 2), term.prox(v, 2 * t), 0.9 * z, 1.1 * z]
                for u in rivals + [z + 0.01 * (rival - z) for rival in rivals]:
                    size = abs(value) + norm(v - z) * (norm(u) + norm(z) + norm(v)) / t + 1e-6 * dot(v, v) / t
                    worst = max(worst, (value + dot(v - z, u - z) / t - term.value(u)) / (size or 1))
        tolerance = GROSS_ERROR if self.gross else 1e-5 if can.has(term, can.IterativeProx) else 1e-9
        return worst <= tolerance, f"its optimality condition is off by {worst:.1e}"

    def _samples(self) -> Iterator[Array]:
        return (size * self.reach * self._direction() for size in np.logspace(-3, 4, 8) for _ in range(3))

    def is_norm(self) -> Result:
        g = self.g
        if not getattr(g, "is_norm", False):
            return "the regulariser does not say is_norm"
        axes = np.eye(min(self.problem.x0.size, 200), self.problem.x0.size).reshape(-1, *self.problem.x0.shape)
        for x in (*self._samples(), *axes, *axes[:, ::-1], np.ones(self.problem.x0.shape)):
            if not g.value(x) > 0:
                return False, "g is not positive at some x other than 0"
            if not math.isclose(g.value(-3 * x), 3 * g.value(x), rel_tol=1e-12):
                return False, f"g(−3x) is {g.value(-3 * x) / g.value(x):.6g} times g(x), and a norm's is 3 times"
        return True, "positive, even and homogeneous"

    def conjugate_of_g(self) -> Result:
        """g(z) + g*(u) ≥ uᵀz for all z and u, with equality where u = v − z and z = prox(v)."""
        try:
            dual = dual_of(self.g, self.problem.x0.shape)
        except Unprovable:
            return "the regulariser gives none"
        pairs = [(z := self.g.prox(v.copy(), 1.0), v - z, norm(v)) for v in self._samples()]
        worst = 0.0
        for (_, u, length), stretch in itertools.product(pairs, (1.0, 1.01, 3.0)):
            share = stretch / max(1.0, dual.excess(enclose(stretch * u.ravel())) * (1 + 1e-14))
            claimed = dual.value(enclose(share * u.ravel()))
            floor = max(dot(share * u, other) - self.g.value(other) for other, *_ in pairs)
            size = abs(claimed) + length * norm(u) + 1e-5 * length**2
            errors = [floor - claimed] + ([claimed - floor, (1 - share) * norm(u) * length] if stretch == 1 else [])
            worst = float(np.max([worst, *(error / size for error in errors)]))
        return worst <= 1e-8, f"the inequality of Fenchel and Young is off by {worst:.1e}"

    def conjugate_of_f(self) -> Result:
        """φ(z) + φ*(y) = yz where y is the slope at z."""
        f: Any = self.f
        if not hasattr(f, "conjugates"):
            least = getattr(f, "least_value", None)
            seen = min(f.value(x) for x in (*self.points, self._evidence.x)) if least is not None else None
            return (
                "the loss gives none"
                if least is None
                else (seen >= least, f"least_value = {least:g}; f reaches {seen:.6g}")
            )
        worst, (low, high) = 0.0, f.slope_range(f.b)
        if not can.offers(f, "conjugates"):
            return "the loss has a value of its own, so the conjugate that it inherits is not used"
        for z in map(f.scores, self.points):
            y = np.clip(f.slopes(z, f.b), low, high)
            terms = np.array([f.losses(z, f.b), f.conjugates(y, f.b), -y * z])
            worst = float(np.maximum(worst, np.abs(terms.sum(axis=0)).sum() / (np.abs(terms).sum() or 1)))
        return worst <= 1e-9, f"the equality of Fenchel and Young is off by {worst:.1e}"

    @cached_property
    def _evidence(self) -> Evidence:
        return solve_for_reference(
            self.problem, replace(self.budget, max_seconds=min(self.budget.max_seconds, _SOLVING_SECONDS))
        )

    def lower_bound(self) -> Result:
        problem = self.problem
        if problem.lower_bound is None and problem.dual_bound is None:
            return f"there is none, so F* will not be certified: {why_not_certified(problem, problem.x0)}"
        evidence = self._evidence
        best = upper_value(problem, evidence)
        scale = max(abs(best), 1e-6 * baseline_of(problem).size)
        bound = bound_from_dual(problem) if evidence.bound_point_is_dual else problem.lower_bound
        bounds = [bound(evidence.bound_point)] if bound else []
        gap = (best - max(bounds, default=-math.inf)) / scale
        if problem.lower_bound:
            around = [self._near(evidence.x, self.reach * 0.1**j) for j in range(8)]
            bounds += [problem.lower_bound(x) for x in self.points + around]
        if not np.max(bounds) <= best + 1e-11 * scale:
            return False, f"it gave {np.max(bounds):.12g}, yet F reaches {best:.12g}"
        if gap > 1e-2 and (cause := why_not_certified(problem, evidence.x)):
            return f"F* will not be certified: {cause}"
        return True, f"never above F, and within {max(gap, 0):.1e} of it at the best point found"
