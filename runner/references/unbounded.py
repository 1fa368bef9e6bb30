"""Detect a problem whose objective F(x) = g(x) + Σ hᵢ(Lᵢx) is unbounded below.

On such a problem the iterates of a solver run off along a direction of recession d. The difference of two iterates is
therefore a candidate for d, which is accepted only if F(x⁰ + td) is still falling, and no more slowly than −log t, at
t = 10¹⁰⁰. An entry of Lᵢd that cancels to rounding error is taken to be zero, so this is evidence and not a proof.
"""

import contextlib
import itertools
import math

import numpy as np
import scipy

from optrun.problems.certificates.choice import Certificate
from optrun.problems.core import Array, InputError, norm
from optrun.problems.isolation import isolated
from optrun.problems.maps.linear import LinearMap
from optrun.problems.problem import Problem
from optrun.problems.regularisers.vertex_sets import has_only_vertices
from optrun.problems.sums.relaxation import Relaxation, nearest_inside
from optrun.runner.measuring.counting import CountingMeter
from optrun.runner.measuring.deadline import OutOfTime
from optrun.runner.measuring.reference import FEASIBLE
from optrun.runner.measuring.stopwatch import Stopwatch
from optrun.solvers import Auto, NoProgress

OVERFLOW_ERRORS = (ZeroDivisionError, OverflowError, np.linalg.LinAlgError)
"""The exceptions with which a solver may end when its iterates run off."""

_FIRST_TESTED_ITERATION = 32  # by then most bounded problems have a lower bound, and need no test
_STEP_LENGTHS = (1e60, 1e70, 1e80, 1e90, 1e100)
_MIN_DECREASE_RATIO = 0.9  # of each decrease of F to the one before; it is 1 for −log t
_MIN_RELATIVE_DECREASE = 1e-9  # relative to the size of the terms, below which a decrease may be rounding error
_CANCELLATION = 1e-13  # an entry of Ld this small, relative to its summands, is zero to rounding
_CLEANING_THRESHOLDS = (1e-6, 1e-2)  # relative sizes below which an entry of d or Ld is probably meant to be zero
_RANDOM_PRODUCTS = 4
_LSQR_ITERATIONS = 100
# The limits of the test that follows a search which ran out of time.
_TEST_ITERATIONS, _TEST_MAX_VARIABLES, _TEST_SECONDS = 512, 1000, 0.5


class UnboundednessDetector:
    """Examine a solver's iterates for evidence that F is unbounded below.

    A direction is tested each time that the number of iterations has doubled, so the cost is small and the result does
    not depend on the clock.
    """

    def __init__(self, problem: Problem) -> None:
        self.is_active = not (_has_constant_lower_bound(problem) or has_only_vertices(problem.regulariser))
        self._problem = isolated(problem) if self.is_active else problem
        self._relaxation = Relaxation(self._problem.form())
        self._has_direction = False
        self._has_feasible_point = not self._problem.form().constraints
        self._latest = self._checkpoint = problem.x0
        self._checkpoint_iteration, self._last_distance = 0, 0.0

    def observe(self, iteration: int, x: Array) -> None:
        """Take the next iterate, and raise InputError once there is a feasible point and a direction of recession."""
        if not self.is_active or not np.isfinite(x).all():
            return
        self._latest = x.copy()
        if not self._has_feasible_point:
            self._has_feasible_point = self._relaxation.at(x).infeasibility <= FEASIBLE
        if iteration >= 2 * self._checkpoint_iteration:
            distance = norm(x - self._checkpoint)
            is_running_off = distance >= self._last_distance  # iterates that converge travel less and less
            if is_running_off and iteration >= _FIRST_TESTED_ITERATION:
                self._test(x - self._checkpoint)
            self._checkpoint, self._checkpoint_iteration, self._last_distance = self._latest, iteration, distance
        if self._has_direction and self._has_feasible_point:
            raise self._error()

    def finish(self) -> None:
        """Test the last iterate too, and raise InputError if a direction of recession has been found."""
        if self.is_active:
            self._test(self._latest - self._checkpoint)
            self._test(self._latest - self._problem.x0)
        if self._has_direction:
            raise self._error()

    def test_direction(self, direction: Array) -> None:
        """Raise InputError if a direction that a library proposes is a direction of recession."""
        if self.is_active and np.isfinite(direction).all():
            self._test(direction)
        if self._has_direction:
            raise self._error()

    def _test(self, displacement: Array) -> None:
        if self._has_direction or not displacement.any():
            return
        direction = displacement / np.abs(displacement).max()
        self._has_direction = _falls_without_bound(self._relaxation, self._problem.x0, direction) or any(
            _falls_without_bound(self._relaxation, self._problem.x0, _cleaned(self._relaxation, direction, threshold))
            for threshold in _CLEANING_THRESHOLDS
        )

    def _error(self) -> InputError:
        alternative = "" if self._has_feasible_point else ", or else infeasible, as no feasible point was found"
        return InputError(
            f"This problem is probably unbounded below{alternative}. The iterates run off in a direction that no "
            f"constraint blocks, and F is still falling at a distance of {_STEP_LENGTHS[-1]:.0e} in that direction. "
            "Add a term that bounds x, such as a Box or an ElasticNet."
        )


