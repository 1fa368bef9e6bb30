"""A solver that gets primal-dual pairs from the libraries PIQP and Clarabel, for the search for the reference optimum.

It applies to sums of quadratic, linear and piecewise linear-quadratic terms and norms of groups, each composed with a
matrix. The problem is converted to a standard form (`conversion.py`) and given to PIQP and Clarabel, whose pairs are
then refined (`pair_search.py`). The pairs are only candidates: the caller proves its own bounds from them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from optrun.problems.core import Array
from optrun.problems.problem import Problem
from optrun.solvers.core import Iterate, NoProgress
from optrun.solvers.programs.conversion import convert, is_convertible, is_quadratic_or_linear
from optrun.solvers.programs.interior_point import Status
from optrun.solvers.programs.pair_search import PairSearch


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
    """This solver yields a few primal-dual pairs from PIQP and Clarabel, and from refining their results."""

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        """Yield pairs with ever smaller estimated duality gaps. Each is computed only when it is asked for.

        Raises:
            NoProgress: When there are no more pairs. It is an `InfeasibilityClaim` or an `UnboundednessClaim` if no
                library solved the problem and Clarabel gave one of these reasons.
        """
        conversion = convert(problem.form())
        if conversion is None:
            raise NoProgress("the problem cannot be written as a quadratic or second-order cone program of modest size")
        search = PairSearch(conversion.program, problem.meter)
        for method, pair in search.improving_pairs():
            x, dual = conversion.primal_dual_point(pair)
            yield Iterate(x, dual=dual, method=method)
        claim = search.standing_claim()
        if claim is None:
            raise NoProgress("the libraries have no better point to offer")
        if claim.status is Status.INFEASIBLE:
            raise InfeasibilityClaim(conversion.dual_direction(claim.pair.y))
        raise UnboundednessClaim(conversion.x_of(claim.pair.w))
