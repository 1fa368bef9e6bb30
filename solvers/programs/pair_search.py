"""The order in which the libraries and the refinements are tried on a program in standard form.

No single library solves every badly scaled or degenerate program, and each is sensitive to scaling. PIQP and Clarabel
(`interior_point.py`) therefore each get the program both as it is and equilibrated (`equilibration.py`). Each pair that
they return is refined (`refinement.py`) before the next attempt begins. A program with second-order cones goes to
Clarabel alone, and its pair is not refined.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TypeVar

import numpy as np

from optrun.problems.core import EPSILON
from optrun.problems.meter import Meter
from optrun.solvers.programs.equilibration import ScaledProgram, equilibrate, unscaled
from optrun.solvers.programs.interior_point import (
    Answer,
    Status,
    factorisation_seconds,
    solve_with_clarabel,
    solve_with_piqp,
)
from optrun.solvers.programs.refinement import refine_active_set, refine_by_newton
from optrun.solvers.programs.standard_form import Pair, StandardForm

Result = TypeVar("Result")
Refinement = Callable[[StandardForm, Pair], Iterator[Pair]]

_ACTIVE_SET, _NEWTON = "active-set refinement", "Newton refinement"
_REQUIRED_REDUCTION = 0.5  # a pair is an improvement if its estimated gap is below this × the least so far
_SOLVED_GAP = 1e-6  # a pair with this relative gap refutes a claim of infeasibility or unboundedness
_CHEAP_FACTORISATION = 0.05  # seconds
_EXPENSIVE_FACTORISATION = 1.0  # seconds
_CLARABEL_SPEEDUP = 5.0  # how much faster Clarabel's supernodal method is on an expensive factorisation
_FACTORISATIONS_TO_START = 4  # a library is not called unless there is time for this many factorisations


class PairSearch:
    """A search for ever more accurate primal-dual pairs of one program, within the time limit of a meter."""

    def __init__(self, program: StandardForm, meter: Meter) -> None:
        self.program = program
        self.meter = meter
        self._claim: Answer | None = None
        self._is_solved = False

    def improving_pairs(self) -> Iterator[tuple[str, Pair]]:
        """Yield pairs with ever smaller estimated gaps, each after the name of its method."""
        least_gap = math.inf
        for method, candidate in self._candidates():
            gap = self._gap(candidate)
            if gap < _REQUIRED_REDUCTION * least_gap:
                least_gap = gap
                objective_size = abs(self.program.objective(candidate.w))
                if gap <= _SOLVED_GAP * objective_size:
                    self._is_solved = True
                yield method, self.program.with_valid_signs(candidate)
                if gap <= EPSILON * objective_size:
                    return

    def standing_claim(self) -> Answer | None:
        """Return the first answer that said "infeasible" or "unbounded", unless another attempt solved the program."""
        return None if self._is_solved else self._claim

    def _candidates(self) -> Iterator[tuple[str, Pair]]:
        """Yield all the pairs of all the attempts, each after the name of its method."""
        for library, scaled in self._attempts():
            pair = self._ask(library, scaled)
            if pair is None:
                continue
            if self.program.cone_sizes:
                yield library, pair
                continue
            active_set_pairs = ((_ACTIVE_SET, refined) for refined in self._refine(refine_active_set, pair))
            # The caller may be content with the first pair. If the program is degenerate, the w of an interior-point
            # method has only half as many correct digits as its objective, so a cheap refinement is not left for later.
            first_pairs = [(library, pair)]
            if self._factorisation_seconds <= _CHEAP_FACTORISATION:
                first_pairs += itertools.islice(active_set_pairs, 1)
            yield min(first_pairs, key=lambda named_pair: self._gap(named_pair[1]))
            yield from active_set_pairs
            for refined in self._refine(refine_by_newton, pair):
                yield _NEWTON, refined

    def _attempts(self) -> list[tuple[str, ScaledProgram]]:
        """Return the names of the libraries to call, in order, each with the version of the program that it gets."""
        original = unscaled(self.program)
        if self.program.cone_sizes:
            return [("Clarabel", original)]
        first_attempts = [("PIQP", original), ("Clarabel", self._equilibrated)]
        if self._factorisation_seconds > _EXPENSIVE_FACTORISATION:
            first_attempts.reverse()
        return [*first_attempts, ("PIQP", self._equilibrated), ("Clarabel", original)]

    def _ask(self, library: str, scaled: ScaledProgram) -> Pair | None:
        """Return a library's pair for the original program, or None if it has none or there is no time to call it."""
        solve, seconds = solve_with_piqp, self._factorisation_seconds
        if library == "Clarabel":
            solve, seconds = solve_with_clarabel, seconds / _CLARABEL_SPEEDUP
        if not self.meter.seconds_left() > _FACTORISATIONS_TO_START * seconds:
            return None
        answer = _unless_it_fails(lambda: solve(scaled.program, self.meter))
        if answer is None:
            return None
        pair = scaled.to_original(answer.pair)
        if not (np.isfinite(pair.w).all() and np.isfinite(pair.y).all()):
            return None
        if answer.status is Status.SOLVED:
            self._is_solved = True
        if answer.status in (Status.SOLVED, Status.UNFINISHED):
            return pair
        if self._claim is None:
            self._claim = Answer(answer.status, pair)
        return None

    def _refine(self, refinement: Refinement, pair: Pair) -> Iterator[Pair]:
        """Yield the pairs of a refinement of the equilibrated program, until it ends or fails or the time runs out."""
        scaled = self._equilibrated
        steps = refinement(scaled.program, scaled.from_original(pair))
        while self.meter.seconds_left() > self._factorisation_seconds:
            refined = _unless_it_fails(lambda: next(steps, None))
            if refined is None:
                return
            yield scaled.to_original(refined)

    def _gap(self, pair: Pair) -> float:
        with np.errstate(all="ignore"):
            return self.program.estimated_gap(self.program.with_valid_signs(pair))

    @cached_property
    def _equilibrated(self) -> ScaledProgram:
        return equilibrate(self.program)

    @cached_property
    def _factorisation_seconds(self) -> float:
        seconds = _unless_it_fails(lambda: factorisation_seconds(self.program))
        return 0.0 if seconds is None else seconds


def _unless_it_fails(call: Callable[[], Result]) -> Result | None:
    """Return the result of a call that uses a library, or None if the call raises an error. Overflow is ignored."""
    try:
        with np.errstate(all="ignore"):
            return call()
    except BaseException as error:
        # Clarabel is written in Rust, and an internal error there is a PanicException, which is not an Exception.
        if isinstance(error, Exception) or type(error).__name__ == "PanicException":
            return None
        raise
