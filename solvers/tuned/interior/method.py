"""Mehrotra's predictor and corrector. Its steps do not feel the scale or the correlation of the columns.

Mehrotra, "On the implementation of a primal-dual interior point method" (1992).
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import constraint_of
from optrun.problems.core import Array, Matrix, dot
from optrun.problems.problem import Problem, finite_objective
from optrun.solvers.core import Iterate, NoProgress
from optrun.solvers.tuned import work
from optrun.solvers.tuned.interior.program import Program
from optrun.solvers.tuned.interior.systems import Solve, System, Weights

_USUAL_ITERATIONS, _MOST_ITERATIONS = 13, 150
_USUAL_PAIRS, _GROWTH_OF_ITERATIONS = 5000, 0.2  # beyond so many inequalities, the iterations grow with this power
_PASSES = 60  # over the rows of each barrier, in an iteration
_CALLS_OF_CONES = 900
_TO_THE_SIDE = 0.995  # of the longest step
_REGULARISATION = 1e-5  # of the weight of a row that is far from its kink
_LEAST_REGULARISATION = 1e-10  # until the gap is less: an equation that is too stiff drowns the other rows
_REFINING_BELOW = 1e-7  # of the first gap
_SMALLEST_GAP = 1e-19  # of the first
_SHORT_STEP, _MOST_SHORT_STEPS = 1e-3, 5


def price_of(system: System) -> float:
    program = system.program
    products = 8 * sum(map(work.of_matrix_product, program.matrices))
    pairs = sum(barrier.pairs for barrier in program.barriers)
    iterations = _USUAL_ITERATIONS * max(1.0, pairs / _USUAL_PAIRS) ** _GROWTH_OF_ITERATIONS
    return iterations * (system.price + products + _overhead(program))


def _overhead(program: Program) -> float:
    of_barriers = sum(work.of_vector_operations(_PASSES, each.pairs) for each in program.barriers)
    return (
        work.of_vector_operations(_PASSES, program.length)
        + of_barriers
        + len(program.cones) * _CALLS_OF_CONES * work.NUMPY_CALL
    )


def interior_iterates(system: System, problem: Problem) -> Iterator[Iterate]:
    program, barriers = system.program, system.program.barriers
    x, typical_weights = _start(system, problem.x0.ravel())
    pairs = sum(barrier.pairs for barrier in barriers)
    first_gap = gap = sum(barrier.gap() for barrier in barriers)
    progress, short_steps = 1.0, 0
    for _ in range(_MOST_ITERATIONS):
        problem.meter.charge(hess=1, inner=1)
        problem.meter.charge(work=_overhead(program))
        regularisation = max(_REGULARISATION * progress, min(progress, _LEAST_REGULARISATION))
        step = _NewtonStep(system, x, regularisation, typical_weights, refines=progress < _REFINING_BELOW)
        dx, moves, length = step.towards(0.0, [None] * len(barriers))
        if pairs:
            predicted = sum(each.gap(move, min(length, 1.0)) for each, move in zip(barriers, moves, strict=True))
            dx, moves, length = step.towards(min(predicted / gap, 1.0) ** 3 * gap / pairs, moves)
        length = min(1.0, _TO_THE_SIDE * length)
        if not (length > 0 and np.isfinite(dx).all()):
            break
        x = x + length * dx
        for barrier, move in zip(barriers, moves, strict=True):
            barrier.advance(move, length)
        gap = sum(barrier.gap() for barrier in barriers)
        yield Iterate(_tidied(problem, program, x, gap), length, dual=program.dual_point())

        progress = min(gap / first_gap, 1.0) if pairs else progress / 100
        short_steps = short_steps + 1 if length < _SHORT_STEP else 0
        if not progress > _SMALLEST_GAP or short_steps >= _MOST_SHORT_STEPS:
            break
    raise NoProgress("the interior-point method has used up its digits")


class _NewtonStep:
    """One factorisation, which serves the predictor and the corrector."""

    def __init__(self, system: System, x: Array, regularisation: float, typical_weights: Array, refines: bool) -> None:
        self.program = program = system.program
        z = np.concatenate([x, program.images(x)])
        for barrier in program.barriers:
            barrier.linearise(z[barrier.rows], regularisation)
        diagonal = program.on_rows(barrier.weights for barrier in program.barriers)
        diagonal = np.where(diagonal > 0, diagonal, regularisation * typical_weights)  # for a row that no term sees
        U = _bends(program)
        self.of_x, self.of_rows = (
            Weights(diagonal[rows], U[rows] if U is not None and U[rows].size else None)
            for rows in (slice(x.size), slice(x.size, None))
        )
        self.solve = system.factorised(self.of_x, self.of_rows)
        if refines:
            self.solve = self._refined(self.solve)
        y = program.on_rows(barrier.y for barrier in program.barriers)
        self.imbalance = y[: x.size] + program.pulled_back(y[x.size :])

    def _refined(self, solve: Solve) -> Solve:
        def solve_twice(top: Array, bottom: Array) -> tuple[Array, Array]:
            dx, dy = solve(top, bottom)
            top = top - self.of_x @ dx - self.program.pulled_back(dy)
            more_x, more_y = solve(top, bottom - self.program.images(dx) + self.of_rows.inverse @ dy)
            return dx + more_x, dy + more_y

        return solve_twice

    def towards(self, mu: float, predicted: list[Any]) -> tuple[Array, list[Any], float]:
        """The moves of x and of each barrier, and the length at which they would reach a side."""
        barriers, size = self.program.barriers, self.program.size
        pull = self.program.on_rows(barrier.aim(mu, move) for barrier, move in zip(barriers, predicted, strict=True))
        bottom = -(self.of_rows.inverse @ pull[size:])
        dx, dy = self.solve(-self.imbalance - pull[:size], bottom)
        dz = np.concatenate([dx, self.of_rows.inverse @ dy + bottom])
        moves = [barrier.move_for(dz[barrier.rows]) for barrier in barriers]
        fall = float(np.max([barrier.steepest_fall(move) for barrier, move in zip(barriers, moves, strict=True)]))
        return dx, moves, math.inf if fall <= 0 else 1 / fall


def _bends(program: Program) -> Matrix | None:
    """A column for each group, with the direction in which its weight is less."""
    places = np.arange(program.length)
    columns = [
        scipy.sparse.csr_array((cone.bend, (places[cone.rows], cone.groups)), (program.length, cone.pairs))
        for cone in program.cones
    ]
    return scipy.sparse.hstack(columns, format="csr") if columns else None


def _start(system: System, x: Array) -> tuple[Array, Array]:
    """x fits all the terms by least squares, each row weighted by the size of its slopes, so that no unit matters.

    Also returns the weight that each row has at the start.
    """
    program, size = system.program, x.size
    z = np.concatenate([x, program.images(x)])
    slopes = _typical_slopes(program, z)
    weights = program.on_rows(slopes[barrier.rows] ** 2 for barrier in program.barriers)
    pull = program.on_rows(slopes[each.rows] ** 2 * each.excess(z[each.rows]) for each in program.barriers)
    weights = np.where(weights > 0, weights, _REGULARISATION * slopes**2)
    solve = system.factorised(Weights(weights[:size]), Weights(weights[size:]))
    x = x + solve(-pull[:size], -pull[size:] / weights[size:])[0]

    z = np.concatenate([x, program.images(x)])
    sizes = [dot(slopes[each.rows], np.abs(each.excess(z[each.rows]))) for each in program.barriers]
    mu = sum(sizes) / program.length or dot(slopes, np.abs(z)) / program.length or 1.0
    mu = max(mu, *(float(np.mean(getattr(each, "repulsion", 0.0))) for each in program.barriers))
    for barrier in program.barriers:
        barrier.start(z[barrier.rows], slopes[barrier.rows], mu)
    return x, slopes**2 / mu


def _typical_slopes(program: Program, z: Array) -> Array:
    """Where no term tells a row's, they follow from the others', as the slopes must balance: y₀ + Lᵀy = 0."""
    slopes, size = np.full(program.length, np.nan), program.size
    for barrier in program.barriers:
        slopes[barrier.rows] = np.fmax(slopes[barrier.rows], barrier.typical_slopes(z[barrier.rows]))
    blocks = list(zip(program.matrices, program.starts, program.starts[1:], strict=False))
    if np.isnan(slopes[:size]).any():
        pulls = np.sqrt(sum(_squares_times(L.T, np.nan_to_num(slopes[start:end]) ** 2) for L, start, end in blocks))
        slopes[:size] = _filled(np.where(np.isnan(slopes[:size]), pulls, slopes[:size]))
    for L, start, end in blocks:
        if np.isnan(own := slopes[start:end]).any():
            with np.errstate(divide="ignore"):
                bearable = np.sqrt(size / L.shape[0] / _squares_times(L, slopes[:size] ** -2))
            slopes[start:end] = _filled(np.where(np.isnan(own), bearable, own))
    return slopes


def _squares_times(L: Matrix, v: Array) -> Array:
    return L.power(2) @ v if scipy.sparse.issparse(L) else np.einsum("ij,ij,j->i", L, L, v)


def _filled(slopes: Array) -> Array:
    is_known = np.isfinite(slopes) & (slopes > 0)
    return np.where(is_known, slopes, np.median(slopes[is_known]) if is_known.any() else 1.0)


def _tidied(problem: Problem, program: Program, x: Array, gap: float) -> Array:
    """x within its constraints, and with the entries that belong at a kink put there, if F loses little by that."""
    anchor, shape = program.form.anchor, problem.x0.shape

    def inside(x: Array) -> Array:
        return anchor.project(x.reshape(shape)) if constraint_of(anchor) else x.reshape(shape)

    snapped, places = x.copy(), np.arange(program.length)
    for barrier in program.barriers:
        if (rows := places[barrier.rows])[0] < x.size:
            is_at_centre = barrier.is_at_centre()
            snapped[rows[is_at_centre]] = barrier.centre[is_at_centre]
    if np.array_equal(snapped, x):
        return inside(x)
    plain, snapped = inside(x), inside(snapped)
    return snapped if finite_objective(problem, snapped) <= finite_objective(problem, plain) + gap else plain