def check_for_unboundedness(problem: Problem) -> None:
    """Raise InputError if a fixed number of iterations gives evidence that a small problem is unbounded below.

    Without this test, the diagnosis would depend on how far the search had come when its time ran out.
    """
    detector = UnboundednessDetector(problem)
    if not detector.is_active or problem.x0.size > _TEST_MAX_VARIABLES:
        return
    stopwatch = Stopwatch()
    own_problem = isolated(problem, CountingMeter(stopwatch, _TEST_SECONDS))
    with stopwatch.exclude_overheads():
        stopwatch.resume()
        with contextlib.suppress(OutOfTime, NoProgress, *OVERFLOW_ERRORS):
            iterates = itertools.islice(Auto().iterate(own_problem), _TEST_ITERATIONS)
            for iteration, iterate in enumerate(iterates, start=1):
                detector.observe(iteration, iterate.x)
                own_problem.meter.check_time()
        detector.finish()


def _has_constant_lower_bound(problem: Problem) -> bool:
    """Return whether every term has a known minimum, so that F cannot be unbounded below."""
    bounds = (problem.lower_bound, problem.dual_bound)
    return any(isinstance(bound, Certificate) and bound.floor() > -math.inf for bound in bounds)


def _summand_sizes(operator: LinearMap, direction: Array) -> Array:
    """Estimate (Σⱼ Lᵢⱼ²dⱼ²)^½ for each row i from products with random vectors, since L may have no matrix."""
    rng = np.random.default_rng(0)
    images = [operator.apply(direction * rng.standard_normal(direction.shape)) for _ in range(_RANDOM_PRODUCTS)]
    return np.sqrt(np.mean(np.square(images), axis=0))


def _falls_without_bound(relaxation: Relaxation, start: Array, direction: Array) -> bool:
    """Return whether F(start + t·direction) is finite and keeps falling at all of the step lengths t."""
    term_values = []
    try:
        for term, is_constraint in zip(relaxation.terms, relaxation.is_constraint, strict=True):
            origin = term.map.apply(start)
            if is_constraint:
                origin = nearest_inside(term.function, origin)
            velocity = term.map.apply(direction)
            is_zero = np.abs(velocity) <= _CANCELLATION * _summand_sizes(term.map, direction)
            velocity = np.where(is_zero, 0.0, velocity)
            term_values.append([float(term.function.value(origin + t * velocity)) for t in _STEP_LENGTHS])
    except (ArithmeticError, ValueError):  # a user's term need not be defined so far away
        return False
    if not np.isfinite(term_values).all():
        return False
    decreases = -np.diff(np.sum(term_values, axis=0))
    sizes = np.abs(term_values).sum(axis=0)[1:]
    is_falling = (decreases > _MIN_RELATIVE_DECREASE * sizes).all()
    return bool(is_falling and (decreases[1:] >= _MIN_DECREASE_RATIO * decreases[:-1]).all())


def _cleaned(relaxation: Relaxation, direction: Array, threshold: float) -> Array:
    """Return a nearby direction d for which the nearly zero entries of d, and of each Lᵢd, are zero to rounding.

    A difference of iterates is only approximately a direction of recession. The correction solves a least-squares
    problem, in which each entry of d and each row of Lᵢ is scaled by its own size.
    """
    direction = np.where(np.abs(direction) > threshold, direction, 0.0)
    operators = [term.map for term in relaxation.terms]
    row_weights = []
    for operator in operators:
        sizes = _summand_sizes(operator, direction)
        should_vanish = np.abs(operator.apply(direction)) < threshold * sizes
        row_weights.append(np.divide(1.0, sizes, out=np.zeros_like(sizes), where=should_vanish))
    weighted_operators = list(zip(operators, row_weights, strict=True))
    row_ends = np.cumsum([weights.size for weights in row_weights])

    def apply(factors: Array) -> Array:
        scaled = direction * factors.reshape(direction.shape)
        return np.concatenate([np.ravel(weights * operator.apply(scaled)) for operator, weights in weighted_operators])

    def adjoint(residual: Array) -> Array:
        total = np.zeros(direction.shape)
        for (operator, weights), part in zip(weighted_operators, np.split(residual, row_ends[:-1]), strict=True):
            total += operator.adjoint(weights * part.reshape(weights.shape)).reshape(direction.shape)
        return np.ravel(direction * total)

    system = scipy.sparse.linalg.LinearOperator((row_ends[-1], direction.size), apply, adjoint, dtype=float)
    residual = apply(np.ones(direction.size))
    correction = scipy.sparse.linalg.lsqr(system, residual, atol=0, btol=0, iter_lim=_LSQR_ITERATIONS)[0]
    return direction * (1 - correction.reshape(direction.shape))
