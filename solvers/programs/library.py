"""A solver that gets primal-dual pairs from libraries, for the search for the reference optimum.

It applies to sums of quadratic, linear and piecewise linear-quadratic terms and norms of groups, each composed with a
matrix. The problem is converted to a standard form (`conversion.py`) and given to PIQP and then to Clarabel
(`interior_point.py`). Each library's pair is improved by active-set refinement (`refinement.py`). The pairs are only
candidates: the caller proves its own bounds from them.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from optrun.problems.core import Array
from optrun.problems.meter import Meter
from optrun.problems.problem import Problem
from optrun.solvers.core import Iterate, NoProgress
from optrun.solvers.programs.conversion import Conversion, convert, is_convertible, is_quadratic_or_linear
from optrun.solvers.programs.interior_point import Answer, Status, solve_with_clarabel, solve_with_piqp
from optrun.solvers.programs.refinement import refine
from optrun.solvers.programs.standard_form import Pair, StandardForm


class InfeasibilityClaim(NoProgress):
    """A library says, without proof, that no point satisfies the constraints.

    Attributes:
        direction: The direction in which the dual objective seems to grow without bound, packed like `Iterate.dual`.
    """

    def __init__(self, direction: Array) -> None:
        super().__init__("Clarabel reports that no point satisfies the constraints")
        self.direction = direction


class UnboundednessClaim(NoProgress):
    """A library says, without proof, that the objective has no lower bound.

    Attributes:
        direction: The direction in which the objective seems to fall without bound. It has the shape of x.
    """

    def __init__(self, direction: Array) -> None:
        super().__init__("Clarabel reports that the objective is unbounded below")
        self.direction = direction


def library_applies(problem: Problem) -> bool:
    """Return whether every term of the problem can be given to the libraries, with matrices of affordable size."""
    return is_convertible(problem.form())


def is_quadratic_program(problem: Problem) -> bool:
    """Return whether the problem has a `Quadratic` or `Linear` term, and `library_applies` to it."""
    form = problem.form()
    functions = [form.proximal_term, *(term.function for term in form.composite_terms)]
    return any(map(is_quadratic_or_linear, functions)) and is_convertible(form)


@dataclass(frozen=True)
class LibrarySolver:
    """This solver yields a few primal-dual pairs from PIQP, Clarabel and active-set refinement."""

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        """Yield pairs with ever smaller estimated duality gaps. Each is computed only when it is asked for.

        Raises:
            NoProgress: When there are no more pairs. It is an `InfeasibilityClaim` or an `UnboundednessClaim` if no
                library solved the problem and Clarabel gave one of these reasons.
        """
        conversion = convert(problem.form())
        if conversion is None:
            raise NoProgress("the problem cannot be written as a quadratic or second-order cone program of modest size")
        least_gap = math.inf
        for method, candidate in _candidates(conversion, problem.meter):
            pair = conversion.program.with_valid_signs(candidate)
            with np.errstate(all="ignore"):
                gap = conversion.program.estimated_gap(pair)
            if gap < least_gap:
                least_gap = gap
                x, dual = conversion.primal_dual_point(pair)
                yield Iterate(x, dual=dual, method=method)
        raise NoProgress("the libraries have no better point to offer")


def _candidates(conversion: Conversion, meter: Meter) -> Iterator[tuple[str, Pair]]:
    """Yield each library's pair and then its refinements, with the name of the method, while there is time left."""
    program = conversion.program
    libraries = {"PIQP": solve_with_piqp, "Clarabel": solve_with_clarabel}
    if program.cone_sizes:
        del libraries["PIQP"]
    is_solved = False
    for name, solve in libraries.items():
        answer = _ask(solve, program, meter)
        if answer is None:
            continue
        is_solved = is_solved or answer.status is Status.SOLVED
        if answer.status is Status.INFEASIBLE and not is_solved:
            raise InfeasibilityClaim(conversion.dual_direction(answer.pair.y))
        if answer.status is Status.UNBOUNDED and not is_solved:
            raise UnboundednessClaim(conversion.x_of(answer.pair.w))
        if answer.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            continue
        yield name, answer.pair
        if not program.cone_sizes:
            for pair in refine(program, answer.pair, meter):
                yield "active-set refinement", pair


def _ask(solve: Callable[[StandardForm, Meter], Answer], program: StandardForm, meter: Meter) -> Answer | None:
    """Return a library's answer, or None if there is no time left, the library fails, or its pair is not finite."""
    if not meter.seconds_left() > 0:
        return None
    try:
        answer = solve(program, meter)
    except BaseException as error:
        # Clarabel is written in Rust, and an internal error there is a PanicException, which is not an Exception.
        if isinstance(error, Exception) or type(error).__name__ == "PanicException":
            return None
        raise
    is_finite = np.isfinite(answer.pair.w).all() and np.isfinite(answer.pair.y).all()
    return answer if is_finite else None
