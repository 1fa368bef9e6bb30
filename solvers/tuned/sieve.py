"""A working set for any regulariser that makes x sparse, and any method: solve on a few columns, and add the missed.

Yuan, Lin, Sun and Toh, "Adaptive sieving: a dimension reduction technique for sparse optimization problems" (2023).
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from optrun.problems.capabilities import offers
from optrun.problems.core import Array, norm
from optrun.problems.problem import Problem
from optrun.solvers.core import Iterate, NoProgress
from optrun.solvers.tuned import work
from optrun.solvers.tuned.derived import may_change_its_matrix, on_columns
from optrun.solvers.tuned.penalties import strongest
from optrun.solvers.tuned.scheduler import Algorithm

_FIRST_MEMBERS = 60
_MOST_KEPT = 0.5  # of the columns: beyond that, a copy of them is not worth while
_CHECK_SPACINGS = np.array([2, 12])  # the least and the greatest, times the work of a check
_CHECK_GROWTH = 0.2  # of the work since the set last changed
_SHORT = 1e-3  # the step of a check, relative to x
_MOST_SHRINKINGS = 12  # after which the set only grows, so that it cannot cycle


def suits_a_sieve(problem: Problem) -> bool:
    """Such a regulariser offers ``on(rows)``: itself as a function of those rows of x, with the others at zero."""
    is_wide = len(problem.x0) > 4 * _FIRST_MEMBERS
    return offers(problem.regulariser, "on", "prox") and may_change_its_matrix(problem) and is_wide


def sieved(method: Algorithm, problem: Problem) -> Iterator[Iterate]:
    latest, chosen = Iterate(problem.x0), np.zeros(len(problem.x0), dtype=bool)
    pressure = _pressure_at(problem, latest, np.ones_like(chosen))
    for change in range(len(chosen)):
        may_shrink = change < _MOST_SHRINKINGS
        chosen = _enlarged(_is_used(problem, latest.x) | (chosen & (not may_shrink)), pressure)
        checkpoints = _checkpoints(method, problem, chosen, latest)
        for latest, has_ended in checkpoints:
            yield latest
            pressure = _pressure_at(problem, latest, chosen)
            misses_some = norm(pressure.moves[~chosen]) > (0.0 if has_ended else pressure.unfinished)
            if misses_some or (may_shrink and chosen.all() and _is_sparse(problem, latest.x)):
                break
        else:
            break
    raise NoProgress("the iterates change only by rounding")


def _checkpoints(method: Algorithm, problem: Problem, chosen: Array, start: Iterate) -> Iterator[tuple[Iterate, bool]]:
    """Some of the method's iterates on the chosen rows, as whole x; each with whether it is the last."""
    x = start.x
    part = problem if chosen.all() else on_columns(problem, chosen, x)
    account = work.Account(part.meter, work.of_costliest_product(part), float(chosen.mean()))
    iterates = method(part)
    check_price = 2 * work.of_costliest_product(problem) + work.of_prox(problem.regulariser, x.shape)
    iterate, has_ended = Iterate(part.x0, method=start.method), False
    while not has_ended:
        due = account.spent + np.clip(_CHECK_GROWTH * account.spent, *(check_price * _CHECK_SPACINGS))
        try:
            while account.spent < due:
                iterate = account.next_of(iterates)
        except NoProgress:
            has_ended = True
        whole = np.zeros(x.shape)
        whole[chosen] = iterate.x
        yield replace(iterate, x=whole), has_ended


class _Pressure(NamedTuple):
    moves: Array
    """How far a short proximal gradient step moves each row of x."""
    pulls: Array
    """The size of each row's gradient."""
    unfinished: float
    """The length of that step with the other rows held at zero, which vanishes as the chosen rows are solved.

    Their part of the free step need not: sorted ℓ₁ may move a cluster of chosen and other rows only as a whole.
    """


def _pressure_at(problem: Problem, iterate: Iterate, chosen: Array) -> _Pressure:
    f: Any = problem.loss
    g: Any = problem.regulariser
    x = iterate.x
    if f.smooth or iterate.dual is None:
        gradient = f.gradient(x)
    else:
        slopes = iterate.dual[: f.b.size].reshape(f.b.shape)
        gradient = f.map_for(x.shape).T @ slopes / f.divisor + f.ridge_weights * x
    problem.meter.charge(work=work.of_prox(g, x.shape))
    steepness = norm(gradient) or 1.0
    t = _SHORT * (norm(x) or abs(f.value(x)) / steepness or 1.0) / steepness
    v = x - t * gradient
    moves = held_moves = _by_rows(g.prox(v, t) - x)
    if moves[~chosen].any():  # or else holding them changes nothing
        problem.meter.charge(prox=float(chosen.mean()))
        restricted = getattr(g, "uncounted", g).on(chosen)
        held_moves = _by_rows(restricted.prox(v[chosen], t) - x[chosen])
    return _Pressure(moves, _by_rows(gradient), norm(held_moves))


def _by_rows(v: Array) -> Array:
    return np.abs(v).reshape(len(v), -1).max(axis=1)


def _is_used(problem: Problem, x: Array) -> Array:
    is_used = _by_rows(x) > 0
    is_used[-1] |= problem.has_intercept
    return is_used


def _is_sparse(problem: Problem, x: Array) -> bool:
    return 2 * int(_is_used(problem, x).sum()) + _FIRST_MEMBERS < _MOST_KEPT * len(x)


def _enlarged(kept: Array, pressure: _Pressure) -> Array:
    """With the rows that would move; and, to save a later change, with those that are nearest to moving."""
    chosen, more = kept.copy(), _FIRST_MEMBERS + int(kept.sum())
    chosen[moving := strongest(pressure.moves, ~kept, more)] = True
    chosen[strongest(pressure.pulls, ~chosen, max(0, more // 2 - len(moving)))] = True
    return chosen if 0 < chosen.mean() <= _MOST_KEPT else np.ones_like(chosen)
